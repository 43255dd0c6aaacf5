"""Logging: text on a terminal, JSON lines elsewhere, and never a flood."""

import logging
import sys
from collections import Counter
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import EventDict

from zonewatch.config.sections import ServiceOptions
from zonewatch.inputs.printable import printable


class _StandardError:
    """Standard error, with write failures ignored: a full disk must not stop the monitoring."""

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            sys.stderr.flush()


def _one_line(_: Any, __: str, event: EventDict) -> EventDict:
    return {
        key: printable(value) if isinstance(value, str) and key != "exception" else value
        for key, value in event.items()
    }


def configure_logging(options: ServiceOptions) -> None:
    as_text = options.log_format == "text" or (options.log_format == "auto" and sys.stderr.isatty())
    stream: Any = _StandardError()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            # Plain tracebacks: the richer ones print local variables, and those may hold a password.
            structlog.processors.format_exc_info,
            _one_line,
            structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback)
            if as_text
            else structlog.processors.JSONRenderer(ensure_ascii=False),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[options.log_level.upper()]),
        logger_factory=structlog.WriteLoggerFactory(stream),
    )


class LogLimiter:
    """A rate limit for the log: it allows a few lines per key in each period, and counts the rest."""

    def __init__(self, lines: int = 20, period_s: float = 10.0) -> None:
        self._lines, self._period_s = lines, period_s
        self._counts: Counter[str] = Counter()
        self._ends = 0.0

    def allows(self, key: str) -> bool:
        self._counts[key] += 1
        return self._counts[key] <= self._lines

    def renew(self, now: float) -> dict[str, int]:
        """When the period is over, start the next, and return how many lines of each key were held back."""
        if now < self._ends:
            return {}
        counts, self._counts, self._ends = self._counts, Counter(), now + self._period_s
        return {key: count - self._lines for key, count in counts.items() if count > self._lines}
