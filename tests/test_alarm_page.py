"""docs/alarms.md lists every alarm that the source can raise, and no other."""

import ast
import importlib
import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
LISTED = re.findall(r"^\| `(\w+)` \| [^|]+ \| [^|]+ \| [^|]+ \|$", (ROOT / "docs/alarms.md").read_text(), re.MULTILINE)
RAISING = ("raise_alarm", "raise_", "RaiseAlarm")
IN_THE_STATION = ("warn", "_warn")
# Files that raise an alarm whose name is in a variable, with the names that no other call shows.
BY_VARIABLE = {
    "tsc/core/procedures/commands/operator_commands.py": (),
    "tsc/gateways/network/protocol/oversight/incidents.py": (),
    "tsc/gateways/sip/faults.py": ("sip_pbx", "sip_server"),
    "tsc/runtime/hub.py": (),
    "tsc/runtime/station/inputs.py": ("input", "input_fault"),
    "tsc/runtime/station/rack.py": ("mixer", "no_reserve", "overload", "samples_lost"),
    "tsc/runtime/station/channel/wired.py": (),
    "tsc/standby/partner.py": ("pair_alone", "pair_fault"),
}


@cache
def sources():
    return {path: path.read_text() for top in ("tsc", "radio_io") for path in (ROOT / top).rglob("*.py")}


def raised():
    """Each call that raises an alarm: its file, and the alarm's name, or None if that is in a variable."""
    for path, text in sources().items():
        file = path.relative_to(ROOT)
        raising = RAISING + IN_THE_STATION * ("station" in file.parts)
        nodes = ast.walk(ast.parse(text)) if any(f"{name}(" in text for name in raising) else ()
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            if getattr(call.func, "attr", getattr(call.func, "id", "")) in raising:
                match next(iter([word.value for word in call.keywords if word.arg == "alarm_name"] + call.args), None):
                    case ast.Constant(value=name):
                        yield str(file), name
                    case ast.Name(id=constant) if constant.isupper():
                        yield (
                            str(file),
                            getattr(importlib.import_module(".".join(file.with_suffix("").parts)), constant),
                        )
                    case _:
                        yield str(file), None


def test_every_alarm_is_listed_with_its_cure():
    found = set(raised())
    assert {file for file, name in found if name is None} == BY_VARIABLE.keys(), "name its alarms in BY_VARIABLE"
    names = {name for _, name in found if name}.union(*BY_VARIABLE.values())
    assert set(LISTED) == names, "docs/alarms.md needs a row for each alarm"


def test_the_names_that_are_only_in_variables_are_still_in_the_source():
    everything = "".join(sources().values())
    assert [name for names in BY_VARIABLE.values() for name in names if f'"{name}"' not in everything] == []
