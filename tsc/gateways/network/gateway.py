"""The shell around a `Node`: it feeds it events, messages, packets and time, and carries out what it wants."""

import asyncio
import secrets
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cache
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import structlog

from tsc.gateways.network.connection import BrokerConnection
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.clock import Moment
from tsc.gateways.network.protocol.context import NAME, CloseSpeech, OpenSpeech, Publish, Signal
from tsc.gateways.network.protocol.node import Node, diversion_key
from tsc.gateways.network.protocol.rules import Key, Value
from tsc.gateways.network.protocol.saved import InCore, Saved
from tsc.gateways.network.saver import Saver
from tsc.gateways.network.speech import Speech, TrunkKey
from tsc.model.commands import Command
from tsc.model.events import Alarm, ChannelEvent
from tsc.model.vocabulary import ChannelState
from tsc.runtime.hub import Hub, StartupError
from tsc.runtime.live import Stamped
from tsc.store import Store, StoreError
from tsc.transport.sockets import address_facing, family_of
from tsc.transport.udp import UdpPort

TICK_S = 0.25
MAX_PACKETS_PER_S = 20_000
_OFF_THE_AIR = (ChannelState.FAULT, ChannelState.OUT_OF_SERVICE)
_MOST_LOGGED = 20

log = structlog.get_logger()


