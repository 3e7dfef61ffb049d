"""A terminal and a radio hear each other, through a telephone or a sound card's port."""

from contextlib import asynccontextmanager

import numpy as np
import pytest

from tests.support.bare_hub import until
from tests.support.daemons.pipe_site import pipe_site, write_site
from tests.support.map27_bench import AT_GROUP, AT_RADIO, DESK, GROUP, RADIO, Bench
from tests.support.peers.map27_pty import plugged_in
from tests.support.peers.map27_terminal import LiveTerminal, octets
from tests.support.peers.telephone import Phone, sip_section
from tsc.gateways.sip import gateway, headsets
from tsc.model.commands import LineActivity
from tsc.model.vocabulary import CallState, CallType
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.sim.air.pacer import Pacer
from tsc.speech.headset import Headset

pytestmark = pytest.mark.map27

RADIO_HZ, DESK_HZ = 600, 900
PATIENT = {"inactivity_s": 3600, "time_limit_s": 3600, "answer_timeout_s": 300}
TRANSMIT_ON, TRANSMIT_OFF = "B2 03", "B2 02"


def ports(**speech):
    return {"ports": [{"address": str(DESK), "device": "tty", "auto_answer": True, "speech": speech}]}


@asynccontextmanager
async def site_with_telephone(folder, monkeypatch):
    monkeypatch.setattr(gateway, "_FAREWELL_S", 0.05)
    monkeypatch.setattr(headsets, "LINGER_S", 0.05)
    with Phone() as phone, plugged_in(folder / "tty") as master:
        sip = sip_section(phone.port, media_timeout_s=600)
        site = load_site(write_site(folder, 1, calls=PATIENT, sip=sip, map27=ports(sip="204")))
        async with simulated_site(site, speed=5) as (hub, world), LiveTerminal().attached(master) as terminal:
            yield hub, world, terminal, phone, world.add_radio(RADIO, tone_hz=RADIO_HZ)


async def test_through_a_telephone(tmp_path, monkeypatch):
    async with site_with_telephone(tmp_path, monkeypatch) as (hub, world, terminal, phone, radio):
        request = radio.call(DESK)
        invite = await phone.answer()
        assert (invite.to_addr.uri.user, invite.from_addr.uri.user) == ("204", "20*1001")
        assert invite.get_header("call-info").endswith(";answer-after=0")
        await world.until(request)
        phone.hum(DESK_HZ)
        radio.talk()
        await phone.hears(RADIO_HZ)
        radio.release()
        await world.sleep(1)
        assert radio.ear.seconds_of(DESK_HZ) == 0
        terminal.send(TRANSMIT_ON)
        await world.until(lambda: radio.ear.seconds_of(DESK_HZ) > 0.2)
        radio.hang_up()
        await phone.expect("BYE")
        await world.until(lambda: not hub.live.calls and hub.panels["sip"]()["calls"] == 0)


async def test_a_telephone_that_is_busy_is_an_alarm_and_is_rung_again_by_the_next_press(tmp_path, monkeypatch):
    async with site_with_telephone(tmp_path, monkeypatch) as (hub, world, terminal, phone, radio):
        terminal.send(f"A4 {AT_RADIO} 00 08")
        phone.respond(await phone.expect("INVITE"), 486)
        await phone.expect("ACK")
        await world.until(lambda: radio.in_call and hub.live.alarms)
        assert [stamped.event.name for stamped in hub.live.alarms.values()] == ["map27_speech"]
        phone.inbox.clear()
        terminal.send(TRANSMIT_ON)
        invite = await phone.answer()
        await until(lambda: not hub.live.alarms)
        await phone.expect(200, phone.follow(invite, "BYE"))
        await world.sleep(1)
        assert radio.in_call and not phone.got("INVITE")


async def test_through_a_spare_port_of_the_real_daemons_card(tmp_path):
    sections = {"calls": PATIENT, "map27": ports(interface="rack", port=2), "interface": {"ports": 3}}
    with plugged_in(tmp_path / "tty") as master, pipe_site(tmp_path, traffic=1, **sections) as site:
        radio, earpiece, rate, speak = site.add_radio(RADIO, tone_hz=RADIO_HZ), [], site.sample_rate, site.speak

        def speak_into_the_microphone(frames):
            seconds, block = (site.spoken + np.arange(frames)) / rate, speak(frames)
            block[:, 2] = 0.3 * np.sin(2 * np.pi * DESK_HZ * seconds)
            return block

        def heard(hertz):
            latest = np.concatenate(earpiece[-40:])[-rate // 10 :]
            return 2 * abs(np.mean(latest * np.exp(-2j * np.pi * hertz / rate * np.arange(len(latest)))))

        site.speak = speak_into_the_microphone
        site.on_heard.append(lambda forward: earpiece.append(forward[:, 2].copy()))
        async with LiveTerminal().attached(master) as terminal, Pacer(site, speed=2) as air:
            assert await terminal.ask(f"A4 {AT_RADIO} 00 08") == octets(f"C4 {AT_RADIO} 00 00")
            await air.until(lambda: radio.in_call)
            radio.talk()
            await air.until(lambda: heard(RADIO_HZ) > 0.2, 60)
            radio.release()
            await air.sleep(1)
            assert radio.ear.seconds_of(DESK_HZ) == 0
            await terminal.ask(TRANSMIT_ON)
            await air.until(lambda: radio.ear.seconds_of(DESK_HZ) > 0.3, 60)
            assert heard(DESK_HZ) < 0.01, "the dispatcher heard themselves"


def test_with_vox_speech_holds_the_channel_but_a_listener_to_an_announcement_is_not_heard():
    bench, headset = Bench(groups=[GROUP], speech={"sip": "204", "vox": True}), Headset()
    to_group = {"recipient": GROUP, "to_gateway": None}
    bench.call("a", CallState.CONNECTED, type=CallType.ANNOUNCEMENT, **to_group).unit.keep_in_step(headset)
    assert (headset.conversation.joins, headset.conversation.audible) == ("a", False)
    bench.call("a", CallState.ENDED, **to_group).call("b", CallState.CONNECTED, joins="host", **to_group)
    bench.unit.keep_in_step(headset)
    assert (headset.conversation.joins, headset.conversation.audible) == ("host", True)
    headset.talking = True
    bench.unit.keep_in_step(headset)
    bench.wait(1)
    assert set(bench.commands()) == {LineActivity(gateway=f"map27:{DESK}", call="b")}
    bench.send(f"86 {AT_GROUP} 07").unit.keep_in_step(headset)
    assert headset.conversation is None
