"""A real Mosquitto on loopback, and a client that watches it."""

import asyncio
import getpass
import json
import signal
import socket
import subprocess
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from paho.mqtt.client import topic_matches_sub

from tests.support.programs import free_port, require
from tsc.settings.sections.mqtt import MqttSettings
from tsc.transport.broker import connected


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker:`. It keeps its port over a restart.

    `users` maps names to passwords, and shuts everyone else out. `acl` is the text of an ACL file. With `tls`, the
    broker has a certificate for 127.0.0.1 from `ca_file`; with `client_certificates` it asks for one too. A
    `persistent` broker keeps retained messages and sessions over a stop. `extra` is more lines of mosquitto.conf.
    """

    def __init__(
        self, folder, *, users=None, acl=None, tls=False, client_certificates=False, persistent=False, extra=""
    ):
        self._program = require("mosquitto", "mosquitto")
        self.port = free_port()
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.users, self.tls, self.client_certificates = users or {}, tls or client_certificates, client_certificates
        self.ca_file = self.folder / "ca.crt"
        self.process = None
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", extra]
        lines.append(f"allow_anonymous {'false' if users else 'true'}")
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
            subprocess.run([require("mosquitto_passwd", "mosquitto"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if self.tls:
            self._certify("ca")
            lines += [f"cafile {self.ca_file}", f"require_certificate {str(client_certificates).lower()}"]
            lines += map("{} {}".format, ("certfile", "keyfile"), self._certify("broker"))
        if persistent:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def section(self, user=None, **more):
        """The `mqtt` section of a site that uses this broker."""
        section = {"host": "127.0.0.1", "port": self.port}
        if user:
            section |= {"username": user, "password": self.users[user]}
        if self.tls:
            section |= {"tls": True, "ca_file": str(self.ca_file)}
        if self.client_certificates:
            section |= dict(zip(("cert_file", "key_file"), map(str, self._certify("client")), strict=True))
        return section | more

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
                return
            time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"Mosquitto did not start:\n{self.log}")

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        """Connections stay open, and new ones are accepted by the kernel, but nothing is answered."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @asynccontextmanager
    async def watching(self, topic="#", user=None):
        """A `Watcher` that has subscribed. It does not connect again after the broker has gone."""
        async with connected(MqttSettings.model_validate(self.section(user)), "") as client:
            watcher = Watcher(client)
            await client.subscribe(topic, qos=1)
            yield watcher

    def _end(self, number):
        if self.process:
            self.process.send_signal(number)
            self.thaw()
            for _ in range(60):  # just after it has begun to listen, it can miss a SIGTERM
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(0.5)
                self.process.send_signal(number)
            self.process.wait(1)

    def _certify(self, name):
        certificate, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        if not certificate.exists():
            command = [require("openssl", "openssl"), "req", "-x509", "-newkey", "ec", "-nodes", "-days", "2"]
            command += ["-pkeyopt", "ec_paramgen_curve:prime256v1", "-subj", f"/CN={name}"]
            if name == "ca":
                command += ["-addext", "keyUsage=keyCertSign"]
            else:
                command += ["-CA", self.ca_file, "-CAkey", self.folder / "ca.key"]
                command += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
            subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
        return certificate, key


class Watcher:
    def __init__(self, client):
        self.client = client
        self.messages = []
        client.on_message = self.messages.append

    def seen(self, topic, **fields):
        """The JSON payloads so far on topics that match `topic`, with these fields."""
        topics = {name for name in {one.topic for one in self.messages} if topic_matches_sub(topic, name)}
        payloads = (json.loads(one.payload) for one in self.messages if one.payload and one.topic in topics)
        return [payload for payload in payloads if fields.items() <= payload.items()]

    async def expect(self, topic, timeout=30, **fields):
        """The first such payload, once there is one."""
        deadline = time.monotonic() + timeout
        while not (found := self.seen(topic, **fields)):
            assert time.monotonic() < deadline, f"nothing on {topic} with {fields}; there was {self.seen(topic)[-5:]}"
            await asyncio.sleep(0.01)
        return found[0]

    async def publish(self, topic, payload, retain=False):
        await self.client.publish(topic, json.dumps(payload) if isinstance(payload, dict) else payload, 1, retain)
