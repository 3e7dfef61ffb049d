"""A site with simulated radios in one line. `tsc.sim` describes the rest.

    world = make_world(traffic=2, calls={"inactivity_s": 5})
    a, b = world.add_radios(2, groups=[GROUP])
    assert world.wait(a.call(b)).outcome == "connected"

The control channel is 101, and the others count on from 102: first `traffic`, then `standby`. The site is open and
has the one group `GROUP`, unless `site={"access": "listed"}` and `units`, `groups` or `directory` say otherwise.
`units` and `groups` are lists of addresses, or map each address to its `Subscriber`.
"""

from codec.address import Address
from codec.numbering import parse_address
from tsc.model.directory import Directory, Subscriber
from tsc.model.trunking import TrunkingSettings
from tsc.sim.air.world import World

CONTROL = 101
SYSTEM_CODE = 0x3201
GROUP = Address(20, 6000)


def make_settings(traffic=2, standby=0, **sections):
    roles = ["control"] + ["traffic"] * traffic + ["standby"] * standby
    channels = [{"number": CONTROL + index, "role": role} for index, role in enumerate(roles)]
    site = {"name": "bench", "system_code": SYSTEM_CODE, "access": "open"} | sections.pop("site", {})
    return TrunkingSettings.model_validate({"site": site, "channels": channels} | sections)


def make_directory(units=(), groups=(GROUP,)):
    def listed(entries):
        entries = entries if isinstance(entries, dict) else dict.fromkeys(entries, Subscriber())
        return {parse_address(str(address)): subscriber for address, subscriber in entries.items()}

    return Directory(listed(units), listed(groups))


def make_world(
    traffic=2, seed=1, lag=0, *, units=(), groups=(GROUP,), directory=None, durable=False, warm_up=1.5, **sections
):
    """A site that has been on the air for `warm_up` seconds, so that its start-up clearing is over."""
    settings = make_settings(traffic, **sections)
    world = World(settings, directory or make_directory(units, groups), seed=seed, lag=lag, durable=durable)
    world.run(warm_up)
    return world
