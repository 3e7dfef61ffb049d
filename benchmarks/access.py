"""The figures and plots of docs/figures.md, from the real core and simulated radios.

Run `python -m benchmarks.access`, or name some of its parts. It prints Markdown tables. `curves` also
draws into docs/images/, which needs the extra `plot`. No result depends on the machine.
"""

import math
import statistics
from pathlib import Path

import click

from codec.address import Address
from codec.framing import SLOT_SECONDS
from tsc.model.trunking import TrunkingSettings
from tsc.sim.air.world import World
from tsc.sim.parameters import Parameters
from tsc.sim.runs.scenario import Case, load_scenario
from tsc.sim.runs.simulation import simulate

IMAGES = Path(__file__).parent.parent / "docs" / "images"
SLOTS_AN_HOUR = 3600 / SLOT_SECONDS
CALL_LIMIT = SLOTS_AN_HOUR / (math.e + 1)  # e slots of contention, and one for the called radio's reply
FRAMES = (None, 1, 6, 32)
LOADS = (1000, 4000, 6000, 7000, 8000, 9000, 11000)
PATTERNS = {
    "Consecutive": lambda index: Address(20, 1000 + index),
    "Every sixteenth": lambda index: Address(20, 16 * index + 7),
    "The same 25 idents under 20 prefixes": lambda index: Address(index % 20, 200 + index // 20),
    "The same 5 idents under 100 prefixes": lambda index: Address(index % 100, 200 + 37 * (index // 100)),
}


def table(*headings):
    print("\n| " + " | ".join(headings) + " |\n|" + " ---: |" * len(headings))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def runs(case, seeds):
    results = [simulate(case.changed({"seed": seed})) for seed in range(1, seeds + 1)]
    if violations := [each for run in results for each in run.figures["violations"]]:
        raise click.ClickException(f"the controller broke the standard: {violations[0]}")
    return results


def pooled(results, kind):
    """The share that succeeded, and the sorted times that they took."""
    durations = sorted(each for run in results for each in run.durations[kind])
    return len(durations) / sum(run.figures["requests"][kind]["offered"] for run in results), durations


def mean(results, *keys):
    values = [run.figures for run in results]
    for key in keys:
        values = [each[key] for each in values]
    return statistics.fmean(values)


def percentile(ordered, share):
    return ordered[math.ceil(share * len(ordered)) - 1]


def busy_hour(per_hour, seconds, frame=None):
    scenario = load_scenario("busy-hour")
    settings = {"traffic.calls_per_hour": per_hour / scenario.radios, "control.frame_length": frame}
    return scenario.changed(settings | {"duration_s": seconds})


def storm(seeds):
    table("Radios", "Frame", "Registered", "All in", "Times e slots each")
    for radios, frame in ((500, None), (5000, None), (500, 32)):
        case = Case(radios=radios, power_up=True, duration_s=radios * 1.2).changed({"control.frame_length": frame})
        results = [run.figures["power_up"] for run in runs(case, seeds if frame is None and radios == 500 else 1)]
        registered = min(each["registered"] for each in results)
        cells = [f"not in {case.duration_s:.0f} s", "-"]
        if registered == radios:
            spans = [sorted(each[key] for each in results) for key in ("all_in_s", "times_ideal")]
            cells = [f"{spans[0][0]:,.0f} to {spans[0][-1]:,.0f} s", f"{spans[1][0]:.2f} to {spans[1][-1]:.2f}"]
        row(f"{radios:,}", frame or "adaptive", f"{registered:,}", *cells)


def patterns(seeds):
    table("Addresses", "Times e slots each")
    settings = TrunkingSettings.model_validate(
        {"site": {"name": "storm", "system_code": 1, "access": "open"}, "channels": [{"number": 1, "role": "control"}]}
    )
    for name, address in PATTERNS.items():
        spans = sorted(drain(World(settings, seed=seed), map(address, range(500))) for seed in range(1, seeds + 1))
        row(name, f"{spans[0]:.2f} to {spans[-1]:.2f}")


def drain(world, addresses):
    """As a multiple of the ideal. A radio that gives up starts again within five seconds, without waiting out TJ."""
    radios = [world.add_radio(address, registers=True, parameters=Parameters(tj=0.5)) for address in addresses]
    world.wait(lambda: all(radio.registered for radio in radios), 900)
    return world.now / (len(radios) * math.e * SLOT_SECONDS)


def emergency(seeds):
    table("Emergency calls", "Connected", "Median", "95 %", "Longest")
    case = load_scenario("storm").changed({"traffic.emergency_interval_s": 15})
    share, times = pooled(runs(case, 4 * seeds), "emergency")
    row(round(len(times) / share), f"{share:.1%}", *(f"{percentile(times, each):.1f} s" for each in (0.5, 0.95, 1)))


def calls(seeds):
    table("Calls an hour", "Connected", "Median set-up", "95 %")
    for per_hour in (7000, 8000, 8500, 9000, 11000):
        share, times = pooled(runs(busy_hour(per_hour, 600), seeds), "call")
        row(f"{per_hour:,}", f"{share:.1%}", f"{percentile(times, 0.5):.2f} s", f"{percentile(times, 0.95):.1f} s")


def location(seeds):
    table("Radios", "Reports", "Delivered, of those due", "Median delay", "Collisions")
    for _, case in load_scenario("location").cases({"duration_s": 300}):
        results = runs(case, 1)
        row(
            case.radios,
            "polled" if case.traffic.polled else "random access",
            f"{mean(results, 'location', 'delivered_percent'):.1f} %",
            f"{mean(results, 'requests', 'location', 'median_s'):.1f} s",
            f"{mean(results, 'control_channel', 'collision_percent'):.1f} %",
        )


def cases(seeds):
    table("Channels", "Short data", "Delivered an hour", "Calls connected", "Median set-up", "Forward slots")
    for name in ("three-channels", "ten-channels"):
        for _, case in load_scenario(name).cases():
            figures = runs(case, 1)[0].figures
            requests = figures["requests"]
            row(
                case.traffic_channels,
                f"{case.traffic.short_data_percent:g} %",
                f"{requests['short_data']['succeeded_per_hour'] if 'short_data' in requests else 0:,}",
                f"{requests['call']['succeeded_percent']:.1f} %",
                f"{requests['call']['median_s']:.1f} s",
                f"{figures['control_channel']['forward_percent']:.0f} %",
            )


def curves(seeds):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    throughput, delay = figure.subplots(1, 2)
    table("Frame", *(f"{load:,}" for load in LOADS))
    for frame in FRAMES:
        results = [runs(busy_hour(load, 450, frame), 1) for load in LOADS]
        carried = [mean(each, "requests", "call", "succeeded_per_hour") for each in results]
        offered = [mean(each, "requests", "call", "offered") * 3600 / 450 for each in results]
        medians = [percentile(pooled(each, "call")[1] or [math.nan], 0.5) for each in results]
        style = {"label": f"fixed, {frame}"} if frame else {"label": "adaptive", "color": "black", "linewidth": 2.5}
        throughput.plot(offered, carried, marker=".", **style)
        delay.plot(offered, medians, marker=".", **style)
        row(frame or "adaptive", *(f"{each:,.0f}" for each in carried))
    limit = {"color": "grey", "linestyle": "--", "label": "limit of slotted ALOHA"}
    throughput.plot([0, CALL_LIMIT, LOADS[-1]], [0, CALL_LIMIT, CALL_LIMIT], **limit)
    delay.axvline(CALL_LIMIT, **limit)
    throughput.set(ylabel="Calls connected an hour", ylim=(0, None))
    delay.set(ylabel="Median set-up of those connected (s)", yscale="log")
    delay.yaxis.set_major_formatter("{x:g}")
    for axes in (throughput, delay):
        axes.set(xlabel="Calls offered an hour", xlim=(0, None))
        axes.grid(alpha=0.3)
    throughput.legend(title="Frame length")
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / "throughput-and-delay.png", dpi=90)


PARTS = {part.__name__: part for part in (storm, patterns, emergency, calls, location, cases, curves)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--seeds", type=click.IntRange(min=1), default=3, show_default=True)
def main(parts, seeds):
    for name in parts or PARTS:
        print(f"\n## {name}")
        PARTS[name](seeds)


if __name__ == "__main__":
    main()
