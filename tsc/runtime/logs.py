"""Logging: readable on a terminal, JSON lines otherwise, and never in the air's way."""

import logging
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

import structlog

from tsc.model.events import (
    Alarm,
    CallEvent,
    Carrier,
    CommandResult,
    DataMessage,
    ForGateway,
    Position,
    RadioHeard,
    Talk,
    Telemetry,
)
from tsc.model.text import escaped
from tsc.model.vocabulary import CallState, Severity
from tsc.runtime.live import Stamped

MAX_WAITING_LINES = 10_000
_FREQUENT = RadioHeard, Carrier, Talk, ForGateway, DataMessage, CommandResult, Position, Telemetry
_ALARM_LEVELS = {Severity.WARNING: logging.WARNING, Severity.FAULT: logging.ERROR, Severity.EMERGENCY: logging.CRITICAL}

log = structlog.get_logger()


class _BackgroundHandler(logging.Handler):
    """Writes on its own thread, and drops lines rather than wait for a reader that has stopped."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING_LINES)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(timeout=2)

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                self._stream.write(line + "\n")
                self._stream.flush()


def _escape(_logger: object, _level: str, entry: structlog.typing.EventDict) -> structlog.typing.EventDict:
    """Radios, telephones and brokers choose some of the text. Other values are printed by `repr`, which is safe."""
    return {
        key: escaped(value, keep="\n" if key == "exception" else "") if isinstance(value, str) else value
        for key, value in entry.items()
    }


@contextmanager
def logging_to(stream: TextIO | None = None, level: str = "info") -> Iterator[None]:
    """Send our log, and the warnings of libraries, to `stream` (standard error) for the length of the block."""
    stream = stream or sys.stderr
    terminal = stream.isatty()
    stamps: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if terminal else "iso", utc=not terminal),
        structlog.processors.format_exc_info,
    ]
    # The plain formatter prints no local variables, which could hold secrets.
    console = structlog.dev.ConsoleRenderer(sort_keys=False, exception_formatter=structlog.dev.plain_traceback)
    json_lines = structlog.processors.JSONRenderer(default=str)
    rendering: list[structlog.typing.Processor] = [_escape, console] if terminal else [json_lines]
    handler = _BackgroundHandler(stream)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *rendering],
            foreign_pre_chain=stamps,
        )
    )
    ours = logging.getLogger("tsc")
    ours.setLevel(level.upper())
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *stamps, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=lambda *_: ours,
    )
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()
        structlog.reset_defaults()


def finish_log() -> None:
    """Write what is waiting, for a process that will end without leaving `logging_to`."""
    for handler in logging.getLogger().handlers:
        if isinstance(handler, _BackgroundHandler):
            handler.finish()


def log_event(stamped: Stamped) -> None:
    event, level = stamped.event, logging.INFO
    if isinstance(event, Alarm) and event.active and not event.acknowledged:
        level = _ALARM_LEVELS[event.severity]
    elif isinstance(event, _FREQUENT) or (
        isinstance(event, CallEvent) and event.state in (CallState.REQUESTED, CallState.CHECKING)
    ):
        level = logging.DEBUG
    if logging.getLogger("tsc").isEnabledFor(level):
        fields = {name: value for name, value in event.to_json().items() if value is not None}
        log.log(level, event.kind, **{**fields, **stamped.names})
