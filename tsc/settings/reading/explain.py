"""Turns pydantic's errors into sentences that name the cure.

A value is quoted only where a number or a fixed word was expected, so a misplaced password is not printed.
"""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from tsc.model.fields import NAME_PATTERN
from tsc.settings.problems import Location, closest, quoted, suggestion
from tsc.settings.reading.descriptions import description
from tsc.settings.reading.shapes import homes_of, keys_at, keys_of
from tsc.settings.reading.words import truth

_MAPPING, _LIST = "`key: value` settings", "a list, as in [a, b] or with a `- ` before each item"
_EXPECTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a number",
    "string": "text",
    "path": "a path",
    "dict": _MAPPING,
    "model": _MAPPING,
    "list": _LIST,
    "tuple": _LIST,
    "set": _LIST,
    "frozen": _LIST,
    "sequence": _LIST,
}
_BOUNDS = {"ge": "at least", "le": "at most", "gt": "more than", "lt": "less than"}


def place_of(error: ErrorDetails, data: Any) -> Location:
    """Where in the data an error lies. pydantic's own location also names the members of unions."""

    def walk(node: Any, parts: Location) -> Iterator[tuple[Location, Any]]:
        if not parts:
            yield (), node
            return
        head: Any = parts[0]
        if (isinstance(node, dict) and head in node) or (isinstance(node, list) and head in range(len(node))):
            yield from (((head, *rest), value) for rest, value in walk(node[head], parts[1:]))
        yield from walk(node, parts[1:])

    places = list(walk(data, error["loc"][:-1] if error["type"] == "missing" else error["loc"]))
    return next((place for place, value in places if value is error["input"]), places[0][0])


def explain(errors: list[ErrorDetails], model: type[BaseModel], data: Any) -> Iterator[tuple[Location, str]]:
    """Report each fault once. pydantic gives an error for each member of a union, and two for a misspelt key."""
    placed = [(place_of(error, data), error) for error in errors]
    understood = {
        place[:length] for place, error in placed for length in range(len(place) + (_expected(error) is None))
    }
    expected: dict[Location, list[ErrorDetails]] = {}
    meant: set[Location] = set()
    for place, error in placed:
        if error["type"] == "extra_forbidden":
            known = list(keys_at(model, data, place[:-1]))
            meant.add((*place[:-1], closest(str(place[-1]), known) or ""))
            yield place, f"unknown key; {_cure_for_key(str(place[-1]), known, model)}"
    for place, error in placed:
        if error["type"] == "missing":
            key = str(error["loc"][-1])
            if (*place, key) not in meant:
                owner = keys_at(model, data, place).get(key)
                about = description(owner, key) if owner else ""
                yield place, f"{key!r} is missing; add it. {about}".strip()
        elif _expected(error):
            if place not in understood:
                expected.setdefault(place, []).append(error)
        elif error["type"] != "extra_forbidden" and not _follows_from_items(error, place, placed):
            yield _tag_place(place, error), _misshapen(error, model, data, place) or _sentence(error)
    for place, group in expected.items():
        yield place, _mismatch(group) + _cure_for_section(group, keys_at(model, data, place))


def _misshapen(error: ErrorDetails, model: type[BaseModel], data: Any, place: Location) -> str | None:
    """A regular expression means nothing to an installer, so the setting's description takes its place."""
    if error["type"] != "string_pattern_mismatch" or error["ctx"]["pattern"] == NAME_PATTERN or not place:
        return None
    owner = keys_at(model, data, place[:-1]).get(str(place[-1]))
    about = description(owner, str(place[-1])) if owner else ""
    return f"this is not in the right form. {about}" if about else None


def _cure_for_section(errors: list[ErrorDetails], keys: dict[str, type[BaseModel]]) -> str:
    """For a word or a list that stands where settings belong, as in `mixer: on`."""
    kind, value = errors[0]["type"], errors[0]["input"]
    if len(errors) > 1:
        return ""
    if kind == "dict_type" and isinstance(value, list):
        return "; write each as `its-name: ...`, with no `- ` before it"
    if not (kind.startswith("model") and keys):
        return ""
    some = ", ".join(f"`{key}`" for key in list(keys)[:3])
    if (meant := truth(str(value))) is False:
        return "; to do without it, remove it"
    if meant and not any(keys_of(owner)[key].is_required() for key, owner in keys.items()):
        return f"; write {{}} for the defaults, or keys such as {some}"
    return f"; under it go keys such as {some}"


def _follows_from_items(error: ErrorDetails, place: Location, placed: list[tuple[Location, ErrorDetails]]) -> bool:
    """pydantic calls a list too short once it has dropped the bad items."""
    return error["type"] == "too_short" and any(other[: len(place)] == place != other for other, _ in placed)


def _cure_for_key(key: str, known: list[str], model: type[BaseModel]) -> str:
    if "\xa0" in key:
        return "replace the non-breaking spaces by plain ones"
    if ":" in key or "=" in key:
        return "write `key: value`, with a space after the colon"
    homes = homes_of(model, key)
    if homes and not closest(key, known):
        where = " or ".join(f"under {home}" if home else "at the top level" for home in homes[:3])
        return f"check the indentation: it belongs {where}"
    return suggestion(key, known)


def _expected(error: ErrorDetails) -> str | None:
    kind = error["type"]
    if kind in ("literal_error", "enum"):
        return str(error["ctx"]["expected"])
    if kind == "is_instance_of":
        return {"Sequence": _LIST, "Path": "a path"}.get(error["ctx"]["class"])
    if kind.endswith(("_type", "_parsing")) or kind in ("int_from_float", "finite_number", "sequence_str"):
        return _EXPECTED.get(kind.split("_")[0])
    return None


def _mismatch(errors: list[ErrorDetails]) -> str:
    value = errors[0]["input"]
    wanted = list(dict.fromkeys(str(_expected(error)) for error in errors))
    text = f"expected {' or '.join(wanted)}"
    if value is None or isinstance(value, dict | list):
        return f"{text}, not {'nothing' if value is None else 'a list' if isinstance(value, list) else 'a mapping'}"
    if _MAPPING in wanted or _LIST in wanted:
        return text
    text += f", not {quoted(value)}"
    if match := closest(str(value), re.findall(r"'([^']*)'", " ".join(wanted))):
        return f"{text}; did you mean {match!r}?"
    if "whole number" in text and re.fullmatch(r"[0-9][0-9A-Fa-f]{3,}", str(value)):
        return f"{text}; a hexadecimal number starts with 0x"
    return text


def _tag_place(place: Location, error: ErrorDetails) -> Location:
    return (*place, error["ctx"]["discriminator"].strip("'")) if error["type"] == "union_tag_invalid" else place


def _sentence(error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "union_tag_invalid":
        choices = re.findall(r"'([^']*)'", context["expected_tags"])
        return f"{quoted(context['tag'])} is not known; {suggestion(context['tag'], choices)}"
    if kind == "union_tag_not_found":
        return f"{context['discriminator']} is missing; add it"
    if kind.startswith(("greater_than", "less_than")):
        ((bound, limit),) = context.items()
        return f"{str(error['input'])[:40]} is out of range; it must be {_BOUNDS[bound]} {limit:.12g}"
    if kind == "ip_any_address":
        return "give an IP address by itself, such as 192.168.1.10, with no name, port or brackets"
    if kind == "string_pattern_mismatch" and context["pattern"] == NAME_PATTERN:
        return "a name has only A to Z, a to z, digits, '_', '.' and '-', and starts with a letter or a digit"
    return (error["msg"][:1].lower() + error["msg"][1:]).replace(" after validation", "")
