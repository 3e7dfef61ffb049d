"""The ladder charts of docs/procedures.md, drawn from what a test put on the air. `make charts` draws them again."""

import itertools
import os
import re
from pathlib import Path

from codec import messages as m
from tests.support.air.charts import is_signalling

PAGE = Path(__file__).parents[3] / "docs" / "procedures.md"


def assert_drawn(world, heading, since=0):
    """The chart under this heading shows what has been sent since the slot `since`."""
    text, drawn = PAGE.read_text(), ladder(world, since)
    found = re.search(rf"^## {re.escape(heading)}\n(?:(?!^## ).)*?```mermaid\n(.*?)```", text, re.DOTALL | re.MULTILINE)
    assert found, f"{PAGE.name} has no chart under '{heading}'"
    if os.environ.get("REDRAW_CHARTS"):
        PAGE.write_text(text[: found.start(1)] + drawn + text[found.end(1) :])
    else:
        assert found[1] == drawn, "run `make charts` if the change is meant"


def ladder(world, since):
    shown = [sent for sent in world.sent(since=since) if is_signalling(sent) and sent.name not in ("DATA", "MAINT")]
    shown.sort(key=lambda sent: (sent.slot, not sent.forward))
    shown = list(itertools.dropwhile(lambda sent: sent.forward, shown))
    first, *others = radios = list(dict.fromkeys(radio for sent in shown for radio in _radios(world, sent)))
    names = dict(zip(radios, "ABCDEFG", strict=False))
    lines = [f"participant A as {first}", "participant TSC", *(f"participant {names[r]} as {r}" for r in others)]
    for _, same in itertools.groupby(shown, key=lambda sent: (sent.channel, sent.sender, _unframed(sent.word))):
        sent, *repeats = same
        text = _caption(sent, shown[0].slot) + (f", {len(repeats) + 1} times" if repeats else "")
        arrow = "->>" if sent.control else "-->>"
        for name in (names[radio] for radio in _radios(world, sent)):
            lines.append(f"TSC{arrow}{name}: {text}" if sent.forward else f"{name}{arrow}TSC: {text}")
        if isinstance(sent.word, m.CLEAR):
            lines.append(f"Note over TSC: {text}")
    return "sequenceDiagram\n" + "".join(f"    {line}\n" for line in lines)


def _unframed(word):
    return word.name, {name: value for name, value in word.fields.items() if name != "n"}


def _caption(sent, first_slot):
    name = f"{sent.name}({sent.word.qual})" if isinstance(sent.word, m.Acknowledgement) else sent.name
    return f"{name} in slot {sent.slot - first_slot}" if sent.control else f"{name} on {sent.channel}"


def _radios(world, sent):
    """The radio that sent a message, or those that it is meant for."""
    word = sent.word
    if not sent.forward:
        return [sent.sender]
    if isinstance(word, m.Acknowledgement):
        named = [word.address2]
    elif isinstance(word, m.GTC):
        named = [word.address2, word.address1, *(radio.address for radio in world.members.get(word.address1, ()))]
    elif isinstance(word, m.AHYC) or (isinstance(word, m.AHY) and word.point):
        named = [word.address2]
    else:
        named = [word.address1] if isinstance(word, m.Addressed) else []
    return [address for address in dict.fromkeys(named) if address in world.radios]
