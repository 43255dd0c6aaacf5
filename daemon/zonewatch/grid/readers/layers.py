"""Our own format as it lies in files: which sheet is which table, and which columns each may have."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from zonewatch.grid.columns import Column
from zonewatch.grid.model import TABLES, Note
from zonewatch.grid.readers.units import UNITS
from zonewatch.grid.validation import may_be_infinite
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.fields import Field
from zonewatch.inputs.listing import some
from zonewatch.inputs.sheets import Sheet
from zonewatch.inputs.tables import TableRows, find_sheets, read_sheet

FORMAT = 1
PSSE_ADDITIONS = (".seq", ".con")
GRID_FIELDS = {
    Field("format", "integer", minimum=1): f"The version of this format: {FORMAT}.",
    Field("name"): "The grid's name in topics; by default the folder's or the file's.",
    Field("base_mva", "number", minimum=1e-6): "The base of per-unit values; by default 100.",
    Field("frequency_hz", "number", minimum=1, maximum=1000): "Nominal frequency; by default 50.",
}
NOTE_FIELDS = {
    Field("kind", default="warning", choices=("assumed", "ignored", "warning")): "What sort of remark it is.",
    Field("text", required=True): "The remark, which `check` repeats.",
}
OTHER_NAMES = {
    "bus": "buses",
    "branch": "branches",
    "lines": "branches",
    "transformers": "branches",
    "ratings": "branches",
    "sequence": "branches",
    "sources": "generators",
    "mutuals": "couplings",
}
"""Further names under which a table may be kept. Several files may so add up to one table."""

_STATUS = ("status", "in_service")
_ENDS = {"from_bus": ("from",), "to_bus": ("to",)}
OTHER_HEADINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "buses": {"id": ("bus", "bus_id")},
    "branches": {"id": ("branch", "branch_id", "line", "line_id"), **_ENDS},
    "generators": {"id": ("generator", "generator_id"), "closed": _STATUS},
    "switches": {"id": ("switch", "switch_id"), "closed": ("status",), **_ENDS},
    "relays": {"id": ("relay", "relay_id")},
    **{table: {"in_service": ("status",)} for table in ("loads", "shunts", "motors")},
}
"""By table and column, the headings that stand for it where it is not there under its own."""

_BOTH_ENDS = Field("in_service", "flag", aliases=("status",))
_NAMES = {name: name for name in ("grid", "notes", *TABLES)} | OTHER_NAMES
# The tables that other commands read from a site's folder.
_NOT_OF_THE_GRID = ("events", "points", "measurements", "sections", "load_points", "ties", "readme")
_TYPO_LIKENESS = 0.85


@dataclass
class Layer:
    """The tables of one folder or file. `is_model` tells the model itself from what is laid over one."""

    is_model: bool
    tables: list[tuple[str, TableRows]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def of(self, table: str) -> list[TableRows]:
        return [rows for name, rows in self.tables if name == table]


def fields_of(table: str) -> list[Field]:
    """Only the key is required of a file: what else a row needs depends on whether the model has it already."""
    if table in ("grid", "notes"):
        return list(GRID_FIELDS if table == "grid" else NOTE_FIELDS)
    key = TABLES[table].KEY
    fields = [_field(name, column, name in key) for name, column in TABLES[table].columns().items()]
    fields = [replace(entry, aliases=OTHER_HEADINGS.get(table, {}).get(entry.name, ())) for entry in fields]
    for name, unit in UNITS.get(table, {}).items():
        fields.append(Field(name, "number", minimum=unit.minimum, maximum=unit.maximum))
    return [*fields, _BOTH_ENDS] if table == "branches" else fields


def _field(name: str, column: Column, in_key: bool) -> Field:
    return Field(
        name,
        "text" if column.kind == "ref" else column.kind,
        required=in_key and column.required,
        default=column.default if in_key and column.kind != "ref" and not column.required else None,
        minimum=column.minimum,
        maximum=column.maximum,
        choices=column.choices,
        infinite=may_be_infinite(name, column),
    )


def read_layer(path: Path, encoding: str | None, *, is_model: bool = False) -> Layer:
    layer = Layer(is_model)
    try:
        sheets = find_sheets(path, encoding, _NAMES)
    except InputError as error:
        layer.problems += error.problems
        return layer
    for name, sheet in sheets.items():
        table = _NAMES.get(name) or _NAMES.get(f"{name}s")
        if table is None and len(sheets) == 1 and not path.is_dir():
            table = _table_by_columns(name, sheet, layer)
        elif table is None:
            _pass_over(name, sheet, sheets, layer)
        if table is not None:
            _read(table, name, sheet, layer)
    for file in sorted(path.iterdir()) if path.is_dir() else ():
        if file.suffix.lower() in PSSE_ADDITIONS:
            layer.notes.append(Note("ignored", f"{file.name} in a folder of tables; name it by itself with --tables"))
    if not layer.tables and not layer.problems:
        remedy = f"Name each file or sheet after its table: {', '.join(TABLES)}."
        remedy += "" if is_model else " A file that is given by itself with --tables may have any name."
        layer.problems.append(Problem("it holds none of a grid's tables", str(path), remedy=remedy))
    return layer


def _read(table: str, name: str, sheet: Sheet, layer: Layer) -> None:
    rows = read_sheet(sheet, fields_of(table))
    if table == "notes" and "text" not in rows.given:
        layer.notes.append(Note("ignored", f"{_label(sheet)}, which has no column text"))
        return
    if table == "branches":
        _spell_out_branches(rows, name.startswith("transformer"))
    layer.tables.append((table, rows))
    layer.problems += rows.problems
    if rows.comments:
        numbers = some(list(map(str, rows.comments)))
        layer.notes.append(Note("ignored", f"these rows of {_label(sheet)}, which start with #: {numbers}"))
    if rows.unknown:
        layer.notes.append(Note("ignored", f"these columns of {_label(sheet)}: {', '.join(rows.unknown)}"))


def _spell_out_branches(rows: TableRows, all_transformers: bool) -> None:
    """Fill the cells that the table's name, a uk_pct or an in_service implies."""
    implied = ("transformer" if all_transformers or uk_pct is not None else None for uk_pct in rows["uk_pct"])
    rows.columns["kind"] = [kind or other for kind, other in zip(rows["kind"], implied, strict=True)]
    in_service = rows.columns.pop(_BOTH_ENDS.name)
    for end in ("closed_from", "closed_to"):
        rows.columns[end] = [both if own is None else own for own, both in zip(rows[end], in_service, strict=True)]


