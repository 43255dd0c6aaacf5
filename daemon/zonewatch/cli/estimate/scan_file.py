"""A file of measurements and breaker states: a table of points and values, or a message of the scan topic."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.inputs.fields import Field
from zonewatch.inputs.listing import some
from zonewatch.inputs.tables import read_table
from zonewatch.inputs.text import read_text
from zonewatch.telemetry.messages import BELIEVED, LARGEST_VALUE, ScanMessage, parse
from zonewatch.telemetry.receipts import Refused

_FIELDS = [Field("point", required=True), Field("value", "number"), Field("state", choices=("open", "closed"))]
_MAX_SUGGESTIONS = 3


@dataclass
class ScanFile:
    values: dict[str, float | None] = field(default_factory=dict)
    states: dict[str, str | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def breakers(self, state: str) -> list[str]:
        return [name for name, reported in self.states.items() if reported == state]

    def measurements(self, grid: Grid) -> Measurements:
        measurements, index = Measurements.none(grid), Points(grid).index
        values = np.array(list(self.values.values()), dtype=float)
        measurements.values[[index[name] for name in self.values]] = values
        return measurements


def read_scan(path: Path, grid: Grid, encoding: str | None) -> ScanFile:
    scan = _from_message(path, grid, encoding) if path.suffix.lower() == ".json" else _from_table(path, grid, encoding)
    if markers := [name for name, value in scan.values.items() if abs(value or 0) > LARGEST_VALUE]:
        scan.values |= dict.fromkeys(markers)
        scan.notes.append(f"values beyond {LARGEST_VALUE:g} count as missing: {some(markers)}")
    if unclear := [name for name, state in scan.states.items() if state not in ("open", "closed")]:
        scan.notes.append(f"without a clear position, and so taken as in the model: {some(unclear)}")
    return scan


def _from_table(path: Path, grid: Grid, encoding: str | None) -> ScanFile:
    rows, scan, index = read_table(path, _FIELDS, encoding), ScanFile(), Points(grid).index
    problems = list(rows.repeats("point"))
    for number, row in enumerate(rows):
        name = row["point"]
        if name in index and row["state"] is None:
            scan.values[name] = row["value"]
        elif grid.breakers.find(name) and row["value"] is None:
            scan.states[name] = row["state"]
        elif name in index or grid.breakers.find(name):
            rule = "a measuring point, ID/QUANTITY, takes a value, and a breaker takes a state, open or closed"
            problems.append(rows.problem(number, "point", rule, ""))
        else:
            remedy = did_you_mean(name, [*index, *grid.breakers.index]) if len(problems) < _MAX_SUGGESTIONS else ""
            problems.append(rows.problem(number, "point", f"the grid has no point or breaker {name!r}", remedy))
    raise_if_any(problems)
    if rows.ignored:
        scan.notes.append(f"these columns are not read: {some(list(rows.ignored))}")
    return scan


def _from_message(path: Path, grid: Grid, encoding: str | None) -> ScanFile:
    try:
        message = parse(ScanMessage, read_text(path, encoding).encode())
    except Refused as error:
        raise InputError(Problem(f"this is no scan message: {error}", str(path))) from error
    if not message.model_fields_set & {"breakers", "measurements"}:
        raise InputError(Problem("a scan holds breakers, measurements or both", str(path)))
    if message.quality not in BELIEVED:
        raise InputError(Problem(f"a scan of quality {message.quality!r} is not believed", str(path), "quality"))
    index = Points(grid).index
    unknown = [("measurements", name, index) for name in message.measurements if name not in index]
    unknown += [("breakers", name, grid.breakers.index) for name in message.breakers if not grid.breakers.find(name)]
    problems = []
    for number, (part, name, known) in enumerate(unknown):
        remedy = did_you_mean(name, known) if number < _MAX_SUGGESTIONS else ""
        problems.append(Problem(f"the grid has no {name!r}", str(path), part, remedy))
    raise_if_any(problems)
    return ScanFile(dict(message.measurements), dict(message.breakers))
