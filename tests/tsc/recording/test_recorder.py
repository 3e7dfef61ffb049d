"""Calls are played to the switchboard block by block, so nothing here waits for real time."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest
import soundfile

import tsc.store
from radio_io.modem import Sound
from tests.support.bare_hub import BareHub, call, until
from tests.support.signals.tones import strength, tone
from tests.support.web import eventually
from tsc.model.vocabulary import CallState
from tsc.recording import files, service
from tsc.recording.retention import Retention
from tsc.settings.sections.console import RecordingSettings
from tsc.speech.switchboard import Switchboard
from tsc.transport.worker import Worker

DAY_S = 86400


@pytest.fixture
def hub(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "free_bytes", lambda folder: hub.free)
    hub = BareHub(tmp_path, recording={})
    hub.free, hub.folder = 10**12, hub.site.settings.recordings_folder
    return hub


@asynccontextmanager
async def recording(hub):
    hub.speech = Switchboard()
    async with tsc.store.running(hub) as store, service.running(hub, store):
        yield store


async def air(hub, name, samples, talking=True):
    for block in samples.reshape(-1, 800):
        assert hub.speech.exchange(name, block, 8000, talking, Sound.VOICE if talking else Sound.QUIET) is None
        await asyncio.sleep(0)


async def whole_call(hub, name, **fields):
    hub.emit(call(name, CallState.CONNECTED, **fields))
    await air(hub, name, tone(700, 1.1))
    hub.emit(call(name, **fields))


def kept(hub):
    return sorted(path.name[7:-4] for path in hub.folder.glob("*/*.mp3"))


async def test_speech_is_kept_with_its_pauses_shortened(hub):
    async with recording(hub) as store:
        hub.emit(call("c/1", CallState.CONNECTED), call("mute", CallState.CONNECTED))
        for hertz in (700, 1100):
            await air(hub, "c/1", np.zeros(40_000, np.float32), talking=False)
            await air(hub, "c/1", tone(hertz, 2))
        hub.emit(call("help", CallState.CONNECTED, joins="c/1", emergency=True), call("c/1"), call("mute"))
        await whole_call(hub, "modem", data=True)
    async with recording(hub) as store:
        (found,) = await store.recordings_of_calls(["c/1", "mute", "modem"])
    speech, rate = soundfile.read(hub.folder / found.name, dtype="float32")
    assert (found.call, found.sender, found.emergency, kept(hub)) == ("c/1", "20/1001", True, ["c_1"])
    assert 5 <= len(speech) / rate <= 5.5
    assert found.bytes == (hub.folder / found.name).stat().st_size < 5.5 * files.BYTES_PER_S
    assert strength(speech[4000:12000], 700) > 10 * strength(speech[4000:12000], 1100)
    assert strength(speech[-12000:-4000], 1100) > 10 * strength(speech[-12000:-4000], 700)


async def test_a_call_that_is_going_on_can_be_played_so_a_crash_loses_little(hub):
    async with recording(hub) as store:
        hub.emit(call("c1", CallState.CONNECTED))
        await air(hub, "c1", tone(700, 4))
        await until(lambda: sum(path.stat().st_size for path in hub.folder.glob("*/*")) > 3 * files.BYTES_PER_S)
        (found,) = await eventually(lambda: store.recordings_of_calls(["c1"]))
        assert len(soundfile.read(hub.folder / found.name)[0]) > 2.8 * 8000


async def test_a_full_disk_costs_recordings_and_emergencies_last(hub, monkeypatch):
    monkeypatch.setattr(service, "_CALM_S", 0)
    async with recording(hub):
        await whole_call(hub, "old")
        await whole_call(hub, "old-help", emergency=True)
    hub.free = files.RESERVE_BYTES - 1
    async with recording(hub) as store:
        await whole_call(hub, "lost")
        assert "nearly full" in (await until(lambda: hub.alarm(service.FAILING))).text
        await whole_call(hub, "help", emergency=True)
        await until(lambda: kept(hub) == ["help-emergency", "old-help-emergency"] and not hub.alarm(service.FAILING))
        await store.settled()
        assert [row["call"] for row in (await store.calls()).rows][:2] == ["help", "lost"]


async def test_a_folder_that_cannot_be_written_raises_the_alarm(hub):
    hub.folder.write_text("in the way")
    async with recording(hub):
        await whole_call(hub, "c1")
        assert str(hub.folder) in (await until(lambda: hub.alarm(service.FAILING))).text


async def test_the_oldest_go_by_size_and_by_age_and_emergencies_last(hub):
    async def tidy(days=0, **limits):
        with closing(sqlite3.connect(hub.folder.parent / "store.sqlite3")) as db, db:
            db.execute("UPDATE recordings SET clock = clock - ?", (days * DAY_S,))
        async with tsc.store.running(hub) as store:
            retention = Retention(store, disk := Worker("test"), hub.folder, set())
            await retention.take_stock()
            await retention.tidy(RecordingSettings(**limits))
            disk.stop()
        return [name[0] for name in kept(hub)]

    async with recording(hub):
        for name in "abcd":
            await whole_call(hub, name, emergency=name in "ab")
    size = next(hub.folder.glob("*/*.mp3")).stat().st_size
    (hub.folder / "2001-01-01").mkdir()
    (hub.folder / "2001-01-01/120000-e.mp3").write_bytes(bytes(size))  # as after the loss of a store
    assert await tidy(max_size_mb=4.5 * size / 1e6) == ["a", "b", "d", "e"]
    assert await tidy(days=29) == ["a", "b", "d", "e"]
    assert await tidy(days=2) == ["a", "b"]
    assert await tidy(max_size_mb=1.5 * size / 1e6) == ["b"]
    assert await tidy(days=370) == []
    assert list(hub.folder.iterdir()) == []
