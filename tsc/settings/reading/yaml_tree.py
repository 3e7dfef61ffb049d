"""YAML as plain data that remembers its lines.

PyYAML only parses here. Its own loaders follow YAML 1.1, which reads `0101` as 65, `20:1` as 1201 and `no` as false,
and lets a repeated key replace the first without a word. Here such values stay text, for the model to interpret.
"""

import re
from typing import Any

import yaml

from tsc.settings.problems import MAX_PROBLEMS, Location, Problem, SettingsError, quoted

MAX_VALUES = 4_000_000  # counted with every alias written out
MAX_ALIASED_VALUES = 2_000_000
MAX_DEPTH = 32

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS: dict[str, bool | None] = {"": None, "~": None} | {
    spelling: value
    for word, value in (("null", None), ("true", True), ("false", False))
    for spelling in (word, word.title(), word.upper())
}
_NUMBER = re.compile(
    r"(-?(?:0|[1-9][0-9]{0,30})|0[xX][0-9a-fA-F]{1,30}|0b[01]{1,64}|0o[0-7]{1,30})|-?(?:0|[1-9][0-9]{0,30})\.[0-9]+"
)
_LAYOUT = re.compile(r"^[ \xa0]*(?:-[ \xa0]+)?(?:\w+:[ \xa0]+)?", re.MULTILINE)
_LIKE_TEXT = re.compile(r"(?<=\S) (#[0-9].*?|# [0-9]+|#[^\s#]+) *$")
_CURES = {
    "cannot start any token": "indent with spaces, not tabs, and put quotes round a value that starts with @, % or `",
    "tab character": "indent with spaces, not tabs",
    "mapping values are not allowed": "check the indentation here and the colon on the line above, "
    "and put quotes round a value that holds ': '",
    "expected ':'": "write `key: value`, with a space after the colon",
    "expected ',' or": "close the bracket, and put quotes round a value that holds brackets, commas or #",
    "end of stream": "close the quotes",
    "alphabetic or numeric": "put quotes round a value that starts with * or &",
    "escape": "use single quotes round a value that holds a backslash",
}


class Map(dict[str, Any]):
    """`written` holds each key's line, and its value's own spelling if that is a scalar."""

    __slots__ = ("written",)
    written: dict[Any, tuple[int, str | None]]


class Items(list[Any]):
    """`written` is as in `Map`, by index."""

    __slots__ = ("written",)
    written: dict[Any, tuple[int, str | None]]


