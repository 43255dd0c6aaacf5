"""One forgiving reader for all users' tables. What it cannot read for certain is a problem, with its row and column."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.inputs.fields import Field, converter
from zonewatch.inputs.numbers import NumberStyle
from zonewatch.inputs.sheets import HEADER_WITHIN_ROWS, BadCell, Row, Sheet, file_sheets, normal_name, table_files
from zonewatch.inputs.text import GAP, CodePageError, missing_file
from zonewatch.inputs.units import may_be_unit, split_unit, states_no_unit, symbol, written_unit

MAX_PROBLEMS_PER_COLUMN = 100

_TYPO_LIKENESS = 0.8
_SIGNS = [
    (re.compile(sign), word)
    for sign, word in (
        ("%", " pct "),
        ("\u03c9", " ohm "),
        ("\u03bc", "u"),
        (r"\bp\.u\b", "pu"),
        (r"/(?= ?(km|yr|h|mwh)\b)", " per "),
        (r"(?<=[rx01])/(?=[rx][01]?\b)", " over "),
    )
]
"""How units are written in headings, and in our names."""
_UNIT = re.compile(
    r"_(pu|pct|percent|[mk]?(w|va|var)|k?[av]|amps?|ohms?|k?m|mi|miles?|ft|deg|rad|[un]s|[un]f)(_(per_)?(km|mi|mile))?$"
)
_UNNAMED_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|лист|ورقة)_?\d*")


@dataclass
class TableRows:
    """A table that was read: a list for each field, and where each row came from."""

    sheet: Sheet
    columns: dict[str, list[Any]] = field(default_factory=dict)
    row_numbers: list[int] = field(default_factory=list)
    given: list[str] = field(default_factory=list)
    """The fields that the file has a column for."""
    ignored: list[str] = field(default_factory=list)
    """The headings that name no field."""
    comments: list[int] = field(default_factory=list)
    """The numbers of the rows below the header that were passed over, as they start with "# "."""
    problems: list[Problem] = field(default_factory=list)
    faulty: set[int] = field(default_factory=set)
    """The places of the rows in which a cell could not be read."""

    @property
    def unknown(self) -> list[str]:
        """The ignored headings that their owner has not marked with #."""
        return [heading for heading in self.ignored if not heading.startswith("#")]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, name: str) -> list[Any]:
        return self.columns[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True))

    def problem(self, row: int, column: str, rule: str, remedy: str = "") -> Problem:
        """A problem of the row that has this place among those read, and of one column or ("") of none."""
        return self.sheet.problem(rule, f"row {self.row_numbers[row]}" + (column and f", column {column}"), remedy)

    def repeats(self, *key: str) -> list[Problem]:
        """A problem for each row whose values in these columns an earlier row has too."""
        first: dict[tuple[Any, ...], int] = {}
        problems = []
        for row, values in enumerate(zip(*(self[name] for name in key), strict=True)):
            if first.setdefault(values, row) != row and None not in values:
                rule = f"{', '.join(map(repr, values))} is in row {self.row_numbers[first[values]]} too"
                problems.append(self.problem(row, " and ".join(key), rule, "Keep one of the two."))
        return problems


def find_sheets(path: Path, encoding: str | None = None, wanted: Collection[str] = ()) -> dict[str, Sheet]:
    """The tables of a folder, a workbook or a CSV file, by their normalised names.

    A workbook's first sheet goes by the file's name where it has none of its own, or where only the file's is `wanted`.
    """
    if not path.exists():
        raise InputError(missing_file(path))
    sheets: dict[str, Sheet] = {}
    for file in table_files(path) if path.is_dir() else [path]:
        found, stem = file_sheets(file, encoding), normal_name(file.stem)
        by_file = stem in wanted and not any(name in wanted for name, _ in found)
        for place, (name, sheet) in enumerate(found):
            if _UNNAMED_SHEET.fullmatch(name) or by_file:
                name = f"{stem}_{name}" if place else stem
            if name in sheets and (name in wanted or not wanted):
                raise InputError(sheet.problem(f"the table {name} is in {sheets[name].file} too", remedy="Keep one."))
            sheets[name] = sheet
    return sheets


def read_table(path: Path, fields: Sequence[Field], encoding: str | None = None) -> TableRows:
    """A CSV file, or the one sheet of a workbook that has these columns. Raises InputError with every problem."""
    tables = [read_sheet(sheet, fields) for _, sheet in file_sheets(path, encoding)]
    needed = {entry.name for entry in fields if entry.required}
    fitting = [rows for rows in tables if rows.given and needed <= set(rows.given)] or tables[:1]
    if len(fitting) != 1:
        names = ", ".join(rows.sheet.tab for rows in fitting) or "none"
        raise InputError(Problem(f"one sheet should hold the table, and these do: {names}", str(path)))
    raise_if_any(fitting[0].problems)
    return fitting[0]


