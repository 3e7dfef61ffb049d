"""Puts a site together: the core, what drives it, and the services that its settings ask for."""

import asyncio
import importlib
import secrets
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, closing, nullcontext, suppress
from functools import partial
from typing import Protocol, TypeVar

import tsc.location.service
import tsc.store
from tsc.core.controller import Controller
from tsc.model.directory import MINUTES_PER_DAY
from tsc.model.vocabulary import Severity
from tsc.runtime.handover import Handover
from tsc.runtime.hub import Action, Air, EventSink, Hub
from tsc.runtime.logs import log_event
from tsc.runtime.station import Station
from tsc.settings.site_file import Site
from tsc.speech.switchboard import Switchboard

_CLEAR_DOWN_S = 2.5  # the longest that a stop waits for CLEAR to go out
_CLOCK_INTERVAL_S = 5.0
_SLOW_TO_IMPORT = {
    "recording": "tsc.recording.service",
    "alerts": "tsc.alerts.service",
    "mqtt": "tsc.mqtt.service",
    "sip": "tsc.gateways.sip.gateway",
    "map27": "tsc.gateways.map27",
    "network": "tsc.gateways.network.gateway",
}


class Driver(Air, Protocol):
    """Drives the core in time with the air."""

    finished: asyncio.Event  # set when there will be no more air, as at the end of the pipe's input

    def submit(self, action: Action) -> None:
        """Like `call`, but it need not wait."""

    async def start(self, hub: Hub) -> None:
        """Go on the air, or raise `StartupError`."""

    async def stop(self) -> None:
        """Unkey and close everything. It follows every `start`, also one that failed."""


D = TypeVar("D", bound=Driver)


def _services(hub: Hub, store: tsc.store.Store) -> Iterator[AbstractAsyncContextManager[None]]:
    """In the order of starting. Each is imported only if it is configured, which keeps a plain site small."""
    settings = hub.site.settings
    if settings.console or settings.recording or settings.sip or settings.headset_ports() or settings.network:
        yield running_speech(hub)
    yield tsc.location.service.running(hub)
    if settings.remotes:
        from tsc.remote import service as remotes

        yield remotes.running(hub)
    if settings.recording:
        from tsc.recording import service as recording

        yield recording.running(hub, store)
    if settings.alerts:
        from tsc.alerts import service as alerts

        yield alerts.running(hub)
    if settings.mqtt:
        from tsc.mqtt import service as mqtt

        yield mqtt.running(hub, store)
    if settings.web:
        from tsc.web import service as web

        yield web.running(hub, store)
    if settings.sip:
        from tsc.gateways import sip

        yield sip.running(hub)
    if settings.map27:
        from tsc.gateways import map27

        yield map27.running(hub)
    if settings.standard_data and settings.standard_data.services:
        from tsc.gateways import data_services

        yield data_services.running(hub)
    if settings.network:  # last, so that the site's own lines are routed first
        from tsc.gateways.network.gateway import Gateway

        yield Gateway(hub, store).running()


@asynccontextmanager
async def running_speech(hub: Hub) -> AsyncIterator[None]:
    hub.speech = Switchboard()
    with closing(hub.speech):
        async with hub.supervising("speech", hub.speech.keep_time):
            yield


@asynccontextmanager
async def running_site(
    site: Site, make_driver: Callable[[Site, Controller, EventSink], D]
) -> AsyncIterator[tuple[Hub, D]]:
    """Keep a site on the air for the length of the block, then clear its calls."""
    hub, driver = _assemble(site, make_driver)
    async with _serving(hub, driver):
        yield hub, driver


async def run_in_pair(
    site: Site, make_station: Callable[[Site, Controller, EventSink], Station], stop: asyncio.Event
) -> Station:
    """Run one controller of a pair until it is to stop."""
    from tsc.standby.service import PairedController

    hub, station = _assemble(site, make_station)
    for section, module in _SLOW_TO_IMPORT.items():  # now, since a takeover has no time for it
        if getattr(site.settings, section):
            with suppress(ImportError):  # the service says what to install
                importlib.import_module(module)
    controller = PairedController(hub, station, stop, partial(_forget_network, site))
    await controller.run(partial(_standing_by, hub), partial(_serving, hub, station))
    return station


def _standing_by(hub: Hub, describe: Callable[[], str]) -> AbstractAsyncContextManager[None]:
    if not hub.site.settings.web:
        return nullcontext()
    from tsc.web import service as web

    return web.standing_by(hub, describe)


def _forget_network(site: Site) -> None:
    if site.settings.network:
        from tsc.gateways.network.file import NetworkFile

        NetworkFile(site.settings.site.state_dir).discard()


def _assemble(site: Site, make_driver: Callable[[Site, Controller, EventSink], D]) -> tuple[Hub, D]:
    run_id = secrets.token_hex(6)
    core = Controller(site.settings, site.directory, run_id=run_id, durable=True)

    def report_lost(count: int) -> None:
        text = f"the services stood still for so long that {count} events were lost, and their records with them"
        hub.raise_alarm("events_lost", f"{text}; restart the daemon")

    driver = make_driver(site, core, Handover(lambda events: hub.dispatch(events), report_lost).put)
    hub: Hub = Hub(site, driver, run_id, driver.submit)
    core.on_slot = hub.live.add_slot
    hub.subscribe(log_event)
    hub.subscribe(hub.troubles.note)
    return hub, driver


@asynccontextmanager
async def _serving(hub: Hub, driver: Driver, share: tsc.store.Share | None = None) -> AsyncIterator[tsc.store.Store]:
    async with AsyncExitStack() as stack:
        store = await stack.enter_async_context(tsc.store.running(hub, share))
        for service in _services(hub, store):
            await stack.enter_async_context(service)
        await stack.enter_async_context(hub.supervising("clock", lambda: _tell_the_time(hub)))
        await stack.enter_async_context(hub.supervising("troubles", hub.troubles.watch_slots))
        if sys.__stderr__ is None:
            text = "the daemon was started with its standard error closed, so its log is lost"
            hub.raise_alarm("log_lost", text, severity=Severity.WARNING)
        await asyncio.sleep(0)  # the core learns the time of day before its first request
        stack.push_async_callback(asyncio.sleep, 0)  # the last events reach the services before those stop
        if share is None:  # one of a pair goes on signalling until the other can take over
            stack.push_async_callback(driver.stop)
        await driver.start(hub)
        try:
            yield store
        finally:
            await _clear_down(driver)


async def _tell_the_time(hub: Hub) -> None:
    def tell(core: Controller) -> None:
        now = time.localtime()
        core.set_time_of_week(now.tm_wday * MINUTES_PER_DAY + now.tm_hour * 60 + now.tm_min)

    while True:
        hub.submit(tell)
        await asyncio.sleep(_CLOCK_INTERVAL_S)


async def _clear_down(driver: Driver) -> None:
    driver.submit(Controller.shut_down)
    stopped, deadline = [False], time.monotonic() + _CLEAR_DOWN_S
    while not stopped[-1] and not driver.finished.is_set() and time.monotonic() < deadline:
        await asyncio.sleep(0.02)
        driver.submit(lambda core: stopped.append(core.stopped))
