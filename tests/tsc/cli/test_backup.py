"""`mpt-tsc backup` and `restore`."""

import asyncio
import os
import sqlite3
import zipfile
from contextlib import closing

import pytest
from click.testing import CliRunner

from tests.support.bare_hub import ANN, BOB, BareHub, call
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import MPT_TSC
from tsc import store
from tsc.cli import main
from tsc.model.events import Barring
from tsc.store import backup as backing
from tsc.store.recovery import load_state


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_site(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
async def backup(tmp_path, run):
    """It is made while the site runs, with a bar that is only in the log. Another bar follows it."""
    state = tmp_path / "state"
    hub = BareHub(state)
    async with store.running(hub) as kept:
        hub.emit(Barring(radio=ANN, barred=True), call("c"))
        await kept.settled()
        (state / "web-token").touch(0o600)
        (tmp_path / "other disk").mkdir()
        (tmp_path / "other disk" / "a.wav").write_text("speech")
        (state / "recordings").symlink_to(tmp_path / "other disk")
        (state / "damaged-1.sqlite3").write_text("evidence")
        with closing(sqlite3.connect(state / "network.db")) as db:
            db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (7)")
            backing_up = await asyncio.create_subprocess_exec(*MPT_TSC, "backup")
            assert await backing_up.wait() == 0
        (made,) = tmp_path.glob("bench-*.zip")
        assert "stop it first" in run("restore", made).output
        hub.emit(Barring(radio=BOB, barred=True))
    return made


def test_a_backup_of_a_running_site_brings_all_state_to_a_new_disk_or_back_to_the_old(run, backup, tmp_path):
    new, state = tmp_path / "new", tmp_path / "state"
    new.mkdir()
    owner = 1327 if os.geteuid() == 0 else os.geteuid()
    os.chown(new, owner, -1)
    assert "Restored 4 files" in run("restore", backup, "--state-dir", new).output
    names = {str(path.relative_to(new)) for path in new.rglob("*")}
    assert names == {"store.sqlite3", "network.db", "web-token", "recordings", "recordings/a.wav"}
    assert {path.stat().st_uid for path in new.rglob("*")} == {owner}
    assert [path.stat().st_mode & 0o077 for path in (backup, new / "web-token")] == [0, 0]
    with closing(sqlite3.connect(new / "network.db")) as db:
        assert db.execute("SELECT x FROM t").fetchall() == [(7,)]

    write_site(tmp_path, site={"name": "dale"})
    assert "from the site bench, not dale" in run("restore", backup).output
    assert "replaced-1" in run("restore", backup, "--other-site").output
    assert load_state(state / "store.sqlite3").barred == {ANN}
    assert run("restore", state / "replaced-1" / "daily-copy.sqlite3").exit_code == 0
    assert load_state(state / "store.sqlite3").barred == {ANN, BOB}


def test_what_is_not_a_sound_backup_is_refused_and_changes_nothing(run, backup, tmp_path):
    content, store_path, bad = backup.read_bytes(), tmp_path / "state" / "store.sqlite3", tmp_path / "bad"
    with zipfile.ZipFile(backup) as archive:
        middle = archive.getinfo("store.sqlite3").header_offset + 500
        label = archive.read("mpt-tsc-backup.json")

    def holding(name):
        with zipfile.ZipFile(bad, "w") as archive:
            archive.writestr("mpt-tsc-backup.json", label)
            archive.writestr(name, "text")
        return bad.read_bytes()

    before = store_path.read_bytes()
    for data, complaint in (
        (b"", "not a backup"),
        (content[:-100], "cut short"),
        (content[:middle] + bytes(9) + content[middle + 9 :], "is damaged"),
        (holding("../escaped"), "outside the state folder"),
        (holding("notes"), "holds no store"),
        (holding("store.sqlite3"), "its store is damaged"),
        ((tmp_path / "state" / "network.db").read_bytes(), "not a store"),
    ):
        bad.write_bytes(data)
        result = run("restore", bad)
        assert (result.exit_code, complaint in result.output) == (1, True), result.output
    assert (store_path.read_bytes(), list(tmp_path.rglob("replaced-*"))) == (before, [])

    assert "is not a backup" in run("backup", "site.yaml").output
    assert "no folder" in run("backup", "nowhere/x.zip").output
    assert "in the state folder" in run("backup", "state").output
    store_path.write_bytes(before[:20000])
    assert "no backup was made" in run("backup", backup).output
    assert backup.read_bytes() == content


async def test_a_backup_fails_if_a_repair_takes_the_store_away_meanwhile(run, tmp_path, monkeypatch):
    async with store.running(BareHub(state := tmp_path / "state")):
        (state / "alerts.json").touch()

    def as_of_now(path, *_):
        (state / "store.sqlite3").unlink(missing_ok=True)
        return path

    monkeypatch.setattr(backing, "_as_of_now", as_of_now)
    assert "no backup was made" in run("backup").output
    assert not list(tmp_path.glob("*.zip"))


def test_a_link_to_a_disk_that_is_not_mounted_is_named(run, backup, tmp_path):
    (tmp_path / "other disk").rename(tmp_path / "unmounted")
    result = run("backup", "second.zip")
    assert result.exit_code == 0 and "recordings is not in the backup" in result.stderr
