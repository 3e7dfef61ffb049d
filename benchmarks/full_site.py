"""What the daemon costs with speech on every traffic channel, over its pipe: python -m benchmarks.full_site"""

import os
import re
import tempfile
from pathlib import Path

import click

from tests.support.daemons.pipe_site import pipe_site


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@click.command()
@click.option("--channels", default=24, show_default=True, help="With the control channel.")
@click.option("--rate", default=48000, show_default=True)
@click.option("--seconds", default=20.0, show_default=True, help="Of air time.")
@click.option("--leaks", is_flag=True, help="The control channel and a neighbour leak into every input.")
def main(channels, rate, seconds, leaks):
    with (
        tempfile.TemporaryDirectory() as folder,
        pipe_site(Path(folder), channels - 1, interface={"sample_rate": rate}) as site,
    ):
        site.hiss = 1e-4 if leaks else 0.02
        numbers = list(site.ports) if leaks else []
        for place, number in enumerate(numbers):
            site.leak(numbers[0], number, -45)
            site.leak(numbers[place - 1], number, -55)
        radios = site.add_radios(2 * (channels - 1))
        for caller, called in zip(radios[::2], radios[1::2], strict=True):
            assert site.wait(caller.call(called)).outcome == "connected"
            site.run(0.3)
            caller.talk()
        before = cpu_seconds(site.process.pid)
        site.run(seconds)
        share = (cpu_seconds(site.process.pid) - before) / seconds
        talking, memory = sum(radio.talking for radio in radios), peak_megabytes(site.process.pid)
        print(f"{channels} channels at {rate} Hz, {talking} talking: {share:.1%} of one core, {memory:.0f} MB")


if __name__ == "__main__":
    main()
