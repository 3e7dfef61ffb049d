"""`mpt-tsc run`, with the pair's clock taken from the simulated air, so that a slow machine is not taken for a hang.

The file `clock` beside the site file holds three numbers: the air's time, when the daemon last sent a beat, and when it
sent the last one that the broker has passed on.
"""

import mmap
import os
import sys
from pathlib import Path

import tsc.cli.run
import tsc.mqtt.service
import tsc.web.service
from tsc.runtime.logs import finish_log
from tsc.standby import gate, leader, link, partner, service
from tsc.standby.messages import Beat, Envelope

START_AGAIN = 75


def run(config):
    with Path(config).with_name("clock").open("r+b") as file:
        times = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
    tend, on_message = partner.Partner.tend, link.Link._on_message

    def tend_and_say_so(self):
        now = times[0]
        tend(self)
        times[1] = now

    def take_and_note_own_beat(self, message):
        on_message(self, message)
        envelope = Envelope.model_validate_json(message.payload)
        if envelope.run == self._run and isinstance(envelope.body, Beat):
            times[2] = envelope.body.clock

    gate.uptime, partner.Partner.tend = lambda: times[0], tend_and_say_so
    link.Link._on_message = take_and_note_own_beat
    partner.BEAT_S, leader.CONFIRM_S = 0.05, 20.0  # these two are real time, and the air's rules take their place
    tsc.cli.main(["run", "--config", str(config)])


def run_forked(config, audio, restarts_itself):
    """In a copy of a process that has imported all of this, which saves most of a start's processor time."""
    os.chdir(Path(__file__).parents[3])
    log = os.open(config.with_name("log"), os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for stream, source in enumerate((audio.fileno(), audio.fileno(), log)):
        os.dup2(source, stream)
    sys.orig_argv = [sys.executable, "-m", "tests.support.daemons.paired_daemon", str(config)]
    if not restarts_itself:
        service.start_again = lambda: finish_log() or os._exit(START_AGAIN)
    run(config)


if __name__ == "__main__":
    run(sys.argv[1])
