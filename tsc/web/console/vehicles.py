"""The latest that each radio has reported, kept from the events."""

import itertools
import secrets
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from tsc.model.events import Position, Status, Telemetry
from tsc.model.tables import keep_newest
from tsc.runtime.live import Stamped
from tsc.store import Store, StoreError
from tsc.web.console.desk import Json
from tsc.web.server.pacing import Pace

MAX_VEHICLES = 20_000
TRAIL = 6  # earlier positions


@dataclass(slots=True)
class Vehicle:
    radio: str
    fleet: str | None
    change: int = 0
    position: Json | None = None
    trail: list[tuple[float, float]] = field(default_factory=list)
    telemetry: dict[str, Json] = field(default_factory=dict)  # by layout


class Vehicles:
    def __init__(self) -> None:
        self.statuses: dict[str, Json] = {}  # the latest comes last
        self._all: dict[str, Vehicle] = {}  # the latest to change comes last
        self._changes, self._last_change = itertools.count(1), 0
        self._series = secrets.token_hex(4)

    @property
    def cursor(self) -> str:
        return f"{self._series}-{self._last_change}"

    def start_over(self) -> None:
        """Every page then asks for all again, as it must when names or fleets have changed."""
        self._series = secrets.token_hex(4)

    def changed_since(self, cursor: str) -> tuple[list[Vehicle], bool]:
        """And whether those are all, because the cursor is not one of this series."""
        series, _, change = cursor.partition("-")
        if series != self._series or not change.isdecimal():
            return list(self._all.values()), True
        newest_first: Iterator[Vehicle] = reversed(self._all.values())
        return list(itertools.takewhile(lambda each: each.change > int(change), newest_first))[::-1], False

    def note(self, stamped: Stamped) -> None:
        event = stamped.event
        if isinstance(event, Position | Telemetry):
            self._add(stamped.to_json())
        elif isinstance(event, Status) and event.outcome.succeeded:
            self._add_status(stamped.to_json())

    async def recall(self, store: Store) -> None:
        """What has come meanwhile is newer."""
        with suppress(StoreError):
            rows = await store.latest_reports("positions", MAX_VEHICLES)
            rows += await store.latest_reports("telemetry", MAX_VEHICLES)
            async for batch in Pace().batches(rows):
                for row in batch:
                    known = self._all.get(row["radio"])
                    has = known and (row["layout"] in known.telemetry if "layout" in row else known.position)
                    if not (known and (has or known.fleet != row["fleet"])):
                        self._add(row)

    async def recall_statuses(self, store: Store) -> None:
        with suppress(StoreError):
            async for batch in Pace().batches(await store.last_messages(MAX_VEHICLES) if self._all else ()):
                for row in batch:
                    if row["status"] is not None and row["from"] not in self.statuses:
                        self._add_status(row)

    def _add(self, report: Json) -> None:
        vehicle = self._all.get(report["radio"])
        if vehicle is None or vehicle.fleet != report["fleet"]:  # its new fleet sees nothing of its past
            if vehicle:
                self.statuses.pop(vehicle.radio, None)
            vehicle = Vehicle(report["radio"], report["fleet"])
        if "layout" in report:
            vehicle.telemetry[report["layout"]] = {key: report[key] for key in ("time", "layout", "values", "units")}
        else:
            if vehicle.position:
                vehicle.trail = [*vehicle.trail, (vehicle.position["lat"], vehicle.position["lon"])][-TRAIL:]
            vehicle.position = {key: report[key] for key in ("time", "lat", "lon", "speed_kmh", "course")}
        self._touch(vehicle)

    def _add_status(self, message: Json) -> None:
        radio = message["from"]
        self.statuses.pop(radio, None)
        self.statuses[radio] = {"status": message["status"], "status_time": message["time"]}
        keep_newest(self.statuses, MAX_VEHICLES)
        if radio in self._all:
            self._touch(self._all[radio])

    def _touch(self, vehicle: Vehicle) -> None:
        self._all.pop(vehicle.radio, None)
        self._all[vehicle.radio] = vehicle
        vehicle.change = self._last_change = next(self._changes)
        keep_newest(self._all, MAX_VEHICLES)
