import asyncio
import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest

from codec.address import Address
from codec.dialling import Telephone
from tests.support.air.region import Region
from tests.support.bare_hub import BareHub, until
from tests.support.daemons.pipe_site import write_site
from tsc.gateways.network.file import NetworkFile
from tsc.gateways.network.protocol.clock import Gap, Moment
from tsc.gateways.network.protocol.emergencies import Emergency
from tsc.gateways.network.protocol.rules import Rule
from tsc.gateways.network.protocol.saved import InCore, Notes, Saved
from tsc.gateways.network.saver import Saver
from tsc.settings.loader import load_site
from tsc.settings.problems import SettingsError
from tsc.transport.sqlite import StoreError

ONE, TWO = Address(20, 1), Address(20, 2)
RULES = [
    Rule(ONE, "barred", True, 5, "east"),
    Rule(ONE, "data", TWO, 6, "west"),
    Rule(ONE, "speech", Telephone("pabx", "204", 2), 7, "west"),
    Rule(TWO, "barred", None, 8, "east"),
]


@pytest.fixture
def memory(tmp_path):
    with closing(NetworkFile(tmp_path)) as memory:
        memory.save(Saved(9, {ONE: 3, TWO: 4}, RULES))
        memory.save(Saved(10, {ONE: None}))
    return memory


def test_what_was_saved_comes_back(memory):
    assert memory.load() == Saved(10, {ONE: None, TWO: 4}, RULES)
    notes = Notes((Gap(4, 500),), "run-7", frozenset({"west"}), {"20/1": Emergency("a1", ("c1",), "c1")}, ("c0",))
    with closing(memory):
        memory.save(Saved(11, {ONE: 11}, [], notes))
        memory.save(Saved(12, moment=Moment("boot", 1.5, 2.5)))
    assert memory.load() == Saved(12, {ONE: 11, TWO: 4}, RULES, notes, Moment("boot", 1.5, 2.5))


@pytest.mark.parametrize(
    "damage",
    [
        "",
        "UPDATE rules SET rule = '[1'",
        "UPDATE rules SET rule = CAST(x'ff' AS TEXT)",
        "UPDATE radios SET stamp = 'x'",
        "UPDATE clock SET time = 1 << 60",
        "ALTER TABLE radios DROP COLUMN stamp",
        "PRAGMA application_id = 7",
    ],
)
def test_a_damaged_file_is_set_aside(memory, damage):
    if damage:
        with closing(sqlite3.connect(memory.path)) as db, db:
            db.execute(damage)
    else:
        memory.path.write_bytes(b"no database" * 100)
    assert memory.load() == Saved() and memory.path.with_suffix(".db.damaged").exists()
    with closing(memory):
        memory.save(Saved(1, {ONE: 1}))
    assert memory.load() == Saved(1, {ONE: 1})


def test_a_newer_format_is_left_untouched(memory):
    with closing(sqlite3.connect(memory.path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (2,)
        db.execute("PRAGMA user_version = 3")
    before = memory.path.read_bytes()
    for action in (memory.load, lambda: memory.save(Saved(11, {ONE: 11}))):
        with pytest.raises(StoreError, match="has format 3"):
            action()
    assert memory.path.read_bytes() == before


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_read_and_is_written_once_there_is_room(memory):
    with closing(memory):
        with full_disk():
            assert memory.load() == Saved(10, {ONE: None, TWO: 4}, RULES)
            with pytest.raises(StoreError):
                memory.save(Saved(11, {ONE: 11}))
        memory.save(Saved(11, {ONE: 11}))
    assert memory.load() == Saved(11, {ONE: 11, TWO: 4}, RULES)


async def test_a_file_that_is_damaged_in_mid_run_is_written_afresh(memory, monkeypatch):
    monkeypatch.setattr("tsc.gateways.network.saver._RETRY_S", 0)
    hub, node = BareHub(memory.path.parent), Region("east")["east"].node
    saver = Saver(hub, lambda: Moment("", 0, 0))
    node.facts.restore(await saver.load(), InCore(), ())
    memory.path.write_bytes(b"no database" * 100)
    node.facts.hear(ONE, registered=True)
    saver.urgent.set()
    saving = asyncio.create_task(saver.keep_saving(node))
    assert str(memory.damaged) in (await until(lambda: hub.alarm("store_damaged"))).text
    saving.cancel()
    await saver.finish(node)
    saved = memory.load()
    assert (set(saved.radios), saved.rules) == ({ONE, TWO}, RULES)


@pytest.mark.parametrize(
    ("sections", "text"),
    [
        ({"network": {}}, "add an `mqtt` section"),
        ({"network": {"public_host": "0.0.0.0"}, "mqtt": {}}, "this machine's own address"),
        ({"network": {"public_host": "2001:db8::1"}, "mqtt": {}}, "both be IPv4"),
        ({"network": {"port": 5060}, "mqtt": {}, "sip": {"pbx": {"host": "127.0.0.1"}}}, "uses UDP port 5060"),
    ],
)
def test_settings_that_cannot_work(tmp_path, sections, text):
    with pytest.raises(SettingsError, match=text):
        load_site(write_site(tmp_path, **sections))


def test_settings_that_are_doubtful(tmp_path):
    site = load_site(write_site(tmp_path, network={}, mqtt={"username": "other"}))
    warnings = " ".join(map(str, site.warnings))
    assert "set public_host" in warnings and "the site's name, bench" in warnings
