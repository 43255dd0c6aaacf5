"""The CFG part of a record. The comtrade package parses it; this adds the place of a mistake, and the checks."""

import io
import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from zonewatch.faults.records.record import BINARY_TYPES, Channel
from zonewatch.grid.arrays import Floats
from zonewatch.inputs.errors import InputError, Problem, import_extra, raise_if_any
from zonewatch.inputs.printable import printable
from zonewatch.inputs.text import CodePageError, decode

_COUNTS = re.compile(r"\s*(\d{1,6})\s*,\s*(\d{1,6})\s*A\s*,\s*(\d{1,6})\s*D[\s,]*", re.IGNORECASE)
_OFFSET = re.compile(r"\s*([+-]?)(1[0-4]|0?\d)(?:h([0-5]\d))?\s*,", re.IGNORECASE)
_ANALOG_FIELDS = (10, 13)


@dataclass(frozen=True, eq=False)
class ComtradeHeader:
    station: str
    device: str
    frequency_hz: float
    start: datetime | None
    channels: tuple[Channel, ...]
    gain: Floats
    offset: Floats
    """Per channel: primary value = gain * stored + offset."""
    status_count: int
    sections: tuple[tuple[float, int], ...]
    """Each sampling rate with its last sample. A rate of 0 leaves the time to the samples' stamps."""
    stamp_s: float
    data_type: str
    missing_text: float
    """What an ASCII file of this revision writes for a missing value."""
    notes: tuple[str, ...]

    @property
    def samples(self) -> int:
        return self.sections[-1][1]


def read_header(data: bytes, file: str, encoding: str | None) -> ComtradeHeader:
    notes = []
    try:
        text = decode(data, file, encoding)
    except CodePageError:
        # Only names can be affected, and no result rests on how they are spelt.
        text = decode(data.decode("ascii", "replace").encode(), file)
        notes.append("Some names are not in UTF-8; --encoding or grid.encoding makes them readable.")
    lines = text.rstrip().split("\n")
    cfg = _parse(lines, file)
    analog = cfg.analog_channels
    first_rate = cfg.analog_count + cfg.status_count + 5
    _check(cfg, file, first_rate)
    ratio = np.array([_ratio(channel, file, line) for line, channel in enumerate(analog, 3)])
    if any(channel.pors.upper() not in ("P", "S") for channel in analog):
        notes.append("The record does not say whether its values are primary or secondary.")
    return ComtradeHeader(
        station=cfg.station_name,
        device=cfg.rec_dev_id,
        frequency_hz=cfg.frequency,
        start=_start(cfg, lines[first_rate + cfg.nrates + 3 :]),
        channels=tuple(Channel(c.n, c.name, c.ph, c.ccbm, c.uu, c.skew * 1e-6) for c in analog),
        gain=ratio * [channel.a for channel in analog],
        offset=ratio * [channel.b for channel in analog],
        status_count=cfg.status_count,
        sections=tuple((rate, last) for rate, last in cfg.sample_rates),
        stamp_s=cfg.time_base * cfg.timemult,
        data_type=cfg.ft.upper(),
        missing_text=99999.0 if cfg.rev_year == "1999" else 999999.0 if cfg.rev_year == "1991" else math.nan,
        notes=tuple(notes),
    )


class _Lines(io.StringIO):
    """Counts the lines that the parser has asked for."""

    asked = 0

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        self.asked += 1
        return super().readline(size)


def _parse(lines: list[str], file: str) -> Any:
    counts = _COUNTS.fullmatch(lines[1]) if len(lines) > 1 else None
    if counts is None or int(counts[1]) != int(counts[2]) + int(counts[3]):
        raise InputError(Problem("a COMTRADE configuration counts its channels here, as in 8,4A,4D", file, "line 2"))
    for number, line in enumerate(lines[2 : 2 + int(counts[2])], 3):
        if (fields := line.count(",") + 1) not in _ANALOG_FIELDS and line.rstrip(", ").count(",") != 12:
            rule = f"an analog channel has 13 fields (10 in the 1991 revision), and this line has {fields}"
            raise InputError(Problem(rule, file, f"line {number}"))
    cfg, stream = import_extra("comtrade", "records").Cfg(ignore_warnings=True), _Lines("\n".join(lines))
    try:
        cfg.read(stream)
    except (ValueError, OverflowError, TypeError):
        if stream.asked > len(lines):
            raise InputError(Problem(f"the configuration is cut short after line {len(lines)}", file)) from None
        rule = f"COMTRADE does not allow {printable(lines[stream.asked - 1], 80)!r} here"
        raise InputError(Problem(rule, file, f"line {stream.asked}")) from None
    if not cfg.ft:
        raise InputError(Problem(f"the configuration is cut short after line {len(lines)}", file))
    return cfg


def _check(cfg: Any, file: str, first_rate: int) -> None:
    rates, lasts = np.array(cfg.sample_rates, dtype=float).reshape(-1, 2).T
    numbers = [channel.n for channel in cfg.analog_channels]
    type_line, is_known_type = first_rate + len(rates) + 2, cfg.ft.upper() in ("ASCII", *BINARY_TYPES)
    rules = (
        (bool(numbers), 2, "the record has no analog channel"),
        (len(set(numbers)) == len(numbers), 3, "two analog channels have the same number"),
        (0 <= cfg.frequency < 1000, first_rate - 2, "the line frequency must be under 1000 Hz"),
        (len(rates) and ((rates >= 0) & (rates < 1e10)).all(), first_rate, "a sampling rate must be 0 or positive"),
        ((np.diff(lasts, prepend=0) > 0).all(), first_rate, "each rate's last sample must come after the one before"),
        (is_known_type, type_line, "the data type must be ASCII, BINARY, BINARY32 or FLOAT32"),
        (0 < cfg.timemult < math.inf, type_line + 1, "the time multiplier must be positive"),
    )
    raise_if_any(Problem(rule, file, f"line {line}") for holds, line, rule in rules if not holds)


def _ratio(channel: Any, file: str, line: int) -> float:
    secondary = channel.pors.upper() == "S"
    if not all(map(math.isfinite, (channel.a, channel.b, channel.skew, channel.primary, channel.secondary))):
        raise InputError(Problem("a channel's factors must be finite numbers", file, f"line {line}"))
    # The package pads the ten fields of 1991 with "0".
    if channel.pors.upper() not in ("P", "S", "0", ""):
        raise InputError(Problem("a channel's last field is P for primary or S for secondary", file, f"line {line}"))
    if secondary and min(channel.primary, channel.secondary) <= 0:
        return math.nan
    return float(channel.primary / channel.secondary) if secondary else 1.0


def _start(cfg: Any, tail: list[str]) -> datetime | None:
    start: datetime = cfg.start_timestamp
    if start.year < 100 and (start.year, start.month, start.day) != (1, 1, 1):
        start = start.replace(year=start.year + (2000 if start.year < 70 else 1900))
    if not 1900 < start.year < 9000:
        return None
    if cfg.rev_year == "2013" and tail and (found := _OFFSET.match(tail[0])):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return start.replace(tzinfo=timezone(-offset if found[1] == "-" else offset))
    return start
