"""Telephones and line units, over SIP and RTP.

aiosipua reads and writes messages, SDP and digests, aiortp packets, pylibsrtp encrypts them, and dnspython finds
servers. The transactions and dialogs are this package's own; docs/architecture.md says why.
"""

import importlib.util
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from radio_io.system.extras import how_to_install
from tsc.runtime.hub import Hub, StartupError


@asynccontextmanager
async def running(hub: Hub) -> AsyncIterator[None]:
    if not all(importlib.util.find_spec(library) for library in ("aiosipua", "aiortp", "dns")):
        raise StartupError(f"the sip section needs the SIP libraries; {how_to_install('sip')}")
    from tsc.gateways.sip.gateway import Gateway

    async with Gateway(hub).running():
        yield
