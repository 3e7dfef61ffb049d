"""What `mpt-tsc demo` shows: a short story through real audio, or an endless day on the dashboard."""

import asyncio
import itertools
import random
import secrets
import signal
from collections.abc import Callable

import numpy as np

from tsc.model.vocabulary import Service
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.sim.air.pipe import PipeSite
from tsc.sim.radio.ear import Samples
from tsc.sim.radio.request import Request, Result
from tsc.sim.radio.unit import Radio
from tsc.sim.runs.crews import ASK, DESK_IDENTS, LAYOUT, Crews, murmur
from tsc.sim.runs.narration import HEADING, is_routine, narrate
from tsc.sim.runs.scenario import Traffic
from tsc.sim.runs.simulation import site_file, temporary_site
from tsc.sim.runs.town import write_map
from tsc.sim.runs.users import Users, number_plan
from tsc.sim.signals import Sent

SAMPLE_RATE = 16000
_GROUP = "20/6000"
_VOICES_HZ = (440, 660, 520, 780, 590, 880)
_ITEM_S = 1.2
_FADE_S, _LEAK_DB = 0.5, -50

Say = Callable[[str], object]


class DemoError(Exception):
    """The site did not do as it should."""


class Story:
    """Six radios on a site with two traffic channels."""

    def __init__(self, site: PipeSite, say: Say) -> None:
        self.site, self.say = site, say
        self._forward: list[Samples] = []
        self._shown: Sent | None = None
        site.on_heard.append(self._forward.append)
        site.on_sent.append(self._show)

    def tell(self) -> None:
        site = self.site
        radios = [
            site.add_radio(f"20/{1001 + index}", groups=[_GROUP] if index >= 4 else [], tone_hz=voice)
            for index, voice in enumerate(_VOICES_HZ)
        ]
        a, b, c, d, e, f = radios
        self.say(HEADING)
        self._chapter("The site comes on the air, and clears its traffic channels of any stranded radio.")
        self.say(f"Its sound card leaks: every output reaches every input, {-_LEAK_DB} dB down.")
        for source, into in itertools.product(site.channels, repeat=2):
            site.leak(source, into, _LEAK_DB)
        site.run(1.2)

        self._chapter("Six radios register at once. They collide, and the site lengthens its frames.")
        for request in [radio.register() for radio in radios]:
            self._expect(request, Result.ACCEPTED)
        site.run(0.5)

        self._chapter(f"{a.address} calls {b.address}, and they talk.")
        self._expect(a.call(b), Result.CONNECTED)
        self._speak(a, b)
        self._speak(b, a)

        self._chapter(f"{c.address} calls {d.address}, which takes the last channel. A fade hides both GTCs from it.")
        request = c.call(d)
        site.wait(lambda: request.replies)
        c.fade(_FADE_S)
        self.say(f"{'':24}{c.address} fades for {_FADE_S} s")
        self._expect(request, Result.CONNECTED)
        self._speak(c, d)

        self._chapter(f"{e.address} calls its group, {_GROUP}, and has to queue.")
        queued = e.call(_GROUP)
        site.wait(lambda: queued.queued)
        self._speak(d, c)

        self._chapter(f"{a.address} hangs up, and the queued call gets that channel.")
        a.hang_up()
        self._expect(queued, Result.CONNECTED)
        self._speak(e, f)

        self._chapter("The other callers hang up.")
        c.hang_up()
        site.run(0.8)
        e.hang_up()
        site.wait(lambda: all(radio.idle for radio in radios))
        site.run(0.5)

    def recording(self) -> Samples:
        """What the site transmits: the control channel on the left, and the traffic channels on the right."""
        forward = np.concatenate(self._forward)
        stereo = np.stack([0.4 * forward[:, 0], 0.7 * forward[:, 1:].sum(axis=1)], axis=1)
        return np.asarray(stereo.clip(-1, 1), np.float32)

    def _chapter(self, text: str) -> None:
        self.say(f"\n{text}")

    def _expect(self, request: Request, outcome: Result) -> None:
        if self.site.wait(request).outcome is not outcome:
            raise DemoError(f"the {request.word.name} of {request.sender} ended as {request.outcome}")

    def _speak(self, talker: Radio, listener: Radio) -> None:
        self.site.run(0.3)
        listener.ear.clear()
        talker.talk(_ITEM_S)
        self.site.run(_ITEM_S + 0.4)
        heard = listener.ear.seconds_of(talker.tone_hz)
        if heard < _ITEM_S / 2:
            raise DemoError(f"{listener.address} did not hear {talker.address}")
        self.say(f"{'':24}{listener.address} heard {talker.address} for {heard:.1f} s")

    def _show(self, sent: Sent) -> None:
        """Routine Aloha messages are shown only where the frame length changes."""
        if is_routine(sent):
            length = sent.word.fields.get("n")
            if not length or (self._shown and self._shown.word.fields["n"] == length):
                return
            self._shown = sent
        self.say(narrate(sent))


