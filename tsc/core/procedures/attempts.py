"""The record of radios that ask for service and may not have it, and the alarm about one that is barred."""

from dataclasses import dataclass, field

from codec.address import Address
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.state.alarms import Alarms
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.model.events import Attempt
from tsc.model.rate_limit import RateLimit
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import Severity

ALARM = "barred_radio"
_AGAIN_S = 3600.0  # a radio that stays at this site raises the alarm no more often
_AGAIN_AFTER_MOVING_S = 10.0
_MAX_REMEMBERED = 4096


@dataclass(eq=False)
class Attempts:
    clock: Clock
    journal: Journal
    policy: Policy
    alarms: Alarms
    subscribers: Subscribers
    _of_each_radio: RateLimit = field(default_factory=lambda: RateLimit(1 / 60, 10))
    _of_each_reason: RateLimit = field(default_factory=lambda: RateLimit(1 / 2, 100))
    _alarmed_at: dict[Address, float] = field(default_factory=dict)  # the latest comes last

    def note(self, radio: Address, request: str, reason: str, quality_db: float | None) -> None:
        now, site, subscribers = self.clock.now, self.policy.settings.site.name, self.subscribers
        rights = subscribers.subscriber(radio).rights
        at_all_hours = rights.barred and all(then.barred for _, then in rights.schedule)
        barred = radio in subscribers.barred or at_all_hours
        wait = _AGAIN_AFTER_MOVING_S if subscribers.gateway_for(radio) else _AGAIN_S
        is_news = barred and now - self._alarmed_at.get(radio, -_AGAIN_S) >= wait
        reason = "barred" if barred else reason
        if is_news or (self._of_each_radio.allows(now, radio) and self._of_each_reason.allows(now, reason)):
            self.journal.report(Attempt(radio=radio, site=site, request=request, reason=reason, quality_db=quality_db))
        if is_news:
            self._raise_alarm(radio, site, quality_db)

    def forget(self, radio: Address) -> None:
        """Its bar has been lifted."""
        self._alarmed_at.pop(radio, None)
        self.alarms.clear(ALARM, str(radio))

    def _raise_alarm(self, radio: Address, site: str, quality_db: float | None) -> None:
        self._alarmed_at.pop(radio, None)
        self._alarmed_at[radio] = self.clock.now
        keep_newest(self._alarmed_at, _MAX_REMEMBERED)
        who = self.subscribers.named(radio)
        signal = "" if quality_db is None else f", with a signal of {quality_db:.0f} dB"
        why = f". Reason: {reason}" if (reason := self.subscribers.barred.get(radio)) else ""
        self.alarms.raise_(
            ALARM, str(radio), Severity.FAULT, f"the barred radio {who} was heard at {site}{signal}{why}"
        )
