"""One table of a grid while files are laid over it. It remembers where each row came from."""

import math
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.columns import Table
from zonewatch.grid.model import Grid
from zonewatch.grid.readers.blanks import DEFAULTS
from zonewatch.grid.readers.units import UNITS
from zonewatch.inputs.errors import Problem, did_you_mean
from zonewatch.inputs.listing import some
from zonewatch.inputs.sheets import tidy
from zonewatch.inputs.tables import TableRows

MAX_SUGGESTIONS = 5

# A curve or an outage is given whole: its rows take the place of all that the model has for it.
_GIVEN_WHOLE = ("cost_points", "contingencies")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_LIKE_A_DATE = re.compile(r"\d{1,2}[/.]\d{1,2}[/.]\d{2,4}|\d{4}-\d\d-\d\d( .*)?|\d\d?-[A-Za-z]{3}(-\d+)?")


class Ids:
    """Finds rows by id: as written, or else in another letter case, with dashes or as 12.0 for 12, if beyond doubt."""

    def __init__(self, index: dict[str, int]) -> None:
        self._index = index
        self._suggested = 0

    @cached_property
    def _loosely(self) -> dict[str, int]:
        loose = [(tidy(name).casefold().translate(_DASHES), row) for name, row in self._index.items()]
        counts = Counter(name for name, _ in loose)
        return {name: row for name, row in loose if counts[name] == 1}

    def find(self, name: str) -> int:
        """The row, or -1."""
        if name in self._index:
            return self._index[name]
        loose = name.casefold().translate(_DASHES)
        return self._loosely.get(loose, self._index.get(re.sub(r"(?<=\d)[.,]0+$", "", name), -1))

    def remedy(self, name: str) -> str:
        if _LIKE_A_DATE.fullmatch(name):
            return "A spreadsheet seems to have made a date of the id: import the column as text, or use init --xlsx."
        if (turned := re.sub(r"^(\d+)-(\d+)-", r"\2-\1-", name)) in self._index:
            return f"Did you mean {turned!r}, which runs the other way?"
        self._suggested += 1
        return did_you_mean(name, self._index) if self._suggested <= MAX_SUGGESTIONS else ""


