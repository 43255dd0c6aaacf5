"""The base of the readers of other programs' models: checked fields, and a grid that grows row by row."""

import math
import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal, NoReturn, TypeVar

from zonewatch.grid.model import TABLES, Grid, Note
from zonewatch.inputs.errors import InputError, Problem, raise_if_any
from zonewatch.inputs.listing import some
from zonewatch.inputs.printable import printable

NoteKind = Literal["assumed", "ignored", "warning"]
Row = dict[str, Any]
T = TypeVar("T")

MAX_PROBLEMS = 50
MAX_NUMBER = 1e30
MIN_DIVISOR = 1e-12
MIN_TRANSFORMER_PU = 1e-6
"""A transformer or leg of no impedance would count as a tie and lose its ratio."""
_WINDING = re.compile(r"YN|ZN|Y|Z|D|A")


class FileRecord(ABC):
    """Named fields from one place in a file. A field without a default is required."""

    __slots__ = ()

    @abstractmethod
    def raw(self, field: str) -> Any:
        """The field as the file has it, or None where it is absent or empty."""

    @abstractmethod
    def problem(self, rule: str, remedy: str = "") -> Problem:
        """The rule, with this record's file and place."""

    def refuse(self, rule: str, remedy: str = "") -> NoReturn:
        raise InputError(self.problem(rule, remedy))

    def text(self, field: str, default: str = "") -> str:
        value = self.raw(field)
        return default if value is None else str(value)

    def number(self, field: str, default: float | None = None) -> float:
        value = self.raw(field)
        if value is None:
            return self.refuse(f"{field} is missing") if default is None else default
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not abs(number) < MAX_NUMBER:
            self.refuse(f"{field} must be a finite number, not {printable(str(value), 40)!r}")
        return number

    def limit(self, field: str, default: float) -> float:
        """A bound. Programs write the largest number that they can hold, or infinity, where there is none."""
        with suppress(TypeError, ValueError, OverflowError):
            if abs(number := float(self.raw(field))) >= MAX_NUMBER:
                return math.copysign(math.inf, number)
        return self.number(field, default)

    def positive(self, field: str, default: float | None = None) -> float:
        number = self.number(field, default)
        if number < MIN_DIVISOR:
            self.refuse(f"{field} must be above 0, not {number:g}")
        return number

    def given(self, field: str) -> float:
        """A quantity for which a program writes 0, its largest number or nothing when it is unknown: NaN then."""
        number = self.limit(field, 0.0)
        return number if MIN_DIVISOR <= number < math.inf else math.nan

    def integer(self, field: str, default: int | None = None, among: Sequence[int] = ()) -> int:
        number = self.number(field, default)
        if number != int(number):
            self.refuse(f"{field} must be a whole number, not {number:g}")
        if among and number not in among:
            self.refuse(f"{field} must be one of {', '.join(map(str, among))}, not {number:g}")
        return int(number)

    def complex(self, real: str, imaginary: str, default: float | None = 0.0) -> complex:
        return complex(self.number(real, 0.0), self.number(imaginary, default))


