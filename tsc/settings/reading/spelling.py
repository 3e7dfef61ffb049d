"""Brings what people write to the form that a model takes, and notes what may not mean what its author thought.

It goes by the types and keys of the model, so every section gets it without asking. It changes only what the model
would refuse.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, IPvAnyAddress
from pydantic.fields import FieldInfo

from codec.address import Address
from codec.bandplan import BAND_III
from tsc.model.fields import Meaning
from tsc.settings.problems import MAX_PROBLEMS, Location, quoted
from tsc.settings.reading.quantities import readings, system_code
from tsc.settings.reading.shapes import Shape, fitting, keys_of, secrets_of, shapes_of, spellings_of
from tsc.settings.reading.words import folded, truth
from tsc.settings.reading.yaml_tree import Items, Map
from tsc.settings.secrets import Secret
from tsc.settings.sections.subscribers import Span, parse_span

MAX_IN_RANGES = 200_000  # in those lists of one file that hold each address singly

_HIDDEN = "(not shown)"
_POINT_AND_THREE = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_FREQUENCY = re.compile(r"([0-9]{2,4}(?:[.,][0-9]{1,6}|(?= ?mhz))) ?(?:mhz)?", re.IGNORECASE)


class Speller:
    """Changes data in place. `comments` is as in `Tree`."""

    def __init__(self, comments: Mapping[int, tuple[str, str]] | None = None) -> None:
        self.faults: dict[Location, str] = {}
        self.doubts: dict[Location, str] = {}
        self.blanks: list[tuple[Location, Map, FieldInfo]] = []  # keys with nothing after them
        self._comments = comments or {}
        self._in_ranges = 0

    def section(self, model: type[BaseModel], data: dict[str, Any], at: Location = ()) -> None:
        shapes = shapes_of(model)
        if not data.keys() <= shapes.keys():
            _rename_keys(model, data)
        if secrets_of(model) and isinstance(data, Map):
            self._hide_spilt_secrets(model, data, at)
        for key, value in data.items():
            if shape := shapes.get(key):
                if value is None and isinstance(data, Map) and not data.written[key][1]:
                    self.blanks.append(((*at, key), data, keys_of(model)[key]))
                elif self._comments or not (shape.takes_text and type(value) is str):
                    self._settle(shape, data, key, at)

    def _hide_spilt_secrets(self, model: type[BaseModel], data: Map, at: Location) -> None:
        """A slip in the punctuation makes a secret part of a key or of another value, which a message would quote."""
        shapes, run_in = shapes_of(model), re.compile(f" ({'|'.join(secrets_of(model))})[:=]")
        for key, value in list(data.items()):
            if key not in shapes and value is None:
                del data[key]
                data[_HIDDEN], data.written[_HIDDEN] = None, data.written.pop(key)
                cure = "put a space after each colon, and quotes round a secret that holds a comma"
                self._note(self.faults, (*at, _HIDDEN), f"this is no known `key: value`, and may be a secret; {cure}")
            elif isinstance(value, str) and run_in.search(value) and key in shapes and _is_quoted(shapes[key]):
                data[key] = None
                cure = "give that a line of its own, with the same indentation and a space after its colon"
                self._note(self.faults, (*at, key), f"a secret has run into this value; {cure}")

    def _settle(self, shape: Shape, parent: Any, key: str | int, at: Location) -> None:
        value, at = parent[key], (*at, key)
        if isinstance(value, dict):
            self._mapping(shape, value, at)
            return
        line, text = parent.written[key] if isinstance(parent, Map | Items) else (0, None)
        if value is not None and not isinstance(value, list):
            text = str(value) if text is None else text
            if line in self._comments:
                self._doubt_comment(shape, text, line, at)
            try:
                value = parent[key] = self._scalar(shape, value, text, line, at)
            except ValueError as error:
                self._note(self.faults, at, str(error))
        if isinstance(value, list) and shape.items:
            if shape.items.kinds == [Address]:
                value = parent[key] = self._singly(value, at)
            for index in range(len(value)):
                self._settle(shape.items, value, index, at)
            if Meaning.SYSTEM_CODE in shape.items.marks and isinstance(value, Items):
                self._doubt_decimals(value, at)

    def _mapping(self, shape: Shape, data: dict[str, Any], at: Location) -> None:
        models = shape.models
        if len(models) > 1:  # a tag such as `backend` says which it is
            for model in models:
                _rename_keys(model, data)
                for key, inner in shapes_of(model).items():
                    if keys_of(model)[key].is_required() and isinstance(data.get(key), str):
                        data[key] = inner.choices.get(folded(data[key]), data[key])
            models = fitting(models, data)
        if models:
            self.section(max(models, key=lambda model: len(data.keys() & keys_of(model).keys())), data, at)
        elif shape.values:
            for key in data:
                self._settle(shape.values, data, key, at)

    def _scalar(self, shape: Shape, value: Any, text: str, line: int, at: Location) -> Any:
        if shape.takes_text:
            return _switch_or_number(value) if bool in shape.kinds and shape.takes_numbers else value
        if IPvAnyAddress in shape.kinds and isinstance(value, int) and value:  # pydantic would make 0.0.0.1 of 1
            raise ValueError(f"{text} is no IP address; write one such as 192.168.1.10")
        if isinstance(value, str) and folded(value) in shape.choices:
            return shape.choices[folded(value)]
        if bool in shape.kinds and (meant := truth(text)) is not None:
            return meant
        if shape.takes_numbers and type(value) is not bool:
            return self._number(shape, value, text.strip(), at)
        if Address in shape.kinds:
            with suppress(ValueError):
                (bits,) = parse_span(text).bits
                return str(Address.from_bits(bits))
        if shape.items and not (bool in shape.kinds and shape.fits(value)):
            return _as_list(shape.items, value, text, line)
        return value

    def _number(self, shape: Shape, value: Any, text: str, at: Location) -> Any:
        fits = shape.fits(value)
        if Meaning.CHANNEL in shape.marks and (frequency := _FREQUENCY.fullmatch(text)):
            cure = _channel_for(frequency[1])
            if not fits:
                raise ValueError(f"{quoted(text)} is a frequency, and a channel number is needed; {cure}")
            self._note(self.doubts, at, f"{text} is read as channel {float(text):g}, not as a frequency; {cure}")
        elif fits and _POINT_AND_THREE.fullmatch(text) and shape.fits(thousands := int(text.replace(".", ""))):
            cure = f"write {float(text):g} or {thousands}, whichever is meant"
            self._note(self.doubts, at, f"{text} is read as {float(text):g}, but may be thousands; {cure}")
        if fits:
            return value
        if Meaning.SYSTEM_CODE in shape.marks and (code := system_code(text)) is not None:
            return code
        meanings = readings(text, shape.key)
        possible = [meaning for meaning in meanings if shape.fits(meaning)]
        if len(possible) > 1:
            raise ValueError(f"{quoted(text)} may be a decimal or thousands; write {possible[0]} or {possible[-1]}")
        if meanings and not possible and (meant := _with_its_unit(shape, text)):
            raise ValueError(f"{text} is read as hertz, which is too few; write its unit, as in {meant}")
        if meanings and not possible and isinstance(value, str):
            raise ValueError(f"{quoted(text)} is read as {meanings[-1]}; {shape.refusal(meanings[-1])}")
        return possible[0] if possible else value

    def _singly(self, items: list[Any], at: Location) -> Items:
        """A list of addresses, with its ranges written out."""
        result = Items()
        result.written = {}
        for index, item in enumerate(items):
            addresses = [item]
            try:
                if isinstance(item, str | int):
                    bits = parse_span(str(item)).bits
                    self._in_ranges += len(bits) - 1
                    if self._in_ranges > MAX_IN_RANGES and len(bits) > 1:
                        raise ValueError(f"the ranges in lists of this kind hold more than {MAX_IN_RANGES:,} addresses")
                    addresses = [str(Address.from_bits(each)) for each in bits]
            except ValueError as error:
                self._note(self.faults, (*at, len(result)), str(error))
            for address in addresses:
                result.written[len(result)] = items.written[index][0] if isinstance(items, Items) else 0, None
                result.append(address)
        return result

    def _doubt_decimals(self, codes: Items, at: Location) -> None:
        """Among system codes in hex, one of four plain digits has probably lost its 0x."""
        texts = [text or "" for _, text in codes.written.values()]
        if any(text.lower().startswith("0x") for text in texts):
            for index, text in enumerate(texts):
                if re.fullmatch("[0-7][0-9]{3}", text):
                    cure = f"write 0x{text} or 0x{int(text):04X}, whichever is meant"
                    self._note(self.doubts, (*at, index), f"{text} is read as decimal, unlike the others; {cure}")

    def _doubt_comment(self, shape: Shape, text: str, line: int, at: Location) -> None:
        before, comment = self._comments[line]
        if text and before.endswith(text) and shape.fits(whole := f"{text} {comment}"):
            if Secret in shape.kinds:
                self._note(self.doubts, at, "a # starts a comment here; if it is part of the secret, put quotes round")
            else:
                cure = f"write {quoted(whole)} with its quotes, or put two spaces before a comment"
                self._note(self.doubts, at, f"{quoted(comment)} is read as a comment; {cure}")

    @staticmethod
    def _note(notes: dict[Location, str], at: Location, text: str) -> None:
        if len(notes) <= MAX_PROBLEMS:
            notes[at] = text


def _rename_keys(model: type[BaseModel], data: dict[str, Any]) -> None:
    for key in [key for key in data if key not in keys_of(model) and "\xa0" not in key]:
        if (meant := spellings_of(model).get(folded(key))) and meant not in data:
            data[meant] = data.pop(key)
            if isinstance(data, Map):
                data.written[meant] = data.written.pop(key)


def _as_list(shape: Shape, value: Any, text: str, line: int) -> Any:
    """One item stands for a list of one. Addresses and choices hold no comma, so commas may part several.

    A channel or a system code may hold one, as in `12,801`, so there the comma needs a space after it.
    """
    addresses = Address in shape.kinds or Span in shape.kinds or any("address" in keys_of(m) for m in shape.models)
    if shape.models and not shape.has_short_form:
        return value
    numbers = any(isinstance(mark, Meaning) for mark in shape.marks)
    parts = re.split(", |;" if numbers else "[,;]", text) if addresses or shape.choices or numbers else []
    several = [part.strip() for part in parts if part.strip()]
    items = Items([value] if numbers and len(several) < 2 else several or [value])
    items.written = {index: (line, part) for index, part in enumerate(several or [text])}
    return items


def _is_quoted(shape: Shape) -> bool:
    """Whether the refusal of a value shows it."""
    return shape.takes_numbers or bool(shape.choices) or bool in shape.kinds


def _switch_or_number(value: Any) -> Any:
    """For a setting that takes these as well as any text, as a mixer's control does."""
    if not isinstance(value, str):
        return value
    if re.fullmatch("[-+]?[0-9]{1,3}([.,][0-9]{1,2})?", value):
        return readings(value)[0]
    return value if len(value) < 2 or (meant := truth(value)) is None else meant


def _with_its_unit(shape: Shape, text: str) -> str | None:
    """A bare number that would do as megahertz or kilohertz, written as that."""
    if shape.key.endswith(("_hz", "_rate")) and re.fullmatch("[0-9]+([.,][0-9]+)?", text):
        for unit in ("MHz", "kHz"):
            if any(map(shape.fits, readings(meant := f"{text.replace(',', '.')} {unit}", shape.key)[:1])):
                return meant
    return None


def _channel_for(megahertz: str) -> str:
    try:
        channel = BAND_III.find(round(float(megahertz.replace(",", ".")) * 1e6))[0].channel
    except ValueError:
        return "give the number that the radios have for it, which `mpt-tsc number channel` works out"
    return f"in Band III it is channel {channel}"
