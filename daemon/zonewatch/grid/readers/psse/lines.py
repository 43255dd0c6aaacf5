"""PSS/E's free format: fields between commas or blanks, quotes, comments, and sections that end with a 0."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from zonewatch.grid.readers.importing import FileRecord
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import read_text

MAX_LINE = 10_000
_DATA = re.compile(r"""(?:[^'"/]++|'[^']*+'|"[^"]*+")*+""")
_FIELD = re.compile(r"""\s*+('[^']*+'|"[^"]*+"|[^\s,'"]*+)\s*+,?""")
_COMMENT = re.compile(r"\s*(?:@!|COM(?:\s|$))", re.IGNORECASE)


@cache
def _positions(layout: str) -> dict[str, int]:
    return {name: position for position, name in enumerate(layout.split())}


class RawLine(FileRecord):
    """One line's fields. `laid_out` gives them the names of the PSS/E manual."""

    __slots__ = ("fields", "file", "line", "positions")

    def __init__(self, file: str, line: int, text: str) -> None:
        self.file, self.line = file, line
        self.positions: dict[str, int] = {}
        if len(text) > MAX_LINE:
            self.refuse(f"the line is longer than {MAX_LINE} characters")
        is_plain = "/" not in text and '"' not in text and text.count("'") % 2 == 0
        end = found.end() if not is_plain and (found := _DATA.match(text)) else len(text)
        if text[end : end + 1] not in ("", "/"):
            self.refuse("a quote is not closed", "Write a name that holds an apostrophe between double quotes.")
        self.fields: list[str] = _FIELD.findall(text, 0, end)
        while self.fields and not self.fields[-1]:
            self.fields.pop()

    def laid_out(self, layout: str) -> RawLine:
        self.positions = _positions(layout)
        return self

    def at(self, position: int) -> str:
        field = self.fields[position] if position < len(self.fields) else ""
        return field[1:-1].strip() if field and field[0] in "'\"" else field

    def raw(self, field: str) -> str | None:
        position = self.positions.get(field)
        return None if position is None else self.at(position) or None

    def tag(self, field: str) -> str:
        """A circuit or machine id, in upper case as PSS/E keeps it."""
        return self.text(field, "1").upper()

    def bus_number(self, field: str) -> str:
        """A minus sign only marks the metered end."""
        return str(abs(self.integer(field)))

    def reactive_power(self, field: str, p_mw: float) -> float:
        """The Mvar that go with an active power, by the power factor in this field."""
        factor = self.number(field, 1.0)
        if not 0.01 <= abs(factor) <= 1:
            self.refuse(f"{field} must be a power factor, not {factor:g}")
        return p_mw * math.sqrt(1 - factor**2) / factor

    def problem(self, rule: str, remedy: str = "") -> Problem:
        return Problem(rule, self.file, f"line {self.line}", remedy)


class Lines:
    """A file, read from the top."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.file = str(path)
        self._texts = read_text(path, encoding).split("\n")
        self._next = 0
        self._ahead: RawLine | None = None
        self.quit = False
        """Whether the Q that ends the data was read."""

    def peek(self) -> RawLine | None:
        """The next line that holds data."""
        while self._ahead is None and self._next < len(self._texts):
            text = self._texts[self._next]
            self._next += 1
            if text and not _COMMENT.match(text):
                line = RawLine(self.file, self._next, text)
                self._ahead = line if line.fields else None
        return self._ahead

    def take(self, what: str) -> RawLine:
        line = self.peek()
        if line is None:
            rule = f"the file ends in {what}"
            raise InputError(Problem(rule, self.file, f"line {self._next}", "Was it cut short? Export it again."))
        self._ahead = None
        return line

    def skip_titles(self, count: int) -> None:
        """Pass lines of free text, which may be empty."""
        self._next += count

    def section(self, name: str) -> Iterator[RawLine]:
        """The first line of each record. The caller takes a record's further lines."""
        while not self.quit:
            line = self.take(f"the {name} data")
            self.quit = line.fields[0] in ("Q", "q")
            if self.quit or line.at(0) == "0":
                return
            yield line

    def skip_system_wide_data(self) -> list[RawLine]:
        """Versions 34 and 35 may open with keyword records, such as the solver's settings."""
        first = self.peek()
        if first is None or (first.at(0).isdigit() and first.at(0) != "0"):
            return []
        return list(self.section("system-wide"))
