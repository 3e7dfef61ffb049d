"""Make the active one of two real daemons fail again and again, and watch the air and what was acknowledged.

python -m benchmarks.takeovers
"""

import random
import statistics
import tempfile
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import click

from tests.support.air.duel import Duel
from tests.support.daemons.pair_site import PairSite
from tests.support.peers.mosquitto import Mosquitto

WAYS = ("kill", "hang", "cut link, kill", "cut link, hang")
_LONGEST_GAP_S = 2.0


class Traffic:
    """One radio after another is switched on to send a text, so that some are under way at every failure."""

    def __init__(self, site):
        self._site, self._sent, self.hunts = site, {}, 0
        self._listener = site.add_radio("21/1")
        site.wait(lambda: self._listener.on_control)
        site.on_heard.append(self._count_hunts)
        self._add_radio()

    def _add_radio(self):
        site, text = self._site, str(len(self._sent))
        radio, self._sent[text] = site.add_radio(f"20/{len(self._sent) % 1000 + 1}"), None

        def send():
            self._sent[text] = radio.send_short_data("controller", text)

        site.after(0.6, send)
        site.after(6, radio.leave_cell)
        site.after(site.rng.uniform(0.4, 1.2), self._add_radio)

    def _count_hunts(self, _):
        self.hunts += not self._listener.on_control

    @property
    def acknowledged(self):
        return {text for text, request in self._sent.items() if request is not None and request.outcome == "accepted"}


def lost_at(computer, acknowledged):
    return acknowledged - set(computer.stored("SELECT text FROM messages"))


def fail_once(site, traffic, way):
    """Returns what the survivor lacked of all that had been acknowledged while the link was whole."""
    victim, survivor = site.active, site.other(site.active)
    site.run(site.rng.uniform(0, 0.5))
    shared = None
    if "cut" in way:
        shared = traffic.acknowledged
        site.cut_link()
        site.run(site.rng.uniform(0, 2.5))
    if "kill" in way:
        victim.kill()
        site.after(site.rng.uniform(0.9, 2), victim.start)
    else:
        victim.hang()
        site.after(site.rng.uniform(1.2, 2), victim.wake)
    site.until(lambda: survivor.serving)
    lost = lost_at(survivor, traffic.acknowledged if shared is None else shared)
    site.until(lambda: victim.process and not victim.hung)
    if "cut" in way:
        site.run(1.5)
        site.mend_link()
    site.until(lambda: survivor.protected)
    return lost


def start_times(computer):
    """Real seconds from each decision to take over until the store and the services were up."""
    decided, up = (
        [datetime.fromisoformat(line["timestamp"]) for line in computer.logged(event)]
        for event in ("taking over", "on the air")
    )
    return [(end - start).total_seconds() for start, end in zip(decided, up, strict=True)]


def model(takeovers, rng):
    """The same failures, with the real arbiters and only the timing of all else. Returns the gap and the overlap."""
    duels = []
    for _ in range(takeovers):
        duels.append(duel := Duel(rng.random()))
        way, victim = rng.choice(WAYS), duel.active
        duel.linked = "cut" not in way
        duel.run(rng.uniform(0, 2.5))
        victim.hung = True
        duel.run(rng.uniform(0.1, 3))
        if "kill" in way:
            victim.start()
        victim.hung = False
        duel.run(5)
    return max(duel.longest_gap for duel in duels), sum(duel.overlap for duel in duels)


@click.command(help=__doc__)
@click.option("--takeovers", type=click.IntRange(1), default=200, show_default=True)
@click.option("--modelled", type=click.IntRange(1), default=1000, show_default=True, help="Failures with no daemon.")
@click.option("--seed", default=1, show_default=True)
def main(takeovers, modelled, seed):
    gaps, lost = defaultdict(list), set()
    with tempfile.TemporaryDirectory() as name, Mosquitto(name) as broker, PairSite(Path(name), broker, seed) as site:
        site.start()
        traffic, rng = Traffic(site), random.Random(seed)
        for number in range(1, takeovers + 1):
            way, site.longest_gap_s = rng.choice(WAYS), 0.0
            lost |= fail_once(site, traffic, way)
            gaps[way].append(site.longest_gap_s)
            so_far = f"{site.overlaps} overlaps, {len(traffic.acknowledged)} acknowledged, {len(lost)} lost"
            print(f"{number:3} {way:15} gap {site.longest_gap_s:.2f} s; so far {so_far}", flush=True)
        acknowledged = traffic.acknowledged
        lost |= lost_at(site.primary, acknowledged) | lost_at(site.standby, acknowledged)
        starts = [*start_times(site.primary), *start_times(site.standby)]
    for way, each in sorted(gaps.items()):
        print(f"{way}: {len(each)} takeovers, gap {statistics.mean(each):.2f} s on average, {max(each):.2f} s at most")
    print(f"{site.overlaps} blocks of 20 ms with two transmitters, and {traffic.hunts} in which a radio hunted")
    print(f"{len(acknowledged)} messages acknowledged, {len(lost)} lost")
    print(f"the services took {statistics.median(starts):.2f} s to start (median), and {max(starts):.2f} s at most")
    gap, overlap = model(modelled, rng)
    print(f"{modelled} modelled failures: gap {gap:.2f} s at most, and {overlap:.2f} s with two transmitters")
    if lost or site.overlaps or overlap or traffic.hunts or max(gap, *map(max, gaps.values())) > _LONGEST_GAP_S:
        raise SystemExit("the pair has failed")


if __name__ == "__main__":
    main()
