"""A headset on a sound card of its own: a real stream on JACK, whose output is wired back to its input."""

import os
from contextlib import asynccontextmanager
from unittest.mock import patch

import numpy as np
import pytest

from tests.support.bare_hub import ANN, BareHub, until
from tests.support.map27_bench import DESK
from tests.support.peers.jack import Jack
from tests.support.signals.tones import strength, tone
from tsc.runtime.daemon import running_speech
from tsc.runtime.station.headsets import Headsets
from tsc.runtime.station.wiring import make_interface
from tsc.speech.headset import Conversation

pytestmark = pytest.mark.soundcard


class Lock:
    """It stands for the core too, and keeps the commands."""

    def __init__(self):
        self.commands = []
        self.command = self.commands.append

    def call(self, action):
        action(self)

    def report(self, _, error):
        self.commands.append(error)


@asynccontextmanager
async def headset_on(folder, device):
    interfaces = {"rack": {"backend": "pipe"}, "desk": {"backend": "soundcard", "device": device}}
    port = {"address": DESK, "port": 2700, "speech": {"interface": "desk", "port": 1}}
    hub, lock = BareHub(folder, interfaces=interfaces, map27={"ports": [port]}), Lock()
    headsets = Headsets(hub.site.settings, {}, lambda name: make_interface(name, [], hub.site.settings), lock)
    with Jack(ports=2) as jack, patch.dict(os.environ, jack.environment):
        async with running_speech(hub):
            try:
                await headsets.start(hub.speech)
                yield jack, hub.speech, lock.commands
            finally:
                await headsets.stop()


async def test_what_is_played_to_it_comes_back_through_its_microphone(tmp_path):
    async with headset_on(tmp_path, "system") as (jack, speech, commands):
        jack.connect("system:monitor_2", "PortAudio:in_1")
        speech.headsets[DESK].follow(Conversation("c", ANN, False, "c", True, True))
        frames = []
        line = speech.attach("c", lambda frame: frames.append(frame.samples) or line.play(tone(500, 0.02)))
        await until(lambda: len(frames) > 5 and strength(np.concatenate(frames[-5:]), 500) > 0.2)
        assert commands[-1].name == "clear_alarm"


async def test_a_card_that_is_missing_is_an_alarm(tmp_path):
    async with headset_on(tmp_path, "USB Audio") as (_, _, commands):
        assert [(each.alarm_name, "was not found" in each.text) for each in commands] == [("map27_speech", True)]
