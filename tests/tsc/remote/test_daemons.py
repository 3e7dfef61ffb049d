"""A real site and a real remote receiver, each on its own audio pipe, with their link on loopback."""

import json
import socket
import subprocess
import sys
import urllib.request
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import yaml

from tests.support.daemons.pipe_site import write_site
from tests.support.hills import deaf, hissing
from tests.support.programs import free_port
from tsc.sim.air.pipe import PipeSite

SECRET = "only the hill and the valley know"


class Network:
    """It carries the datagrams when it is asked to, so that they take their time in the radios' time."""

    def __init__(self, remote_port):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.port, self.hung, self.carried = self.socket.getsockname()[1], False, []
        self._remote, self._site = ("127.0.0.1", remote_port), None

    def carry(self):
        with suppress(BlockingIOError):
            while True:
                data, sender = self.socket.recvfrom(4096)
                self._site = self._site if sender == self._remote else sender
                if not self.hung:
                    self.carried.append(data)
                    self.socket.sendto(data, self._site if sender == self._remote else self._remote)


class TwoHills(PipeSite):
    """The site also has a second transmitter for its control channel, on port 2. The radios hear only that one."""

    def __init__(self, config, remote, network):
        super().__init__(config)
        self.remote, self.network, self._leaps = remote, network, False
        self.path = SimpleNamespace(main=np.asarray, valley=np.asarray)

    def speak(self, frames):
        block = super().speak(frames)
        there = np.stack([self.path.valley(audio) for audio in block.T[:2]], axis=1)
        self.remote.stdin.write((there * 32767).astype("<i2").tobytes())
        self.remote.stdin.flush()
        assert self.remote.stdout.read(there.size * 2) == bytes(there.size * 2), "the remote sends nothing on the air"
        self.network.carry()
        return np.stack([self.path.main(audio) for audio in block.T], axis=1)

    def hear(self, forward):
        super().hear(forward[:, [2, 1, 0]])


def write_files(folder, network, remote_port, web_port):
    (folder / "secret").write_text(SECRET + "\n")
    secret = {"file": "secret"}
    remotes = {"valley": {"host": "127.0.0.1", "port": network.port, "secret": secret}}
    config = write_site(folder, 1, interface={"ports": 3, "sample_rate": 8000}, remotes=remotes, web={"port": web_port})
    settings = yaml.safe_load(config.read_text())
    own = {
        "site": {"name": "valley", "system_code": settings["site"]["system_code"]},
        "interfaces": {"rack": {"backend": "pipe", "sample_rate": 8000}},
        "channels": settings["channels"],
        "remote_receiver": {"host": "127.0.0.1", "port": remote_port, "secret": secret},
    }
    (folder / "valley.yaml").write_text(yaml.safe_dump(own))
    for channel in settings["channels"]:
        channel["receivers"] = {"valley": {"remote": "valley"}}
    north = {"interface": "rack", "port": 2, "delay_us": 40}
    settings["channels"][0] |= {"transmit": "together", "transmitters": {"north": north}}
    config.write_text(yaml.safe_dump(settings))
    return config


def faults(state):
    return {alarm["subject"] for alarm in state["alarms"] if alarm["name"] in ("receiver_fault", "internal_error")}


def test_a_remote_receiver_serves_its_radios_and_a_link_that_hangs_holds_nothing_up(tmp_path):
    remote_port, web_port = free_port(socket.SOCK_DGRAM), free_port()
    network = Network(remote_port)
    config = write_files(tmp_path, network, remote_port, web_port)
    command = [sys.executable, "-m", "tsc", "run", "--config", tmp_path / "valley.yaml", "--log-level", "debug"]

    def state():
        with urllib.request.urlopen(f"http://127.0.0.1:{web_port}/api/state", timeout=30) as reply:
            return json.load(reply)

    def until(condition):
        """The link is asked by the wall clock, so the radios wait for as long as that takes."""
        assert any(site.run(0.2) or condition(state()) for _ in range(600))

    with (
        closing(network.socket),
        (tmp_path / "valley.log").open("w") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log) as remote,
        TwoHills(config, remote, network) as site,
    ):
        a, b = site.add_radios(2)
        until(lambda state: state["voting"]["101"]["receivers"]["valley"])
        site.run(1.5)
        site.path.main = deaf
        assert site.wait(a.call(b)).outcome == "connected"
        site.path.main = hissing(0.03)
        a.talk()
        until(lambda state: state["voting"]["102"]["receiver"] == "valley")
        b.ear.clear()
        site.run(1)
        assert b.ear.seconds_of(a.tone_hz) >= 0.8, "all of it, but for any of the radio's periodic messages"

        network.hung = True
        b.ear.clear()
        site.run(2.6)
        assert b.ear.seconds_of(a.tone_hz) >= 2.35
        until(lambda state: faults(state) == {"101/valley", "102/valley"})
        assert state()["voting"]["102"] == {"receiver": "main", "receivers": {"main": True, "valley": False}}
        network.hung = False
        until(lambda state: not faults(state))
        assert site.stop() == 0
        remote.terminate()
        assert remote.wait(30) == 0
    logs = site.daemon_log() + (tmp_path / "valley.log").read_text()
    assert "a site is listening" in logs and "Traceback" not in logs
    assert SECRET not in logs and SECRET.encode() not in b"".join(network.carried)
