"""`mpt-tsc simulate` and `mpt-tsc demo`."""

import json
import signal
import subprocess
import sys
import urllib.request

import pytest
import soundfile
from click.testing import CliRunner

from codec.framing import Link
from radio_io.modem import Receiver
from tests.support.programs import free_port
from tests.support.signals.tones import strength
from tsc.cli import main

SHORT = ["--set", "duration_s=10", "--set", "radios=30"]


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_scenarios_are_listed_and_one_that_is_shown_can_be_run(tmp_path):
    assert "storm" in run("simulate").stdout
    (own := tmp_path / "own.yaml").write_text(run("simulate", "storm", "--show").stdout)
    assert run("simulate", own, *SHORT).stdout == run("simulate", "storm", *SHORT).stdout
    assert "Registered" in run("simulate", own, *SHORT).stdout


def test_json_has_a_run_for_each_case_and_follows_the_seed():
    first, again, other = (run("simulate", "location", *SHORT, "--json", "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again != other
    assert [each["varied"] for each in json.loads(first)["runs"]] == [
        {"traffic.polled": each} for each in (False, True)
    ]


@pytest.mark.parametrize(("scenario", "label"), [("storm", "Radios waiting"), ("location", "Position reports")])
def test_plots(tmp_path, scenario, label):
    assert run("simulate", scenario, *SHORT, "--plot", tmp_path / "plot.svg").exit_code == 0
    assert label in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["strom"], "neither a file nor a shipped scenario"),
        (["storm", "--set", "radios"], "KEY=VALUE"),
        (["storm", "--set", "radio=5"], "radios"),
        (["storm", "--set", "radios=many"], "radios"),
        (["storm", "--plot", "plot.doc"], ".png"),
        (["storm", "--plot", "absent/plot.png"], "no folder"),
    ],
)
def test_mistakes_are_named_before_the_run(arguments, message):
    result = run("simulate", *arguments)
    assert result.exit_code and message in result.stderr and "Simulated" not in result.stderr


def test_the_demo_tells_its_story_and_leaves_a_recording(tmp_path):
    result = run("demo", "--output", tmp_path / "demo.wav")
    assert result.exit_code == 0, result.output
    assert all(name in result.stdout for name in ("RQR", "RQS", "AHY", "GTC", "ACKQ", "MAINT", "CLEAR"))
    assert "leaks" in result.stdout and "fades" in result.stdout
    audio, rate = soundfile.read(tmp_path / "demo.wav", dtype="float32")
    assert len(Receiver(rate, link=Link.FORWARD).feed(audio[:rate, 0])) > 10
    assert strength(audio[:, 1], 440, rate) > 0.01


def test_the_live_demo_serves_the_dashboard_until_it_is_interrupted():
    port = free_port()
    command = [sys.executable, "-m", "tsc", "demo", "--live", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            demo.stdout.readline()
            assert demo.stdout.readline().startswith(f"http://127.0.0.1:{port}/#token=")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{port}/healthz", timeout=30) as response:
                assert response.status == 200
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
