"""A time-shared control channel, through the real station and core."""

from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import yaml

from codec.decode import decode
from codec.framing import BAUD, SLOT_SECONDS, Link, Sync
from tests.support.air.shared_air import CODES
from tests.support.bench import Bench, HandFed, started
from tests.support.cards import air
from tests.support.site_files import BASE, faults
from tsc.core.controller import Controller
from tsc.model.events import Alarm
from tsc.runtime.station import station as station_module
from tsc.runtime.station.channel import turns
from tsc.runtime.station.wiring import wiring_of
from tsc.settings.loader import parse_site
from tsc.sim.air.time_shared import PATIENT

RATE = 8000
CYCLE_S = 22 * SLOT_SECONDS


def site_file(code, latency_ms=20, **sharing):
    settings = yaml.safe_load(BASE) | {"time_shared": {"sites": CODES[:2], "turn_slots": 8} | sharing}
    settings["site"]["system_code"] = code
    settings["interfaces"]["rack"] |= {"sample_rate": RATE, "latency_ms": latency_ms}
    return parse_site(yaml.safe_dump(settings), Path())


def wide(name, channels, settings):
    latency_s = settings.interfaces[name].latency_ms / 1000
    return HandFed(RATE, 1 + max(settings.ports_used(name)), list(map(wiring_of, channels)), Sync.STANDARD, latency_s)


@asynccontextmanager
async def on_a_bench(site):
    core, events = Controller(site.settings, site.directory, strict=True), []
    with patch.object(station_module, "STALL_S", 600):
        async with started(site, core, wide, sink=lambda new: events.extend(each for _, each in new)) as station:
            bench = Bench(station, core)
            bench.width = bench.interface.frame_bytes // 2
            bench.alarms = lambda: [each for each in events if isinstance(each, Alarm)]
            yield bench


def marks(bench):
    """When each began on the air."""
    words = ((each.start / RATE + bench.latency, decode(each.codeword, Link.FORWARD)) for each in bench.decoded(0))
    return [at for at, word in words if word.name == "MARK"]


async def test_by_the_clock_a_site_serves_a_call_in_its_turns(monkeypatch):
    monkeypatch.setattr(turns, "wall_clock_error_s", lambda: 0.001)
    async with air(site_file(CODES[1])) as cell:
        monkeypatch.setattr(turns, "wall_clock", lambda: 1000 * CYCLE_S + cell.now)
        a, b = cell.add_radios(2, parameters=PATIENT)
        cell.run(4.5)
        assert cell.wait(a.call(b), 6).outcome == "connected"
        cell.run(2.5)
        assert b.in_call
    began = [(sent.end - 64) / BAUD % CYCLE_S for sent in cell.sent("MARK")]
    assert len(began) >= 2 and began == pytest.approx([CYCLE_S / 2] * len(began), abs=0.015)


async def test_a_site_follows_one_that_it_hears_and_they_are_never_keyed_together():
    listening = {"step": "listening", "listen_port": 2}
    async with AsyncExitStack() as stack:
        files = site_file(CODES[0], 20, **listening), site_file(CODES[1], 60, **listening)
        first, second = [await stack.enter_async_context(on_a_bench(site)) for site in files]
        first.run(13)
        second.play(2, first.sent[:, 0], at=first.latency)
        second.run(13)
        assert second.station.healthy()
    assert marks(second) == pytest.approx([at + CYCLE_S / 2 for at in marks(first)[1:3]], abs=0.003)
    assert not np.any(np.array(first.keyed)[:, 0] & np.array(second.keyed)[:, 0])
    on, off = second.keyed_times(0)[:2]
    assert off - on == pytest.approx(38 / BAUD + 8 * SLOT_SECONDS + 0.06, abs=0.025)


async def test_with_no_clock_it_is_silent_and_says_why_until_there_is_one(monkeypatch):
    monkeypatch.setattr(turns, "_FAULT_AFTER_S", 1)
    monkeypatch.setattr(turns, "wall_clock_error_s", lambda: None)
    async with on_a_bench(site_file(CODES[0])) as site:
        monkeypatch.setattr(turns, "wall_clock", lambda: site.now)
        site.run(3)
        assert not site.keyed_times(0) and "check chrony" in site.alarms()[0].text
        monkeypatch.setattr(turns, "wall_clock_error_s", lambda: 0.001)
        site.run(6)
    assert marks(site) == pytest.approx([3 * CYCLE_S], abs=0.015)
    assert {each.name: each.active for each in site.alarms()} == {"channel_fault": False, "no_control_channel": False}


def test_the_kernel_gives_the_clocks_error_or_none():
    error_s = turns.wall_clock_error_s()
    assert error_s is None or 0 <= error_s <= 16


SHARED = BASE + "time_shared: {sites: [0x3201, 0x3209, 0x3211]}\n"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[0x3201, ", "[", "own system code, 0x3201, must be among them"),
        ("0x3211]", "0x3209]", "in `sites` twice"),
        ("]}", "], turn_slots: 17}", "silent for 4.6 s"),
        ("]}", "], step: listening}", "give both or neither"),
        ("]}", "], step: listening, listen_port: 1}", "port 1 of rack is in use"),
        ("]}", "]}\ncontrol: {dedicated: false}", "cannot carry calls"),
        ("role: traffic", "role: standby", "give channel 102 `role: traffic`"),
        ("port: 0", "port: 0, morse: {text: E}", "remove its `morse`"),
        ("backend: pipe", "backend: pipe, latency_ms: 150", "raise `gap_slots`"),
        (
            "port: 0",
            "port: 0, transmit: together, transmitters: "
            "{north: {interface: rack, port: 2, ptt: {type: serial, device: /dev/ttyS0, lead_ms: 150}}}",
            "raise `gap_slots`",
        ),
        ("backend: pipe", "backend: pipe, latency_ms: 400", "raise `turn_slots` to 11"),
    ],
)
def test_mistakes_are_named(old, new, complaint):
    assert complaint in "\n".join(faults(SHARED.replace(old, new)))