class ImportLog:
    """Problems, so that all are reported at once, and notes, each naming a few of the elements that it concerns."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._problems: list[Problem] = []
        self._notes: dict[tuple[NoteKind, str], dict[str, None]] = defaultdict(dict)

    def note(self, kind: NoteKind, text: str, *elements: str) -> None:
        self._notes[kind, text].update(dict.fromkeys(elements))

    def each(self, records: Iterable[T], convert: Callable[[T], object]) -> None:
        """Convert every record, and keep the problems of those that fail."""
        for record in records:
            try:
                convert(record)
            except InputError as error:
                self._problems += error.problems
                if len(self._problems) >= MAX_PROBLEMS:
                    self._problems.append(Problem(f"stopped after {MAX_PROBLEMS} problems", self.source))
                    self.raise_problems()

    def raise_problems(self) -> None:
        raise_if_any(dict.fromkeys(self._problems))

    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(kind, text + _listed(list(elements))) for (kind, text), elements in self._notes.items())


class GridDraft(ImportLog):
    """The rows of a grid's tables, as a reader finds them."""

    def __init__(self, source: str, base_mva: float = 100.0, frequency_hz: float = 50.0) -> None:
        super().__init__(source)
        self.base_mva, self.frequency_hz = base_mva, frequency_hz
        self.rows: dict[str, list[Row]] = {name: [] for name in TABLES}

    def add(self, table: str, /, **row: Any) -> int:
        """Add a row and return its number."""
        self.rows[table].append(row)
        return len(self.rows[table]) - 1

    def bus(self, number: int) -> Row:
        return self.rows["buses"][number]

    def base_ohm(self, bus: int) -> float:
        return float(self.bus(bus)["base_kv"] ** 2 / self.base_mva)

    def add_transformer(self, z_pu: complex, **row: Any) -> int:
        if abs(z_pu) < MIN_TRANSFORMER_PU:
            self.note("assumed", f"{MIN_TRANSFORMER_PU:g} pu for transformer windings of no impedance", row["id"])
            z_pu = MIN_TRANSFORMER_PU * 1j
        return self.add("branches", kind="transformer", r_pu=z_pu.real, x_pu=z_pu.imag, **row)

    def add_star(self, transformer: str, first_bus: int, base_kv: float, **row: Any) -> int:
        """The star point of a three-winding transformer. No voltage limit applies there."""
        first = self.bus(first_bus)
        like = {name: first[name] for name in ("substation", "vm_pu", "va_deg", "x", "y") if name in first}
        row = like | {"kind": "star", "base_kv": base_kv, "v_min_pu": 0.0, "v_max_pu": 2.0} | row
        return self.add("buses", id=f"{transformer}:star", **row)

    def add_leg(self, transformer: str, winding: int, z_pu: complex, **row: Any) -> int:
        """One winding, numbered from 1, from its bus to the star point."""
        if row.get("winding_from"):
            row["winding_to"] = "YN"
        return self.add_transformer(z_pu, id=f"{transformer}:{winding}", transformer=transformer, **row)

    def add_dc_terminal(self, **row: Any) -> int:
        """Something that feeds a fixed power, and neither keeps an island alive nor feeds a fault."""
        row = {"holds_voltage": False, "p_mw": 0.0} | row
        limits = {"p_min_mw": row["p_mw"], "p_max_mw": row["p_mw"]}
        return self.add("generators", kind="dc_terminal", dispatchable=False, earthed=False, **limits, **row)

    def grid(self, name: str) -> Grid:
        self.raise_problems()
        if not self.rows["buses"]:
            raise InputError(Problem("the model has no buses", self.source))
        tables: dict[str, Any] = {table: TABLES[table].from_rows(list(rows)) for table, rows in self.rows.items()}
        return Grid(name=name, base_mva=self.base_mva, frequency_hz=self.frequency_hz, notes=self.notes(), **tables)


def star_of(z12: complex, z23: complex, z31: complex) -> list[complex]:
    """The impedances of three windings, from those measured between each pair."""
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]


def impedance(record: FileRecord, magnitude: float, resistance: float) -> complex:
    """A short-circuit impedance from its magnitude, whose sign goes to the reactance, and its real part."""
    if abs(resistance) > abs(magnitude):
        record.refuse(f"the resistance ({resistance:g} pu) exceeds the impedance ({magnitude:g} pu)")
    return complex(resistance, math.copysign(math.sqrt(magnitude**2 - resistance**2), magnitude))


def windings_of(vector_group: str, count: int) -> list[str]:
    """The connection of each winding in a vector group such as YNd11 or YNa0d1; blanks where it is none."""
    letters = re.sub(r"[\d\s+]", "", vector_group.upper())
    found = _WINDING.findall(letters)
    if len(found) != count or "".join(found) != letters or found[0] == "A":
        return [""] * count
    return [found[0] if winding == "A" else winding for winding in found]


def distinct_ids(wishes: Sequence[str], fallbacks: Sequence[str]) -> list[str]:
    """Each wish that is not empty, is nobody else's wish or fallback, and holds no @; otherwise its fallback."""
    count, reserved = Counter(wishes), set(fallbacks)
    return [
        wish if wish and count[wish] == 1 and wish not in reserved and "@" not in wish else fallback
        for wish, fallback in zip(wishes, fallbacks, strict=True)
    ]


def _listed(elements: list[str]) -> str:
    return f": {some([printable(element, 60) for element in elements])}" if elements else ""
