"""Sharing a data channel: its links take turns, with random access frames between them (17.2.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from codec.dataitems import LONGEST_ITEM
from codec.layout import Codeword
from codec.messages import RQX
from codec.standard_data import DACKD, DAHYX, DAL, DRQG, DRQX, DRQZ, DRUGI, RLA, RQD
from tsc.core.air.clock import Clock
from tsc.core.air.data_slots import WAIT_FRAMES
from tsc.core.procedures.standard_data.forwarding import Forwarding
from tsc.core.procedures.standard_data.group_sending import GroupSending
from tsc.core.procedures.standard_data.transferring import PAUSE, Transferring
from tsc.core.state.data_calls import DataChannel, DataLink

_KEEP_ALIVE_S = 15.0
_OVERDUE_S = 30.0  # half of the least TDX. The longest message to a group, and a poll of every radio, fit in the rest
_ROUND_WORDS = 300  # what all the busy links send between two turns of one, which takes about 20 s
_SHORT_ITEM = 6  # data codewords; also for a radio that must be answered out of turn
_FRAME_GAP, _FRAME_GAP_ALONE = 16, 130  # slots. A radio that is alone can say all that it wants in its replies
_SHORTEST_FRAME, _LONGEST_FRAME = 2, 31


class _Job(Enum):
    CLOSE = auto()
    EXPEDITE = auto()
    POLL = auto()
    SEND = auto()
    RECEIVE = auto()
    GROUP = auto()


@dataclass
class _Frames:
    length: int = _SHORTEST_FRAME
    ended_in: int = 0  # a slot
    contended: bool = False


@dataclass(eq=False)
class TakingTurns:
    clock: Clock
    group_sending: GroupSending
    forwarding: Forwarding
    transferring: Transferring

    async def run(self, on: DataChannel, hear_request: Callable[[RQD | RQX], None]) -> None:
        """Until the channel has no link left, or must close. `hear_request` takes the requests for further calls."""
        slots, frames = on.slots, _Frames(ended_in=on.slots.number)
        unacknowledged: DataLink | None = None  # its dataitem has just come
        may_post, answer = True, partial(self._answer_all, on, hear_request)
        while on.links and not on.closing:
            link, job = self._next_turn(on)
            gap = _FRAME_GAP if len(on.links) > 1 else _FRAME_GAP_ALONE
            frame_due = slots.number - frames.ended_in >= (1 if frames.contended else gap)
            posting = bool(slots.posted) and (may_post or job is None)
            if unacknowledged and (frame_due or posting or (link, job) != (unacknowledged, _Job.RECEIVE)):
                await self._acknowledge(unacknowledged)
            unacknowledged, may_post = None, not posting
            if posting:
                await slots.send_posted()
            elif frame_due or link is None or job is None:
                await answer(await self._frame(on, frames))
                frames.ended_in = slots.number
            elif link.open and job is self._job(link):
                if not self._is_overdue(link):  # a poll that only keeps a radio here does not cost it its turn
                    on.links[link.trans] = on.links.pop(link.trans)
                if job is _Job.GROUP:
                    await self.group_sending.take_turn(link, answer)
                elif await self._take_turn(link, job):
                    unacknowledged = link
        if unacknowledged:
            await self._acknowledge(unacknowledged)

    def _next_turn(self, on: DataChannel) -> tuple[DataLink | None, _Job | None]:
        """Closing and expedited data go first (17.2.2). So does looking for a radio that has just been sent here,
        or that has had no turn for so long that it would soon leave."""

        def rank(turn: tuple[DataLink, _Job]) -> int:
            link, job = turn
            urgent = job in (_Job.CLOSE, _Job.EXPEDITE, _Job.GROUP) or link.arrived_at is None
            return 0 if (urgent or self._is_overdue(link)) and link.misses < 2 else 1

        turns = [(link, job) for link in on.links.values() if (job := self._job(link))]
        return min(turns, key=rank) if turns else (None, None)

    def _is_overdue(self, link: DataLink) -> bool:
        in_contact = not self.transferring.is_out_of_contact(link)
        return in_contact and self.clock.now - link.heard_at > _OVERDUE_S

    def _job(self, link: DataLink) -> _Job | None:
        down, up = link.down, link.up
        if not link.granted:
            return None
        if link.is_group:
            return _Job.GROUP
        if link.call.outcome and (link.abandoned or not (down.waiting or link.expedited)):
            return _Job.CLOSE
        if self.clock.now < link.rests_until:
            return None
        if self.transferring.is_out_of_contact(link) or self._is_overdue(link):
            return _Job.POLL
        if link.expedited:
            return _Job.EXPEDITE
        may_receive = (up.invited is not None and not link.call.outcome) or (
            up.offered is not None and self.forwarding.has_room(link)
        )
        if down.waiting and not (may_receive and link.sent_last):
            return _Job.SEND if down.sending or down.allowed is not None else _Job.POLL
        if may_receive:
            return _Job.RECEIVE
        return _Job.POLL if self.clock.now - link.heard_at > _KEEP_ALIVE_S else None

    async def _take_turn(self, link: DataLink, job: _Job) -> bool:
        """True means that the link's PACK is due."""
        transferring = self.transferring
        longest = max(_SHORT_ITEM, min(LONGEST_ITEM, _ROUND_WORDS // (1 + self._others_busy(link)) // 2 * 2))
        if job is _Job.RECEIVE:
            link.sent_last = False
            return await transferring.receive(link, longest)
        if job is _Job.SEND:
            link.sent_last = True
            await transferring.send(link, longest)
        elif job is _Job.POLL:
            await transferring.poll(link)
            link.sent_last = link.down.allowed is None
        else:
            await (transferring.close(link) if job is _Job.CLOSE else transferring.expedite(link))
        return False

    def _others_busy(self, link: DataLink) -> int:
        others = (each for each in link.on.links.values() if each is not link)
        return sum(each.down.waiting or each.up.offered is not None for each in others)

    async def _acknowledge(self, link: DataLink) -> None:
        """After a radio's last dataitem no GO will show it that it has missed the PACK, so that goes twice."""
        for _ in range(2 if link.up.offered is None else 1):
            if link.open and link.up.ack:
                p_n, itenum = link.up.ack
                tnitel = link.down.outbox.tnitel(link.call.hadt)
                ack = DAL(atrans=link.trans, p_n=p_n, itenum=itenum, tnitel=tnitel, w_f=WAIT_FRAMES)
                await link.on.slots.exchange((ack,))

    async def _frame(self, on: DataChannel, frames: _Frames) -> list[Codeword]:
        """A collision holds 2.4 radios on average, and each of them gets a slot in the next frame."""
        frame = await on.slots.exchange((DAL(w_f=WAIT_FRAMES, dn=frames.length),), frames.length)
        wanted = max(round(2.4 * frame.collisions) + 1, frames.length * 2 // 3)
        frames.length = max(_SHORTEST_FRAME, min(wanted, 2 * len(on.links), _LONGEST_FRAME))
        frames.contended = frame.collisions > 0
        return frame.requests

    async def _answer_all(
        self, on: DataChannel, hear_request: Callable[[RQD | RQX], None], requests: list[Codeword]
    ) -> None:
        for word in requests:
            if isinstance(word, RQD | RQX):
                hear_request(word)
            else:
                await self._answer(on, word)
        while requests and on.slots.posted:  # replies go before the next frame
            await on.slots.send_posted()

    async def _answer(self, on: DataChannel, word: Codeword) -> None:
        """A radio gives up its link if its requests go unanswered, so none waits for its turn (17.2.1.2.7)."""
        if not isinstance(word, DRUGI | DRQZ | DRQX | RLA | DRQG):
            return
        link = on.links.get(word.trans)
        if isinstance(word, DRQX) and not word.trans:
            link = next((each for each in on.links.values() if each.address == word.address1), None)
        if link and link.is_group:
            return
        if isinstance(word, DRUGI | DRQX) and (link is None or link.address != word.address1):
            prefix, ident = word.address1
            closed = DACKD(pfix=prefix, ident1=ident, trans=word.trans)
            ahoy = DAHYX(pfix=prefix, ident1=ident, i_t=word.trans > 0, trans=word.trans)
            await on.slots.exchange((closed if isinstance(word, DRQX) else ahoy,))
        elif link:
            await self.transferring.hear(link, word)
            if link.open and isinstance(word, DRUGI | RLA):
                await self._resume(link, word)

    async def _resume(self, link: DataLink, word: DRUGI | RLA) -> None:
        up, down, transferring = link.up, link.down, self.transferring
        longest = _SHORT_ITEM if self._others_busy(link) else LONGEST_ITEM
        if self._job(link) is _Job.CLOSE or (link.call.outcome and up.offered is not None and not down.waiting):
            await transferring.close(link)
        elif link.expedited:
            await transferring.expedite(link)
        elif isinstance(word, RLA) and up.invited is None:
            await self._acknowledge(link)
        elif isinstance(word, RLA) or up.offered is not None:
            up.ack_with_go |= isinstance(word, RLA) and up.ack is not None
            if await transferring.receive(link, longest):
                await self._acknowledge(link)
        elif down.allowed is not None and down.waiting:
            await transferring.send(link, longest)
        elif down.allowed is not None:
            prefix, ident = link.address
            await link.on.slots.exchange((DACKD(pfix=prefix, ident1=ident, reason=PAUSE, trans=link.trans),))
