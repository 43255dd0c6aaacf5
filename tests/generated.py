"""The files that are written from declarations in the code. `python -m tests.generated` writes them all again."""

import inspect
import math

from tests.asyncapi import asyncapi_text
from tests.support.places import ROOT
from zonewatch.config.sections import Config
from zonewatch.config.template import config_text
from zonewatch.grid.model import TABLES
from zonewatch.grid.readers.layers import GRID_FIELDS, NOTE_FIELDS, OTHER_HEADINGS, OTHER_NAMES
from zonewatch.grid.readers.units import UNITS

PREFACE = """\
# Tables and their columns

Every column of a grid's tables. [Grids](grids.md) tells how the files are laid out and read. This page is written from
the declarations in the code, by `python -m tests.generated`.

- A **bold** column is part of the key, which tells rows apart. `needed` marks what a new row must have.
- An empty cell gives the default; over a model, it keeps the model's value. With no default the value stays unknown,
  and a study that needs it assumes one and says so.
- Per-unit values are on the grid's `base_mva` and the bus's `base_kv`, unless the column says otherwise.
"""
KINDS = {"text": "text", "number": "number", "integer": "whole number", "flag": "yes or no"}


def holds(column):
    if column.kind == "ref":
        return f"id in `{column.target}`"
    if column.choices:
        return ", ".join(f"`{choice}`" for choice in column.choices if choice)
    low, high = column.minimum, column.maximum
    bounds = "".join(f" {word} {bound:g}" for word, bound in (("from", low), ("to", high)) if bound is not None)
    return KINDS[column.kind] + bounds


def default(column):
    value = column.default
    if column.required:
        return "needed"
    if column.kind == "ref" or value in (None, "") or value != value:
        return ""
    if column.kind == "flag":
        return "yes" if value else "no"
    return f"`{value}`" if column.kind == "text" else "no limit" if math.isinf(value) else f"{value:g}"


def markdown(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return ["", *("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)]


def section(name, about, columns, key=()):
    rows = [
        [f"**`{heading}`**" if heading in key else f"`{heading}`", holds(column), default(column), doc]
        for heading, column, doc in columns
    ]
    others = ", ".join(f"`{other}`" for other, table in OTHER_NAMES.items() if table == name)
    about = f"{about} Also read from: {others}." if others else about
    lines = ["", f"## {name}", *(["", about] if about else [])]
    lines += markdown(["Column", "Holds", "Default", "Meaning"], rows)
    if spellings := OTHER_HEADINGS.get(name):
        pairs = (f"`{'`, `'.join(others)}` for `{column}`" for column, others in spellings.items())
        lines += ["", f"Other headings: {'; '.join(pairs)}."]
    if name in UNITS:
        rows = [[f"`{other}`", f"`{unit.target}`", unit.doc, unit.needs] for other, unit in UNITS[name].items()]
        lines += markdown(["In other units", "In place of", "Meaning", "Needs"], rows)
    return lines


def tables_page():
    lines = [PREFACE.rstrip()]
    for name, about, fields in (
        ("grid", "One row, about the grid as a whole.", GRID_FIELDS),
        ("notes", "Remarks that travel with the data, such as what was assumed in making it.", NOTE_FIELDS),
    ):
        lines += section(name, about, [(field.name, field, doc) for field, doc in fields.items()])
    for name, table in TABLES.items():
        about = inspect.cleandoc(table.__doc__)
        about = "" if about.startswith(f"{table.__name__}(") else about
        columns = [(heading, column, column.doc) for heading, column in table.columns().items()]
        lines += section(name, about, columns, table.KEY)
    return "\n".join(lines) + "\n"


FILES = {
    "config/zonewatch.toml": lambda: config_text(Config()),
    "docs/tables.md": tables_page,
    "docs/asyncapi.json": asyncapi_text,
}

if __name__ == "__main__":
    for relative, write in FILES.items():
        (ROOT / relative).write_text(write(), encoding="utf-8")
        print(relative)
