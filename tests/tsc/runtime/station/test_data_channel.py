"""Standard data through the real station, modem and receiver."""

from dataclasses import replace
from unittest.mock import patch

import pytest

from codec import standard_data as d
from codec.dataitems import words_for
from radio_io.lines import bank
from tests.support.air.data_calls import link_up, noise
from tests.support.bench import Wires, site_of
from tests.support.cards import air
from tsc.model.events import Alarm
from tsc.model.standard_data import StandardDataSettings

pytestmark = pytest.mark.standard_data


def data_site(latency_ms, **channel):
    site = site_of({}, channel, sample_rate=8000, latency_ms=latency_ms)
    return replace(site, settings=site.settings.model_copy(update={"standard_data": StandardDataSettings()}))


@pytest.mark.parametrize(("latency_ms", "sizes"), [(20, [2923, 1, 9, 10, 57]), (150, [1900, 10])])
async def test_standard_data_passes_through_audio_and_only_lost_codewords_are_repeated(latency_ms, sizes):
    async with air(data_site(latency_ms), latency_ms / 1000) as cell:
        cell.hiss = 0.02
        a, b = cell.add_radios(2)
        here, there = link_up(cell, a, b)
        up, down = iter(range(1000)), iter(range(1000))
        cell.lose(lambda sent: sent.name == "DATA" and not sent.forward and next(up) in (0, 20, 21))
        cell.lose(lambda sent: sent.name == "DATA" and sent.forward and next(down) == 5)
        sent = [noise(size) for size in sizes]
        for message in sent:
            here.send(message)
        cell.wait(lambda: len(there.received) == len(sent))
        here.close()
        cell.wait(lambda: a.on_control and b.on_control, 3)
        assert cell.wait(a.call(b)).channel == 102
    assert (there.received, there.ending, cell.events(Alarm)) == (sent, "completed", [])
    needed = sum(words_for(size, False) for size in sizes)
    words = [sum(each.word.fragl for each in cell.sent(d.SITH, link=link)) for link in ("return", "forward")]
    assert words == [needed + 3, needed + 1]


async def test_a_data_channel_is_rekeyed_between_messages():
    with patch.dict(bank._DEVICES, serial=Wires()):
        async with air(data_site(20, ptt={"type": "serial", "device": "/dev/ttyUSB0", "rekey_every_s": 10})) as cell:
            here, there = link_up(cell, *cell.add_radios(2))
            channel = cell.racks[0].channels[1]
            here.send(message := noise(500))
            cell.wait(lambda: channel.sender.data_slots.in_message, 5)
            channel._rekeying._due = cell.now
            cell.wait(lambda: not channel.port.keyed, 2)
            assert there.received == [message]
            there.send("101")
            cell.wait(lambda: here.received == ["101"], 5)
