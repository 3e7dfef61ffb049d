"""The process that holds one of PortAudio's devices open, such as JACK, and passes its audio to the daemon and back.

PortAudio looks for devices only when it starts, cannot start again while any stream is open, and can hang or abort
when a device vanishes. In a process of its own, one card can be lost and found while the others carry on.
"""

import json
import os
import select
import signal
import socket
import sys
from typing import Any

from radio_io.soundcard.choice import Candidate, CardChoice, NoSuchCardError, kernel_candidates
from radio_io.soundcard.messages import FAILURE, Request, usual_round_trip
from radio_io.soundcard.relay import Relay
from radio_io.system.priority import die_rather_than_spin


def candidates() -> list[Candidate]:
    """What PortAudio can open now. Raises `NoSuchCardError` if it cannot be loaded."""
    os.environ.setdefault("JACK_NO_START_SERVER", "1")
    try:
        import sounddevice
    except Exception as error:  # its own error class cannot be named before the import
        raise NoSuchCardError(f"PortAudio cannot start ({error}); it is in the package libportaudio2") from None
    systems = [system["name"].split()[0] for system in sounddevice.query_hostapis()]
    return [
        Candidate.of(
            index, each["name"], systems[each["hostapi"]], each["max_input_channels"], each["max_output_channels"]
        )
        for index, each in enumerate(sounddevice.query_devices())
    ]


def _open(card: Candidate, request: Request, daemon: socket.socket) -> tuple[Any, float]:
    """The stream, and the round trip to expect."""
    if min(card.inputs, card.outputs) < request.width:
        raise NoSuchCardError(f"port {request.width - 1} needs {request.width} inputs and outputs, but it is {card}")
    import sounddevice

    # JACK has a period of its own and no buffer to spare, so there the relay does the buffering.
    on_jack = card.system == "JACK"
    try:
        stream = sounddevice.RawStream(
            samplerate=request.sample_rate,
            blocksize=0 if on_jack else request.block_frames,
            device=card.index,
            channels=request.width,
            dtype="int16",
            latency=request.buffer_s,
            dither_off=True,
            callback=Relay(daemon, request, buffering=on_jack),
        )
    except sounddevice.PortAudioError as error:
        usual = sounddevice.query_devices(card.index)["default_samplerate"]
        cure = f"; try sample_rate: {usual:.0f}" if usual != request.sample_rate else ""
        raise NoSuchCardError(f"{card} cannot be opened at {request.sample_rate} Hz: {error.args[0]}{cure}") from None
    if on_jack:
        return stream, sum(stream.latency) + max(request.buffer_s - request.block_frames / request.sample_rate, 0)
    # On ALSA, capture starts empty and playback full, so the round trip is the playback buffer alone.
    return stream, usual_round_trip(request._replace(buffer_s=stream.latency[1]))


def _choose(request: Request) -> Candidate:
    choice = CardChoice(request.device, request.usb_port)
    if request.hardware_too:
        return choice.pick(candidates())
    cards = kernel_candidates()  # PortAudio leaves out those that it cannot open, and the daemon can find out why
    try:
        listed = candidates()
    except NoSuchCardError as missing:
        try:
            return choice.pick(cards)
        except NoSuchCardError as error:
            raise NoSuchCardError(f"{error}. If JACK or an alias is meant: {missing}") from None
    places = {(each.card, each.device) for each in listed}
    return choice.pick([*listed, *(each for each in cards if (each.card, each.device) not in places)])


def _start(request: Request, daemon: socket.socket) -> Any:
    """The running stream, or None once the daemon has been told why there is none."""
    try:
        card = _choose(request)
        if card.card and not request.hardware_too:
            daemon.send(json.dumps({"hardware": f"hw:{card.card.number},{card.device}"}).encode())
            return None
        stream, round_trip = _open(card, request, daemon)
    except Exception as error:
        reason = str(error) if isinstance(error, NoSuchCardError) else f"PortAudio failed: {error!r}"
        daemon.send(json.dumps({"error": reason}).encode())
        return None
    daemon.send(json.dumps({"round_trip": round_trip}).encode())
    try:
        stream.start()
    except Exception as error:
        daemon.send(FAILURE + f"{card} cannot be started: {error}".encode())
        return None
    return stream


def main() -> None:
    if not sys.argv[1:]:
        print(json.dumps([(each.index, each.name, each.system, each.inputs, each.outputs) for each in candidates()]))
        return
    # A stop signal goes to the whole service, and the daemon still has calls to clear.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    daemon, request = socket.socket(fileno=int(sys.argv[1])), Request(*json.loads(sys.argv[2]))
    signal.alarm(60)  # its default action ends this process, even in the middle of a library that hangs
    die_rather_than_spin()  # PortAudio's thread does spin, when its card is unplugged
    if (stream := _start(request, daemon)) is None:
        return
    signal.alarm(0)
    hang_up = select.poll()
    hang_up.register(daemon, select.POLLHUP)
    hang_up.poll()
    signal.alarm(1)
    stream.abort()
    stream.close()


if __name__ == "__main__":
    main()
