"""An SDR behind SoapySDR as an `Interface`: opened again and again for as long as it is missing."""

from collections.abc import Sequence
from contextlib import suppress

from codec.framing import Sync
from radio_io.audio.conditioning import Wiring
from radio_io.interface import HardwareError, Host
from radio_io.reopening import Reopening
from radio_io.sdr.interface import Layout, SdrInterface
from radio_io.sdr.soapy.messages import Request
from radio_io.sdr.soapy.process import EXIT_S, HelperProcess, unkey

_SLOW_AFTER = 50  # of the last `_WATCHED` blocks
_WATCHED = 1000
_TOO_SLOW = "samples are being lost all the time; raise buffer_ms, lower sample_rate, or use a faster USB socket"


class SoapyRadio(SdrInterface, Reopening):
    paced = True
    stop_s = 3 * EXIT_S

    def __init__(
        self, request: Request, layout: Layout, wirings: Sequence[Wiring], sync: Sync, round_trip: float | None
    ) -> None:
        """With no `round_trip`, that through the buffers is used."""
        SdrInterface.__init__(self, layout, wirings, sync, round_trip or 0.0)
        Reopening.__init__(self)
        self._request, self._stated = request, round_trip
        self._helper: HelperProcess | None = None
        self._slips = 0

    def only_listen(self) -> None:
        """Call it before `start`. Even silence lets a little of a transmitter's oscillator out."""
        self._request = self._request._replace(listening=True)

    def _interrupt(self) -> None:
        if self._helper:
            self._helper.interrupt()

    def _serve(self, host: Host) -> None:
        helper = self._helper = HelperProcess(self._request)
        try:
            buffers = helper.open()
            self.round_trip = (buffers if self._stated is None else self._stated) + self.filters_s
            while not self._stopping.is_set():
                heard, slipped = helper.read()
                helper.write(self.process_iq(heard, host, slipped=slipped))
                self._count(slipped)
                self._tell_starter(None)
        except HardwareError as error:
            self._failed(host, error)
        finally:
            if not helper.close() and self._request.transmits:
                with suppress(HardwareError):
                    unkey(self._request.tx.device)

    def _count(self, slipped: bool) -> None:
        self._slips += slipped
        if self.position // self.block_frames % _WATCHED == 0:
            self.warnings["samples_lost"] = _TOO_SLOW if self._slips >= _SLOW_AFTER else None
            self._slips = 0
