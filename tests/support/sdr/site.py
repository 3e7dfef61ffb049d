"""The real daemon on `backend: sdr` and `device: pipe`, with simulated radios that it hears through FM.

    with iq_site(tmp_path, traffic=2) as site:
        a, b = site.add_radios(2)

The radios on the control channel are 25 dB above the noise, those on the next are 40 dB stronger, and so on in turn.
They are 1 kHz above and below their frequencies, also in turn.
"""

import os
from contextlib import contextmanager

import numpy as np
import yaml

from radio_io.sdr.channeliser import CHANNEL_RATE, DELAY_S, HOP, Channeliser, Combiner
from radio_io.sdr.fm import DEVIATION_HZ, VOICE_DELAY_S, Discriminator, Exciter
from tests.support.daemons.pipe_site import write_site
from tsc.settings.loader import load_site
from tsc.settings.tuning import centres
from tsc.sim.air.audio import FFSK_LEVEL
from tsc.sim.air.pipe import DaemonError, PipeSite

ERROR_HZ = 1000


class IqSite(PipeSite):
    def __init__(self, folder, traffic, rate, seed, arguments, **sections):
        """The radios are set up from a twin of the site file that has audio on its pipe."""
        twin = write_site(folder, traffic, interface={"sample_rate": CHANNEL_RATE}, **sections)
        super().__init__(twin, seed=seed, latency_ms=20 - (2 * DELAY_S + VOICE_DELAY_S) * 1000, arguments=arguments)
        sdr = {"backend": "sdr", "device": "pipe", "sample_rate": rate, "latency_ms": 20}
        twin.write_text(yaml.safe_dump(yaml.safe_load(twin.read_text()) | {"interfaces": {"rack": sdr}}))
        settings = load_site(twin).settings
        (tx_centre, rx_centre), count = centres("rack", settings), len(settings.channels)
        _, downlinks, uplinks = np.array([settings.frequencies(channel) for channel in settings.channels]).T
        self.amplitudes = np.resize(np.float32([0.01, 1]), count) / count
        self._exciter, self._discriminator = Exciter(count, 1), Discriminator(count)
        self._combiner = Combiner(rate, uplinks - rx_centre + np.resize([ERROR_HZ, -ERROR_HZ], count), 8000)
        self._channeliser = Channeliser(rate, downlinks - tx_centre)
        deviation = self.amplitudes[0] * (rate / 7500 / 10**2.5 / 2) ** 0.5
        self._iq_noise = np.random.default_rng(seed).normal(0, deviation, rate // 5).astype("<f4").view("<c8")
        self._unsent = self._unheard = np.zeros((0, count), np.float32)

    def _exchange(self, process, block, frames):
        os.set_blocking(process.stdin.fileno(), True)
        self._unsent = np.concatenate([self._unsent, block])
        while len(self._unsent) >= HOP:
            audio, self._unsent = self._unsent[:HOP], self._unsent[HOP:]
            baseband = self._exciter.modulate(audio * np.float32(0.6 / FFSK_LEVEL), audio.any(axis=0))
            sent = self._combiner.feed(baseband * self.amplitudes)
            first = self._noise.integers(len(self._iq_noise) - len(sent))
            baseband = self._channeliser.feed(self._answer(process, sent + self._iq_noise[first : first + len(sent)]))
            carriers = np.abs(baseband) > self.amplitudes[0]
            self._unheard = np.concatenate(
                [self._unheard, carriers * self._discriminator.hertz(baseband) / DEVIATION_HZ]
            )
        forward, self._unheard = self._unheard[:frames], self._unheard[frames:]
        return forward

    def _answer(self, process, samples):
        process.stdin.write(wanted := samples.tobytes())
        answer = b""
        while len(answer) < len(wanted):
            if not (chunk := process.stdout.read(len(wanted) - len(answer))):
                raise DaemonError(f"the daemon has gone\n{self.daemon_log()[-3000:]}")
            answer += chunk
        return np.frombuffer(answer, "<c8")


@contextmanager
def iq_site(folder, traffic=2, *, rate=96_000, seed=1, arguments=(), **sections):
    with IqSite(folder, traffic, rate, seed, arguments, **sections) as site:
        site.run(1.5)
        yield site
