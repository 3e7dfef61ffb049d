"""The commands of the start-here and how-to pages are run as they are written, and every YAML example is loaded."""

import json
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile
import xlsxwriter
import yaml

from codec.framing import Sync
from radio_io.modem import burst_bits, modulate
from tests.support.manual import ROOT, blocks, commands, follow
from tests.support.programs import MPT_TSC, free_port, require
from tsc.settings.loader import parse_site
from tsc.sim.runs.scenario import Scenario

HOW_TO = re.findall(r"^\| \[.+?\]\((.+?)\)", (ROOT / "docs/index.md").read_text().partition("## Reference")[0], re.M)
PAGES = [*HOW_TO, "dashboard.md", "numbering.md", "store.md"]
# For each page, the beginnings of the commands that cannot be run here. The reason may name the test that does it.
NOT_RUN = {
    "dashboard.md": {"curl -N": "it never ends; see tests/tsc/web"},
    "decode.md": {"arecord|rtl_": "it needs a receiver"},
    "deployment.md": {
        r"make deb|apt install|mpt-tsc check /etc|systemctl": "it needs root; see tests/machine",
        "python3 -m venv /opt|ln -s /opt|install -|mkdir -p /etc|rm /usr": "it would change this computer, as root",
        "cd deploy|docker|buildah": "it needs Docker or buildah, and a registry",
    },
    "network.md": {"for site in|  scp|done": "it needs root at three sites"},
    "simulator.md": {
        "mpt-tsc demo$": "it is slow; see tests/install",
        "mpt-tsc demo --live": "it never ends; see tests/tsc/cli/test_simulate_and_demo.py",
        "mpt-tsc demo --sites": "it is slow; see tests/tsc/gateways/network/test_three_daemons.py",
    },
    "standby.md": {"mpt-tsc handover": "it needs a pair; see tests/tsc/standby"},
}
# What these print depends on the computer, or on what the site has heard, so the page can only give an example.
EXAMPLE_OUTPUT = "mpt-tsc (doctor|records|decode)"
OWN_TEST = ("first-call.md", "moving.md")

SITE = """
site: {name: hill, system_code: 0x3201, state_dir: state}
interfaces: {rack: {backend: simulated}}
channels:
  - {number: 101, role: control, interface: rack, port: 0}
  - {number: 102, role: traffic, interface: rack, port: 1}
  - {number: 103, role: traffic, interface: rack, port: 2}
fleets: {water: {units: 20/1001-1006, groups: 20/6000}}
standard_data: {}
"""
# Its radios make their first call and no other. A message to a radio that is in a group call would be `unavailable`,
# and whether a command met one would depend on how long the commands before it took.
QUIET_DAEMON = """
import tsc.cli, tsc.sim.runs.users
tsc.sim.runs.users.Users.start = lambda self: None
tsc.cli.main()
"""


def runnable(page):
    left_out = NOT_RUN.get(page, ())
    return [each for each in commands(f"docs/{page}") if not any(re.match(start, each.text) for start in left_out)]


class Shell:
    """A folder in which `mpt-tsc` is this checkout's."""

    def __init__(self, folder):
        self.folder, program = folder, folder / "bin/mpt-tsc"
        program.parent.mkdir()
        program.write_text(f'#!/bin/sh\nexec {shlex.join(MPT_TSC)} "$@"\n')
        program.chmod(0o755)
        self.environment = {"PATH": f"{program.parent}:{os.defpath}", "HOME": str(folder), "PYTHONPATH": str(ROOT)}
        self.environment |= {"LANG": "C.UTF-8", "OPENBLAS_NUM_THREADS": "1"}

    def run(self, command):
        program = command.text.removeprefix("(umask 077;").split()[0]
        assert program in ("mpt-tsc", "curl", "openssl"), f"give NOT_RUN a reason for: {command.text}"
        if program != "mpt-tsc":
            require(program, program)
        shell = ["bash", "-o", "pipefail", "-c", command.text]
        result = subprocess.run(
            shell, cwd=self.folder, env=self.environment, input="", capture_output=True, text=True, timeout=600
        )
        assert result.returncode == 0, f"{command.text}\n{result.stdout}{result.stderr}"
        if not re.match(EXAMPLE_OUTPUT, command.text):
            command.check(result.stdout)
        return result.stdout


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()