class Tree:
    """One parsed file. `problems` holds those faults that did not stop the reading.

    `comments` has the lines whose comment may be meant as text, as in `Truck #12`: what stands before it, and itself.
    """

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.problems: list[Problem] = []
        if "\xa0" in text:  # copied from a web page
            text = _LAYOUT.sub(lambda found: found[0].replace("\xa0", " "), text)
        self.comments = _doubtful_comments(text)
        self._anchors: dict[str, tuple[Any, str | None, int]] = {}
        self._values = self._aliased = 0
        try:
            self._next = _Parser(text).get_event
            self.data = self._document()
        except yaml.MarkedYAMLError as error:
            raise SettingsError([*self.problems, self._syntax(error, text)]) from None
        except (yaml.YAMLError, UnicodeError):
            found = yaml.reader.Reader.NON_PRINTABLE.search(text)
            line = text.count("\n", 0, found.start()) + 1 if found else None
            raise self._fatal(line, "holds a control character; remove it, and save the file as plain text") from None
        finally:
            self.__dict__.pop("_next", None)

    def line(self, location: Location) -> int:
        """The line of a value, or of the nearest thing above it that the file has."""
        node, line = self.data, 1
        for part in location:
            if not isinstance(node, Map | Items) or part not in node.written:
                break
            line = node.written[part][0]
            node = node[part]  # type: ignore[index]
        return line

    def _document(self) -> Any:
        self._next()
        if isinstance(self._next(), yaml.StreamEndEvent):
            return None
        data, _ = self._value(self._next(), ())
        self._next()
        while isinstance(start := self._next(), yaml.DocumentStartEvent):
            if getattr(self._next(), "value", None) != "":
                raise self._fatal(_line(start), "a second document starts here; remove the `---`")
            self._next()
        return data

    def _value(self, event: Any, location: Location) -> tuple[Any, str | None]:
        kind, before = type(event), self._values
        if kind is yaml.AliasEvent:
            return self._alias(event)
        self._values += 1
        if self._values > MAX_VALUES or len(location) > MAX_DEPTH:
            raise self._fatal(_line(event), f"the file exceeds {MAX_VALUES:,} values or {MAX_DEPTH} levels")
        if event.tag is not None and event.tag != "tag:yaml.org,2002:str":
            self._note(_line(event), "YAML tags are not supported; put quotes round a value that starts with !")
        value: Any
        text = None
        if kind is yaml.ScalarEvent:
            value = text = event.value
            if not event.style and event.tag is None:
                value = _plain(text)
        else:
            value = self._map(location) if kind is yaml.MappingStartEvent else self._items(location)
        if event.anchor:
            self._anchors[event.anchor] = value, text, self._values - before
        return value, text

    def _alias(self, event: Any) -> tuple[Any, str | None]:
        if event.anchor not in self._anchors:
            cure = "define it above with &, or put quotes round a value that starts with *"
            raise self._fatal(_line(event), f"this alias refers to nothing; {cure}")
        value, text, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._fatal(_line(event), f"the aliases expand to more than {MAX_ALIASED_VALUES:,} values")
        return value, text

    def _items(self, location: Location) -> Items:
        items = Items()
        items.written = {}
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            value, text = self._value(event, (*location, len(items)))
            items.written[len(items)] = event.start_mark.line + 1, text
            items.append(value)
        return items

    def _map(self, location: Location) -> Map:
        result = Map()
        written = result.written = {}
        text: str | None
        while type(event := self._next()) is not yaml.MappingEndEvent:
            line = event.start_mark.line + 1
            if type(event) is not yaml.ScalarEvent:
                raise self._fatal(line, "a key must be plain text; check the brackets and colons")
            key, event = event.value, self._next()
            if type(event) is yaml.ScalarEvent and not (event.tag or event.anchor) and self._values < MAX_VALUES:
                self._values += 1  # the usual case, which has neither tag nor anchor, by a short cut
                text = event.value
                value = text if event.style else _plain(text)
            else:
                value, text = self._value(event, (*location, key))
            if key in written:
                self._note(line, f"duplicate key {quoted(key)}, first on line {written[key][0]}; keep one of them")
                continue
            result[key], written[key] = value, (line, text)
        if "<<" in result:
            self._merge(result)
        return result

    def _merge(self, result: Map) -> None:
        sources, (line, _) = result.pop("<<"), result.written.pop("<<")
        for source in sources if isinstance(sources, Items) else [sources]:
            if not isinstance(source, Map):
                self._note(line, "`<<` takes the alias of a mapping, as in `<<: *defaults`")
                continue
            for key in source:
                if key not in result:
                    result[key], result.written[key] = source[key], source.written[key]

    def _syntax(self, error: yaml.MarkedYAMLError, text: str) -> Problem:
        """The line itself is never quoted, because it may hold a password."""
        problem = error.problem or "unreadable"
        cure = next((cure for sign, cure in _CURES.items() if sign in problem), "check the indentation")
        if odd := re.search(r"(?:^ *|:)\xa0", text, re.MULTILINE):
            line = text.count("\n", 0, odd.end()) + 1
            return Problem(self.file, line, "not valid YAML; replace the non-breaking spaces by plain ones")
        if fence := re.search("^```", text, re.MULTILINE):
            line = text.count("\n", 0, fence.start()) + 1
            return Problem(self.file, line, "not valid YAML; remove the lines of ``` that were copied with the example")
        opened = error.context_mark and "block" not in (error.context or "") and "plain" not in (error.context or "")
        mark = error.context_mark if opened else error.problem_mark
        return Problem(self.file, mark.line + 1 if mark else None, f"not valid YAML ({problem}); {cure}")

    def _note(self, line: int, text: str) -> None:
        self.problems.append(Problem(self.file, line, text))
        if len(self.problems) > MAX_PROBLEMS:
            raise SettingsError(self.problems)

    def _fatal(self, line: int | None, text: str) -> SettingsError:
        return SettingsError([*self.problems, Problem(self.file, line, text)])


def _doubtful_comments(text: str) -> dict[int, tuple[str, str]]:
    comments = {}
    if " #" in text:
        for number, line in enumerate(text.split("\n", MAX_VALUES), 1):
            if " #" in line and len(line) < 1000 and (found := _LIKE_TEXT.search(line)):
                comments[number] = line[: found.start()], found[1]
    return comments


def _plain(text: str) -> object:
    """What a value without quotes stands for."""
    if number := _NUMBER.fullmatch(text):
        return int(text, 0) if number[1] else float(text)
    return _WORDS.get(text, text)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
