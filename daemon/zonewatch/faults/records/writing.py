"""Signals as a binary COMTRADE record of the 2013 revision."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from zonewatch.faults.records.record import row_type
from zonewatch.faults.records.signals import Signals
from zonewatch.inputs.errors import InputError, Problem

_FULL_SCALE = 32767
_UNDATED = datetime(2000, 1, 1, tzinfo=UTC)


def to_cff(signals: Signals, station: str, device: str) -> bytes:
    cfg, dat = _parts(signals, station, device)
    sections = [b"--- file type: CFG ---\r\n", cfg, b"--- file type: INF ---\r\n", b"--- file type: HDR ---\r\n"]
    return b"".join([*sections, b"--- file type: DAT BINARY: %d ---\r\n" % len(dat), dat])


def write_record(path: Path, signals: Signals, station: str, device: str) -> None:
    """As one CFF, or as a CFG with a DAT beside it, by the path's suffix."""
    if path.suffix.lower() == ".cff":
        path.write_bytes(to_cff(signals, station, device))
    elif path.suffix.lower() == ".cfg":
        cfg, dat = _parts(signals, station, device)
        path.with_suffix(".DAT" if path.suffix.isupper() else ".dat").write_bytes(dat)
        path.write_bytes(cfg)
    else:
        raise InputError(Problem("a COMTRADE file's name must end in .cfg or .cff", str(path)))


def _parts(signals: Signals, station: str, device: str) -> tuple[bytes, bytes]:
    """Time zero of the signals, which must be evenly spaced, is the trigger."""
    values = np.vstack([signals.voltage_v, signals.current_a])
    gains = np.maximum(np.abs(values).max(axis=1), 1e-3) / _FULL_SCALE
    rows = np.zeros(len(signals.time_s), row_type("BINARY", len(values), 0))
    rows["n"] = np.arange(1, len(rows) + 1)
    rows["stamp"] = np.round(1e6 * (signals.time_s - signals.time_s[0]))
    rows["analog"] = np.round(values.T / gains)
    station, device = (re.sub(r"[,\s]+", " ", text)[:64] for text in (station, device))
    names = [(kind, phase, unit) for kind, unit in ("VV", "IA") for phase in "ABC"[: len(values) // 2]]
    zero = (signals.origin or _UNDATED).astimezone(UTC)
    first = zero + timedelta(seconds=signals.time_s[0])
    lines = [
        f"{station},{device},2013",
        f"{len(values)},{len(values)}A,0D",
        *(
            f"{number},{kind}{phase},{phase},{device},{unit},{gain:.9e},0,0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
            for number, ((kind, phase, unit), gain) in enumerate(zip(names, gains, strict=True), 1)
        ),
        f"{signals.frequency_hz:g}",
        "1",
        f"{1 / signals.sample_s:.10g},{len(rows)}",
        *(f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in (first, zero)),
        *("BINARY", "1", "0,0", "0,0", ""),
    ]
    return "\r\n".join(lines).encode(), rows.tobytes()
