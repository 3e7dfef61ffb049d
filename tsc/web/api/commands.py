"""`POST /api/commands/NAME`."""

import asyncio
import secrets
import zlib

import structlog
from aiohttp import web

from tsc.model.commands import (
    MAX_REMEMBERED_IDS,
    OPERATOR_COMMANDS,
    AcknowledgeAlarm,
    Bar,
    CheckRadio,
    ClearCall,
    Command,
    DemandRegistration,
    ReadSerial,
    SendData,
    SendShortData,
    SendStatus,
    parse_command,
)
from tsc.model.events import CommandResult
from tsc.model.tables import keep_newest
from tsc.runtime.hub import COMMAND_TIMEOUT_S, Hub
from tsc.runtime.live import LiveState
from tsc.web.api.radios import RadioList
from tsc.web.api.reach import permit
from tsc.web.server.audit import audit
from tsc.web.server.bodies import read_json
from tsc.web.server.connections import PATIENCE_S, Connection
from tsc.web.server.replies import Parameters, Refused, reply
from tsc.web.server.users import User, user_of

DEFAULT_WAIT_S = 30
MAX_PENDING = 100  # which leaves most of the hub's allowance to MQTT and the gateways
_ACTIONS = {
    "send_status": "sent status",
    "send_short_data": "sent text",
    "send_data": "sent data",
    "check_radio": "checked radio",
    "demand_registration": "demanded registration",
    "divert": "diverted",
    "bar": "barred",
    "clear_call": "cleared call",
    "move_control": "moved control",
    "acknowledge_alarm": "acknowledged",
}
_WAIT_FOR_THE_AIR = (SendStatus, SendShortData, SendData, CheckRadio, ReadSerial, DemandRegistration)

log = structlog.get_logger()


class Commands:
    def __init__(self, hub: Hub, radios: RadioList) -> None:
        self._hub, self._radios = hub, radios
        self._pending: set[asyncio.Task[CommandResult]] = set()
        self._earlier: dict[str, int] = {}  # a hash of each command that the core may remember, by id, the oldest first

    async def handle(self, request: web.Request) -> web.Response:
        wait_s = Parameters(request, "wait").number("wait", DEFAULT_WAIT_S, 0, COMMAND_TIMEOUT_S)
        command, user = await self._read_command(request), user_of(request)
        permit(user, self._hub.live, command)
        if len(self._pending) >= MAX_PENDING and isinstance(command, _WAIT_FOR_THE_AIR):
            raise Refused(503, f"{MAX_PENDING} commands are waiting for their results; try again shortly")
        heading = {"id": command.id or secrets.token_hex(8), "command": command.name}
        key = key_prefix(user) + heading["id"]
        if key not in self._earlier:
            audit(request, *_describe(command, self._hub.live))
        self._check_id(key, command)
        log.info("command", name=command.name, command=key, client=request.remote)
        task = asyncio.create_task(self._hub.execute(command.model_copy(update={"id": key})))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        Connection.of(request).allow(wait_s + PATIENCE_S)
        await asyncio.wait([task], timeout=wait_s)
        if not task.done():
            return reply(heading | {"ok": None, "outcome": "pending", "detail": ""}, 202)
        result = task.result()
        detail = result.detail or (self._doubt(command) if result.outcome.succeeded else "")
        return reply(heading | {"ok": result.outcome.succeeded, "outcome": result.outcome, "detail": detail})

    async def _read_command(self, request: web.Request) -> Command:
        name, fields = request.match_info["name"], await read_json(request)
        for key in ("radio", "to") if isinstance(fields, dict) else ():
            if isinstance(fields.get(key), str):
                fields[key] = await self._radios.address_of(fields[key], user_of(request), key)
        try:
            return parse_command(name, fields)
        except ValueError as error:
            raise Refused(400 if name in OPERATOR_COMMANDS else 404, str(error)) from None

    def _doubt(self, command: Command) -> str:
        """Any address can be barred, and so a mistyped one would pass for the stolen radio."""
        if isinstance(command, Bar) and command.barred and not self._radios.knows(command.radio):
            return f"but {command.radio} is not listed and has not been heard; check the number"
        return ""

    def _check_id(self, name: str, command: Command) -> None:
        """The core answers a known id with the old result, which for another command would be a lie."""
        digest = hash((command.name, command.model_dump_json(exclude={"id"})))
        if self._earlier.setdefault(name, digest) != digest:
            raise Refused(409, "this id was used for a different command; give each command a new one")
        keep_newest(self._earlier, MAX_REMEMBERED_IDS)

    def stop_waiting(self) -> None:
        for task in self._pending:
            task.cancel()


def key_prefix(user: User) -> str:
    """Ids are apart from those sent over MQTT, and from those of users who see other fleets."""
    return "http:" if user.fleets is None else f"http-{zlib.crc32(repr(sorted(user.fleets)).encode()):08x}:"


def _describe(command: Command, live: LiveState) -> tuple[str, object, str]:
    """For the audit log: the action, its subject, and the rest."""
    fields = command.model_dump(mode="json", exclude={"id"}, exclude_defaults=True)
    action = _ACTIONS.get(command.name, command.name.replace("_", " "))
    if isinstance(command, Bar) and not fields.pop("barred", True):
        action = "lifted bar"
    if isinstance(command, AcknowledgeAlarm) and (stamped := live.alarms.get(command.alarm)):
        alarm = stamped.to_json()
        return action, alarm["subject"], alarm["text"]
    if isinstance(command, ClearCall) and (call := live.calls.get(command.call or "")):
        return action, call.sender, f"to {call.recipient}{', an emergency' if call.emergency else ''}"
    subject = next((fields.pop(key) for key in ("radio", "to", "channel") if key in fields), "")
    return action, subject, ", ".join(f"{key}: {value}" for key, value in fields.items() if value != "")