class Site(Shell):
    """The site that the pages speak of, with simulated radios. `systemctl` stops and starts it."""

    def __init__(self, folder):
        super().__init__(folder)
        self._webhook, port = HTTPServer(("127.0.0.1", 0), Webhook), free_port()
        threading.Thread(target=self._webhook.serve_forever, daemon=True).start()
        alerts = {"duty": {"url": f"json://127.0.0.1:{self._webhook.server_port}/"}}
        (folder / "site.yaml").write_text(SITE + yaml.safe_dump({"web": {"port": port, "tls": True}, "alerts": alerts}))
        (folder / ".curlrc").write_text(f"fail\nconnect-to = 127.0.0.1:8327:127.0.0.1:{port}\n")
        for other_site in ("north", "south"):
            (folder / other_site).symlink_to("state")
        write_recording(folder / "control.wav")
        write_iq(folder / "gqrx_20240327_110612_202450000_960000_fc.raw")
        self._start()

    def _start(self):
        with (self.folder / "log").open("w") as log:
            command = [sys.executable, "-c", QUIET_DAEMON, "run"]
            self._daemon = subprocess.Popen(command, cwd=self.folder, env=self.environment, stderr=log)

    def _wait_for(self, text):
        while text not in (log := (self.folder / "log").read_text()):
            assert self._daemon.poll() is None, log
            time.sleep(0.1)

    def _stop(self):
        self._daemon.terminate()
        assert self._daemon.wait() == 0

    def run(self, command):
        match command.text:
            case "systemctl stop mpt-tsc":
                self._stop()
            case "systemctl start mpt-tsc":
                self._start()
                self._wait_for("on the air")
            case _:
                if self._daemon.returncode is None:
                    self._wait_for('"state": "ended"')  # every radio has registered, and there is a record
                super().run(command)

    def close(self):
        self._webhook.shutdown()
        self._webhook.server_close()
        self._stop()


def control_channel(rate):
    alh, ccsc = 0xFFAAAC01B0048335, 0x510905D1AAAAC4D7
    return modulate(burst_bits(Sync.STANDARD.control, [alh, ccsc, alh, ccsc, alh]), rate)


def write_recording(path):
    soundfile.write(path, control_channel(48000) / 2, 48000)


