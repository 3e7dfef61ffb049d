"""Three sites share one control channel for an hour, with clocks 50 ppm apart. A breach of the standard ends the run.

python -m benchmarks.time_shared
"""

from itertools import pairwise
from statistics import median

import click

from tests.support.air.shared_air import offer_traffic, three_sites


@click.command(help=__doc__)
@click.option("--seconds", default=3600, show_default=True)
@click.option("--seeds", default=2, show_default=True)
def main(seconds, seeds):
    print("| Step | Seed | Overlaps | Least gap | Longest silence | Requests | Succeeded | Set-up: median, worst |")
    for seed in range(1, seeds + 1):
        for step in ("clock", "listening"):
            air = three_sites(step, seed)
            for site in air.sites:
                site.log_limit = 1000
            requests, users = offer_traffic(air, calls_per_hour=5)
            air.run(seconds)
            for each in users:
                each.stop()
            air.run(70)
            turns = sorted(air.turns, key=lambda turn: turn.start)
            gap = min(later.start - earlier.end for earlier, later in pairwise(turns))
            by_site = ([turn for turn in turns if turn.site is site] for site in air.sites)
            silence = max(later.start - earlier.end for own in by_site for earlier, later in pairwise(own))
            good = [request for request in requests if request.outcome in ("connected", "accepted")]
            calls = [request.duration for request in good if request.outcome == "connected"]
            print(
                f"| {step} | {seed} | {len(air.overlaps)} | {gap * 1000:.0f} ms | {silence:.1f} s | {len(requests)} "
                f"| {len(good) / len(requests):.1%} | {median(calls):.1f} s, {max(calls):.1f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main()