def read_sheet(sheet: Sheet, fields: Sequence[Field], *, typos: bool = True) -> TableRows:
    """Read what can be read, and list the rest in `problems`.

    Unknown columns are ignored, except that with `typos` one that is nearly a missing field's name is a problem. A code
    page that is not named is a problem only if it could change a heading or a cell that is read.
    """
    try:
        return _read_rows(sheet, fields, typos)
    except CodePageError as error:
        rows = _read_rows(sheet.with_gaps(), fields, typos)
        texts = (cell for cells in (rows.ignored, *rows.columns.values()) for cell in cells if isinstance(cell, str))
        if rows.problems or any(GAP in text for text in texts):
            return TableRows(sheet, {entry.name: [] for entry in fields}, problems=list(error.problems))
        return rows


def _read_rows(sheet: Sheet, fields: Sequence[Field], typos: bool) -> TableRows:
    by_heading = {normal_name(name): entry for entry in fields for name in (*entry.aliases, entry.name)}
    result = TableRows(sheet, {entry.name: [] for entry in fields})
    try:
        (number, headings), body, delimiter = _find_header(sheet, by_heading)
    except CodePageError:
        raise
    except InputError as error:
        result.problems += error.problems
        return result
    units = _row_of_units(headings, body, by_heading)
    placed = _place_fields(
        result, number, _with_units(headings, units[1], by_heading) if units else headings, by_heading
    )
    if units:
        result.problems += _wrong_units(sheet, units, headings, placed)
        body = [row for row in body if row[1] != units[1]]
    _check_headings(result, number, fields, typos)
    body = _whole_rows(result, body, headings, bool(delimiter))
    result.row_numbers = [number for number, _ in body]
    cells = {entry: [row[at] for _, row in body] for entry, at in placed.items()}
    numeric = {cell for entry in placed if entry.is_numeric for cell in cells[entry]}
    style = NumberStyle.of((split_unit(cell)[0] for cell in numeric if isinstance(cell, str)), delimiter)
    result.columns = {entry.name: [entry.default] * len(body) for entry in fields}
    for entry, column in cells.items():
        result.columns[entry.name] = _read_column(result, entry, column, style)
    return result


@lru_cache(maxsize=2**14)
def _text_heading(cell: str) -> str:
    """Cached, as the search for the header tries the same cells under every delimiter."""
    text = cell.casefold()
    for sign, word in _SIGNS:
        text = sign.sub(word, text)
    return normal_name(text)


def _heading(cell: Any) -> str:
    return _text_heading(cell) if isinstance(cell, str) and len(cell) < 100 else ""


def _find_header(sheet: Sheet, by_heading: dict[str, Field]) -> tuple[Row, list[Row], str]:
    """The header is the first of the early rows that names the most fields. Whatever is above it is a title."""

    def score(row: list[Any]) -> int:
        return len(by_heading.keys() & map(_heading, row))

    rows, delimiter = sheet.rows(score)
    scores = [score(row) for _, row in rows[:HEADER_WITHIN_ROWS]]
    if not any(scores):
        names = list(dict.fromkeys(entry.name for entry in by_heading.values()))
        remedy = f"Its first row should name the columns: {', '.join(names[:8])}{'...' if len(names) > 8 else '.'}"
        raise InputError(sheet.problem("no row names any known column" if rows else "the table is empty", "", remedy))
    at = scores.index(max(scores))
    return rows[at], rows[at + 1 :], delimiter


def _row_of_units(headings: list[Any], body: list[Row], by_heading: dict[str, Field]) -> Row | None:
    """The row under the header, if it cannot be data: it has text where a number belongs, no number and no id."""
    first = next((row for row in body if not _is_comment(row[1])), None)
    if first is None:
        return None
    cells = first[1]
    stated = _stated_units(headings, cells)
    entries = [by_heading.get(_heading(name)) for name in _with_units(headings, cells, by_heading)]
    filled = {at: entry for at, entry in enumerate(entries[: len(cells)]) if entry and cells[at] != ""}
    measured = {at for at, entry in filled.items() if entry.is_numeric or entry.unit}
    has_text = any(at in stated for at in filled.keys() - measured)
    return first if measured and not has_text and all(map(may_be_unit, stated.values())) else None


def _stated_units(headings: list[Any], cells: list[Any]) -> dict[int, Any]:
    """By their columns' places. A heading that is merged down over the row is no unit."""
    pairs = enumerate(zip(headings, cells, strict=False))
    return {at: cell for at, (heading, cell) in pairs if cell != heading and not states_no_unit(cell)}


def _with_units(headings: list[Any], cells: list[Any], by_heading: dict[str, Field]) -> list[Any]:
    """The headings, each joined with the unit under it where only that names a field: Length over km is length_km."""
    named = list(headings)
    for at, cell in _stated_units(headings, cells).items():
        name = _heading(headings[at])
        if name not in by_heading and may_be_unit(cell) and not str(headings[at]).startswith("#"):
            joined = f"{name}_{written_unit(cell)}"
            if joined in by_heading and by_heading[joined].unit:
                named[at] = joined
    return named