def write_iq(path, rate=960_000):
    hz = 25_000 + 1500 * control_channel(48000).astype(float).repeat(rate // 48000)
    (np.exp(2j * np.pi * np.cumsum(hz) / rate) / 2).astype(np.complex64).tofile(path)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    require("openssl", "openssl")
    with closing(Site(tmp_path_factory.mktemp("hill"))) as site:
        yield site


@pytest.mark.parametrize("page", [page for page in PAGES if page not in OWN_TEST and runnable(page)])
def test_a_pages_commands_work_as_written(page, request, tmp_path):
    """A page that writes its own site file gets an empty folder."""
    steps = runnable(page)
    shell = Shell(tmp_path) if steps[0].text.startswith("mpt-tsc init") else request.getfixturevalue("site")
    for command in steps:
        shell.run(command)


def test_the_first_call_works_as_written(tmp_path):
    printed = follow(commands("docs/first-call.md"), tmp_path, Shell(tmp_path).environment)
    assert "on the air" in printed["mpt-tsc status"]
    assert "delivered" in printed['mpt-tsc send text 20/1001 "Hello"']


def test_moving_from_another_controller_works_as_written(tmp_path):
    page, shell, printed = "docs/moving.md", Shell(tmp_path), ""
    write_recording(tmp_path / "old-site.wav")
    (tmp_path / "subscribers.csv").write_text(*blocks(page, "csv"))
    for command in commands(page):
        printed += shell.run(command)
        if command.text.startswith("mpt-tsc init"):
            with (tmp_path / "new-site.yaml").open("a") as file:
                file.write(*blocks(page, "yaml"))
    assert "sys=0x5109" in printed and "chan4=6" in printed
    assert json.loads((tmp_path / "old-site.jsonl").read_text().splitlines()[0])["sync"] == "C4D7"
    assert "open access, 4 channels, 3 units, 1 group" in printed and "(1 barred)" in printed
    assert "Van 1" in printed and "All vans" in printed


def test_each_command_that_is_left_out_is_still_on_its_page():
    for page, reasons in NOT_RUN.items():
        for start, reason in reasons.items():
            assert any(re.match(start, each.text) for each in commands(f"docs/{page}")), (page, start)
            assert all((ROOT / path).exists() for path in re.findall(r"tests/\S+", reason)), reason


# The site to which a reader adds the examples, and what a page says that an example with these words needs too.
BASE = """
site: {name: hill, system_code: 0x3201, access: open}
interfaces: {rack: {backend: soundcard, usb_port: "1-1.1"}}
channels:
  - {number: 101, role: control, interface: rack, port: 0}
  - {number: 102, role: traffic, interface: rack, port: 1}
"""
NEEDS = {
    "rotation:": "channels: [{number: 101, role: control, interface: rack}, "
    "{number: 102, role: standby, interface: rack, port: 1}]",
    "addresses: [20/100": "web: {}",
    "interface: mast": "interfaces: {mast: {backend: soundcard, usb_port: '1-1.3'}}",
    "interface: upper": "interfaces: {upper: {backend: soundcard, usb_port: '1-1.2'}}",
    "speech: {": "{sip: {pbx: {host: 192.0.2.1}}, web: {}, console: {}, "
    "interfaces: {desk: {backend: soundcard, device: Headset}}}",
}
OF_A_CHANNEL = {"ptt", "cos", "morse", "speech_delay_ms"}
EXAMPLES = {
    f"{page.name}-{number}": text
    for page in sorted((ROOT / "docs").glob("*.md"))
    for number, text in enumerate(blocks(page, "yaml"), 1)
}


@pytest.mark.parametrize("text", EXAMPLES.values(), ids=EXAMPLES)
def test_a_yaml_example_loads(text, tmp_path):
    example = yaml.safe_load(text)
    if text.startswith("# prometheus.yml"):
        assert [job["job_name"] for job in example["scrape_configs"]] == ["mpt-tsc"]  # as the alert rules expect
    elif text.startswith("# mine.yaml"):
        assert Scenario.model_validate(example).cases()
    else:
        settings = yaml.safe_load(BASE)
        for addition in [*(yaml.safe_load(more) for words, more in NEEDS.items() if words in text), example]:
            for key, value in addition.items():
                if key in OF_A_CHANNEL:
                    settings["channels"][0][key] = value
                elif key == "interfaces" and "channels" not in addition:
                    settings[key] |= value
                else:
                    settings[key] = value
        if not any(channel["role"] == "control" for channel in settings["channels"]):
            settings["channels"].append(yaml.safe_load(BASE)["channels"][0])
        write_subscriber_files(settings.get("subscriber_files", ()), tmp_path)
        assert parse_site(yaml.safe_dump(settings), tmp_path).settings.channels


def write_subscriber_files(entries, folder):
    for number, entry in enumerate(entries, 1):
        path = folder / (entry if isinstance(entry, str) else entry["file"])
        if path.suffix == ".xlsx":
            with xlsxwriter.Workbook(path) as workbook:
                workbook.add_worksheet().write_column(0, 0, ["address", f"30/{number}"])
        elif isinstance(entry, str):
            path.write_text(*blocks("docs/subscribers.md", "csv"))
        else:
            path.write_text(f"address,Vehicle,Asset tag\n30/{number},Van,17\n")
