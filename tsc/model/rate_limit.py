"""A limit on how often something may happen, which lets a burst through. It is handed the time."""

from collections.abc import Hashable

from tsc.model.tables import keep_newest


class RateLimit:
    """A token bucket for each key, kept as the time at which that bucket will be full again.

    A refusal costs nothing, unless there is an `overdraft`. Then it takes a token too, down to that many below empty,
    so whoever keeps on asking stays refused. Beyond `max_keys`, the key that has been silent longest is forgotten.
    """

    def __init__(self, per_second: float, burst: float, *, overdraft: float = 0, max_keys: int = 4096) -> None:
        self._per_second, self._burst, self._overdraft, self._max_keys = per_second, burst, overdraft, max_keys
        self._full_at: dict[Hashable, float] = {}  # the latest to ask comes last

    def allows(self, now: float, key: Hashable = None, tokens: int = 1) -> bool:
        """Take the tokens if the bucket has them."""
        before = max(self._full_at.pop(key, now), now)
        after, limit = before + tokens / self._per_second, now + self._burst / self._per_second
        allowed = after <= limit
        charged = min(after, limit + self._overdraft / self._per_second)
        self._full_at[key] = charged if allowed or self._overdraft else before
        keep_newest(self._full_at, self._max_keys)
        return allowed

    def charge(self, tokens: int, key: Hashable = None) -> None:
        """Take more tokens for what `allows` has just let through, even if the bucket does not have them."""
        self._full_at[key] += tokens / self._per_second
