"""Passwords and tokens, which the site file names but need not hold."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic_core import CoreSchema, PydanticKnownError, core_schema

from tsc.settings.problems import SettingsError
from tsc.settings.text import read_text

MAX_SECRET_CHARACTERS = 65_536


@dataclass(frozen=True)
class Secret:
    """In the file: `{file: PATH}`, `{env: NAME}`, or the text itself. Only `reveal` gives the text."""

    text: str | None = field(default=None, repr=False)
    file: Path | None = None
    env: str | None = None

    def reveal(self) -> str:
        """Read the secret now. The `ValueError` says why that failed."""
        if self.file is not None:
            try:
                text = read_text(self.file, "utf-8").strip("\n")
            except SettingsError as error:
                reason = "is not UTF-8 text" if error.problems[0].line else error.problems[0].text
                raise ValueError(f"the secret file {self.file} {reason}") from None
            source = f"the secret file {self.file}"
        elif self.env is not None:
            if self.env not in os.environ and not re.fullmatch(
                "[A-Z][A-Z0-9]*_[A-Z0-9_]*|[A-Z][A-Z0-9]{0,14}", self.env
            ):
                cure = "give its name alone, with no $, and not the secret itself"  # which is why it is not shown
                raise ValueError(f"the environment variable that `env` names is not set; {cure}")
            if self.env not in os.environ:
                raise ValueError(f"the environment variable {self.env} is not set")
            text, source = os.environ[self.env], f"the environment variable {self.env}"
        else:
            text, source = self.text or "", "the secret"
        if not text.strip():
            raise ValueError(f"{source} is empty")
        if len(text) > MAX_SECRET_CHARACTERS:
            raise ValueError(f"{source} is longer than {MAX_SECRET_CHARACTERS} characters")
        return text

    @classmethod
    def _read(cls, value: object) -> "Secret":
        if isinstance(value, dict) and len(value) == 1:
            value = {str(key).lower(): source for key, source in value.items()}
        match value:
            case Secret():
                return value
            case int() | float():
                raise PydanticKnownError("string_type")  # the reader then offers the number as it was written
            case str() if value:
                return cls(value)
            case {"file": str() | Path() as file, **rest} if file and not rest:
                return cls(file=Path(file))
            case {"env": str() as name, **rest} if name and not rest:
                return cls(env=name)
        raise ValueError("a secret is written {file: PATH} or {env: NAME}")

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: Any, _handler: Any) -> CoreSchema:
        hidden = core_schema.plain_serializer_function_ser_schema(lambda _: "********", when_used="json")
        return core_schema.no_info_plain_validator_function(cls._read, serialization=hidden)

    @classmethod
    def __get_pydantic_json_schema__(cls, _schema: Any, _handler: Any) -> dict[str, Any]:
        sources = [
            {"type": "object", "properties": {key: {"type": "string"}}, "required": [key], "maxProperties": 1}
            for key in ("file", "env")
        ]
        return {"format": "secret", "anyOf": [*sources, {"type": "string"}]}
