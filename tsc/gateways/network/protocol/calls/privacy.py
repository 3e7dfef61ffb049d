"""Which sites a site may exchange speech with, once it insists on encryption."""

from tsc.gateways.network.protocol.context import Context
from tsc.gateways.network.protocol.peers import Peer, Peers
from tsc.model.commands import ClearAlarm, RaiseAlarm

UNENCRYPTED = "network_unencrypted"


def may_call(context: Context, peer: Peer) -> bool:
    return not context.settings.require_encryption or (peer.profile is not None and peer.profile.srtp)


class Privacy:
    """Keeps an alarm open for each site that is in touch and gets no calls."""

    def __init__(self, context: Context, peers: Peers) -> None:
        self._context, self._peers = context, peers
        self._refused: set[str] = set()

    def check(self) -> None:
        context = self._context
        refused = {name for name, peer in self._peers.online.items() if not may_call(context, peer)}
        for name in sorted(refused - self._refused):
            text = f"No calls are made to or from {name}, which cannot encrypt speech. Upgrade that site."
            context.post(RaiseAlarm(alarm_name=UNENCRYPTED, subject=name, text=text))
        for name in sorted(self._refused - refused):
            context.post(ClearAlarm(alarm_name=UNENCRYPTED, subject=name))
        self._refused = refused
