"""The daemon's log: JSON lines in a rotating file, and plain lines on a terminal."""

import json
import logging
import sys
from collections.abc import Callable
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any

import msgspec
import structlog
from structlog.typing import EventDict, WrappedLogger

from zora_py.core.redaction import Redactor
from zora_py.core.timing import utc_now

MAX_LOG_BYTES = 10 * 1024 * 1024
KEPT_LOGS = 5


class _RotatingLog(RotatingFileHandler):
    def shouldRollover(self, record: logging.LogRecord) -> bool:  # noqa: N802 - logging's name
        """The usual test formats each record a second time, and looks at the file as well."""
        return self.stream is not None and self.stream.tell() >= self.maxBytes


class _Redacting(logging.Formatter):
    """For Zora's events and libraries' records alike. structlog's own costs twice as much."""

    def __init__(self, redactor: Redactor, render: Callable[[EventDict], str]) -> None:
        super().__init__()
        self._scrub = redactor.scrub
        self._render = render

    def format(self, record: logging.LogRecord) -> str:
        fields = record.msg if isinstance(record.msg, dict) else {"event": record.getMessage()}
        if record.exc_info:
            fields = fields | {"exception": self.formatException(record.exc_info)}
        event = {
            name: value if isinstance(value, int | float | None) else self._scrub(str(value))
            for name, value in fields.items()
        }
        now = utc_now().isoformat().replace("+00:00", "Z")
        return self._render(event | {"level": record.levelname.lower(), "timestamp": now})


def configure_logging(path: Path, level: str, redactor: Redactor) -> None:
    to_file = _RotatingLog(path, maxBytes=MAX_LOG_BYTES, backupCount=KEPT_LOGS, encoding="utf-8")
    to_file.setFormatter(_Redacting(redactor, _as_json))
    handlers: list[logging.Handler] = [to_file]
    if sys.stderr.isatty():
        console = structlog.dev.ConsoleRenderer(colors=False, repr_native_str=True)
        handlers.append(logging.StreamHandler())
        handlers[-1].setFormatter(_Redacting(redactor, lambda event: console(None, "", event)))

    # Libraries speak only of trouble: at lower levels they log URLs and headers.
    logging.basicConfig(level=logging.WARNING, handlers=handlers, force=True)
    logging.getLogger("zora_py").setLevel(level.upper())
    logging.raiseExceptions = False  # a full disk should not also fill stderr
    # No line shows these, and the gateway logs every request. The logging manual lists all four.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging._srcfile = None
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, _as_a_record],
        logger_factory=lambda name="zora_py": logging.getLogger(name),
        cache_logger_on_first_use=True,
    )


def _as_a_record(
    _logger: WrappedLogger, _method: str, event: EventDict
) -> tuple[tuple[EventDict], dict[str, Any]]:
    return (event,), {"exc_info": event.pop("exc_info", None)}


def _as_json(event: EventDict) -> str:
    line = msgspec.json.encode(event).decode()
    # Escaped, no text can pass for a line end or a control character in whatever shows the log.
    return line if line.isascii() else json.dumps(event)
