"""Standard data calls in any kind of cell."""

import random

from codec.dataitems import bytes_from
from tsc.model.commands import SendData
from tsc.model.events import CommandResult

DATA_CHANNEL = 102


def noise(size, seed=0):
    return f"{random.Random(f'{size} {seed}').getrandbits(size):0{size}b}"


def link_up(cell, caller, called=None, **options):
    """The links of both radios, or that of the caller to the controller."""
    assert cell.wait(caller.data_call(called or "controller", **options)).outcome == "connected"
    return (caller.data_link, called.data_link) if called else caller.data_link


def send_data(world, to, bits, **fields):
    """Gives a function that tells the command's outcome, once it has one."""
    name = f"send{len(world.events)} {to} {bits[:40]}"
    world.command(SendData(id=name, to=str(to), hex=bytes_from(bits).hex(), bits=len(bits), **fields))
    return lambda: next((result.outcome for result in world.events_of(CommandResult, command=name)), None)