class TableDraft:
    """A table under construction. `faulty` holds the rows with a known problem, of which no more are reported."""

    def __init__(self, name: str, table: Table, problems: list[Problem]) -> None:
        self.name, self._type, self._problems = name, type(table), problems
        self._declared = table.columns()
        self._units = UNITS.get(name, {})
        self.columns: dict[str, list[Any]] = {column: array.tolist() for column, array in table.arrays().items()}
        self.origins: list[tuple[TableRows, int] | None] = [None] * len(table)
        self.blank = {it.column: [name == "relays"] * len(table) for it in DEFAULTS.get(name, ())}
        """For the columns whose default matters, whether nothing has given each row a value. No model has relays."""
        self.faulty: set[int] = set()
        self.added: list[int] = []
        self.replaced: Counter[str] = Counter()
        self.kind_unstated: set[int] = set()
        self.tap_unstated: set[int] = set()
        """The transformers that are given by their nameplates, without a tap."""
        self._in_units: dict[tuple[str, int], tuple[str, float, TableRows, int]] = {}

    def __len__(self) -> int:
        return len(self.origins)

    def table(self) -> Table:
        return self._type.of(**self.columns)

    def lay(self, rows: TableRows, targets: dict[str, Ids | None], *, is_model: bool, may_add: bool) -> None:
        """Update the rows that have the same key, and add the others. An empty cell changes nothing.

        `targets` has the ids of the tables above, or None for one that could not be read.
        """
        cells = {name: values for name, values in rows.columns.items() if values.count(None) < len(values)}
        unresolved = self._resolve_refs(rows, cells, targets)
        keys = list(zip(*(cells.get(name, rows[name]) for name in self._type.KEY), strict=True))
        if self.name in _GIVEN_WHOLE:
            self.drop({key[:1] for key in keys})
        present = zip(*(self.columns[name] for name in self._type.KEY), strict=True)
        known = {key: row for row, key in enumerate(present)}
        ids = Ids({key[0]: row for key, row in known.items()} if self._has_ids else {})
        first_new = len(self)
        if is_model and not first_new and rows.given:
            self._check_columns(rows)
        seen: dict[int, int] = {}
        for place, key in enumerate(keys):
            if None in key or (place in unresolved and not self._has_ids):
                continue
            row = known.get(key, ids.find(key[0]) if self._has_ids else -1)
            if row in seen:
                shown = ", ".join(repr(rows[name][place]) for name in self._type.KEY)
                rule = f"{shown} is in row {rows.row_numbers[seen[row]]} too"
                self._problems.append(rows.problem(place, " and ".join(self._type.KEY), rule, "Keep one of the two."))
                continue
            if row < 0:
                if not self._may_add(rows, place, ids, is_model, may_add):
                    continue
                row = known[key] = len(self)
                self.origins.append(None)
                self.added += [] if is_model else [row]
                self._check_new(rows, place, row)
            seen[row] = place
            self.origins[row] = rows, place
            if place in rows.faulty or place in unresolved:
                self.faulty.add(row)
        self._fill(rows, cells, seen, first_new)

    @property
    def _has_ids(self) -> bool:
        return len(self._type.KEY) == 1 and self._declared[self._type.KEY[0]].kind == "text"

    def _resolve_refs(self, rows: TableRows, cells: dict[str, list[Any]], targets: dict[str, Ids | None]) -> set[int]:
        unresolved = set()
        for name, column in self._declared.items():
            if column.kind != "ref" or name not in cells:
                continue
            ids = targets[column.target]
            cells[name] = [text if text is None else ids.find(text) if ids else -1 for text in rows[name]]
            for place in (place for place, row in enumerate(cells[name]) if row == -1):
                unresolved.add(place)
                if ids:
                    rule = f"{rows[name][place]!r} is not among the {column.target}"
                    self._problems.append(rows.problem(place, name, rule, ids.remedy(rows[name][place])))
        return unresolved

    def drop(self, owners: Collection[tuple[Any, ...]]) -> None:
        """Take out the rows whose key starts with one of these, which are all as long."""
        length = max(map(len, owners), default=1)
        starts = zip(*(self.columns[name] for name in self._type.KEY[:length]), strict=True)
        kept = [row for row, start in enumerate(starts) if start not in owners]
        self.columns = {name: [values[row] for row in kept] for name, values in self.columns.items()}
        self.blank = {name: [values[row] for row in kept] for name, values in self.blank.items()}
        self.origins = [self.origins[row] for row in kept]
        self.faulty = {place for place, row in enumerate(kept) if row in self.faulty}

    @cached_property
    def _needed(self) -> list[list[str]]:
        """For each column that a new row needs, the names under which it may come."""
        required = (name for name, column in self._declared.items() if column.required)
        return [[name, *(other for other, unit in self._units.items() if unit.target == name)] for name in required]

    def _check_columns(self, rows: TableRows) -> None:
        """A column that is missing from a model is one problem, and not one for each row."""
        for names in self._needed:
            if not set(names) & {*rows.given, *self._type.KEY}:
                self._problems.append(rows.sheet.problem(f"the column {' or '.join(names)} is missing", "", "Add it."))
                rows.faulty.update(range(len(rows)))

    def _lacking(self, rows: TableRows, place: int) -> list[str]:
        return [" or ".join(names) for names in self._needed if all(rows[name][place] is None for name in names)]

    def _may_add(self, rows: TableRows, place: int, ids: Ids, is_model: bool, may_add: bool) -> bool:
        """Over a model, an unknown id in a row that is not whole is more likely a slip than something new."""
        if not self._has_ids or (may_add and (is_model or not self._lacking(rows, place))):
            return True
        if self.name == "relays" and rows["main_1"][place] is not None:
            return True
        key = self._type.KEY[0]
        if may_add:
            how = f"To add it, give {', '.join(self._lacking(rows, place))}."
        else:
            how = "One stands at each end of every line of positive reactance, and is named BRANCH@BUS."
            how += " For a Main 2, name that one in main_1."
        rule = f"{rows[key][place]!r} is not among the model's {self.name}"
        self._problems.append(rows.problem(place, key, rule, f"{ids.remedy(rows[key][place])} {how}".strip()))
        return False

    def _check_new(self, rows: TableRows, place: int, row: int) -> None:
        if self.name == "branches" and rows["kind"][place] is None:
            self.kind_unstated.add(row)
        if self.name == "branches" and rows["uk_pct"][place] is not None and rows["tap"][place] is None:
            self.tap_unstated.add(row)
        if self.name == "loads" and "p_mw" not in rows.given and rows.unknown and not rows.problems:
            rule = f"the column p_mw is missing, and these are not read: {some(rows.unknown)}"
            self._problems.append(rows.sheet.problem(rule, "", "Name the column of demand p_mw."))
        if place not in rows.faulty and (lacking := self._lacking(rows, place)):
            self._problems.append(rows.problem(place, "", f"it lacks {'; '.join(lacking)}", "Fill it in."))
            self.faulty.add(row)

    def _fill(self, rows: TableRows, cells: dict[str, list[Any]], places: dict[int, int], first_new: int) -> None:
        for name, column in self._declared.items():
            self.columns[name] += [column.default] * (len(self) - first_new)
        for blank in self.blank.values():
            blank += [True] * (len(self) - first_new)
        for name, values in cells.items():
            unit = self._units.get(name)
            target = unit.target if unit else name
            if target in self.blank:
                for row, place in places.items():
                    self.blank[target][row] &= values[place] is None
            held, default = self.columns[target], self._declared[target].default
            for row, place in places.items():
                value = values[place]
                if value is None or (row < first_new and name in self._type.KEY):
                    continue
                if row < first_new and held[row] == held[row] and held[row] != default and (unit or held[row] != value):
                    self.replaced[target] += 1
                earlier = self._in_units.pop((target, row), None)
                if unit is None:
                    held[row] = value
                    if name == "kind":
                        self.kind_unstated.discard(row)
                    elif name == "tap":
                        self.tap_unstated.discard(row)
                    continue
                if rows[target][place] is not None or (earlier and earlier[2] is rows):
                    other = target if rows[target][place] is not None or not earlier else earlier[0]
                    self._problems.append(rows.problem(place, name, f"{other} is given too", "Empty one of the two."))
                self._in_units[target, row] = name, value, rows, place

    def convert_units(self, grid: Grid) -> None:
        """Last of all, so that a length or a voltage from any layer counts."""
        with np.errstate(all="ignore"):
            used = {name for name, _, _, _ in self._in_units.values()}
            scales = {name: self._units[name].scale(grid).tolist() for name in used}
        for (target, row), (name, value, rows, place) in self._in_units.items():
            self.columns[target][row] = value * scales[name][row]
            if np.isnan(scales[name][row]) and row not in self.faulty:
                remedy = f"Supply that, or give {target}."
                self._problems.append(rows.problem(place, name, f"it needs {self._units[name].needs}", remedy))
                self.faulty.add(row)
        self._take_out_resistances()

    def _take_out_resistances(self) -> None:
        """x = sqrt(z^2 - r^2), where a unit gave z."""
        for (target, row), (name, _, rows, place) in self._in_units.items():
            if (real_part := self._units[name].real_part) and row not in self.faulty:
                z, r = self.columns[target][row], float(np.nan_to_num(self.columns[real_part][row]))
                if z > abs(r):
                    self.columns[target][row] = math.sqrt(z * z - r * r)
                else:
                    self._problems.append(rows.problem(place, name, "it must exceed its resistive part", "Correct it."))
