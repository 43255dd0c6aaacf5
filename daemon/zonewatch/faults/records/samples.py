"""The DAT part of a record: its samples and their times. A file with fewer than its CFG promises is refused."""

import math

import numpy as np

from zonewatch.faults.records.header import ComtradeHeader
from zonewatch.faults.records.record import row_type
from zonewatch.grid.arrays import Floats
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.printable import printable
from zonewatch.inputs.text import decode


def read_samples(header: ComtradeHeader, data: bytes, file: str) -> tuple[Floats, Floats]:
    """Seconds from the first sample, and primary values by channel and sample."""
    stamps, stored = (_from_text if header.data_type == "ASCII" else _from_binary)(header, data, file)
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.T * header.gain[:, None] + header.offset[:, None]
    values[~(np.abs(values) < 1e12)] = np.nan
    return _times(header, stamps, file), values


def _need(header: ComtradeHeader, held: int, file: str) -> None:
    if held < header.samples:
        rule = f"the record is cut short: it holds {held} of its {header.samples} samples"
        raise InputError(Problem(rule, file, remedy="Fetch it from the recorder again."))


def _from_binary(header: ComtradeHeader, data: bytes, file: str) -> tuple[Floats, Floats]:
    row = row_type(header.data_type, len(header.channels), header.status_count)
    _need(header, len(data) // row.itemsize, file)
    rows = np.frombuffer(data, row, header.samples)
    if len(rows) > 1 and np.median(np.diff(rows["n"].astype(np.int64))) not in (0, 1):
        raise InputError(Problem("the samples do not have the channels and the data type that the CFG declares", file))
    with np.errstate(invalid="ignore"):
        stored = rows["analog"].astype(float)
    if rows["analog"].dtype.kind == "i":
        stored[stored == np.iinfo(rows["analog"].dtype).min] = np.nan
    return rows["stamp"].astype(float), stored


def _from_text(header: ComtradeHeader, data: bytes, file: str) -> tuple[Floats, Floats]:
    lines = [(number, line) for number, line in enumerate(decode(data, file).split("\n"), 1) if line.strip()]
    analog = len(header.channels)
    fields = 2 + analog + header.status_count
    _need(header, len(lines) - bool(lines and lines[-1][1].count(",") + 1 < fields), file)
    rows = []
    for number, line in lines[: header.samples]:
        cells = line.split(",")
        if len(cells) < fields or "".join(cells[fields:]).strip():
            rule = f"the CFG declares {fields} fields per sample, and this line has {len(cells)}"
            raise InputError(Problem(rule, file, f"line {number}"))
        try:
            rows.append(np.array([float(cell) if cell.strip() else math.nan for cell in cells[1 : 2 + analog]]))
        except ValueError:
            rule = f"a sample holds only numbers, unlike {printable(line, 60)!r}"
            raise InputError(Problem(rule, file, f"line {number}")) from None
    table = np.array(rows)
    return table[:, 0], np.where(table[:, 1:] == header.missing_text, np.nan, table[:, 1:])


def _times(header: ComtradeHeader, stamps: Floats, file: str) -> Floats:
    rates, lasts = np.array(header.sections).T
    if rates.all():
        time_s = np.cumsum(np.repeat(1 / rates, np.diff(lasts, prepend=0).astype(int)))
    else:
        time_s = stamps * header.stamp_s
    if len(wrong := np.flatnonzero(~(np.diff(time_s) > 0))):
        rule = "the record has no sampling rate, so its time stamps must rise"
        raise InputError(Problem(rule, file, f"sample {wrong[0] + 2}"))
    return np.asarray(time_s - time_s[0])
