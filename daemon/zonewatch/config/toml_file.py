"""A TOML file as editors on any system save it, with the line of each key."""

import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from zonewatch.config.values import Key, key_name
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import CodePageError, decode, read_bytes

MAX_BYTES = 4 * 2**20
MAX_REPAIRS = 50

_STATED_ENCODING = re.compile(
    rb"""^[ \t]*(?:grid\.)?encoding[ \t]*=[ \t]*["']\s*([\w-]+)""", re.MULTILINE | re.IGNORECASE
)
_ERROR_LINE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=]+)\]\]?\s*(?:#.*)?")
_KEY = re.compile(r"""([\w\s."'-]+)=""")
_REMEDIES = (
    (re.compile(r"\\"), "Put a Windows path between single quotes, or write it with /."),
    (re.compile(r"=\s*[-+]?\d+,\d"), "Write a number with a decimal point, and no thousands separator."),
    (re.compile(r"=\s*(#|$)"), "Give it a value, or put # before the line."),
    (re.compile(r"=\s*[^\s\"'\[{]"), "Text goes between double quotes, and a number has no unit."),
    (re.compile(""), "A line is [section], key = value, or a comment after #."),
)


def read_toml(path: Path, encoding: str | None = None) -> tuple[dict[str, Any], dict[Key, int]]:
    """Its values, and the line of each key that is written plainly."""
    lines = _decoded(path, encoding).split("\n")
    repairs = 0
    while True:
        try:
            return tomllib.loads("\n".join(lines)), _key_lines(lines)
        except tomllib.TOMLDecodeError as error:
            found = _ERROR_LINE.fullmatch(str(error))
            rule, number = (found[1], int(found[2] or len(lines))) if found else (str(error), len(lines))
        except (RecursionError, ValueError):
            raise InputError(Problem("a value is nested too deeply, or is too long", str(path))) from None
        line, repairs = lines[number - 1], repairs + 1
        lines[number - 1] = _repaired(line)
        if lines[number - 1] == line or repairs > MAX_REPAIRS:
            twice = "overwrite" in rule or "twice" in rule
            remedy = "Keep one of the two." if twice else next(text for sign, text in _REMEDIES if sign.search(line))
            raise InputError(Problem(f"this is not TOML ({rule})", str(path), f"line {number}", remedy))


def _decoded(path: Path, encoding: str | None) -> str:
    """A file in a code page may name that itself, as grid.encoding; and its comments need none."""
    data = read_bytes(path, MAX_BYTES)
    try:
        return decode(data, str(path), encoding)
    except CodePageError:
        if stated := _STATED_ENCODING.search(data):
            return decode(data, str(path), stated[1].decode())
        return decode(re.sub(rb"(?m)^[ \t]*#.*|[ \t]#[^\"'\n]*$", b"", data), str(path))


def _repaired(line: str) -> str:
    """A line that TOML refuses, put right if it can mean only one thing: True, 2,5 or a word processor's signs."""
    line = re.sub("[“”„]", '"', line).replace("\xa0", " ").replace("\ufeff", "")
    line = re.sub(r"(?i)^([^=]+=\s*)(true|false)\b", lambda found: found[1] + found[2].lower(), line)
    return re.sub(r"^([^=]+=\s*-?\d+),(?!\d{3}\b)(\d+\s*(?:#.*)?)$", r"\1.\2", line)


def _key_lines(lines: list[str]) -> dict[Key, int]:
    found: dict[Key, int] = {}
    section: Key = ()
    repeats: Counter[Key] = Counter()
    for number, line in enumerate(lines, 1):
        if header := _HEADER.fullmatch(line[:300]):
            section = _key(header[2])
            if header[1] == "[[":
                repeats[section] += 1
                section = (*section, repeats[section] - 1)
            found[section] = number
        elif key := _KEY.match(line):
            found[(*section, *_key(key[1]))] = number
    return found


def _key(dotted: str) -> Key:
    return tuple(key_name(part.strip().strip("\"'")) for part in dotted.split("."))
