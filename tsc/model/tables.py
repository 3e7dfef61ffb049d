"""Tables that must not grow without limit."""

from typing import Any


def keep_newest(table: dict[Any, Any], limit: int) -> None:
    """Drop the entries that were added first, until no more than `limit` are left."""
    while len(table) > limit:
        del table[next(iter(table))]
