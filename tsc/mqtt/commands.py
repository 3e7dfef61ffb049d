"""Carries out the commands that come from the broker, each at most once, and replies to them."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

import structlog

from tsc.model.events import CommandResult
from tsc.model.rate_limit import RateLimit
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import Outcome
from tsc.mqtt import history
from tsc.mqtt.outgoing import Outgoing
from tsc.mqtt.requests import Request, decode, identify, read_request
from tsc.runtime.hub import Hub
from tsc.store import Store, StoreError

RATE_PER_S = 20
BURST = 200
MAX_UNDER_WAY = 400
MAX_REMEMBERED = 5000
MAX_PAGES_WAITING = 20  # replies to `get_records` are long
_LOOKUP_S = 2.0

log = structlog.get_logger()


class Commands:
    def __init__(self, hub: Hub, store: Store, outgoing: Outgoing) -> None:
        self._hub, self._store, self._outgoing = hub, store, outgoing
        self._rate = RateLimit(RATE_PER_S, BURST)
        self._tasks: set[asyncio.Task[None]] = set()
        self._seen: dict[str, tuple[str, asyncio.Future[CommandResult]]] = {}  # digest and result, by id
        self._in_turn = asyncio.Lock()  # commands reach the core in the order of their arrival
        self._log_rate = RateLimit(1, burst=1)
        self._stopping = False

    def receive(self, name: str, payload: bytes, *, retained: bool) -> None:
        if not payload:  # someone is deleting a retained message
            return
        heading: dict[str, Any] = {"id": None, "command": name[:64]}
        settings = self._hub.site.settings.mqtt
        try:
            fields = decode(payload)
            with suppress(ValueError):
                heading["id"] = identify(fields)
            if name == history.NAME and not retained:  # it changes nothing, so it is always allowed
                identify(fields)
                self._begin(heading, partial(self._send_records, heading, history.read_wanted(fields)))
                return
            if not (settings and settings.commands):
                raise ValueError("commands are off; set mqtt.commands to true in the site file")
            if retained:
                raise ValueError("a retained command is never carried out; delete it, and publish without retain")
            request = read_request(name, fields)
            request.check_age(settings.command_max_age_s)
        except ValueError as error:
            self._refuse(heading, Outcome.DENIED, str(error))
        else:
            self._begin(heading, partial(self._answer, heading, request))

    def refuse_flood(self, name: str, pause_s: float) -> None:
        detail = f"a flood of commands: none is read or answered for {pause_s:g} s"
        self._refuse({"id": None, "command": name[:64]}, Outcome.OVERLOAD, detail)

    def _begin(self, heading: dict[str, Any], work: Callable[[], Coroutine[None, None, None]]) -> None:
        if self._stopping:
            self._refuse(heading, Outcome.SHUTDOWN, "the site is stopping")
        elif len(self._tasks) >= MAX_UNDER_WAY or not self._rate.allows(time.monotonic()):
            detail = f"too many commands: the site takes {RATE_PER_S} a second, and {MAX_UNDER_WAY} under way"
            self._refuse(heading, Outcome.OVERLOAD, detail)
        else:
            task = asyncio.create_task(work())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def stop(self, grace_s: float) -> None:
        self._stopping = True
        if self._tasks:
            _, late = await asyncio.wait(self._tasks, timeout=grace_s)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

    async def _send_records(self, heading: dict[str, Any], wanted: history.Wanted) -> None:
        if self._outgoing.replies_waiting() >= MAX_PAGES_WAITING:
            self._refuse(heading, Outcome.OVERLOAD, "too many replies are waiting; ask for one page at a time")
            return
        try:
            self._reply(heading | await history.answer(self._store, wanted), Outcome.DONE, "")
        except StoreError as error:
            self._refuse(heading, Outcome.FAILED, str(error))

    async def _answer(self, heading: dict[str, Any], request: Request) -> None:
        try:
            result, duplicate = await self._carry_out(request)
        except ValueError as error:
            self._refuse(heading, Outcome.DENIED, str(error))
        except asyncio.CancelledError:
            self._reply(heading, Outcome.SHUTDOWN, "the site stopped before the command ended")
            raise
        else:
            self._reply(heading, result.outcome, result.detail, duplicate=duplicate)
            log.info("command", source="mqtt", **heading, outcome=str(result.outcome), duplicate=duplicate)

    async def _carry_out(self, request: Request) -> tuple[CommandResult, bool]:
        """The result, and whether it is that of an earlier delivery."""
        async with self._in_turn:
            earlier = self._seen.get(request.id) or await self._stored(request)
            if not earlier:
                ending: asyncio.Future[CommandResult] = asyncio.get_running_loop().create_future()
                self._seen[request.id] = request.digest, ending
                keep_newest(self._seen, MAX_REMEMBERED)
        if earlier:
            if earlier[0] != request.digest:
                raise ValueError("this id was used for a different command; give each command a new one")
            return await asyncio.shield(earlier[1]), True
        await self._store.note_command(request.id, request.digest)
        result = await self._hub.execute(request.command.model_copy(update={"id": request.id}))
        await self._store.note_command(request.id, request.digest, result)
        ending.set_result(result)
        return result, False

    async def _stored(self, request: Request) -> tuple[str, asyncio.Future[CommandResult]] | None:
        found, known = None, False
        if not self._store.failing:
            with suppress(StoreError, TimeoutError):
                async with asyncio.timeout(_LOOKUP_S):
                    found, known = await self._store.earlier_command(request.id), True
        if found:
            ending: asyncio.Future[CommandResult] = asyncio.get_running_loop().create_future()
            ending.set_result(found[1])
            return found[0], ending
        if not known and request.sent is not None and request.sent < self._hub.live.started_at - 1:
            raise ValueError("the command is older than this run, and the store cannot say whether it was carried out")
        if settings := self._hub.site.settings.mqtt:
            request.check_age(settings.command_max_age_s)  # again, for it may have waited behind a slow disk
        return None

    def _refuse(self, heading: dict[str, Any], outcome: Outcome, detail: str) -> None:
        self._reply(heading, outcome, detail)
        if self._log_rate.allows(time.monotonic()):  # a flood must not fill the log as well
            log.warning("a command was refused", source="mqtt", **heading, reason=detail)

    def _reply(self, heading: dict[str, Any], outcome: Outcome, detail: str, *, duplicate: bool = False) -> None:
        result = {"ok": outcome.succeeded, "outcome": outcome, "detail": detail, "duplicate": duplicate}
        self._outgoing.add_reply(heading | result)
