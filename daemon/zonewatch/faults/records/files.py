"""The forms in which a record comes: a CFG beside its DAT, a CFF that holds both, or a zip of either."""

import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from zonewatch.faults.records.header import read_header
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.record import FaultRecord
from zonewatch.faults.records.samples import read_samples
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import read_bytes

_SECTION = re.compile(rb"--- *file type *: *(CFG|INF|HDR|DAT)\b[^\r\n]{0,40}?---[ \t]*(?:\r\n|\n|\r)", re.IGNORECASE)


def read_record(path: Path, options: RecordOptions, encoding: str | None = None) -> FaultRecord:
    """Read a CFF, a zip, or either file of a CFG and DAT pair."""
    data = read_bytes(path, _max_bytes(options))
    suffix = path.suffix.lower()
    if suffix not in (".cfg", ".dat"):
        return parse_record(data, options, str(path), encoding)
    other = partner(path)
    if other is None:
        wanted = path.with_suffix(".dat" if suffix == ".cfg" else ".cfg").name
        raise InputError(Problem(f"the other half of this record, {wanted}, is not beside it", str(path)))
    halves = [(str(path), data), (str(other), read_bytes(other, _max_bytes(options)))]
    return _join(*(halves if suffix == ".cfg" else halves[::-1]), encoding=encoding)


def partner(path: Path) -> Path | None:
    """The DAT of a CFG or the CFG of a DAT, whatever the case of its suffix."""
    suffix = ".dat" if path.suffix.lower() == ".cfg" else ".cfg"
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper(), suffix.title()))), None)


def parse_record(data: bytes, options: RecordOptions, name: str = "record", encoding: str | None = None) -> FaultRecord:
    """Read the bytes of a CFF or of a zip."""
    _check_size(len(data), options, name)
    if data.startswith(b"PK"):
        files = _unpack(data, options, name)
        if len(files) == 2:
            return _join(*files, encoding=encoding)
        name, data = files[0]
    marks: dict[bytes, re.Match[bytes]] = {}
    for mark in _SECTION.finditer(data):
        marks.setdefault(mark[1].upper(), mark)
        if b"DAT" in marks:
            break
    if b"CFG" not in marks:
        raise InputError(Problem("this is no COMTRADE record: a CFF file, a CFG with its DAT, or a zip of these", name))
    if b"DAT" not in marks:
        raise InputError(Problem("the record is cut short: it has no DAT section", name))
    start = marks[b"CFG"].end()
    end = min(mark.start() for mark in marks.values() if mark.start() >= start)
    cfg, dat = (f"{name} (CFG section)", data[start:end]), (f"{name} (DAT section)", data[marks[b"DAT"].end() :])
    return _join(cfg, dat, encoding=encoding, name=name)


def _join(cfg: tuple[str, bytes], dat: tuple[str, bytes], *, encoding: str | None, name: str = "") -> FaultRecord:
    header = read_header(cfg[1], cfg[0], encoding)
    time_s, values = read_samples(header, dat[1], dat[0])
    return FaultRecord(
        file=name or cfg[0],
        station=header.station,
        device=header.device,
        frequency_hz=header.frequency_hz,
        start=header.start,
        time_s=time_s,
        channels=header.channels,
        values=values,
        notes=header.notes,
    )


def _unpack(data: bytes, options: RecordOptions, name: str) -> list[tuple[str, bytes]]:
    """The one CFF, or the CFG and then the DAT."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = {PurePosixPath(entry.filename.lower()): entry for entry in archive.infolist()}
            paths = sorted(p for p in entries if p.suffix in (".cff", ".cfg", ".dat") and not p.name.startswith("."))
            if [path.suffix for path in paths] not in ([".cff"], [".cfg", ".dat"]):
                raise InputError(Problem("a zip must hold one record: one CFF, or one CFG and its DAT", name))
            wanted = [entries[path] for path in paths]
            if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in wanted):
                raise InputError(Problem("a zip must be packed with deflate, the usual method", name))
            _check_size(sum(entry.file_size for entry in wanted), options, name)
            return [(f"{name}/{entry.filename}", archive.open(entry).read(entry.file_size)) for entry in wanted]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(Problem(f"the zip is cut short, damaged or locked ({error})", name)) from None


def _max_bytes(options: RecordOptions) -> int:
    return int(options.max_mb * 2**20)


def _check_size(size: int, options: RecordOptions, name: str) -> None:
    if size > _max_bytes(options):
        rule = f"the record is larger than the limit of {options.max_mb:g} MB"
        raise InputError(Problem(rule, name, remedy="Raise max_mb under [records]."))
