"""A relay in front of a real broker that makes it slow to acknowledge, or gives it a quota, which Mosquitto lacks."""

import asyncio
from contextlib import asynccontextmanager, suppress

_PUBLISH, _PUBACK, _QUOTA_EXCEEDED = 3, 4, 0x97


class Fussy:
    def __init__(self, target):
        self.port, self.connections = None, 0
        self.answers = None  # a semaphore: each PUBACK waits for it
        self.quota = None  # how many more publications of QoS 1 are passed on
        self.refused = 0
        self._target, self._tasks = target, set()

    async def serve(self, near_reader, near):
        self._tasks.add(asyncio.current_task())
        self.connections += 1
        far_reader, far = await asyncio.open_connection("127.0.0.1", self._target)
        ways = [asyncio.create_task(way) for way in (self._up(near_reader, near, far), self._down(far_reader, near))]
        with suppress(asyncio.CancelledError):
            await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
        for way in ways:
            way.cancel()
        near.close()
        far.close()
        await asyncio.gather(*ways, return_exceptions=True)

    async def close(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _up(self, reader, near, far):
        while True:
            head, body = await _packet(reader)
            if head[0] >> 4 == _PUBLISH and head[0] & 2 and self.quota is not None:
                if self.quota == 0:
                    self.refused += 1
                    start = 2 + int.from_bytes(body[:2])
                    near.write(bytes([_PUBACK << 4, 3, *body[start : start + 2], _QUOTA_EXCEEDED]))
                    continue
                self.quota -= 1
            far.write(head + body)

    async def _down(self, reader, near):
        while True:
            head, body = await _packet(reader)
            if head[0] >> 4 == _PUBACK and self.answers:
                await self.answers.acquire()
            near.write(head + body)


async def _packet(reader):
    head = await reader.readexactly(2)
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    return head, await reader.readexactly(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))


@asynccontextmanager
async def in_front_of(broker):
    fussy = Fussy(broker.port)
    server = await asyncio.start_server(fussy.serve, "127.0.0.1", 0)
    fussy.port = server.sockets[0].getsockname()[1]
    try:
        yield fussy
    finally:
        server.close()
        await fussy.close()
