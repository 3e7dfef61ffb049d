"""The base of every section of the site file, and the field types that sections and commands share."""

import re
import unicodedata
from enum import Enum, auto
from typing import Annotated

from anyascii import anyascii
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, WithJsonSchema

from codec.address import Address
from codec.dialling import Party, Telephone
from codec.numbering import parse_address, parse_party

NAME_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]*$"
CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_LONGEST_NAME = 64


class Section(BaseModel):
    """The docstring under a field is its entry in the settings reference and the JSON Schema."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Meaning(Enum):
    """Marks a number that people write in ways of its own, for the reader of files."""

    CHANNEL = auto()
    SYSTEM_CODE = auto()


def one_line(text: str) -> str:
    if CONTROL_CHARACTERS.search(text):
        raise ValueError("a name is one line of text, with no control characters")
    return text


def plain_name(text: str) -> str:
    """A site's name as topics and other sites know it: `Côte Nord` is `Cote-Nord`. A `Name` stays as it is."""
    if re.fullmatch(NAME_PATTERN, one_line(text)):
        return text
    name = "-".join(re.findall(r"[A-Za-z0-9_.]+", anyascii(unicodedata.normalize("NFC", text)))).lstrip("_.-")
    if not name:
        raise ValueError("a site's name needs a letter or a digit")
    return name[:_LONGEST_NAME]


def _address(value: object) -> Address:
    return value if isinstance(value, Address) else parse_address(str(value))


def _party(value: object) -> Party:
    return value if isinstance(value, Address | Telephone) else parse_party(str(value))


def _radios(value: object) -> Address:
    if isinstance(party := _party(value), Telephone):
        raise ValueError("give a radio, a group or `all`")
    return party


_AS_TEXT = PlainSerializer(str, return_type=str, when_used="json")
_TEXT_SCHEMA = WithJsonSchema({"type": "string", "format": "address"})
AddressField = Annotated[Address, PlainValidator(_address), _AS_TEXT, _TEXT_SCHEMA]
PartyField = Annotated[Party, PlainValidator(_party), _AS_TEXT, _TEXT_SCHEMA]
RadiosField = Annotated[Address, PlainValidator(_radios), _AS_TEXT, _TEXT_SCHEMA]
ChannelNumber = Annotated[int, Field(ge=1, le=1023), Meaning.CHANNEL]
SystemCode = Annotated[int, Field(ge=0, le=0x7FFF), Meaning.SYSTEM_CODE]
Name = Annotated[str, Field(pattern=NAME_PATTERN, max_length=_LONGEST_NAME)]
SiteName = Annotated[str, Field(max_length=_LONGEST_NAME), AfterValidator(plain_name)]
Label = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(one_line)]
Port = Annotated[int, Field(ge=1, le=65535)]
