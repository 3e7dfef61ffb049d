"""The site, with its real core and simulated radios, and baresip on the other side of Kamailio.

The site knows only the proxy, which it finds by SRV records. Each of the three has an address of its own.
"""

import asyncio
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import pytest
import trustme

from codec.dialling import Telephone
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.baresip import HERE, PHONE_HZ, PHONE_PORT, baresip, run_isolated
from tests.support.peers.dns_server import DnsServer
from tests.support.peers.kamailio import PASSWORD, PORTS, PROXY, SITE, Kamailio, require_kamailio
from tests.support.signals.tones import strength
from tsc.gateways.sip import pbx
from tsc.gateways.sip.signalling import transactions
from tsc.model.events import Alarm, CallEvent
from tsc.model.vocabulary import ChannelState, Outcome
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site

pytestmark = pytest.mark.sip

RADIO_HZ = 600
SPEED = 5  # of the air, but while speech has to keep pace with the telephone
AUTHORITY = trustme.CA()
SERVICES = {"udp": "_sip._udp", "tcp": "_sip._tcp", "tls": "_sips._tcp"}


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_calls_both_ways_with_and_without_a_recorded_route(tmp_path, transport):
    """Under TLS the speech is SRTP."""
    require_kamailio()
    run_isolated(__file__, tmp_path, calls.__name__, transport)


def test_a_bad_certificate_a_dead_first_server_and_a_cut_in_a_call(tmp_path):
    require_kamailio()
    run_isolated(__file__, tmp_path, faults.__name__, "tls")


class Bench:
    def __init__(self, folder, hub, world, proxy, type_in):
        self.folder, self.hub, self.world, self.proxy, self.type_in = folder, hub, world, proxy, type_in
        self.radio = world.add_radio("20/1", tone_hz=RADIO_HZ)
        self.calls = 0

    async def until(self, goal):
        return await self.world.until(goal, 60)

    def said(self, text):
        return (self.folder / "baresip.log").read_text().count(text)

    def alarms(self):
        return {stamped.event.name for stamped in self.hub.live.alarms.values()}

    async def ready(self):
        await self.until(lambda: self.said("baresip is ready"))
        await self.until(lambda: self.hub.panels["sip"]()["registration"] == "registered")

    async def converse(self):
        """Until each has heard the other."""

        def heard():
            files = (file for file in self.folder.glob("*-dec.wav") if file.stat().st_size > 4000)
            latest = (np.frombuffer(file.read_bytes()[-1600:], "<i2") / 32768 for file in files)
            return any(strength(samples, RADIO_HZ) > 0.2 for samples in latest)

        self.radio.ear.clear()
        self.world.pacer.speed = 1
        await self.until(lambda: self.radio.ear.seconds_of(PHONE_HZ) > 0.2)
        self.radio.talk()
        await self.until(heard)
        self.radio.release()
        self.world.pacer.speed = SPEED

    async def nothing_is_held(self):
        self.calls += 1
        await self.until(lambda: self.said("session closed") + self.said("terminate call") == self.calls)
        await self.until(lambda: self.radio.idle)
        await self.until(lambda: self.hub.live.channels[102].state is ChannelState.IDLE)
        assert not self.hub.live.calls and self.hub.panels["sip"]()["calls"] == 0
        assert self.world.events_of(CallEvent)[-1].outcome is Outcome.COMPLETED
        for recording in self.folder.glob("dump-*.wav"):
            recording.unlink()


