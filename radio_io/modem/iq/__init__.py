"""The receiver for complex baseband, which reads FFSK from the FM signal itself rather than from a discriminator."""

from radio_io.modem.iq.receiver import IqReceiver

__all__ = ["IqReceiver"]
