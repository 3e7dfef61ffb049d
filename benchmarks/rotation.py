"""What rotating control by calls gains and costs, against a control channel that stays, on the same calls.

python -m benchmarks.rotation
"""

from statistics import mean

import click

from tests.support.air.world import make_world
from tsc.model.orders import Mode
from tsc.planning.erlang import erlang_c
from tsc.sim.parameters import SCANNING
from tsc.sim.runs.scenario import Traffic
from tsc.sim.runs.users import Users

CALL_S = 20
QUEUED = 0.2  # the share of calls that must wait for a channel while control stays
SAMPLE_S = 1


def erlangs_for(channels):
    return next(load / 100 for load in range(1, 100 * channels) if erlang_c(channels, load / 100) >= QUEUED)


def run(channels, by_calls, calls, seed):
    control = {"rotation": {"by_calls": by_calls}}
    world = make_world(0, seed, standby=channels - 1, control=control, calls={"time_limit_s": 3600})
    world.log_limit = 0
    radios = world.add_radios(20 + 4 * channels, parameters=SCANNING)
    world.run(5)
    per_second, requests = erlangs_for(channels - 1) / CALL_S, []
    traffic = Traffic(calls_per_hour=3600 * per_second / len(radios), call_s=CALL_S)
    users = Users(world, radios, traffic, seed, lambda kind, request: requests.append(request))
    users._is_free = lambda radio: not (radio.in_call or radio.request or radio in users._engaged)  # it may be hunting
    users.start()
    keyed, samples = dict.fromkeys(world.transmitters, 0), round(calls / per_second / SAMPLE_S)
    for _ in range(samples):
        world.run(SAMPLE_S)
        for number, transmitter in world.transmitters.items():
            keyed[number] += transmitter.mode is not Mode.IDLE
    users.stop()
    world.run(600, lambda: not users.open_requests)
    waits = [request.duration for request in requests if request and request.outcome == "connected"]
    return mean(waits), len(waits) / len(requests), max(keyed.values()) / samples


@click.command(help=__doc__)
@click.option("--calls", default=500, show_default=True, help="In each run.")
@click.option("--seed", default=1, show_default=True)
@click.argument("sizes", nargs=-1, type=click.IntRange(2, 64))
def main(calls, seed, sizes):
    print("| Channels | Mean wait: staying | rotating | Connected: staying | rotating | Busiest transmitter |")
    for channels in sizes or (3, 6, 10, 16, 24):
        staying, rotating = (run(channels, by_calls, calls, seed) for by_calls in (False, True))
        print(
            f"| {channels} | {staying[0]:.1f} s | {rotating[0]:.1f} s | {staying[1]:.1%} | {rotating[1]:.1%} "
            f"| {rotating[2]:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
