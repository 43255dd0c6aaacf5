"""The journal: raw messages as JSON lines, which the daemon writes and `replay` reads.

{"journal": 1, "name": "demo", "prefix": "scada"}
{"time": 1767225600.25, "topic": "scada/demo/breaker/23-25-1@23", "payload": "{\\"state\\": \\"open\\"}"}
"""

import base64
import gzip
import zlib
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json, to_json

from zonewatch.inputs.errors import InputError, Problem
from zonewatch.telemetry.messages import epoch_s

VERSION = 1
SUFFIXES = (".jsonl", ".jsonl.gz")
MAX_LINE_BYTES = 100_000_000
"""Enough for a payload of 16 MB in which every byte is escaped."""


class JournalEntry(NamedTuple):
    """A message, and when it arrived or is to be sent."""

    time: float
    topic: str
    payload: bytes
    retained: bool = False


class JournalHeader(BaseModel):
    """Whose topics a journal holds."""

    journal: int
    name: str
    prefix: str


class _Line(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    time: float | AwareDatetime
    topic: str = Field(pattern=r"^[^+#\x00]+$", max_length=16_000)
    payload: Any = None
    base64: str | None = None
    retained: bool = False


def header(name: str, prefix: str) -> bytes:
    """The first line of a file."""
    return to_json({"journal": VERSION, "name": name, "prefix": prefix}) + b"\n"


def line(time: float, topic: str, payload: bytes, retained: bool = False) -> bytes:
    fields: dict[str, Any] = {"time": time, "topic": topic}
    try:
        fields["payload"] = payload.decode()
    except UnicodeDecodeError:
        fields["base64"] = base64.b64encode(payload).decode()
    if retained:
        fields["retained"] = True
    return to_json(fields) + b"\n"


def is_journal(path: Path) -> bool:
    """By its name or, as one written by hand may have any, by its first character."""
    if path.is_dir() or path.name.lower().endswith((*SUFFIXES, ".ndjson", ".json", ".gz")):
        return True
    with path.open("rb") as stream:
        return stream.read(100).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def journal_files(path: Path) -> list[Path]:
    """The file itself, or a folder's journals in the order of their names."""
    if not path.is_dir():
        return [path]
    if files := sorted(file for file in path.iterdir() if file.name.lower().endswith(SUFFIXES)):
        return files
    raise InputError(Problem(f"the folder holds no {' or '.join(SUFFIXES)} file", str(path)))


def read_journal(path: Path, warn: Callable[[str], None] = lambda _: None) -> Iterator[JournalHeader | JournalEntry]:
    """Headers and entries as they come. A last line that a crash cut short is left out, with a warning."""
    for file in journal_files(path):
        for number, text in enumerate(_lines(file, warn), start=1):
            if len(text) > MAX_LINE_BYTES:
                rule = f"a line is at most {MAX_LINE_BYTES:,} bytes long"
                raise InputError(Problem(rule, str(file), f"line {number}", remedy="Put each message on its own line."))
            if not text.strip(b" \t\r\n\0"):
                continue
            try:
                yield _parse(text)
            except ValueError as error:
                if text.endswith(b"\n") or not _is_torn(text):
                    raise InputError(Problem(_rule(error), str(file), f"line {number}")) from None
                warn(f"{file}, line {number}: the last line is cut short and was left out")


def _lines(file: Path, warn: Callable[[str], None]) -> Iterator[bytes]:
    """Journals run to gigabytes, so they are streamed."""
    with gzip.open(file) if file.suffix.lower() == ".gz" else file.open("rb") as stream:
        try:
            lines = iter(lambda: stream.readline(MAX_LINE_BYTES + len(BOM_UTF8) + 1), b"")
            first = next(lines, b"")
            if first.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in first[:4]:
                raise InputError(Problem("JSON lines are UTF-8", str(file), remedy="Save the file as UTF-8."))
            yield first.removeprefix(BOM_UTF8)
            yield from lines
        except EOFError:
            warn(f"{file}: the compressed file is cut short; it was read as far as it goes")
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(Problem(f"the file cannot be decompressed ({error})", str(file))) from None


def _parse(text: bytes) -> JournalHeader | JournalEntry:
    if text.lstrip().startswith(b'{"journal"') or (b'"topic"' not in text and b'"journal"' in text):
        found = JournalHeader.model_validate_json(text)
        if found.journal != VERSION:
            raise ValueError(f"this is a journal of version {found.journal}, and we read version {VERSION}")
        return found
    entry = _Line.model_validate_json(text)
    if entry.base64 is not None:
        payload = base64.b64decode(entry.base64, validate=True)
    elif "payload" in entry.model_fields_set:
        payload = entry.payload.encode() if isinstance(entry.payload, str) else to_json(entry.payload)
    else:
        raise ValueError("a line needs a payload, or base64")
    return JournalEntry(epoch_s(entry.time) or 0.0, entry.topic, payload, entry.retained)


def _is_torn(text: bytes) -> bool:
    try:
        from_json(text.rstrip(b"\0"))
    except ValueError as error:
        return "EOF" in str(error)
    return text.endswith(b"\0")


def _rule(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    return f"{first['loc'][0]}: {first['msg']}" if first["loc"] else first["msg"].replace("line 1 ", "")