def _pass_over(name: str, sheet: Sheet, sheets: Mapping[str, Sheet], layer: Layer) -> None:
    """A table that is not ours is noted. One that is nearly ours, and has no rightly named twin, is a mistake."""
    if near := difflib.get_close_matches(name, TABLES.keys() - sheets.keys(), 1, _TYPO_LIKENESS):
        layer.problems.append(sheet.problem(f"there is no table {name}", remedy=f"Did you mean {near[0]!r}?"))
    elif not name.endswith(_NOT_OF_THE_GRID):
        layer.notes.append(Note("ignored", f"{_label(sheet)}, which is not named after a table of the grid"))


def _table_by_columns(name: str, sheet: Sheet, layer: Layer) -> str | None:
    """A file that is given by itself may have any name, if its columns, or else a word of its name, tell the table."""
    tried = {table: read_sheet(sheet, fields_of(table), typos=False) for table in TABLES}
    most = max(len(rows.given) for rows in tried.values())
    fitting = [table for table, rows in tried.items() if len(rows.given) == most]
    named = [table for table in fitting if f"_{table}_" in f"_{name}_"]
    if most and len(named or fitting) == 1:
        return (named or fitting)[0]
    if most:
        remedy = f"Name it after its table: {' or '.join(fitting)}."
        layer.problems.append(sheet.problem("neither its name nor its columns tell which table it is", "", remedy))
    else:
        layer.problems += tried["branches"].problems
    return None


def _label(sheet: Sheet) -> str:
    return f"sheet {sheet.tab} of {Path(sheet.file).name}" if sheet.tab else Path(sheet.file).name
