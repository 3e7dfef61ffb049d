"""The status messages and short data that are on their way."""

from dataclasses import dataclass, field

from codec.address import Address
from codec.data import DATA
from codec.dialling import Party
from tsc.core.air.clock import Signal, Task
from tsc.core.state.requests import Request
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import Outcome, Traffic

MAX_REMEMBERED_RADIOS = 4000

Segment = tuple[DATA, ...]


@dataclass(eq=False, kw_only=True)
class Delivery:
    """A status or short data on its way."""

    id: str
    sender: Party
    recipient: Party
    status: int | None = None
    codewords: tuple[DATA, ...] = ()
    later: tuple[Segment, ...] = ()  # the segments that follow this one
    request: Request | None = None
    from_gateway: str | None = None
    command: str | None = None  # the id of the command that sent it
    may_be_held: bool = False
    held: bool = False  # it has been stored, and outlasts a restart
    task: Task | None = None
    far_outcome: Outcome | None = None
    diverted_to: Party | None = None
    changed: Signal = field(default_factory=Signal)

    @property
    def traffic(self) -> Traffic:
        return Traffic.SPEECH if self.status in (0, 31) else Traffic.DATA

    @property
    def content(self) -> tuple[Party, int | None, tuple[DATA, ...]]:
        return self.recipient, self.status, self.codewords


class Deliveries(dict[str, Delivery]):
    """By their ids."""

    def __init__(self) -> None:
        self.latest: dict[Address, tuple[object, float]] = {}  # what each radio last had delivered, and when

    def remember(self, radio: Address, delivery: Delivery, now: float) -> None:
        self.latest.pop(radio, None)
        self.latest[radio] = delivery.content, now
        keep_newest(self.latest, MAX_REMEMBERED_RADIOS)
