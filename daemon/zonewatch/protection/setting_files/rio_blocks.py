"""The syntax of RIO: nested blocks of lines, each a name and its values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from zonewatch.inputs.errors import InputError
from zonewatch.inputs.numbers import NumberStyle
from zonewatch.protection.setting_files.contents import refusal

_MAX_DEPTH = 12
_LINE = re.compile(r"([A-Z][A-Z0-9_/.-]{0,39})(?:\s+(.*))?", re.DOTALL)
_COMMENT = re.compile(r"REM\b|//|[;#']")
_POINT_NUMBER = re.compile(r"^[ \t]*[\w/-]+[ \t][-+\d \t,;]*\.\d+[ \t]*(?:[,;]|$)", re.MULTILINE)
_LOOSE_SEPARATOR = re.compile(r"\s*;\s*|\s*,\s+|\s+,?|,(?!\d)|(?<!\d),")
_ANY_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_FLAGS = {"YES": True, "TRUE": True, "NO": False, "FALSE": False}
_MAX_NUMBER = 1e12


@dataclass
class RioLine:
    """A line of a block, in upper case."""

    name: str
    text: str
    file: str
    number: int
    style: NumberStyle
    is_read: bool = False

    def refusal(self, rule: str, remedy: str = "") -> InputError:
        return refusal(f"{self.name} {rule}", self.file, f"line {self.number}", remedy)

    @property
    def word(self) -> str:
        return self.text.strip("\"' ")

    def values(self, count: int, words: tuple[str, ...] = ()) -> tuple[list[float], list[str]]:
        """Exactly so many numbers, and any of these words after them."""
        self.is_read = True
        separators = [_ANY_SEPARATOR] if "." in self.text else [_LOOSE_SEPARATOR, _ANY_SEPARATOR]
        for separator in separators:
            cells = separator.split(self.text.rstrip(",; "))
            if len(cells) >= count and all(cell in words for cell in cells[count:]) and cells[count - 1] not in words:
                return [self._parsed(cell) for cell in cells[:count]], cells[count:]
            if "," in self.style.decimal and len(cells) > 1 and any("," in cell for cell in cells[:1]):
                break
        raise self.refusal(f"must have {count} number{'s' * (count > 1)}")

    def numbers(self, count: int) -> list[float]:
        return self.values(count)[0]

    def within(self, least: float, most: float) -> float:
        (value,) = self.numbers(1)
        if not least <= value <= most:
            raise self.refusal(f"is {value:g}, and must be from {least:g} to {most:g}")
        return value

    def _parsed(self, cell: str) -> float:
        try:
            value = self.style.parse(cell)
        except ValueError as error:
            raise self.refusal(f"cannot be read: {error}") from None
        if abs(value) > _MAX_NUMBER:
            raise self.refusal("holds a number that is too large")
        return value


@dataclass
class RioBlock:
    """All from a BEGIN to its END. It remembers what was read of it."""

    name: str
    file: str
    number: int
    lines: list[RioLine] = field(default_factory=list)
    blocks: list[RioBlock] = field(default_factory=list)
    is_read: bool = False

    def refusal(self, rule: str, remedy: str = "") -> InputError:
        return refusal(f"{self.name} {rule}", self.file, f"line {self.number}", remedy)

    def find(self, name: str) -> RioLine | None:
        """The line of that name, if it has a value."""
        found = [line for line in self.lines if line.name == name]
        for line in found:
            line.is_read = True
            if line.text != found[0].text:
                raise line.refusal(f"is given in line {found[0].number} too, with another value", "Keep one.")
        return found[0] if found and found[0].text else None

    def need(self, name: str) -> RioLine:
        if line := self.find(name):
            return line
        raise self.refusal(f"has no {name}")

    def choice(self, name: str, choices: tuple[str, ...], default: str) -> str:
        line = self.find(name)
        if line is None and self.name != "DISTANCE" and any(each.name == name for each in self.lines):
            raise self.refusal(f"has no value for {name}")
        if line and line.word not in choices:
            raise line.refusal(f"{line.word[:20]} cannot be represented: it must be one of {', '.join(choices)}")
        return line.word if line else default

    def flag(self, name: str, default: bool) -> bool:
        return _FLAGS[self.choice(name, tuple(_FLAGS), "YES" if default else "NO")]

    def children(self, *names: str) -> list[RioBlock]:
        found = [block for block in self.blocks if block.name in names]
        for block in found:
            block.is_read = True
        return found

    def child(self, *names: str) -> RioBlock | None:
        found = self.children(*names)
        if len(found) > 1:
            raise found[1].refusal(f"follows the {found[0].name} of line {found[0].number}, and only one can be read")
        return found[0] if found else None

    def pass_over(self, *names: str) -> None:
        """Mark lines that are understood, and say nothing of the zones."""
        for line in self.lines:
            line.is_read |= line.name in names

    def unread(self) -> Iterator[str]:
        yield from (line.name for line in self.lines if not line.is_read)
        for block in self.blocks:
            yield from block.unread() if block.is_read else [f"BEGIN {block.name}"]

    def require_all_read(self) -> None:
        if name := next(self.unread(), ""):
            raise self.refusal(f"holds {name}, which cannot be represented")


def parse_blocks(text: str, file: str) -> RioBlock:
    """The whole file, as a block without a name."""
    style = NumberStyle(frozenset("." if _POINT_NUMBER.search(text) else ","), frozenset())
    path = [RioBlock("", file, 1)]
    for number, written in enumerate(text.upper().split("\n"), 1):
        written = " ".join(written.split())
        if not written or _COMMENT.match(written):
            continue
        if not (match := _LINE.fullmatch(written)):
            raise refusal("this is not a name followed by its values", file, f"line {number}")
        name, rest = match[1], match[2] or ""
        if name == "BEGIN":
            if len(path) > _MAX_DEPTH or not _LINE.fullmatch(rest):
                raise refusal("this BEGIN has no name, or is nested too deeply", file, f"line {number}")
            block = RioBlock(rest[:40], file, number)
            path[-1].blocks.append(block)
            path.append(block)
        elif name == "END":
            if len(path) == 1 or rest[:40] != path[-1].name:
                raise refusal("this END does not close the last BEGIN", file, f"line {number}")
            path.pop()
        else:
            path[-1].lines.append(RioLine(name, rest, file, number, style))
    if len(path) > 1:
        raise path[-1].refusal("has no END: the file is cut short", "Export it again.")
    return path[0]
