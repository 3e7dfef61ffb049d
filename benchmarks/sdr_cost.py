"""What a site on an SDR costs, with speech on every traffic channel: python -m benchmarks.sdr_cost"""

import subprocess
import tempfile
import time
from pathlib import Path

import click
import pytest

from benchmarks.full_site import cpu_seconds, peak_megabytes
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import MPT_TSC, wait_until
from tests.support.sdr.loopback import Radio
from tests.support.sdr.site import iq_site

SITES = ((2, 240_000), (2, 1_000_000), (10, 1_000_000), (24, 480_000), (24, 1_000_000), (24, 2_400_000))


def busy_site(folder, channels, rate, seconds):
    with iq_site(folder, channels - 1, rate=rate) as site:
        radios = site.add_radios(2 * (channels - 1))
        for caller, called in zip(radios[::2], radios[1::2], strict=True):
            assert site.wait(caller.call(called)).outcome == "connected"
            site.run(0.2)
            caller.talk()
        site.run(0.5)
        for radio in radios:
            radio.ear.clear()
        before = cpu_seconds(site.process.pid)
        site.run(seconds)
        share = (cpu_seconds(site.process.pid) - before) / seconds
        heard = sum(b.ear.seconds_of(a.tone_hz) > seconds / 2 for a, b in zip(radios[::2], radios[1::2], strict=True))
        memory = peak_megabytes(site.process.pid)
        print(f"{channels} channels at {rate:,}, {heard} talkers heard: {share:.1%} of one core, {memory:.0f} MB")


def helper_process(folder, rate, seconds):
    with pytest.MonkeyPatch.context() as patch:
        radio = Radio(folder, patch)
        sdr = {"backend": "sdr", "device": radio.name(packet=1020, gathers=1), "sample_rate": rate}
        command = [*MPT_TSC, "run", "--config", write_site(folder, 1, interfaces={"rack": sdr})]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
            try:
                wait_until(lambda: "sounding" in radio.log)
                tasks = Path(f"/proc/{daemon.pid}/task").glob("*/children")
                [helper] = (pid for task in tasks for pid in task.read_text().split())
                before = cpu_seconds(helper)
                time.sleep(seconds)
                share = (cpu_seconds(helper) - before) / seconds
                print(f"the helper process at {rate:,}: {share:.1%} of one core, {peak_megabytes(helper):.0f} MB")
            finally:
                daemon.terminate()


@click.command(help=__doc__)
@click.option(
    "--site", "sites", type=(int, int), multiple=True, metavar="CHANNELS RATE", help="With the control channel."
)
@click.option("--seconds", default=8.0, show_default=True, help="Of air time.")
def main(sites, seconds):
    with tempfile.TemporaryDirectory() as folder:
        for channels, rate in sites or SITES:
            busy_site(Path(folder, f"{channels}-{rate}"), channels, rate, seconds)
        if not sites:
            helper_process(Path(folder), 1_000_000, seconds)


if __name__ == "__main__":
    main()
