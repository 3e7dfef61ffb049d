"""Site files for a network on a real broker, under the ACL that the project ships, and a cable that can be pulled."""

import select
import socket
import threading
from contextlib import suppress
from pathlib import Path

from tests.support.air.world import CONTROL, GROUP, SYSTEM_CODE
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.mosquitto import Mosquitto
from tests.support.programs import free_port

NAMES = "east", "north", "west"
OPERATOR = "operator@office"
ACL = (Path(__file__).parents[3] / "deploy" / "mosquitto.acl").read_text()


def network_broker(folder, acl=ACL):
    return Mosquitto(folder, users={name: f"secret of {name}" for name in (*NAMES, OPERATOR)}, acl=acl)


def write_member(folder, broker, name, traffic=2, mqtt=None, network=None, **sections):
    number = NAMES.index(name)
    usual = {
        "site": {"name": name, "system_code": SYSTEM_CODE + 8 * number},
        "groups": [{"address": str(GROUP), "sites": list(NAMES)}],
        "calls": {"inactivity_s": 600, "time_limit_s": 3600},
        "mqtt": broker.section(name) | (mqtt or {}),
        "network": {"host": "127.0.0.1", "port": free_port(socket.SOCK_DGRAM)} | (network or {}),
    }
    return write_site(folder / name, traffic, first_channel=CONTROL + 100 * number, **usual | sections)


class Cable:
    """Relays TCP to a port on loopback. While it is `pulled`, all is swallowed and neither end is told."""

    def __init__(self, target):
        self.pulled = False
        self._target, self._ends, self._open = target, {}, True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._relay, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        for end in (self._listener, *self._ends):
            end.close()

    def _relay(self):
        broken = set()  # they have lost bytes, so they are reset once the cable is back
        while self._open:
            for end in select.select([self._listener, *self._ends], [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._ends:
                    self._pass_on(end, broken)
            while broken and not self.pulled:
                self._drop(broken.pop())

    def _accept(self):
        near, far = self._listener.accept()[0], socket.socket()
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._ends |= {near: far, far: near}
        if far.connect_ex(("127.0.0.1", self._target)):
            self._drop(near)

    def _pass_on(self, end, broken):
        with suppress(OSError):
            if data := end.recv(65536):
                return broken.add(end) if self.pulled else self._ends[end].sendall(data)
        return self._drop(end)

    def _drop(self, end):
        if other := self._ends.pop(end, None):
            del self._ends[other]
            end.close()
            other.close()
