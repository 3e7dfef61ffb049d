"""Status and short data between sites. Each is repeated until a receipt comes, and is delivered at most once."""

import math
from dataclasses import dataclass

from codec.address import Address
from codec.data import DATA
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.context import FIRST_ANSWER_S, NAME, REFRESH_S, RETRY_S, SILENCE_S, Context
from tsc.gateways.network.protocol.peers import Peer, Peers
from tsc.model.commands import CancelMessage, FinishMessage, PlaceMessage, ReportProgress
from tsc.model.events import MessageEvent, MessageOffer, ShortData
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import CallState, Outcome

MAX_MESSAGES = 4000  # on their way, in each direction
MAX_RECEIPTS = 5000
_PARAMETER_BITS = 46


@dataclass
class _Sent:
    transfer: wire.Transfer
    awaited: bool  # by the core; nobody waits for a copy to a group
    heard_at: float
    sent_at: float = -math.inf
    answered: bool = False
    held: bool = False


@dataclass
class _Taken:
    site: str
    heard_at: float


class Messaging:
    def __init__(self, context: Context, peers: Peers) -> None:
        self._context, self._peers = context, peers
        self.sent: dict[str, dict[str, _Sent]] = {}  # by message, then site
        self.taken: dict[str, _Taken] = {}
        self._receipts: dict[tuple[str, str], wire.Receipt] = {}

    def send(self, offer: MessageOffer, peer: Peer | None) -> None:
        if peer is None or offer.message in self.taken:  # the radio has moved on
            self._context.post(FinishMessage(message=offer.message, outcome=Outcome.UNAVAILABLE))
        elif len(self.sent) >= MAX_MESSAGES:
            self._context.post(FinishMessage(message=offer.message, outcome=Outcome.OVERLOAD))
        else:
            self._begin(offer, offer.status, peer)

    def copy_to(self, sites: set[str], event: ShortData) -> None:
        for site in sorted(sites):
            if (peer := self._peers.online.get(site)) and len(self.sent) < MAX_MESSAGES:
                self._begin(event, None, peer)

    def on_end(self, event: MessageEvent) -> None:
        if event.from_gateway == NAME and (taken := self.taken.pop(event.message, None)):
            receipt = wire.Receipt(message=event.message, outcome=event.outcome, diverted_to=event.diverted_to)
            self._conclude(taken.site, receipt)
        for site in self.sent.pop(event.message, ()):
            self._context.send(site, wire.Withdrawal(message=event.message))

    def on_transfer(self, site: str, transfer: wire.Transfer) -> None:
        context, taken = self._context, self.taken.get(transfer.message)
        if receipt := self._receipts.get((site, transfer.message)):
            return context.send(site, receipt)
        if (transfer.status is None) == (not transfer.data) or (taken and taken.site != site):
            return self._conclude(site, wire.Receipt(message=transfer.message, outcome=Outcome.DENIED))
        if not taken and len(self.taken) >= MAX_MESSAGES:
            return self._conclude(site, wire.Receipt(message=transfer.message, outcome=Outcome.OVERLOAD))
        self.taken[transfer.message] = _Taken(site, context.now)
        if not taken:
            words = (divmod(word, 1 << _PARAMETER_BITS) for word in transfer.data)
            context.post(
                PlaceMessage(
                    gateway=NAME,
                    message=transfer.message,
                    sender=transfer.sender,
                    to=transfer.to,
                    status=transfer.status,
                    codewords=tuple(DATA(rsa=rsa, parameters=parameters) for rsa, parameters in words),
                )
            )
        if (held := self._in_call(transfer.to)) or taken:  # else the outcome is only a slot or two away
            context.send(site, wire.Receipt(message=transfer.message, held=held))
        return None

    def on_receipt(self, site: str, receipt: wire.Receipt) -> None:
        if (sent := self.sent.get(receipt.message, {}).get(site)) is None:
            return
        sent.heard_at, sent.answered = self._context.now, True
        if receipt.outcome:
            self._finish(site, sent, receipt)
        elif receipt.held and sent.awaited and not sent.held:
            sent.held = True
            self._context.post(ReportProgress(call=receipt.message, state=CallState.WAITING))

    def on_withdrawal(self, site: str, message: str) -> None:
        """A withdrawal can arrive before the message that it withdraws, so it is remembered."""
        if (taken := self.taken.get(message)) and taken.site == site:
            self._context.post(CancelMessage(gateway=NAME, message=message))
        elif (site, message) not in self._receipts:
            self._conclude(site, wire.Receipt(message=message, outcome=Outcome.CANCELLED))

    def tick(self) -> None:
        now = self._context.now
        for site, sent in [item for copies in self.sent.values() for item in copies.items()]:
            if now - sent.heard_at >= (SILENCE_S if sent.answered else FIRST_ANSWER_S):
                self._finish(site, sent, wire.Receipt(message=sent.transfer.message, outcome=Outcome.UNAVAILABLE))
                self._context.send(site, wire.Withdrawal(message=sent.transfer.message))
                self._peers.doubt(site)
            elif now - sent.sent_at >= (REFRESH_S if sent.answered else RETRY_S):
                self._say(site, sent)
        for message, taken in self.taken.items():
            if now - taken.heard_at >= SILENCE_S:
                self._context.post(CancelMessage(gateway=NAME, message=message))

    def _begin(self, message: MessageOffer | ShortData, status: int | None, peer: Peer) -> None:
        assert isinstance(message.recipient, Address)
        transfer = wire.Transfer(
            message=message.message,
            to_run=peer.run,
            sender=message.sender,
            to=message.recipient,
            status=status,
            data=tuple(word.rsa << _PARAMETER_BITS | word.parameters for word in message.codewords),
        )
        sent = _Sent(transfer, isinstance(message, MessageOffer), self._context.now)
        self.sent.setdefault(transfer.message, {})[peer.name] = sent
        self._say(peer.name, sent)

    def _say(self, site: str, sent: _Sent) -> None:
        sent.sent_at = self._context.now
        self._context.send(site, sent.transfer)

    def _finish(self, site: str, sent: _Sent, receipt: wire.Receipt) -> None:
        message, outcome = receipt.message, receipt.outcome or Outcome.FAILED
        del self.sent[message][site]
        if not self.sent[message]:
            del self.sent[message]
        if sent.awaited:
            self._context.post(FinishMessage(message=message, outcome=outcome, diverted_to=receipt.diverted_to))

    def _conclude(self, site: str, receipt: wire.Receipt) -> None:
        self._receipts[site, receipt.message] = receipt
        keep_newest(self._receipts, MAX_RECEIPTS)
        self._context.send(site, receipt)

    def _in_call(self, radio: Address) -> bool:
        calls = (call for call in self._context.calls.values() if call.state is CallState.CONNECTED and call.channel)
        return radio not in self._context.directory.groups and any(radio in (c.sender, c.recipient) for c in calls)
