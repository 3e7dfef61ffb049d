"""Opens a site's links to its remotes. Only what could keep the air waiting is done here: secrets and addresses."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from tsc.remote.link import Link
from tsc.remote.wire import key_of
from tsc.runtime.hub import Hub
from tsc.runtime.station import Station
from tsc.settings.sections.voting import Remote

_RETRY_S = 5.0


@asynccontextmanager
async def running(hub: Hub) -> AsyncIterator[None]:
    """A remote that cannot be reached raises its receivers' alarm, and keeps nothing else from starting."""
    async with AsyncExitStack() as stack:
        if isinstance(hub.air, Station) and (voting := hub.air.voting):
            for name, feeds in voting.remote_feeds.items():
                remote = hub.site.settings.remotes[name]
                link = Link(f"{name}, at {remote.host} port {remote.port},", feeds)
                voting.poll_for(name, link.poll)
                stack.callback(link.close, "the site is stopping")
                await stack.enter_async_context(hub.supervising(f"remote {name}", partial(_keep_open, link, remote)))
        yield


async def _keep_open(link: Link, remote: Remote) -> None:
    """While there is no answer, the secret is read and the name looked up again, and each of its addresses is tried."""
    used: object = None
    tries = 0
    while True:
        if not link.answers:
            try:
                key = await asyncio.to_thread(key_of, remote.secret)
                found = await asyncio.get_running_loop().getaddrinfo(remote.host, remote.port, type=socket.SOCK_DGRAM)
                family, *_, address = found[tries % len(found)]
                if (key, address) != used:
                    link.use(_connected(family, address), key)
                used, tries = (key, address), tries + 1
            except (OSError, ValueError) as error:
                used = None
                link.close(f"{remote.host} cannot be reached: {getattr(error, 'strerror', None) or error}")
        await asyncio.sleep(_RETRY_S)


def _connected(family: socket.AddressFamily, address: tuple[object, ...]) -> socket.socket:
    """The kernel then passes on only what comes from that address."""
    connected = socket.socket(family, socket.SOCK_DGRAM)
    try:
        connected.setblocking(False)
        connected.connect(address)
    except OSError:
        connected.close()
        raise
    return connected
