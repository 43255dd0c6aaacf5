"""The tables inside pandapower's JSON. It is read as plain data: no class that it names is ever imported."""

import json
from pathlib import Path
from typing import Any

from zonewatch.grid.readers.importing import FileRecord
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import read_text

_REMEDY = "Write it with pandapower.to_json(net, path), from pandapower 2.0 or later."


class FrameRow(FileRecord):
    """One row of a table."""

    __slots__ = ("file", "index", "table", "values")

    def __init__(self, file: str, table: str, index: object, values: dict[str, Any]) -> None:
        self.file, self.table, self.index, self.values = file, table, str(index), values

    @property
    def id(self) -> str:
        return f"{self.table}-{self.index}"

    def raw(self, field: str) -> Any:
        value = self.values.get(field)
        return None if value == "" or value != value else value

    def flag(self, field: str, default: bool) -> bool:
        return bool(self.number(field, float(default)))

    def problem(self, rule: str, remedy: str = "") -> Problem:
        return Problem(rule, self.file, f"{self.table} {self.index}".strip(), remedy)


class Frames:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.file = str(path)
        document = self._parse(read_text(path, encoding), "")
        is_net = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
        content = document.get("_object") if is_net else document
        content = self._parse(content, "the network") if is_net and isinstance(content, str) else content
        if not isinstance(content, dict) or not _is_frame(content.get("bus")):
            raise InputError(Problem("this JSON is not a pandapower network", self.file, remedy=_REMEDY))
        self._content: dict[str, Any] = content
        self._read: set[str] = set()
        self.settings = FrameRow(self.file, "net", "", content)

    def _parse(self, text: str, place: str) -> Any:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            place = place or f"line {error.lineno}, column {error.colno}"
            raise InputError(Problem(f"this is not JSON: {error.msg}", self.file, place, _REMEDY)) from None
        except (RecursionError, ValueError):
            raise InputError(Problem("the JSON is nested too deeply, or has too long a number", self.file)) from None

    def _split(self, table: str) -> Any:
        inner = self._content[table].get("_object")
        return self._parse(inner, f"table {table}") if isinstance(inner, str) else inner

    def rows(self, table: str) -> list[FrameRow]:
        self._read.add(table)
        if table not in self._content:
            return []
        match self._split(table) if _is_frame(self._content[table]) else None:
            case {"columns": list(columns), "index": list(index), "data": list(data)} if (
                len(index) == len(data)
                and all(isinstance(row, list) and len(row) == len(columns) for row in data)
                and len(set(map(str, index))) == len(index)
            ):
                names = [str(column) for column in columns]
                return [
                    FrameRow(self.file, table, key, dict(zip(names, row, strict=True)))
                    for key, row in zip(index, data, strict=True)
                ]
        rule = "it must have columns, a unique index, and a full row of data for each index"
        raise InputError(Problem(rule, self.file, f"table {table}", _REMEDY))

    def unread(self) -> list[str]:
        """Tables with rows that nobody asked for, other than results."""
        names = [name for name, value in self._content.items() if _is_frame(value) and name not in self._read]
        inputs = {name: self._split(name) for name in names if not name.startswith(("res_", "_"))}
        return [name for name, split in inputs.items() if isinstance(split, dict) and split.get("index")]


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")
