"""A column of a user's table, and how one of its cells is read. A cell that breaks a rule raises ValueError."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any, Literal

from zonewatch.inputs.numbers import NumberStyle
from zonewatch.inputs.times import day_comes_first, parse_time
from zonewatch.inputs.units import column_unit, split_unit, symbol, written_unit

MAX_INTEGER = 2**53

_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "t", "1", "1.0", "on", "closed", "ja", "wahr", "oui", "vrai", "نعم"), True),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0", "off", "open", "nein", "falsch", "non", "faux", "لا"), False),
}


@dataclass(frozen=True)
class Field:
    """A column. `required` means that it must be there with no cell empty; otherwise an empty cell gives `default`."""

    name: str
    kind: Literal["text", "number", "integer", "flag", "time"] = "text"
    required: bool = False
    default: Any = None
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    infinite: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "integer")

    @property
    def unit(self) -> str:
        """As it ends the column's name, or ""."""
        return column_unit(self.name, *self.aliases)


def converter(entry: Field, cells: list[Any], style: NumberStyle) -> Callable[[Any], Any]:
    if entry.kind == "text":
        choices = {choice.casefold().replace(" ", "_"): choice for choice in entry.choices if choice}
        return (lambda cell: _choice(_text(cell), choices)) if choices else _text
    if entry.kind == "flag":
        return _flag
    if entry.kind == "time":
        day_first = day_comes_first(cell for cell in cells if isinstance(cell, str))
        return lambda cell: parse_time(str(cell), day_first)
    return lambda cell: _number(cell, entry, style)


def _text(cell: Any) -> str:
    if isinstance(cell, date | time | timedelta):
        raise ValueError(f"the spreadsheet made a date of it ({cell}). Format the column as text, and type it again")
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _choice(text: str, choices: dict[str, str]) -> str:
    if (choice := choices.get(text.casefold().replace(" ", "_"))) is None:
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(choices.values())}")
    return choice


def _flag(cell: Any) -> bool:
    if (value := _FLAGS.get(str(cell).casefold())) is None:
        raise ValueError(f"{str(cell)[:40]!r} is neither yes nor no")
    return value


def _without_unit(cell: str, entry: Field) -> str:
    number, unit = split_unit(cell)
    if not unit or not entry.unit:
        return cell
    if written_unit(unit) != entry.unit:
        raise ValueError(f"{cell!r} is not a number in {symbol(entry.unit)}. Write it in the unit of its column")
    return number


def _number(cell: Any, entry: Field, style: NumberStyle) -> float | int:
    if isinstance(cell, str):
        value = style.parse(_without_unit(cell, entry))
    elif type(cell) in (int, float):
        value = float(str(cell))
    else:
        raise ValueError(f"{cell} is not a number. Format the cell as a number, and type it again")
    if math.isinf(value) and not entry.infinite:
        raise ValueError("it must be finite")
    if entry.minimum is not None and value < entry.minimum:
        raise ValueError(f"{value:g} is below the least allowed, {entry.minimum:g}")
    if entry.maximum is not None and value > entry.maximum:
        raise ValueError(f"{value:g} is above the most allowed, {entry.maximum:g}")
    if entry.kind == "number":
        return value
    if not value.is_integer() or abs(value) > MAX_INTEGER:
        raise ValueError(f"{value:g} is not a whole number of at most 15 digits")
    return int(value)
