"""The alarm about another site that has died, has lost the broker, or is off the air."""

from collections.abc import Iterable

from tsc.gateways.network.protocol.context import Context
from tsc.gateways.network.protocol.peers import MAX_SITES, Peers
from tsc.model.commands import ClearAlarm, RaiseAlarm
from tsc.model.events import Alarm

SITE_DOWN = "network_site_down"
GRACE_S = 12.0  # longer than a restart
MAX_RAISED = 100


class Absences:
    def __init__(self, context: Context, peers: Peers, expected: Iterable[str]) -> None:
        self._context, self._peers = context, peers
        self.expected = frozenset(expected) - {context.name}  # every site that has been in touch, also in earlier runs
        self._since: dict[str, float] = {}
        self._raised: dict[str, str] = {}  # the text, by site

    def expect(self, site: str) -> None:
        """It has said that it is there."""
        if site not in self.expected and site in self._peers.online and len(self.expected) < MAX_SITES:
            self.expected |= {site}

    def on_alarm(self, alarm: Alarm) -> None:
        """A site that has closed for good is forgotten by acknowledging its alarm."""
        if alarm.name == SITE_DOWN and alarm.active and alarm.acknowledged:
            self.expected -= {alarm.subject}

    def check(self) -> None:
        context = self._context
        if not context.connected:  # nothing can be told of the others, and this site has its own alarm
            self._since.clear()
            return
        for name in sorted(self.expected):
            text = self._trouble_with(name)
            if text is None:
                self._since.pop(name, None)
            elif context.now - self._since.setdefault(name, context.now) < GRACE_S:
                continue
            if self._raised.get(name, text) != text:
                del self._raised[name]
                context.post(ClearAlarm(alarm_name=SITE_DOWN, subject=name))
            if text and name not in self._raised and len(self._raised) < MAX_RAISED:
                self._raised[name] = text
                context.post(RaiseAlarm(alarm_name=SITE_DOWN, subject=name, text=text))

    def _trouble_with(self, name: str) -> str | None:
        peer = self._peers.online.get(name)
        if peer is None:
            return (
                f"The site {name} does not answer: it has stopped, or has lost the broker. Its radios are out of reach."
            )
        if peer.profile and peer.profile.control_channel is None:
            return f"The site {name} is running, but its control channel is off the air."
        return None
