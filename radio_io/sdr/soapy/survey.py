"""What each SDR on this computer can do. It is opened for that, and nothing is set or sent."""

from typing import TypedDict

from radio_io.interface import HardwareError
from radio_io.sdr.soapy import library
from radio_io.sdr.soapy.device import opened, spans
from radio_io.sdr.soapy.library import RX, TX, call


class Found(TypedDict):
    label: str
    device: str  # what chooses it in the site file
    duplex: bool
    can: dict[str, str]  # under `receives` and `transmits`
    problem: str | None


def devices() -> list[Found]:
    """Sound cards are left out, though SoapySDR has a module for them."""
    every = [each for each in library.devices() if each.get("driver") != "audio"]
    return [_look_at(name_of(each, every), each.get("label")) for each in every]


def name_of(arguments: dict[str, str], every: list[dict[str, str]]) -> str:
    """A Pluto's USB address changes each time that it is plugged in, so it is given only to tell several apart."""
    driver = arguments.get("driver")
    key = next((key for key in ("serial", "uri", "addr", "remote") if arguments.get(key)), None)
    if key and arguments[key].startswith("usb:") and [each.get("driver") for each in every].count(driver) == 1:
        key = None
    return f"driver={driver}" + (f",{key}={arguments[key]}" if key else "")


def _look_at(name: str, label: str | None) -> Found:
    found = Found(label=label or name, device=name, duplex=False, can={}, problem=None)
    try:
        with opened(name) as device:
            for verb, direction in (("receives", RX), ("transmits", TX)):
                if count := call("getNumChannels", device, direction):
                    found["can"][verb] = ", ".join(_abilities(device, direction, count))
            found["duplex"] = len(found["can"]) == 2 and call("getFullDuplex", device, TX, 0)
    except HardwareError as error:
        found["problem"] = str(error)
    return found


def _abilities(device: int, direction: int, streams: int) -> list[str]:
    at = device, direction, 0
    gains = call("getGainRange", *at)
    return [
        f"{spans(library.ranges('getFrequencyRange', *at), 1e6)} MHz",
        f"sample_rate {spans(library.ranges('getSampleRateRange', *at))}",
        f"gain {spans([(gains.minimum, gains.maximum)])} dB",
        f"aerials {' '.join(library.names('listAntennas', *at)) or 'none'}",
        f"streams {streams}",
    ]
