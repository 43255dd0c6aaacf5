"""Immutable tables with one array per column.

A column is declared once, with its type, default, bounds and meaning. The CSV readers, the writers, the checks and the
manual all work from that declaration, so a new column needs no other code to reach users.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self

import numpy as np

from zonewatch.caching import cached_property

Kind = Literal["text", "number", "integer", "flag", "ref"]
_DTYPES: dict[Kind, type] = {"text": object, "number": np.float64, "integer": np.intp, "flag": bool, "ref": np.intp}


@dataclass(frozen=True)
class Column:
    """What a column holds. A `ref` is a row number in the table `target`, or -1; in a file it is that row's id."""

    kind: Kind
    doc: str
    default: Any
    required: bool = False
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    target: str = ""


def _declare(column: Column) -> Any:
    return field(metadata={"column": column})


def text(doc: str, default: str = "", *, required: bool = False, choices: tuple[str, ...] = ()) -> Any:
    return _declare(Column("text", doc, default, required, choices=choices))


def number(
    doc: str,
    default: float = math.nan,
    *,
    required: bool = False,
    minimum: float | None = None,
    maximum: float | None = None,
) -> Any:
    """A real number. NaN means that it was not given."""
    return _declare(Column("number", doc, default, required, minimum, maximum))


def integer(
    doc: str, default: int = 0, *, required: bool = False, minimum: int | None = None, maximum: int | None = None
) -> Any:
    return _declare(Column("integer", doc, default, required, minimum, maximum))


def flag(doc: str, default: bool) -> Any:
    return _declare(Column("flag", doc, default))


def ref(doc: str, target: str, *, required: bool = True) -> Any:
    return _declare(Column("ref", doc, -1, required, target=target))


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of equal length. Build one with `of`; `KEY` names the columns that tell its rows apart."""

    KEY: ClassVar[tuple[str, ...]] = ("id",)

    @classmethod
    def columns(cls) -> dict[str, Column]:
        return {entry.name: entry.metadata["column"] for entry in fields(cls)}

    @classmethod
    def of(cls, **given: Any) -> Self:
        """A table from sequences. A scalar fills its column, and a column left out takes its default."""
        columns = cls.columns()
        if unknown := given.keys() - columns.keys():
            raise TypeError(f"{cls.__name__} has no column {sorted(unknown)}")
        count = len(given[cls.KEY[0]]) if given else 0
        arrays = {}
        for name, column in columns.items():
            if column.required and count and name not in given:
                raise TypeError(f"{cls.__name__} needs the column {name}")
            array: Any = np.empty(count, dtype=_DTYPES[column.kind])
            array[:] = given.get(name, column.default)
            array.flags.writeable = False
            arrays[name] = array
        return cls(**arrays)

    @classmethod
    def from_rows(cls, rows: list[Mapping[str, Any]]) -> Self:
        """A table from one mapping per row. What a row leaves out takes its default."""
        columns = cls.columns()
        names = {name for row in rows for name in row}
        return cls.of(**{name: [row.get(name, columns[name].default) for row in rows] for name in names})

    def arrays(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def with_columns(self, **changed: Any) -> Self:
        return self.of(**(self.arrays() | changed))

    def take(self, rows: Any) -> Self:
        """The rows that a mask or a list of row numbers selects."""
        return self.of(**{name: array[rows] for name, array in self.arrays().items()})

    @cached_property
    def index(self) -> dict[str, int]:
        """Row number by id, for a table whose key is one text column."""
        return {key: row for row, key in enumerate(getattr(self, self.KEY[0]).tolist())}

    def __len__(self) -> int:
        return len(getattr(self, self.KEY[0]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} rows>"
