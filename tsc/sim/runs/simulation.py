"""Runs one case of a scenario, against the core slot by slot or against the daemon through audio."""

import gc
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from codec.address import Address
from codec.framing import SLOT_SECONDS
from tsc.model.directory import Directory, Subscriber
from tsc.model.trunking import TrunkingSettings
from tsc.sim.air.cell import Cell
from tsc.sim.air.fading import start_fading
from tsc.sim.air.pipe import PipeSite
from tsc.sim.air.world import World
from tsc.sim.runs.scenario import Case
from tsc.sim.runs.tally import Figures, Moment, Tally
from tsc.sim.runs.users import Users, number_plan

FIRST_CHANNEL = 101
_WARM_UP_S = 2.0
_LONGEST_DRAIN_S = 3700.0  # beyond any queue time-out
_SAMPLES = 120
_LONGEST_STRIDE_S = 5.0
_LATENCY_MS = 20
_ALLOCATIONS_PER_COLLECTION = 100_000


@dataclass(frozen=True)
class Run:
    case: Case
    figures: Figures
    durations: dict[str, list[float]]  # of the requests that succeeded, by kind
    timeline: list[Moment]
    air_s: float  # all the time that was simulated


def site_file(name: str, traffic_channels: int, **interface: object) -> dict[str, Any]:
    """The settings of an open site on an audio pipe."""
    return {
        "site": {"name": name, "system_code": 0x3201, "access": "open"},
        "interfaces": {"rack": {"backend": "pipe"} | interface},
        "channels": [
            {
                "number": FIRST_CHANNEL + port,
                "role": "traffic" if port else "control",
                "interface": "rack",
                "port": port,
            }
            for port in range(traffic_channels + 1)
        ],
    }


@contextmanager
def temporary_site(settings: dict[str, Any]) -> Iterator[Path]:
    """A site file in a folder of its own, which also takes the daemon's store and log."""
    with tempfile.TemporaryDirectory(prefix="mpt-tsc-") as folder:
        path = Path(folder, "site.yaml")
        path.write_text(yaml.safe_dump(settings, sort_keys=False))
        yield path


@contextmanager
def _cell(case: Case, plan: dict[Address, Address], audio: bool) -> Iterator[Cell]:
    latency_ms = _LATENCY_MS + round(1000 * SLOT_SECONDS * case.air.lag_slots)
    settings = site_file("simulation", case.traffic_channels, sample_rate=12000, latency_ms=latency_ms)
    settings |= case.model_dump(mode="json", include={"control", "calls", "emergency"}, exclude_none=True)
    if case.traffic.polled:
        settings["polling"] = {"radios": list(map(str, plan)), "interval_s": case.traffic.location_interval_s}
    groups = dict.fromkeys(plan.values(), Subscriber())
    if audio:
        settings["groups"] = [{"address": str(group)} for group in groups]
        with temporary_site(settings) as path, PipeSite(path, seed=case.seed) as site:
            yield site
    else:
        del settings["interfaces"]
        settings["channels"] = [{"number": each["number"], "role": each["role"]} for each in settings["channels"]]
        trunking = TrunkingSettings.model_validate(settings)
        world = World(trunking, Directory(groups=groups), seed=case.seed, lag=case.air.lag_slots)
        world.referee.raises = False
        yield world


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """At its usual pace the garbage collector spends a tenth of a run going through the radios."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def simulate(case: Case, audio: bool = False, progress: Callable[[float], object] = lambda share: None) -> Run:
    """`progress` is told now and then what share is done."""
    plan = number_plan(case.radios, case.traffic)
    with _collecting_rarely(), _cell(case, plan, audio) as cell:
        cell.log_limit = 0
        cell.forward_loss, cell.return_loss = case.air.forward_loss_percent / 100, case.air.return_loss_percent / 100
        cell.capture = case.air.capture_percent / 100
        storm = case.power_up
        radios = [cell.add_radio(unit, groups=[group], on=not storm, registers=storm) for unit, group in plan.items()]
        cell.run(_WARM_UP_S)
        start_fading(cell, radios, case.air.fade_percent / 100, case.air.fade_s, case.seed)
        tally = Tally(cell, case, radios)
        users = Users(cell, radios, case.traffic, case.seed, tally.count)
        for radio in radios:
            radio.on_call = users.notice_call
            radio.switch_on()
        users.start()
        only_storm = storm and users.rates.keys() <= {"emergency"} and not case.traffic.location_interval_s
        outside = radios if storm else []
        tally.sample(len(outside))
        stride = min(case.duration_s / _SAMPLES, _LONGEST_STRIDE_S)
        while (left := case.duration_s - tally.seconds) > 0 and (outside or not only_storm):
            cell.run(max(min(stride, left), SLOT_SECONDS))
            outside = [radio for radio in outside if radio.registered_at is None]
            tally.sample(users.open_requests + len(outside))
            progress(max(tally.seconds / case.duration_s, only_storm * (1 - len(outside) / len(radios))))
        users.stop()
        tally.stop()
        cell.run(_LONGEST_DRAIN_S, lambda: not users.open_requests)
        figures = tally.figures()
        figures["violations"] = cell.referee.violations if isinstance(cell, World) else None
        durations = {kind: requests.durations for kind, requests in tally.requests.items()}
        return Run(case, figures, durations, tally.timeline, cell.now)
