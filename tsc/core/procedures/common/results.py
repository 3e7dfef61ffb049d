"""The results of commands. One that is repeated with the same id gets the same result, and is not done twice."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.state.call import Call
from tsc.model.commands import MAX_REMEMBERED_IDS
from tsc.model.events import CommandResult
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import Outcome

Result = tuple[Outcome, str]
DONE: Result = (Outcome.DONE, "")
_MOST_NAMED = 5


def describe(call: Call) -> str:
    return f"the {'emergency ' if call.holds_emergency else ''}call from {call.caller} to {call.called}"


def cut_off(calls: Iterable[Call]) -> Result:
    """The result of a command that ends these calls. Emergencies are named first."""
    named = [describe(call) for call in sorted(calls, key=lambda call: -call.rank) if call.host is None]
    more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return (Outcome.DONE, f"cut off {', '.join(named[:_MOST_NAMED])}{more}") if named else DONE


@dataclass(eq=False)
class Results:
    clock: Clock
    journal: Journal
    _results: dict[str, CommandResult | None] = field(default_factory=dict)  # None while it is being carried out

    def is_new(self, command_id: str | None) -> bool:
        if command_id in self._results:
            if earlier := self._results[command_id]:
                self.journal.report(earlier)
            return False
        if command_id:
            self._results[command_id] = None
            keep_newest(self._results, MAX_REMEMBERED_IDS)
        return True

    def finish(self, command_id: str | None, result: Result) -> None:
        if command_id:
            self.clock.spawn_aside(self._report(command_id, result))

    async def _report(self, command_id: str, result: Result) -> None:
        await self.journal.stored()
        event = CommandResult(command=command_id, outcome=result[0], detail=result[1])
        if command_id in self._results:
            self._results[command_id] = event
        self.journal.report(event)
