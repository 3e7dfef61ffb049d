"""Lines of a GPIO chip, through libgpiod."""

from collections.abc import Mapping, Sequence

from radio_io.interface import HardwareError
from radio_io.system.extras import how_to_install


def no_library() -> str:
    return f"GPIO lines need libgpiod; {how_to_install('gpio')}"


def user_of_line(path: str, pin: str) -> str | None:
    """What has taken a line, if anything. The line itself is left alone."""
    try:
        import gpiod
    except ImportError:
        raise HardwareError(no_library()) from None
    with gpiod.Chip(path) as chip:
        try:
            line = chip.get_line_info(_line(pin))
        except (FileNotFoundError, ValueError):
            raise HardwareError(f"{path} lacks line {pin}: it has 0 to {chip.get_info().num_lines - 1}") from None
    return (line.consumer or "the kernel") if line.used else None


def _line(pin: str) -> int | str:
    return int(pin) if pin.isdecimal() else pin


class GpioLines:
    def __init__(self, path: str, idle: Mapping[str, bool], inputs: Sequence[str]) -> None:
        try:
            import gpiod
            from gpiod.line import Direction, Value
        except ImportError:
            raise HardwareError(no_library()) from None
        self._values = {False: Value.INACTIVE, True: Value.ACTIVE}
        self._inputs = list(inputs)
        lines = {pin: gpiod.LineSettings(direction=Direction.INPUT) for pin in inputs}
        for pin, high in idle.items():
            lines[pin] = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=self._values[high])
        with gpiod.Chip(path) as chip:
            try:
                self._request = chip.request_lines({_line(pin): each for pin, each in lines.items()}, "mpt-tsc")
            except (FileNotFoundError, ValueError):
                wanted, count = " and ".join(lines), chip.get_info().num_lines
                raise HardwareError(f"{path} lacks line {wanted}; it has 0 to {count - 1}") from None

    def write(self, levels: Mapping[str, bool]) -> None:
        if levels:
            self._request.set_values({_line(pin): self._values[high] for pin, high in levels.items()})

    def read(self) -> Mapping[str, bool]:
        return {pin: self._request.get_value(_line(pin)) == self._values[True] for pin in self._inputs}

    def close(self) -> None:
        self._request.release()
