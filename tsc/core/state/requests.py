"""The requests that radios have made, and that have not had their last answer."""

from codec import messages as m
from codec.address import PABXI, REGI, TSCI, Address
from codec.standard_data import RQD
from tsc.core.air.clock import Task, Timer
from tsc.core.air.links import ChannelLink, ControlLink
from tsc.core.air.outgoing import DueReply, Outgoing, Urgency
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import TI_S, TJ_S, TW_S

RequestWord = m.RQS | m.RQE | m.RQX | m.RQT | m.RQR | m.RQQ | m.RQC | RQD


def sender_of(word: RequestWord) -> Address:
    return word.address1 if isinstance(word, m.RQR) else word.address2


def ident1_of(word: RequestWord) -> int:
    """IDENT1 of everything that is said about a request (5.5.2.1)."""
    short_pabx = isinstance(word, m.RQS | m.RQE | m.RQC) and word.ext
    return REGI if isinstance(word, m.RQR) else PABXI if short_pabx else word.ident1


class Request:
    """A request on the control channel, or an include request on a traffic channel."""

    def __init__(self, word: RequestWord, link: ChannelLink, now: float) -> None:
        self.word, self.link, self.radio, self.ident1 = word, link, sender_of(word), ident1_of(word)
        self.on_control = isinstance(link, ControlLink)
        self.emergency = isinstance(word, m.RQE) or (isinstance(word, RQD) and word.e == 1)
        self.urgency = Urgency.EMERGENCY if self.emergency else Urgency.PROGRESS
        to_controller = isinstance(word, m.RQR | m.RQT) or (isinstance(word, m.RQQ | m.RQC) and self.ident1 == TSCI)
        self.patience_s = TI_S if not self.on_control else TJ_S if to_controller else TW_S  # the radio's timer
        self.began_at = self.heard_at = now
        self.slot = 0  # in which it was last heard
        self.due: DueReply | None = None
        self.call: str | None = None  # the id of the call that it has become
        self.delivery: str | None = None  # or of the message
        self.open = True
        self.ending = False  # its last answer has been decided
        self.abandoned = False  # the radio has stopped waiting for an answer
        self.supplied = False  # it has sent an address or data, so the same request again would be a new one
        self.demanded = False  # a registration that ALHR asked for
        self.polled = False  # short data that a poll invited
        self.progress = self.interim  # what the radio was last told
        self.telling: Outgoing | None = None
        self.tasks: list[Task] = []
        self.timer: Timer | None = None

    def ack(self, kind: type[m.Acknowledgement], qual: int) -> m.Acknowledgement:
        return kind(pfix=self.radio.prefix, ident1=self.ident1, ident2=self.radio.ident, qual=qual)

    @property
    def special_code(self) -> int | None:
        """What an emergency of the special kind has in place of the called ident."""
        word = self.word
        return word.ident1 if isinstance(word, m.RQE) and word.flag2 and not word.ext else None

    @property
    def interim(self) -> m.Acknowledgement:
        """The acknowledgement which says that more will follow."""
        return self.ack(m.ACKE, 0) if self.emergency else self.ack(m.ACKI, 1)

    @property
    def idents(self) -> dict[str, int]:
        return {"pfix": self.radio.prefix, "ident1": self.ident1, "ident2": self.radio.ident}

    @property
    def gives_up_at(self) -> float:
        """When the radio's timer may run out. Nothing may be said about the request after that (9.1.1.10, 10.1.7)."""
        return self.heard_at + self.patience_s

    @property
    def unanswered(self) -> bool:
        return self.due is not None and not self.due.settled


class Requests:
    def __init__(self, whereabouts: Whereabouts) -> None:
        self._whereabouts = whereabouts
        self.open: dict[Address, Request] = {}  # a radio makes one request at a time (9.2.1),
        self.registering: dict[Address, Request] = {}  # but may be made to register meanwhile,
        self.including: dict[Address, Request] = {}  # or be drawn into a call, and ask for an include there
        self.unreleased: dict[Address, Request] = {}  # their calls are over, but their radios may not know

    def add(self, request: Request) -> None:
        table = self.table_for(request.word, request.on_control)
        table[request.radio] = request
        if table is self.open:
            self.unreleased.pop(request.radio, None)

    def table_for(self, word: RequestWord, on_control: bool) -> dict[Address, Request]:
        return self.including if not on_control else self.registering if isinstance(word, m.RQR) else self.open

    def every(self) -> list[Request]:
        return [*self.open.values(), *self.registering.values(), *self.including.values()]

    def is_unavailable(self, radio: Address) -> bool:
        """Whether a radio that is in no call must not be called: it cannot hear, or is asking for an emergency."""
        request = self.open.get(radio)
        away = self._whereabouts.is_stranded(radio) or radio in self._whereabouts.on_data_channel
        return away or (request is not None and request.emergency)
