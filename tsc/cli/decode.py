"""`mpt-tsc decode`: list the codewords in a recording."""

import errno
import io
import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import cast

import click

from codec.framing import Link
from radio_io.modem.rates import RECEIVED_RATES
from radio_io.recording.audio import Recording, RecordingError
from radio_io.recording.iq_samples import FORMATS
from radio_io.recording.listener import MOST_CHANNELS, Listener
from radio_io.recording.opening import CENTRES, Told, open_recording
from radio_io.recording.scanner import MOST_TUNERS, ONE_CHANNEL_RATE
from radio_io.sdr.channeliser import STREAM_RATES
from tsc.cli._decoded import ChannelList, rows_of, text_of

_RAW_RATE = 48000
_HERTZ = re.compile(r"(\d+(?:\.\d*)?(?:e\+?\d\d?)?) *([kmg]?)(?:hz|sps|s/s)?", re.IGNORECASE | re.ASCII)


def _hertz(allowed: range, example: str) -> Callable[[click.Context, click.Parameter, str | None], float | None]:
    """Reads a number as SDR programs take it: 2400000, 2.4e6 or 2.4M."""

    def read(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
        if text is None:
            return None
        match = _HERTZ.fullmatch(text.strip())
        hertz = float(match[1]) * 1000.0 ** " kmg".index(match[2].lower() or " ") if match else 0
        if not allowed[0] <= hertz <= allowed[-1]:
            span = f"{allowed[0]:,} to {allowed[-1]:,}"
            raise click.BadParameter(f"{text!r} is not a number of hertz from {span}; write it like {example}")
        return hertz

    return read


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True))
@click.option(
    "--link",
    type=click.Choice([link.value for link in Link], case_sensitive=False),
    default=Link.FORWARD.value,
    show_default=True,
    help="Who was recorded: the site (forward) or the radios (return).",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each codeword.")
@click.option("--port", type=click.IntRange(min=0), help="List only this channel; 0 is the left, or the first in I/Q.")
@click.option(
    "--rate",
    type=click.IntRange(RECEIVED_RATES[0], RECEIVED_RATES[-1]),
    help=f"Samples a second of raw audio.  [default on standard input: {_RAW_RATE}]",
)
@click.option("--channels", type=click.IntRange(1, MOST_CHANNELS), help="Channels of raw audio.  [default: 1]")
@click.option(
    "--iq-rate", metavar="HZ", callback=_hertz(STREAM_RATES, "2400000 or 2.4M"), help="Samples a second of I/Q."
)
@click.option("--iq-format", type=click.Choice(list(FORMATS), case_sensitive=False), help="The samples of raw I/Q.")
@click.option(
    "--centre",
    "--center",
    metavar="HZ",
    callback=_hertz(CENTRES, "201.5M"),
    help="The frequency that the SDR was tuned to.",
)
@click.option("--swap-iq", is_flag=True, help="Q comes before I, so the spectrum is mirrored.")
def command(
    file: str,
    link: str,
    as_json: bool,
    port: int | None,
    rate: int | None,
    channels: int | None,
    iq_rate: float | None,
    iq_format: str | None,
    centre: float | None,
    swap_iq: bool,
) -> None:
    """List the codewords in a recording of audio or I/Q.

    FILE is WAV, FLAC, Ogg or MP3 audio, or I/Q as cf32, cs16, cs8, cu8, two-channel WAV or SigMF. With - it is standard
    input: WAV, raw signed 16-bit little-endian audio, or I/Q if --iq-rate is given.
    """
    told = Told(None, iq_rate, iq_format, centre, swap_iq)
    if told.is_iq and (rate or channels):
        raise click.UsageError("--rate and --channels are for audio; for I/Q, give --iq-rate instead")
    if not told.is_iq and (file == "-" or rate or channels):
        told = Told(raw_audio=(rate or _RAW_RATE, channels or 1))
    if file == "-" and sys.stdin.isatty():
        raise click.UsageError("- reads audio from a pipe, but standard input is a terminal")
    name = "standard input" if file == "-" else click.format_filename(file)
    try:
        with open_recording(
            cast(io.BufferedReader, sys.stdin.buffer) if file == "-" else Path(file), told
        ) as recording:
            count = _list(recording, Link(link), port, as_json)
    except RecordingError as error:
        raise click.ClickException(f"{name} {error}") from error
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = "it is closed" if error.errno == errno.EBADF else error.strerror or error
        raise click.ClickException(f"{name} cannot be read: {reason}") from error
    if not count:
        click.echo(f"No codewords were found in {name}.", err=True)
        if hint := _hint(recording):
            click.echo(hint, err=True)


def _list(recording: Recording, link: Link, port: int | None, as_json: bool) -> int:
    """Returns the number of rows. The channels are named even if the recording is damaged, or the user stops it."""
    listener, channels, count = Listener(recording, link, port), ChannelList(recording.centre_hz), 0
    if recording.remark:
        click.echo(recording.remark, err=True)
    try:
        for row in rows_of(listener, recording, link):
            channels.note(row)
            if port in (None, row["port"]):
                click.echo(json.dumps(row) if as_json else text_of(row, show_port=recording.channels > 1))
                count += 1
    finally:
        if recording.centre_hz or recording.sample_rate > ONE_CHANNEL_RATE:
            for line in channels.lines():
                click.echo(line, err=True)
        if listener.crowded:
            click.echo(f"There were more than {MOST_TUNERS} carriers at once, and the rest were passed over.", err=True)
    return count


def _hint(recording: Recording) -> str | None:
    rate = recording.sample_rate
    if recording.is_iq:
        check = ": check --iq-rate and --iq-format" if recording.raw else ""
        narrow = " At that rate, the channel must be within 2 kHz of the centre." if rate <= ONE_CHANNEL_RATE else ""
        return f"It was read as I/Q at {rate} Hz{check}.{narrow}"
    if recording.raw:
        check = "check --rate and --channels. An MP3 must be given by its name, with neither"
        return f"It was read as raw samples at {rate} Hz: {check}."
    return None
