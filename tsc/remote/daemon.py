"""What `mpt-tsc run` is with a `remote_receiver` section: receivers that report to a site, and no controller."""

import asyncio
import fcntl
import gc
import os
import time
from contextlib import AsyncExitStack, suppress

import structlog

from radio_io.lines import Keyer, banks_of
from tsc.remote.card import Card
from tsc.remote.session import Session
from tsc.remote.wire import key_of
from tsc.runtime import reload, systemd
from tsc.runtime.hub import StartupError
from tsc.runtime.station.channel.carrier import cos_of
from tsc.runtime.station.voting.ear import Ear
from tsc.runtime.station.wiring import lines_of, make_interface
from tsc.settings.sections.voting import RemoteReceiverSettings
from tsc.settings.site_file import SiteFile
from tsc.transport.udp import UdpPort
from tsc.transport.waiting import wait_for

_DATAGRAMS_PER_SECOND = 500
_TELL_SYSTEMD_S = 1.0
_LONGEST_RETRY_S = 60.0

log = structlog.get_logger()


async def run_remote_receiver(settings: SiteFile, own: RemoteReceiverSettings, stop: asyncio.Event) -> str | None:
    """Until `stop` is set, or a pipe ends. Returns why it stopped, if that is a fault."""
    loop, lines = asyncio.get_running_loop(), lines_of(settings)[1]
    keyers = [Keyer(bank) for bank in banks_of([], lines.values())]
    keyed = {label: (keyer, line) for label, line in lines.items() for keyer in keyers if line in keyer.bank.cos}
    racks = {name: settings.channels_on(name) for name in settings.interfaces}
    interfaces = {name: make_interface(name, channels, settings) for name, channels in racks.items() if channels}
    ears = {
        each.number: Ear(interface, index, cos_of(interface, each.cos), keyed.get(each.label))
        for name, interface in interfaces.items()
        for index, each in enumerate(racks[name])
    }
    session, port = _listen(own, ears)

    def finish(reason: str) -> None:
        log.info("no more air", reason=reason)
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop.set)

    cards = [
        Card(name, interface, {each.number: ears[each.number] for each in racks[name]}, session.report, finish)
        for name, interface in interfaces.items()
    ]
    async with AsyncExitStack() as stack:
        stack.callback(port.close)
        with suppress(OSError):  # it keeps nothing there; the lock only tells `doctor` that the hardware is in use
            settings.locked_folder.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, folder := os.open(settings.locked_folder, os.O_RDONLY | os.O_DIRECTORY))
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        await stack.enter_async_context(reload.refusing("a remote receiver reads its file only at a start; restart it"))
        for keyer in keyers:
            stack.push_async_callback(asyncio.to_thread, keyer.stop)
            await asyncio.to_thread(keyer.start)
        for card in cards:  # one that is missing is tried again, and the site raises the alarm
            stack.push_async_callback(asyncio.to_thread, card.interface.stop)
            await asyncio.to_thread(card.open)
        gc.freeze()
        log.info("receiving for a site", host=str(own.host), port=own.port, channels=len(ears))
        await _tell_systemd(session, cards, stop)
    return next((card.fault for card in cards if not card.interface.paced), None)


def _listen(own: RemoteReceiverSettings, ears: dict[int, Ear]) -> tuple[Session, UdpPort]:
    try:
        session = Session(key_of(own.secret), {number: ear.feed for number, ear in ears.items()})
        port = UdpPort((str(own.host), own.port), session.take, _DATAGRAMS_PER_SECOND)
    except ValueError as error:
        raise StartupError(f"remote_receiver.secret: {error}") from None
    except OSError as error:
        text = f"UDP port {own.port} of {own.host} cannot be opened: {error.strerror}"
        raise StartupError(f"{text}; choose another remote_receiver.port") from None
    session.send = port.send
    return session, port


async def _tell_systemd(session: Session, cards: list[Card], stop: asyncio.Event) -> None:
    systemd.notify("READY=1")
    while not stop.is_set():
        if all(time.monotonic() - card.alive_at < _LONGEST_RETRY_S for card in cards):
            systemd.notify("WATCHDOG=1")
        state = f"Receiving for the site at {site}" if (site := session.site) else "Waiting for its site"
        systemd.notify(f"STATUS={' '.join(next((card.fault for card in cards if card.fault), state).split())}")
        await wait_for(stop, _TELL_SYSTEMD_S)
    systemd.notify("STOPPING=1")