def _wrong_units(sheet: Sheet, units: Row, headings: list[Any], placed: dict[Field, int]) -> Iterator[Problem]:
    number, cells = units
    stated = _stated_units(headings, cells)
    for entry, at in placed.items():
        if at not in stated or (entry.unit and written_unit(stated[at]) == entry.unit):
            continue
        place = f"row {number}, column {entry.name}"
        if entry.unit:
            rule = f"the row of units says {stated[at]!r}, and the column is in {symbol(entry.unit)}"
            yield sheet.problem(rule, place, "Convert its numbers, or give it the heading for their unit.")
        else:
            rule = f"the row of units says {stated[at]!r}, and the column has no unit"
            yield sheet.problem(rule, place, "Check its numbers, and empty this cell.")


def _is_comment(row: list[Any]) -> bool:
    return isinstance(row[0], str) and row[0][:2] in ("#", "# ", "##")


def _place_fields(
    result: TableRows, number: int, headings: list[Any], by_heading: dict[str, Field]
) -> dict[Field, int]:
    """A field's own name wins over its aliases."""
    placed: dict[Field, int] = {}
    names = list(map(_heading, headings))
    for at, cell in enumerate(headings):
        if cell == "":
            continue
        entry = None if GAP in str(cell) else by_heading.get(names[at])
        if entry is None or (names[at] != normal_name(entry.name) and normal_name(entry.name) in names):
            result.ignored.append(str(cell))
        elif placed.setdefault(entry, at) != at:
            result.problems.append(result.sheet.problem(f"two columns are {entry.name}", f"row {number}", "Keep one."))
    result.given = [entry.name for entry in placed]
    return placed


def _check_headings(result: TableRows, number: int, fields: Sequence[Field], typos: bool) -> None:
    absent = {entry.name: entry for entry in fields if entry.name not in result.given}
    for heading in result.unknown if typos else ():
        name = _heading(heading)
        if near := _in_other_units(name, absent, result.given):
            remedy = f"Did you mean {' or '.join(map(repr, near))}? Mind the unit."
        elif near := difflib.get_close_matches(name, absent, 1, _TYPO_LIKENESS):
            remedy = did_you_mean(name, absent)
        else:
            continue
        remedy += " To keep a column of your own, start its heading with #."
        result.problems.append(result.sheet.problem(f"there is no column {heading!r}", f"row {number}", remedy))
        del absent[near[0]]
    for name in (name for name, entry in absent.items() if entry.required):
        result.problems.append(result.sheet.problem(f"the column {name} is missing", f"row {number}", "Add it."))


def _in_other_units(heading: str, absent: Collection[str], given: Collection[str]) -> list[str]:
    """The fields for the quantity that the heading has in another unit or in none, as p_mw is for p_kw."""
    quantity = _UNIT.sub("", heading)
    if any(_UNIT.sub("", name) == quantity for name in given):
        return []
    return [name for name in absent if name != quantity == _UNIT.sub("", name)]


def _whole_rows(result: TableRows, body: list[Row], headings: list[Any], delimited: bool) -> list[Row]:
    """Rows as wide as the header, without comments and repeats of the header. Shifted cells are refused."""
    width, kept = len(headings), []
    unnamed = [at for at, heading in enumerate(headings) if heading == "" and at]
    all_longer = all(len(row) > width for _, row in body)
    for number, row in body:
        if _is_comment(row) and row != headings:
            result.comments.append(number)
            continue
        if row == headings:
            continue
        longer, row = len(row) > width, row + [""] * (width - len(row))
        stray = (longer or unnamed) and any(cell != "" for cell in (*row[width:], *(row[at] for at in unnamed)))
        if stray or (longer and delimited and not all_longer):
            remedy = "Give the column a heading; or, if a decimal comma or a name split a cell, put it in quotes."
            result.problems.append(result.sheet.problem("a cell stands under no heading", f"row {number}", remedy))
        kept.append((number, row))
    return kept


def _read_column(result: TableRows, entry: Field, cells: list[Any], style: NumberStyle) -> list[Any]:
    if not entry.required and cells.count("") == len(cells):
        return [entry.default] * len(cells)
    convert, values, faults = converter(entry, cells, style), [], 0
    known: dict[str, Any] = {} if entry.required else {"": entry.default}
    for row, cell in enumerate(cells):
        if cell in known:
            values.append(known[cell])
            continue
        try:
            if cell == "" or isinstance(cell, BadCell):
                raise ValueError(cell.rule if cell else "the cell is empty, and needs a value")
            values.append(convert(cell))
            if isinstance(cell, str):
                known[cell] = values[-1]
        except ValueError as error:
            values.append(entry.default)
            result.faulty.add(row)
            if (faults := faults + 1) <= MAX_PROBLEMS_PER_COLUMN:
                result.problems.append(result.problem(row, entry.name, *_rule_and_remedy(error)))
    if faults > MAX_PROBLEMS_PER_COLUMN:
        more = faults - MAX_PROBLEMS_PER_COLUMN
        result.problems.append(result.sheet.problem(f"{more} more cells are wrong", f"column {entry.name}"))
    return values


def _rule_and_remedy(error: ValueError) -> tuple[str, str]:
    """A converter's message may end in a sentence, after all that it quotes, that says what to do."""
    parts = re.fullmatch(r"(.*)\. ([^'\"]+)", str(error))
    return (parts[1], f"{parts[2]}.") if parts else (str(error), "Correct it.")
