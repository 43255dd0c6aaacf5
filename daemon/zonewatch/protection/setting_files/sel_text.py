"""The syntax of SEL's settings text: a class such as [S1], and then lines of KEY,"value".

Only the classes of groups, their logic and the global settings are looked at. The rest, and so every port setting and
password, is passed over unread. No message quotes a line, or the value of a setting that is not a distance setting.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from zonewatch.inputs.errors import InputError
from zonewatch.inputs.numbers import NumberStyle
from zonewatch.protection.setting_files.contents import refusal

GROUP_CLASS = re.compile(r"S?([1-9])")
WANTED_CLASS = re.compile(r"S?[1-9]|L[1-9]|G1?")
FILE_NAME = re.compile(r"SET_(\w{1,8})\.TXT", re.IGNORECASE)
_CLASS = re.compile(r"\[ ?(\w{1,12}) ?\]")
_SETTING = re.compile(r'(\w{1,24}) ?[,;] ?(?:"([^"]*)"|([^"]*))')
_RELAY_TYPE = re.compile(r'RELAYTYPE ?[=,] ?"?([\w -]{1,24})"?')
_MEASURE = re.compile(r"Z\d\w+|K0\w+|[XR][GP]\d|[CP]TR\w?|ZL[FR]|[PN]LA[FR]")


@dataclass
class SelClass:
    """The settings of one class, in upper case. It remembers which were read."""

    name: str
    file: str
    relay_type: str
    values: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)

    def refusal(self, key: str, rule: str, remedy: str = "") -> InputError:
        place = f"line {self.lines[key]}" if key in self.lines else f"class {self.name}"
        return refusal(f"{key} {rule}", self.file, place, remedy)

    def first_of(self, *keys: str) -> str | None:
        """Which of these names of one setting the class uses."""
        return next((key for key in keys if key in self.values), None)

    def text(self, key: str) -> str:
        if key not in self.values:
            raise self.refusal(key, "is missing", "Export the relay's settings again, whole.")
        self.read.add(key)
        return self.values[key]

    def choice(self, key: str, choices: tuple[str, ...], default: str | None = None) -> str:
        """With a default, the setting may be missing."""
        value = default if default is not None and key not in self.values else self.text(key)
        if value not in choices and key in self.values:
            raise self.refusal(key, f"is {value[:12]!r}, and only {', '.join(choices)} can be represented")
        return value

    def number(self, key: str, least: float, most: float) -> float:
        written = self.text(key)
        style = NumberStyle.of((value for name, value in self.values.items() if _MEASURE.fullmatch(name)), ",")
        if "," not in written and "." in style.decimal:
            style = NumberStyle(frozenset("."), frozenset())
        try:
            value = style.parse(written)
        except ValueError as error:
            raise self.refusal(key, f"cannot be read: {str(error).partition('. Write the number')[0]}") from None
        if not least <= value <= most:
            raise self.refusal(key, f"is {value:g}, and must be from {least:g} to {most:g}")
        return value

    def number_or_off(self, key: str, least: float, most: float) -> float | None:
        return None if self.text(key) == "OFF" else self.number(key, least, most)

    def unread(self) -> list[str]:
        return [key for key in self.values if key not in self.read]


def parse_classes(text: str, file: str) -> list[SelClass]:
    """The wanted classes of one file."""
    classes: list[SelClass] = []
    name, relay_type = "", ""
    for number, written in enumerate(text.upper().replace("\x1c\n", "\n").replace("\x1c", "\n").split("\n"), 1):
        written = " ".join(written.split()).strip("\x02\x03")
        if heading := _CLASS.fullmatch(written):
            name = heading[1]
            if WANTED_CLASS.fullmatch(name):
                classes.append(SelClass(name, file, relay_type))
        elif name == "INFO" and (stated := _RELAY_TYPE.fullmatch(written)):
            relay_type = stated[1]
        elif name == "INFO" and "=" not in written and ',"' in written:
            raise refusal("this setting stands under no class such as [1] or [S1]", file, f"line {number}")
        elif written and WANTED_CLASS.fullmatch(name):
            _add_setting(classes[-1], written, number)
    return classes


def _add_setting(settings: SelClass, written: str, number: int) -> None:
    if not (match := _SETTING.fullmatch(written)):
        raise refusal('this is not a setting of the form KEY,"value"', settings.file, f"line {number}")
    key, value = match[1], (match[2] or match[3] or "").strip()
    if settings.values.setdefault(key, value) != value:
        raise settings.refusal(key, f"is given in line {number} too, with another value", "Keep one.")
    settings.lines.setdefault(key, number)