def uptime() -> float:
    """Unlike `time.monotonic`, it goes on while the machine is suspended, as other sites' clocks do."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


@cache
def _boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def read_clocks() -> Moment:
    return Moment(_boot_id(), uptime(), time.time())


class Gateway:
    node: Node

    def __init__(self, hub: Hub, store: Store | None = None) -> None:
        settings = hub.site.settings
        assert settings.network and hub.speech
        if settings.mqtt is None:
            raise StartupError("the network section needs an mqtt section")
        self._hub, self._site, self._settings, self._mqtt = hub, hub.site, settings.network, settings.mqtt
        self._host = self._settings.public_host or self._settings.host
        self._control: int | None = None
        self._seen: set[str] = set()
        place = str(self._settings.host), self._settings.port
        self.speech = Speech(hub.speech, lambda data, to: self._port.send(data, to), self._on_packet)
        try:
            self._port: UdpPort = UdpPort(place, self.speech.receive, MAX_PACKETS_PER_S)
        except OSError as error:
            raise StartupError(
                f"the network cannot listen for speech on {place[0]}, UDP port {place[1]}: {error.strerror}; "
                "change network.host or network.port"
            ) from None
        self.broker = BrokerConnection(hub, settings.mqtt, self)
        self._saver = Saver(hub, read_clocks)
        self._store = store

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        hub = self._hub
        async with AsyncExitStack() as stack:
            stack.callback(self._port.close)
            node = self.node = await self._make_node(await self._saver.load())
            stack.callback(node.sharing.close)
            stack.push_async_callback(self._saver.finish, node)
            stack.callback(hub.subscribe(self._on_event))
            hub.add_router(node.route)
            hub.take_over = self._take_over
            stack.callback(setattr, hub, "take_over", None)
            node.oversight.incidents.restore(
                one.event for one in hub.live.alarms.values() if isinstance(one.event, Alarm)
            )
            hub.panels |= {NAME: self._panel, "locations": lambda: node.facts.locations, "trunks": self._counts}
            self._run(node.tick)
            await stack.enter_async_context(hub.supervising("network timers", self._keep_time))
            await stack.enter_async_context(hub.supervising("network memory", lambda: self._saver.keep_saving(node)))
            await stack.enter_async_context(hub.supervising("network", self.broker.keep_connected))
            stack.push_async_callback(self.broker.finish)
            yield

    async def before_connecting(self) -> bytes:
        if self._settings.public_host is None and self._settings.host.is_unspecified:
            with suppress(OSError):  # then the connection fails too, and says why
                self._host = ip_address(await self._address_facing_broker())
        self._run(lambda: self.node.set_profile(self._profile()))
        return self.node.new_will()

    def on_connection(self, connected: bool) -> None:
        self._run(lambda: self.node.set_connected(connected))

    def on_message(self, site: str, payload: bytes) -> None:
        self._run(lambda: self.node.receive(site, payload))

    def _on_packet(self, trunk: TrunkKey, talking: bool, signal: bytes) -> None:
        self._run(lambda: self.node.hear_rtp(trunk, talking, signal))

    def _take_over(self, command: Command) -> bool:
        if taken := self.node.oversight.takes(command):
            self._run(lambda: self.node.oversight.carry_out(command))
        return taken

    def _on_event(self, stamped: Stamped) -> None:
        event = stamped.event
        if not isinstance(event, ChannelEvent):
            self._run(lambda: self.node.on_event(event, stamped.id))
        elif event.state is ChannelState.CONTROL:
            self._control = event.channel
        elif event.channel == self._control and event.state in _OFF_THE_AIR:
            self._control = None

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._run(self._tick)

    def _tick(self) -> None:
        site, node = self._hub.site, self.node
        if (reloaded := site is not self._site) and site.settings.network:
            self._site, self._settings = site, site.settings.network
            node.reconfigure(self._settings, site.directory, site.settings.site.access == "open")
        if reloaded or node.profile.control_channel != self._on_the_air():
            node.set_profile(self._profile())
        node.tick()
        if node.peers.online.keys() != self._seen:
            before, self._seen = self._seen, set(node.peers.online)
            came, went = sorted(self._seen - before), sorted(before - self._seen)
            log.info("sites in touch", count=len(self._seen), came=came[:_MOST_LOGGED], went=went[:_MOST_LOGGED])

    def _run(self, action: Callable[[], None]) -> None:
        self.node.advance(uptime())
        action()
        for output in self.node.take_outputs():
            match output:
                case Publish():
                    self.broker.publish(output.site, output.payload)
                case OpenSpeech():
                    self.speech.open(output)
                case Signal():
                    self.speech.signal(output.trunk, output.payload)
                case CloseSpeech():
                    self.speech.close(output.trunk)
                case _:
                    self._hub.post(output)
        if self.node.facts.book.unsaved:
            self._saver.urgent.set()

    async def _make_node(self, saved: Saved) -> Node:
        hub, site = self._hub, self._site
        newer, last_change = await self._changes_after(saved.notes.last_change if saved.notes else None)
        rules: dict[Key, Value] = {(radio, "barred"): True for radio in hub.live.barred}
        rules |= {diversion_key(*key): target for key, target in hub.live.diversions.items()}
        registered = [radio for radio, state in hub.live.radios.items() if state.registered]
        moment = read_clocks()
        return Node(
            site.settings.site.name,
            hub.run_id,
            self._settings,
            site.directory,
            self._profile(),
            now=moment.uptime,
            new_key=lambda: secrets.token_bytes(16),
            saved=saved,
            in_core=InCore(rules, newer, last_change, registered, set(hub.live.alarms), hub.live.bar_reasons),
            moment=moment,
            open_access=site.settings.site.access == "open",
            shelves=hub.live.shelves,
        )

    async def _changes_after(self, event: str | None) -> tuple[list[Key], str | None]:
        """The rules that the store has seen change here since that event, and the last such event."""
        if self._store:
            with suppress(StoreError):
                changes, last = await self._store.rule_changes_after(event)
                keys: list[Key] = [diversion_key(r, traffic) if traffic else (r, "barred") for r, traffic in changes]
                return [key for key in keys if key[0].is_user], last
        return [], event

    def _on_the_air(self) -> int | None:
        return self._control if self._control and self._hub.air.healthy() else None

    def _profile(self) -> wire.Profile:
        settings = self._site.settings
        sip = settings.sip
        return wire.Profile(
            system_code=settings.site.system_code,
            control_channel=self._on_the_air(),
            speech_host=self._host,
            speech_port=self._settings.port,
            rings=settings.calls.called_party_answer,
            telephone=bool(sip and sip.pbx and self._settings.share_telephone),
            srtp=True,
            takes_questions=True,
            all_group_calls=True,
            lines=tuple(sorted(settings.line_units())[: wire.MAX_LINES]),
        )

    async def _address_facing_broker(self) -> str:
        family, loop = family_of(str(self._settings.host)), asyncio.get_running_loop()
        found = await loop.getaddrinfo(self._mqtt.host, self._mqtt.broker_port, family=family, type=socket.SOCK_DGRAM)
        return address_facing(found[0][4], family)

    def _panel(self) -> dict[str, Any]:
        node, own = self.node, self._site.settings.site.name
        profiles = {name: peer.profile for name, peer in node.peers.all.items()} | {own: node.profile}
        sites = [
            {
                "name": name,
                "online": name == own or name in node.peers.online,
                "system_code": profile and profile.system_code,
                "control_channel": profile and profile.control_channel,
                "encrypts": profile and profile.srtp,
                "radios": node.facts.locations.counts[name],
            }
            for name, profile in sorted(profiles.items(), key=lambda item: item[0])
        ]
        return {"connected": node.connected, "sites": sites}

    def _counts(self) -> dict[str, str | int]:
        return {
            "speech_address": f"{self._host}, port {self._settings.port}",
            "speech_paths": len(self.speech),
            "refused_packets": self.speech.refused,
            "messages_sent": self.broker.sent,
            "messages_received": self.broker.received,
            **{f"{kind}_messages": count for kind, count in self.node.counts.items()},
        }
