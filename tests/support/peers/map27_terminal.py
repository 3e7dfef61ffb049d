"""A MAP27 data terminal for tests. It shares no code with the product: a bitwise checksum, and a window of one."""

import asyncio
import os
import time
from collections import deque
from contextlib import asynccontextmanager, suppress

LR, LA, LT = 1, 2, 4


def checksum(octets):
    register = 0xFFFF
    for octet in octets:
        register ^= octet
        for _ in range(8):
            register = register >> 1 ^ (0xA001 if register & 1 else 0)
    return (register ^ 0xFFFF).to_bytes(2, "little")


def frame(*body):
    body = bytes(body)
    return b"\x16\x10\x02" + body.replace(b"\x10", b"\x10\x10") + b"\x10\x03" + checksum(body + b"\x10\x03")


def octets(text, *rest):
    """Hex, followed by octets as they are."""
    return bytes.fromhex(text) + b"".join(rest)


class Terminal:
    """`damage(frame)` gives what becomes of each frame that it sends, and of each piece that it hears."""

    def __init__(self, length=10, damage=lambda frame: frame, retry_s=0.2):
        self.length, self.damage, self.retry_s = length, damage, retry_s
        self.received, self.unsent = deque(), deque()
        self.ready, self.deaf, self.credit = False, False, 1
        self._heard, self._output, self._retry_at, self._credit = b"", b"", 0, 0
        self._next = self._expected = 1

    def send(self, text, *rest):
        self.unsent.append(octets(text, *rest))

    def hear(self, data):
        self._heard += b"" if self.deaf else self.damage(data)
        while (body := self._next_body()) is not None:
            if len(body) >= 4:
                self._obey(*body[:3], body[4:])

    def speak(self, now):
        if now >= self._retry_at and (not self.ready or (self.unsent and self._credit)):
            self._put(LT, self._next, 1, 0, *self.unsent[0]) if self.ready else self._put(LR, self.length, 1, 1)
            self._retry_at = now + self.retry_s
        output, self._output = self._output, b""
        return output

    def grant(self, credit):
        self.credit = credit
        self._put(LA, self._expected, credit, 0)

    def _put(self, *body):
        self._output += self.damage(frame(*body))

    def _obey(self, kind, number, credit, data):
        if kind == LR:
            if self.ready or (number, credit) != (self.length, 1):
                self.ready, self._retry_at = False, 0
                return
            self.ready, self._next, self._expected, self._credit, self._retry_at = True, 1, 1, 0, 0
            self.grant(self.credit)
        elif kind == LA and not self.ready and number == 1:
            self.ready, self._next, self._expected, self._credit, self._retry_at = True, 1, 1, credit, 0
            self.grant(self.credit)
        elif kind == LA and self.ready:
            self._credit = credit
            if self.unsent and number == (self._next + 1) % 256:
                self.unsent.popleft()
                self._next, self._retry_at = number, 0
        elif kind == LT and self.ready:
            if number == self._expected:
                self.received.append(data)
                self._expected = (number + 1) % 256
            self.grant(self.credit)

    def _next_body(self):
        """None when no frame is complete, and nothing for a damaged one."""
        heard, body = self._heard, b""
        if (start := heard.find(b"\x16\x10\x02")) < 0:
            return None
        at = start + 3
        while at + 4 <= len(heard):
            if heard[at] == 0x10 and heard[at + 1] != 0x10:
                good = heard[at + 1 : at + 4] == b"\x03" + checksum(body + b"\x10\x03")
                self._heard = heard[at + 4 if good else start + 3 :]
                return body if good else b""
            body += heard[at : at + 1]
            at += 2 if heard[at] == 0x10 else 1
        return None


class LiveTerminal(Terminal):
    """A terminal on a file descriptor: the master of a pty, or a socket."""

    async def next(self, timeout=60):
        """The next message that does not just say "wait"."""
        async with asyncio.timeout(timeout):
            while True:
                while not self.received:
                    await asyncio.sleep(0.002)
                if (message := self.received.popleft())[0] >> 4 != 0xD:
                    return message

    async def ask(self, text, *rest):
        self.send(text, *rest)
        return await self.next()

    @asynccontextmanager
    async def attached(self, descriptor):
        """The block starts once both ends have the link up."""

        async def work():
            while True:
                with suppress(OSError):  # nothing to read, or the other end is not open
                    self.hear(os.read(descriptor, 4096))
                with suppress(OSError):
                    os.write(descriptor, self.speak(time.monotonic()))
                await asyncio.sleep(0.002)

        os.set_blocking(descriptor, False)
        task = asyncio.create_task(work())
        try:
            await self.ask("B0 00")
            yield self
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


def noisy(rng, rate):
    """Damage for a `Terminal`: so many of the frames are lost, cut short, or have a bit changed."""

    def damage(data):
        if not data or rng.random() >= rate:
            return data
        at = rng.randrange(len(data))
        return rng.choice([b"", data[:at], data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]])

    return damage
