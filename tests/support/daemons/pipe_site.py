"""A site file in a folder, and the real daemon on it with simulated radios. `tsc.sim.air.pipe` describes the rest.

    with pipe_site(tmp_path, traffic=2, calls={"inactivity_s": 5}) as site:
        a, b = site.add_radios(2)
        assert site.wait(a.call(b)).outcome == "connected"

Channels, system code and group are those of `tests.support.air.world`. Any other keyword is a section of the site file,
and `interface` adds to the pipe's settings. Give each of several sites its own folder, `site={"name": ...,
"system_code": ...}` and `first_channel`.

`simulated_site(load_site(write_site(tmp_path, mqtt={...})))` runs the same site in this process, without audio.
"""

from contextlib import contextmanager

import yaml

from tests.support.air.world import CONTROL, GROUP, SYSTEM_CODE
from tsc.sim.air.pipe import PipeSite


def write_site(folder, traffic=2, standby=0, *, first_channel=CONTROL, interface=None, **sections):
    roles = ["control"] + ["traffic"] * traffic + ["standby"] * standby
    settings = {
        "site": {"name": "bench", "system_code": SYSTEM_CODE, "access": "open"} | sections.pop("site", {}),
        "interfaces": {"rack": {"backend": "pipe", "sample_rate": 12000, "latency_ms": 20} | (interface or {})},
        "channels": [
            {"number": first_channel + port, "role": role, "interface": "rack", "port": port}
            for port, role in enumerate(roles)
        ],
        "groups": [{"address": str(GROUP)}],
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump(settings | sections, sort_keys=False))
    return path


@contextmanager
def pipe_site(
    folder, traffic=2, *, seed=1, speed=None, true_latency_ms=None, environment=None, warm_up=1.5, **sections
):
    """A site that has been on the air for `warm_up` seconds, so that its start-up clearing is over."""
    config = write_site(folder, traffic, **sections)
    with PipeSite(config, seed=seed, speed=speed, latency_ms=true_latency_ms, environment=environment) as site:
        site.run(warm_up)
        yield site