@asynccontextmanager
async def bench(folder, transport, servers, certificate, listens):
    pbx.RECONNECT_S = pbx.RETRY_S = transactions.T2_S = 0.5
    secure = transport == "tls"
    AUTHORITY.cert_pem.write_to_path(folder / "ca.pem")
    for name, address in (("site", SITE), ("phone", HERE)):
        AUTHORITY.issue_cert(address).private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    records = {f"{SERVICES[transport]}.pbx.test SRV": servers, "proxy.test A": [PROXY], "dead.test A": ["127.0.0.4"]}
    outbound = f"sip:{PROXY}:{PORTS[transport]};transport={transport}"
    account = f'<sip:204@pbx.test;transport={transport}>;outbound="{outbound}"'
    with (
        DnsServer(records) as dns,
        Kamailio(folder, f"sip:204@{HERE}:{PHONE_PORT + secure};transport={transport}") as proxy,
        baresip(folder, account + ";mediaenc=srtp-mand" * secure, [f"sip_certificate {folder}/phone.pem"]) as type_in,
    ):
        proxy.start(certificate)
        sip = {
            "host": SITE,
            "dns_server": dns.place,
            "ca_file": "ca.pem",
            "incoming": [{"to": "20/1"}],
            "pbx": {"host": "pbx.test", "transport": transport, "srtp": secure}
            | {"mode": "register", "username": "radio", "password": PASSWORD},
        } | ({"cert_file": "site.pem"} if secure and listens else {})
        patient = {"inactivity_s": 3600, "time_limit_s": 3600, "answer_timeout_s": 300}
        path = write_site(folder, 1, sip=sip, units=[{"address": "20/1", "pabx": ["."]}], calls=patient)
        async with simulated_site(load_site(path), speed=SPEED) as (hub, world):
            yield Bench(folder, hub, world, proxy, type_in)


async def calls(folder, transport):
    servers = [f"0 0 {PORTS[transport]} proxy.test."]
    async with bench(folder, transport, servers, AUTHORITY.issue_cert("pbx.test"), listens=True) as it:
        await it.ready()
        for number, radio_calls in (("204", True), ("0204", True), ("700", False), ("0700", False)):
            if radio_calls:
                assert (await it.until(it.radio.call(Telephone("pabx", number)))).outcome == "connected"
            else:
                it.type_in(f"/dial sip:{number}@pbx.test")
                await it.until(lambda: it.radio.in_call)
            await it.converse()
            it.radio.hang_up()
            await it.nothing_is_held()
        assert (await it.until(it.radio.call(Telephone("pabx", "0204")))).outcome == "connected"
        await it.until(lambda: it.said("Call established") > it.calls)
        it.type_in("/hangup")
        await it.nothing_is_held()
        assert it.said("SRTP is Enabled") == (it.calls if transport == "tls" else 0)
        assert it.alarms() == set()


async def faults(folder, transport):
    """The site has no certificate, so all that the proxy sends has to come on the site's own connection."""
    servers = ["1 0 15091 dead.test.", f"2 0 {PORTS[transport]} proxy.test."]
    good, extension = AUTHORITY.issue_cert("pbx.test"), Telephone("pabx", "204")
    async with bench(folder, transport, servers, AUTHORITY.issue_cert("proxy.test"), listens=False) as it:
        await it.until(lambda: "sip_certificate" in it.alarms())
        assert (await it.until(it.radio.call(extension))).outcome == "unavailable"
        assert not it.hub.live.calls and not it.said("Incoming call")

        it.proxy.kill()
        it.proxy.start(good)
        await it.ready()
        await it.until(lambda: it.alarms() == {"sip_server"})
        it.type_in("/dial sip:700@pbx.test")
        await it.until(lambda: it.radio.in_call)
        await it.converse()
        it.type_in("/hangup")
        await it.nothing_is_held()

        assert (await it.until(it.radio.call(extension))).outcome == "connected"
        it.proxy.kill()
        await it.until(lambda: "sip_pbx" in it.alarms())
        await it.converse()
        it.radio.hang_up()
        await it.until(lambda: not it.hub.live.calls)
        it.proxy.start(good)
        await it.nothing_is_held()
        await it.until(lambda: it.alarms() == {"sip_server"})
        assert {alarm.subject for alarm in it.world.events_of(Alarm, name="sip_server")} == {"127.0.0.4:15091"}


if __name__ == "__main__":
    asyncio.run(globals()[sys.argv[2]](Path(sys.argv[1]), sys.argv[3]))
