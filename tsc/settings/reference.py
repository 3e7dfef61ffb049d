"""Generates the JSON Schema, the settings reference and the example site from the models.

Run `python -m tsc.settings.reference` at the top of the repository.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from tsc.settings.changes import reloadable
from tsc.settings.reading.descriptions import description
from tsc.settings.sections.rights import RightsChange
from tsc.settings.site_file import SiteFile
from tsc.settings.starter import starter_site

Schema = dict[str, Any]

_WORDS = {"integer": "whole number", "number": "number", "string": "text", "boolean": "true or false"}
_FORMATS = {"ipvanyaddress": "IP address", "ipvanynetwork": "IP network", "ipv4": "IPv4 address"}
_BOUNDS = {"minimum": "from", "exclusiveMinimum": "from over", "maximum": "to", "exclusiveMaximum": "to under"}
_RIGHTS = RightsChange.model_fields.keys()


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value  # the order of the fields is the order to read them in

    def model_schema(self, schema: Any) -> Schema:
        result = super().model_schema(schema)
        for key, field in result["properties"].items():
            if text := description(schema["cls"], key):
                field["description"] = text
        return result

    def default_schema(self, schema: Any) -> Schema:
        """Leave out a default whose inner form is not what one would write in the file."""
        result = super().default_schema(schema)
        if result.get("default", 0) in (None, [], {}) or result.get("format") in ("HH:MM", "days of the week"):
            del result["default"]
        return result


def json_schema() -> Schema:
    schema = SiteFile.model_json_schema(schema_generator=_Generator)
    for part in [schema, *schema["$defs"].values()]:
        part.pop("description", None)  # the docstrings of classes are for programmers
        for field in part.get("properties", {}).values():
            if isinstance(field.get("default"), dict):
                del field["default"]
    return {"$schema": _Generator.schema_dialect} | schema | {"title": "mpt-tsc site file"}


class _Manual:
    def __init__(self, schema: Schema) -> None:
        self._definitions: dict[str, Schema] = schema["$defs"]
        self._places: dict[str, str] = {}  # where each definition was first described

    def section(self, model: Schema, path: str, heading: str) -> Iterator[str]:
        """A table of the model's keys, followed by those of the models within it."""
        fields = model["properties"]
        yield f"\n{'###' if '.' in path else '##'} {heading}\n"
        if fields.keys() >= _RIGHTS and path != "guests":
            fields = {key: field for key, field in fields.items() if key not in (*_RIGHTS, "schedule")}
            yield "It also takes the rights listed under [`guests`](#guests).\n"
        yield "| Key | Value | Default | Reload | Meaning |\n| --- | --- | --- | --- | --- |"
        below = []
        for key, field in fields.items():
            inner = f"{path}.{key}".lstrip(".")
            default = "required" if key in model.get("required", ()) else _written(field.get("default"))
            models = [(name, self._definitions[name]) for name in dict.fromkeys(self._models(field))]
            value = self._value(field)
            if models and self._places.setdefault(models[0][0], inner) != inner:
                value, models = f"{value}, as `{self._places[models[0][0]]}`", []
            parts = [f"{inner}.{part}" for _, definition in models for part in definition["properties"]]
            verdicts = set(map(reloadable, parts or [inner]))
            reload = "partly" if len(verdicts) > 1 else "yes" if True in verdicts else "no"
            cells = (f"`{key}`", value, default, reload, field.get("description", ""))
            yield f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |"
            below += [(definition, inner, len(models) > 1) for _, definition in models]
        for definition, inner, several in below:
            tags = [f"`{key}: {field['const']}`" for key, field in definition["properties"].items() if "const" in field]
            yield from self.section(definition, inner, f"`{inner}`" + (f" with {tags[0]}" if several and tags else ""))

    def _models(self, field: Schema) -> Iterator[str]:
        if "$ref" in field and "properties" in self._definitions[name := field["$ref"].rpartition("/")[2]]:
            yield name
        for inner in _alternatives(field) or _contents(field):
            yield from self._models(inner)

    def _value(self, field: Schema) -> str:
        if "$ref" in field:
            definition = self._definitions[field["$ref"].rpartition("/")[2]]
            return "section" if "properties" in definition else self._value(definition)
        if "format" in field:
            return str(_FORMATS.get(field["format"], field["format"]))
        if choices := field.get("enum") or ("const" in field and [field["const"]]):
            return ", ".join(map(_written, choices))
        if alternatives := [inner for inner in _alternatives(field) if inner.get("type") != "null"]:
            if any(self._models(field)) or alternatives[0].get("type") == "array":
                alternatives = alternatives[:1]  # the others are its short forms
            return " or ".join(dict.fromkeys(map(self._value, alternatives)))
        if field.get("type") in ("array", "object"):
            limit = field.get("maxItems") or field.get("maxProperties")
            inside = " or ".join(map(self._value, _contents(field)))
            return (
                f"{'list' if field['type'] == 'array' else 'mapping'}{f' (up to {limit})' if limit else ''}: {inside}"
            )
        bounds = "".join(f" {word} {field[key]:.12g}" for key, word in _BOUNDS.items() if key in field)
        return _WORDS.get(str(field.get("type")), "text") + bounds


def _alternatives(field: Schema) -> list[Schema]:
    return [*field.get("anyOf", ()), *field.get("oneOf", ())]


def _contents(field: Schema) -> list[Schema]:
    inner = (field.get("items"), field.get("additionalProperties"), *field.get("patternProperties", {}).values())
    return [schema for schema in inner if isinstance(schema, dict)]


def _written(value: object) -> str:
    return "" if value is None else f"`{value if isinstance(value, str) else json.dumps(value)}`"


def manual(current: str) -> str:
    """The settings page: its own text down to the marker, and the generated tables below that."""
    schema = json_schema()
    introduction = re.split(r"(?<=-->\n)", current, maxsplit=1)[0]
    return introduction + "\n".join(_Manual(schema).section(schema, "", "Top level")) + "\n"


def generated_files(root: Path) -> dict[Path, str]:
    page = root / "docs" / "settings.md"
    return {
        page: manual(page.read_text("utf-8")),
        root / "config" / "site.schema.json": json.dumps(json_schema(), indent=2, ensure_ascii=False) + "\n",
        root / "config" / "site.example.yaml": "# yaml-language-server: $schema=site.schema.json\n" + starter_site(),
    }


if __name__ == "__main__":
    for path, text in generated_files(Path()).items():
        path.write_text(text, "utf-8")
        print(path)
