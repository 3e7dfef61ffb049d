"""Seeded random mixes of calls, talkers, fades, emergencies, includes and settings, held against the invariants.

python -m benchmarks.mixes
"""

from collections import Counter
from functools import partial
from multiprocessing import Pool

import click

from tests.support.air.mixes import Mix

RUN_S = 900
FADING = 0.1


def run(seed, usual):
    found = Mix(seed, FADING if usual or seed % 2 else 0, usual).run(RUN_S)
    emergencies = [(each.hindered, each.connected_s, each.request.outcome) for each in found.emergencies]
    return seed, found.counts, [text.partition("\n")[0] for _, text in found.broken], emergencies


def report(title, emergencies):
    wanted = [(seconds, outcome) for _, seconds, outcome in emergencies if outcome != "cancelled"]
    times = sorted(seconds for seconds, _ in wanted if seconds is not None)
    failures = Counter(str(outcome) for seconds, outcome in wanted if seconds is None)
    if times:
        median, most = times[len(times) // 2], times[int(0.95 * len(times))]
        print(f"{title}: {len(wanted)}, {len(times) / len(wanted):.2%} with both parties on the channel,")
        print(f"  median {median:.1f} s, 95 % within {most:.1f} s; the rest ended as {dict(failures)}")


@click.command(help=__doc__)
@click.option("--hours", default=1000.0, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
@click.option("--jobs", default=2, show_default=True)
@click.option("--usual", is_flag=True, help="Default settings and three traffic channels, always with fades.")
def main(hours, first_seed, jobs, usual):
    seeds = range(first_seed, first_seed + round(hours * 3600 / RUN_S))
    totals, emergencies, broken = Counter(), [], 0
    with Pool(jobs) as pool:
        for seed, counts, complaints, made in pool.imap(partial(run, usual=usual), seeds):
            totals += counts
            emergencies += made
            broken += len(complaints)
            for complaint in complaints:
                print(f"seed {seed}: {complaint}", flush=True)
    print(f"{hours:g} hours, {totals['calls']} calls, {totals['messages']} messages: {broken} invariants broken")
    print(f"a radio from another call was present for {totals['overheard_s'] / totals['speech_s']:.2%} of all speech")
    report("emergencies that were not cancelled", emergencies)
    report("those that no talker, other emergency or setting held up", [each for each in emergencies if not each[0]])
    raise SystemExit(bool(broken))


if __name__ == "__main__":
    main()
