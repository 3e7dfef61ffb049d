"""Which line a setting means. It is apart from the station, so that `mpt-tsc unkey` need not wait for that to load."""

from radio_io.lines import Line
from radio_io.soundcard.choice import CardChoice
from tsc.settings.sections.hardware import Cos, Input, Ptt, SoundcardInterface


def line_of(line: Ptt | Cos | Input | None, interface: object) -> Line | None:
    """None unless the computer itself works the line. `interface` is the settings of the channel's own."""
    if line is None or line.type == "adapter":
        return None
    if line.place is None and isinstance(interface, SoundcardInterface):
        return Line(line.type, CardChoice(interface.device, interface.usb_port), line.pin, line.invert)
    return Line(line.type, line.place, line.pin, line.invert) if line.place else None
