"""The sound card ports on which MAP27 terminals talk and listen."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, HardwareError, Interface
from tsc.model.commands import ClearAlarm, RaiseAlarm
from tsc.runtime.station.core_lock import CoreLock
from tsc.settings.site_file import SiteFile
from tsc.speech.card_headset import CardHeadset
from tsc.speech.switchboard import Switchboard

_ALARM = "map27_speech"
_LONGEST_TEXT = 500


class _OwnCard:
    """The `Host` of a card that has no channel. Its failure is an alarm, and takes nothing off the air."""

    def __init__(self, name: str, interface: Interface, lock: CoreLock) -> None:
        self.interface, self._name, self._lock = interface, name, lock
        self._works: bool | None = None

    def open(self) -> None:
        with suppress(HardwareError):  # `fail` has been told, and the card is tried again
            self.interface.start(self)

    def exchange(self, block: Block) -> None:
        if not self._works:
            self._works = True
            self._lock.call(lambda core: core.command(ClearAlarm(alarm_name=_ALARM, subject=self._name)))

    def fail(self, reason: str) -> None:
        if self._works is not False:
            self._works, text = False, f"MAP27 calls have no speech on {self._name}: {reason}"[:_LONGEST_TEXT]
            self._lock.call(lambda core: core.command(RaiseAlarm(alarm_name=_ALARM, subject=self._name, text=text)))

    def report(self, error: Exception) -> None:
        self._lock.report(self._name, error)

    def finish(self, reason: str) -> None:
        self.fail(reason)


class Headsets:
    """`shared` are the interfaces that have channels. `make_card` makes any other."""

    def __init__(
        self, settings: SiteFile, shared: Mapping[str, Interface], make_card: Callable[[str], Interface], lock: CoreLock
    ) -> None:
        self._places = settings.headset_ports()
        names = dict.fromkeys(name for name, _ in self._places.values() if name not in shared)
        self._own = [_OwnCard(name, make_card(name), lock) for name in names]
        self._interfaces = {**shared, **{name: card.interface for name, card in zip(names, self._own, strict=True)}}

    async def start(self, switchboard: Switchboard) -> None:
        for address, (name, port) in self._places.items():
            interface = self._interfaces[name]
            assert isinstance(interface, AudioInterface)
            headset = CardHeadset(switchboard, switchboard.headsets[address], interface.rate)
            interface.plain_ports = {**interface.plain_ports, port: headset.exchange}
        await asyncio.gather(*(asyncio.to_thread(card.open) for card in self._own))

    async def stop(self) -> None:
        await asyncio.gather(*(asyncio.to_thread(card.interface.stop) for card in self._own))