def tell_story(say: Say, seed: int = 1) -> Samples:
    """Returns the stereo recording."""
    settings = site_file("demo", 2, sample_rate=SAMPLE_RATE) | {"groups": [{"address": _GROUP}]}
    with temporary_site(settings) as path, PipeSite(path, seed=seed) as site:
        story = Story(site, say)
        story.tell()
        return story.recording()


_DAY = Traffic(
    calls_per_hour=8,
    call_s=15,
    group_percent=20,
    group_size=8,
    interprefix_percent=10,
    registrations_per_hour=1,
    status_per_hour=5,
    short_data_per_hour=4,
)
_RADIOS = 80
_FLEETS = {20: ("taxis", "Taxi"), 21: ("buses", "Bus")}
_POWER_UP_S = 40  # any faster, and their registrations would crowd out the first messages
_MAP = "town.mbtiles"


async def run_day(say: Say, port: int, seed: int = 1) -> None:
    """Keep a busy site on the dashboard, in real time, until SIGINT or SIGTERM."""
    plan, token, rng = number_plan(_RADIOS, _DAY), secrets.token_urlsafe(24), random.Random(seed)
    desks = [
        {
            "address": f"{prefix}/{ident}",
            "fleet": fleet,
            "name": f"{kind} desk {number}",
            "services": list(map(str, Service)),
        }
        for prefix, (fleet, kind) in _FLEETS.items()
        for number, ident in enumerate(DESK_IDENTS, 1)
    ]
    settings = site_file("demo", 5) | {
        "web": {"port": port, "token": token},
        "console": {"addresses": [desk["address"] for desk in desks]},
        "recording": {"max_size_mb": 50},
        "location": {"layouts": {"tracker": LAYOUT}, "request": {"text": ASK}, "tile_file": _MAP},
        "fleets": {fleet: {"interfleet": True} for fleet, _ in _FLEETS.values()},
        "units": [
            {"address": str(unit), "fleet": _FLEETS[unit.prefix][0], "name": f"{_FLEETS[unit.prefix][1]} {unit.ident}"}
            for unit in plan
        ]
        + desks,
        "groups": [
            {"address": str(group), "name": f"{_FLEETS[group.prefix][1]} group {group.ident % 100}"}
            for group in dict.fromkeys(plan.values())
        ],
    }
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with temporary_site(settings) as path:
        write_map(path.with_name(_MAP))
        site = load_site(path)
        assert site.settings.web
        async with simulated_site(site, speed=1, seed=seed) as (_, world):
            world.log_limit, world.referee.raises, world.voice = 0, False, murmur
            radios = [
                world.add_radio(unit, groups=[group], on=False, registers=True, serial=rng.getrandbits(38))
                for unit, group in plan.items()
            ]
            for radio in radios:
                radio.quality_db, radio.tone_hz = round(rng.uniform(9, 32), 1), rng.randrange(400, 900)
                world.after(rng.uniform(0, _POWER_UP_S), radio.switch_on)
            Users(world, radios, _DAY, seed).start()
            Crews(world, radios, seed).start()
            say(f"{_RADIOS} simulated radios are on the air. Open this, and stop with Ctrl-C:")
            say(f"{site.settings.web.url}/#token={token}")
            await world.until(stop.is_set, None)
