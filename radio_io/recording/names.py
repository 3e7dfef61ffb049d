"""What SDR programs say about a recording in the name that they give it."""

import re
from typing import NamedTuple

_SUFFIXES = {
    "cf32": ("cf32", "fc32", "cfile", "complex"),
    "cs16": ("cs16", "sc16", "ci16", "complex32s"),
    "cs8": ("cs8", "sc8", "ci8", "complex16s"),
    "cu8": ("cu8", "complex16u"),
}
_SCALES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
_NUMBER = re.compile(r"(?<![a-z\d.,])(\d+(?:[.,]\d+)?) ?([kmg]?)(hz|sps|s(?<=[km]s)|(?<=[kmg]))(?![a-z\d])")
_URH_POINT = re.compile(r"(?<=-)(\d+)_(\d+[kmg](?:hz|sps))")  # Universal Radio Hacker writes 201_2125MHz
_IQ_WAVE = re.compile(r"hz_(iq|rf)(?![a-z])|(?<![a-z])(baseband_\d+hz|sdruno_\d+_\d+z_\d+khz)")
_LOWEST_CENTRE_HZ = 25e6  # a smaller number is a sample rate or a bandwidth


class Named(NamedTuple):
    is_iq: bool = False
    iq_format: str | None = None
    sample_rate: float | None = None
    centre_hz: float | None = None


def read_name(name: str) -> Named:
    """It knows the names of gqrx, SDR#, SDR++, HDSDR, SDRuno, rtl_433, SatDump and Universal Radio Hacker."""
    name = name.lower()
    if gqrx := _GQRX.search(name):
        return Named(True, "cf32", float(gqrx[2]), float(gqrx[1]))
    suffix = name.rpartition(".")[2]
    iq_format = next((each for each, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    rates, centres = set(), set()
    for digits, scale, unit in _NUMBER.findall(_URH_POINT.sub(r"\1.\2", name)):
        value = float(digits.replace(",", ".")) * _SCALES[scale]
        if unit.startswith("s") or (not unit and value < _LOWEST_CENTRE_HZ):
            rates.add(value)
        elif value >= _LOWEST_CENTRE_HZ:
            centres.add(value)
    rate, centre = (values.pop() if len(values) == 1 else None for values in (rates, centres))
    return Named(bool(iq_format or _IQ_WAVE.search(name)), iq_format, rate, centre)
