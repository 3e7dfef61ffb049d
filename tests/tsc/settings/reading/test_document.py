import codecs
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

from tsc.model.fields import Section
from tsc.settings import text
from tsc.settings.problems import SettingsError
from tsc.settings.reading import yaml_tree
from tsc.settings.reading.document import load_model, parse_model


class Wire(Section):
    kind: Literal["wire"]
    length: int = 1


class Fibre(Section):
    kind: Literal["fibre"]
    colour: str = "red"


class Inner(Section):
    depth: Annotated[int, Field(ge=1, le=9)] = 1
    log: Path = Path("log")


class Model(Section):
    number: int = 0
    word: str = ""
    flag: bool = True
    either: bool | list[str] = False
    inner: Inner = Inner()
    extra: Inner | None = None
    links: list[Annotated[Wire | Fibre, Field(discriminator="kind")]] = Field(default_factory=list)


def faults(source):
    with pytest.raises(SettingsError) as caught:
        parse_model(source, Model, file="f")
    return str(caught.value).splitlines()


@pytest.mark.parametrize("written", ["0101", "20:1", "no", "1.10", "0x1F", "true", "2001-03-01", "+44", "1e3", "12"])
def test_text_stays_as_written(written):
    assert parse_model(f"word: {written}", Model).word == written


@pytest.mark.parametrize(("written", "value"), [("0101", 101), ("0x3201", 12801), ("0b11", 3), ("'7'", 7), ("-2", -2)])
def test_numbers_are_never_octal(written, value):
    assert parse_model(f"number: {written}", Model).number == value


def test_no_is_false_where_a_truth_is_expected():
    assert parse_model("flag: no", Model).flag is False


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("number: 1\nnumber: 2", "f:2: duplicate key 'number', first on line 1; keep one of them"),
        ("nmber: 1", "f:1: nmber: unknown key; did you mean 'number'?"),
        (
            "inner: {}\ndepth: 2",
            "f:2: depth: unknown key; check the indentation: it belongs under inner or under extra",
        ),
        ("inner: {depth:2}", "f:1: inner.depth:2: unknown key; write `key: value`, with a space after the colon"),
        ("inner:\n  depth: 10", "f:2: inner.depth: 10 is out of range; it must be at most 9"),
        ("inner:\n  depth: true", "f:2: inner.depth: expected a number, not true or false"),
        ("number: 20:1", "f:1: number: expected a whole number, not '20:1'"),
        ("number: 5s", "f:1: number: expected a whole number, not '5s'"),
        ("number: 2E1C", "f:1: number: expected a whole number, not '2E1C'; a hexadecimal number starts with 0x"),
        ("number:", "f:1: number: has no value; give one, or remove the key"),
        ("extra:", "f:1: extra: has nothing under it; indent its settings, write `extra: {}`, or remove it"),
        ("either: {a: b}", "f:1: either: expected true or false or a list, as in [a, b]"),
        ("either:\n- a\n- [b]", "f:3: either: expected text, not a list"),
        ("links:\n- length: 1\n  kind: wyre", "f:3: links.kind: 'wyre' is not known; did you mean 'wire'?"),
        ("links:\n- length: 1", "f:2: links: 'kind' is missing; add it"),
        ("links:\n- kind: fibre\n  color: red", "f:3: links.color: unknown key; did you mean 'colour'?"),
        ("links:\n- kind: wire\n  wire: 1", "f:3: links.wire: unknown key; choose from kind, length"),
        ("inner:\n\tdepth: 1", "f:2: not valid YAML (found character"),
        ("inner: {log: a,\xa0depth: 1}", "f:1: inner.'\\xa0depth': unknown key; replace the non-breaking spaces"),
        ("word: 'a\nnumber: 1\n", "f:1: not valid YAML (found unexpected end of stream); close the quotes"),
        ("word: a\nflag: \0", "f:2: holds a control character"),
        ("word: *31", "f:1: this alias refers to nothing"),
        ("word: !!python/name:os.system x", "f:1: YAML tags are not supported"),
        ("word: a\n---\nword: b", "f:2: a second document starts here"),
        ("```yaml\nword: a\n```", "f:1: not valid YAML; remove the lines of ```"),
        ("extra: on", "f:1: extra: expected `key: value` settings; write {} for the defaults, or keys such as `depth`"),
        ("extra: false", "f:1: extra: expected `key: value` settings; to do without it, remove it"),
        ("inner: 5 min", "f:1: inner: expected `key: value` settings; under it go keys such as `depth`, `log`"),
        ("# nothing", "f:1: is empty"),
        ("- a", "f:1: holds no `key: value` settings"),
        ("word: " + "[" * 40 + "]" * 40, "f:1: the file exceeds"),
    ],
)
def test_a_fault_is_named_once_with_its_line_and_cure(source, fault):
    (line,) = faults(source)
    assert line.startswith(fault)


def test_an_empty_list_or_section_that_switches_nothing_off_is_accepted():
    assert parse_model("links:\ninner:\nextra: null", Model) == parse_model("{}", Model)


def test_non_breaking_spaces_from_a_web_page_may_indent():
    assert parse_model("inner:\n\xa0\xa0depth:\xa03", Model).inner.depth == 3


def test_aliases_and_merges_work():
    model = parse_model("inner: &a {depth: 3, log: /x}\nextra: {<<: *a, depth: 4}", Model)
    assert (model.extra.depth, model.extra.log) == (4, Path("/x"))


def test_an_alias_bomb_is_refused():
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]" for n in range(30)]
    assert faults("\n".join(["a0: &a0 x", *levels])) == ["f:8: the aliases expand to more than 2,000,000 values"]


def test_too_many_values_and_bytes_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(yaml_tree, "MAX_VALUES", 2)
    assert "exceeds 2 values" in faults("number: 1\nword: a\nflag: no")[0]
    with (tmp_path / "f").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(SettingsError, match="larger than the limit of 64 MB"):
        load_model(tmp_path / "f", Model)


def test_a_flood_of_faults_is_cut_short():
    lines = faults("".join(f"key{n}: 1\n" for n in range(2000)))
    assert (len(lines), lines[-1]) == (101, "... and more")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_form_and_line_end_reads_alike(tmp_path, encoding):
    (tmp_path / "f").write_bytes("word: Zoë\r\nnumber: 2\r".encode(encoding))
    model = load_model(tmp_path / "f", Model)
    assert (model.word, model.number, model.inner.log) == ("Zoë", 2, tmp_path / "log")


def test_the_windows_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "f").write_bytes(codecs.encode("number: 2\nword: Zoë", "cp1252"))
    assert load_model(tmp_path / "f", Model, warnings := []).word == "Zoë"
    assert [(each.line, "read as cp1252, which gives 'ë' here" in each.text) for each in warnings] == [(2, True)]


def test_a_mixture_of_encodings_is_refused(tmp_path):
    (tmp_path / "f").write_bytes("# Zoë\n".encode() + "word: Zoë".encode("cp1252"))
    with pytest.raises(SettingsError, match="f:2: byte 0xeb is not utf-8 text; save the file as UTF-8"):
        load_model(tmp_path / "f", Model)
