"""What a model expects at a place in a file."""

from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from tsc.settings.problems import Location
from tsc.settings.reading.words import folded
from tsc.settings.secrets import Secret


class Shape:
    """What one value may be. `key` is the name of the setting that it belongs to."""

    def __init__(self, annotation: Any, key: str) -> None:
        self.key, self._annotation = key, annotation
        self.kinds = list(alternatives(annotation))
        self.marks = list(_marks(annotation))
        self.models = list(filter(is_model, self.kinds))
        self.has_short_form = any(isinstance(mark, BeforeValidator) for mark in self.marks)
        self._usual = [] if any(isinstance(mark, PlainValidator) for mark in self.marks) else self.kinds
        self.takes_numbers = int in self._usual or float in self._usual
        self.takes_text = str in self.kinds or Path in self.kinds
        self.choices = {folded(choice): choice for kind in self._usual for choice in _choices(kind)}

    @cached_property
    def items(self) -> "Shape | None":
        """Those of a list."""
        return self._contents(mapping=False)

    @cached_property
    def values(self) -> "Shape | None":
        """Those of a mapping whose keys are the user's own."""
        return self._contents(mapping=True)

    def fits(self, value: object) -> bool:
        return self.refusal(value) is None

    def refusal(self, value: object) -> str | None:
        try:
            self._adapter.validate_python(value)
        except ValidationError as failure:
            error = failure.errors()[0]
            if error["type"] == "int_from_float":
                return "it must be a whole number"
            return error["msg"].replace("Input should", "it must").removeprefix("Value error, ")
        return None

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self._annotation, config=None if self.models else ConfigDict(allow_inf_nan=False))

    def _contents(self, mapping: bool) -> "Shape | None":
        for kind in self._usual:
            origin, inner = get_origin(kind), get_args(kind)
            if isinstance(origin, type) and issubclass(origin, Collection) and issubclass(origin, Mapping) == mapping:
                fixed = origin is tuple and inner[-1] is not ...
                return None if fixed else Shape(inner[-1 if mapping else 0], self.key)
        return None


def _marks(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from annotation.__metadata__
        yield from _marks(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _marks(member)


def _choices(kind: Any) -> list[str]:
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind if isinstance(member.value, str)]
    return [choice for choice in get_args(kind) if isinstance(choice, str)] if get_origin(kind) is Literal else []


def alternatives(annotation: Any) -> Iterator[Any]:
    """The plain types of which an annotation allows one."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


@cache
def keys_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """A model's fields, under the names that a file uses."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


@cache
def shapes_of(model: type[BaseModel]) -> dict[str, Shape]:
    return {key: Shape(field.rebuild_annotation(), key) for key, field in keys_of(model).items()}


@cache
def secrets_of(model: type[BaseModel]) -> list[str]:
    """The keys of a model that take a secret."""
    return [key for key, shape in shapes_of(model).items() if Secret in shape.kinds]


@cache
def spellings_of(model: type[BaseModel]) -> dict[str, str]:
    """A model's keys, by their folded form."""
    return {folded(key): key for key in keys_of(model)}


def keys_at(model: type[BaseModel], data: Any, location: Location) -> dict[str, type[BaseModel]]:
    """The keys that the mapping at `location` may have, each with the model that it belongs to."""
    kinds: list[Any] = [model]
    for part in location:
        kinds = [inner for kind in fitting(kinds, data) for inner in _inside(kind, part)]
        data = data[part]
    return {key: kind for kind in fitting(kinds, data) if is_model(kind) for key in keys_of(kind)}


def homes_of(model: type[BaseModel], key: str) -> list[str]:
    """The places where a key would be right, for one that is indented wrongly."""

    def search(kind: Any, path: tuple[str, ...], seen: tuple[Any, ...]) -> Iterator[str]:
        if not is_model(kind):
            for inner in _inside(kind, 0):
                yield from search(inner, path, seen)
        elif kind not in seen:
            for name, field in keys_of(kind).items():
                if name == key:
                    yield ".".join(path)
                for inner in alternatives(field.annotation):
                    yield from search(inner, (*path, name), (*seen, kind))

    return sorted(dict.fromkeys(search(model, (), ())), key=lambda home: home.count("."))


def _inside(kind: Any, part: str | int) -> Iterator[Any]:
    if is_model(kind):
        if field := keys_of(kind).get(str(part)):
            yield from alternatives(field.annotation)
    elif isinstance(origin := get_origin(kind), type) and get_args(kind):
        yield from alternatives(get_args(kind)[-1 if issubclass(origin, Mapping) else 0])


def fitting(kinds: list[Any], data: Any) -> list[Any]:
    """Of several models, those whose tag, such as `backend`, the data carries."""

    def fits(kind: Any) -> bool:
        return not is_model(kind) or all(
            data[key] in get_args(field.annotation)
            for key, field in keys_of(kind).items()
            if key in data and get_origin(field.annotation) is Literal and field.is_required()
        )

    return (isinstance(data, dict) and list(filter(fits, kinds))) or kinds
