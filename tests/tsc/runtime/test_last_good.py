"""The real daemon, started as the unit starts it, after a slip in its files."""

import signal
import socket

import pytest
from click.testing import CliRunner

from tests.support.daemons.pipe_site import write_site
from tsc.cli import main
from tsc.cli.unkey import _text_in_use
from tsc.settings import last_good
from tsc.settings.loader import load_site
from tsc.sim.air.pipe import PipeSite
from tsc.store.schema import FILE_NAME, STORE

LISTED = {"subscriber_files": ["radios.csv"], "site": {"access": "listed"}}


@pytest.fixture
def config(tmp_path):
    (tmp_path / "radios.csv").write_text("address,name\n20/1,Ann\n")
    return write_site(tmp_path, **LISTED)


def test_the_site_comes_back_on_its_last_good_settings_until_the_file_is_mended(config, tmp_path):
    copy = tmp_path / "state" / last_good.FILE_NAME
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        PipeSite(config, arguments=["--last-good", copy.parent]) as site,
    ):
        assert site.run(600, copy.exists)
        assert copy.stat().st_mode & 0o077 == 0
        good = copy.read_bytes()
        site.kill()
        write_site(tmp_path, web={"port": taken.getsockname()[1]})
        site.start()
        assert site.run(600, lambda: "bad_settings" in site.daemon_log())
        site.kill()
        config.write_text("calls: {inactivity_s: 20\n")
        (tmp_path / "radios.csv").write_text("")
        site.start()
        site.run(2)
        assert [site.wait(radio.register()).outcome == "accepted" for radio in site.add_radios(2)] == [True, False]
        assert copy.read_bytes() == good
        write_site(tmp_path)
        site.speed = 2  # the reload is read by another process, which needs the processor
        site.process.send_signal(signal.SIGHUP)
        assert site.run(6000, lambda: copy.read_bytes() != good)
    with STORE.reading(tmp_path / "state" / FILE_NAME) as db:
        name, text, active = db.execute("SELECT name, text, active FROM alarms ORDER BY number DESC").fetchone()
    assert (name, "site.yaml" in text, active) == ("bad_settings", True, False)


def test_the_copy_serves_only_a_file_with_a_fault_and_only_while_it_is_sound(config, tmp_path):
    text = config.read_text()
    last_good.save(tmp_path, load_site(config).files)
    config.write_text(text + "# a remark\n")
    assert _text_in_use(config, tmp_path) == text + "# a remark\n"
    config.write_text("")
    assert _text_in_use(config, tmp_path) == text
    assert (
        CliRunner().invoke(main, ["check", "-c", str(config)], env={"MPT_TSC_LAST_GOOD": str(tmp_path)}).exit_code == 1
    )
    copy = tmp_path / last_good.FILE_NAME
    copy.write_bytes(copy.read_bytes()[:-30])
    assert last_good.stand_in(tmp_path, config, "why") is None
