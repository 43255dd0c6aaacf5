"""Users' text files, decoded by what they say of themselves. A code page is never guessed."""

import codecs
import stat
from pathlib import Path

from zonewatch.inputs.errors import InputError, Problem, did_you_mean

MAX_BYTES = 256 * 2**20
GAP = "\ufffd"
WITH_GAPS = "ascii with gaps"
"""An `encoding` that gives GAP for every byte beyond ASCII. Its user must make sure that no gap matters."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_COMMON_CODE_PAGES = {"cp1252": "Western", "cp1256": "Arabic", "cp1251": "Cyrillic", "gbk": "Chinese"}


class CodePageError(InputError):
    """The file is not Unicode, and no code page was named."""


def read_text(path: Path, encoding: str | None = None, *, max_bytes: int = MAX_BYTES) -> str:
    """The file's text, with every line ending as \\n. `encoding` applies only where the file is not Unicode."""
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """A whole file, refused unread where it is too large."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(Problem("this is a folder, and a file is needed", str(path)))
        if status.st_size <= max_bytes:
            with path.open("rb") as stream:
                data = stream.read(status.st_size if stat.S_ISREG(status.st_mode) and status.st_size else max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(missing_file(path)) from None
    except OSError as error:
        raise InputError(Problem(f"it cannot be read: {error.strerror}", str(path))) from None
    raise InputError(Problem(f"it is larger than the limit of {max_bytes / 2**20:g} MB", str(path)))


def missing_file(path: Path) -> Problem:
    """The problem of a path that leads nowhere, with the nearest names beside it."""
    try:
        beside = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        beside = []
    return Problem("there is no such file or folder", str(path), remedy=did_you_mean(path.name, beside))


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """As `read_text`, for bytes that came from `file`."""
    if encoding != WITH_GAPS:
        _check_code_page(encoding)
    if marked := _marked_encoding(data):
        text = _decode_as(data, marked, file)
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError as error:
            if encoding is None and b"\0" not in data:
                raise CodePageError(_unknown_code_page(data, error.start, file)) from None
            gaps = encoding == WITH_GAPS
            text = data.decode("ascii", "replace") if gaps else _decode_as(data, encoding or "latin-1", file)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(Problem("this is not a text file", file, remedy="Save it as text, in UTF-8."))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _check_code_page(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        remedy = f"Common ones are {', '.join(f'{name} ({use})' for name, use in _COMMON_CODE_PAGES.items())}."
        raise InputError(Problem(f"there is no encoding {encoding!r}", remedy=remedy)) from None


def _marked_encoding(data: bytes) -> str | None:
    """By the byte-order mark, or by the zero bytes that UTF-16 puts beside digits and separators."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, encoding: str, file: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = "Save it again as UTF-8, or name its true code page."
        raise InputError(Problem(f"this is not valid {encoding}", file, f"line {line}", remedy)) from None


def _unknown_code_page(data: bytes, at: int, file: str) -> Problem:
    """Show the first such word in the common code pages: its owner will know which is right."""
    before = data[max(at - 12, 0) : at].rsplit(b"\n", 1)[-1].decode("ascii", "ignore")
    word = data[at : at + 16].splitlines()[0]
    readings = ", ".join(f"{name} gives {before + word.decode(name, 'ignore')!r}" for name in _COMMON_CODE_PAGES)
    line = data.count(b"\n", 0, at) + 1
    remedy = f"Save it as UTF-8, or name its encoding with --encoding or grid.encoding: {readings}."
    return Problem("the text is not UTF-8, and its code page is not stated", file, f"line {line}", remedy)
