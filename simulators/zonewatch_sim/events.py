"""An event file: a table, kept by hand, of what SCADA reports and when."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from zonewatch.grid.measurements import BUS_QUANTITIES, END_QUANTITIES, Points
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any
from zonewatch.inputs.fields import Field
from zonewatch.inputs.tables import TableRows, read_sheet, read_table
from zonewatch.telemetry.channels import IS_UP, channel_word
from zonewatch.telemetry.journal import JournalEntry
from zonewatch.telemetry.messages import LARGEST_VALUE, MAX_GROUPS, Position, Quality, epoch_s
from zonewatch.telemetry.points import is_at_tap
from zonewatch_sim.traffic import Traffic

KINDS = ("breaker", "channel", "measurement", "relay", "heartbeat")
_TIME = Field("time", required=True, aliases=("time_s", "t", "ts", "seconds", "timestamp"))
_VALUE = Field("value", default="", aliases=("state",))
_FIELDS = (
    Field("kind", default="", choices=KINDS, aliases=("type",)),
    Field("id", default="", aliases=("element", "point", "breaker")),
    Field("quality", choices=get_args(Quality)),
)
_POSITIONS = {word: word for word in get_args(Position)} | {"opened": "open", "trip": "open", "close": "closed"}
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_DAY_NUMBERS = range(36_526, 73_051)
"""The years 2000 to 2099."""
_QUANTITIES = sorted({*BUS_QUANTITIES, *END_QUANTITIES})


class _BadEventCell(Exception):
    """The column, the rule and perhaps a remedy."""


def read_events(
    path: Path, traffic: Traffic, grid: Grid | None = None, encoding: str | None = None
) -> list[JournalEntry]:
    """Read the events in order of time. With a grid, ids are checked, and a branch stands for both its breakers."""
    rows, times = _read_rows(path, encoding)
    numbers = read_sheet(rows.sheet, [replace(_VALUE, kind="number", default=None), _TIME, *_FIELDS], typos=False)
    known = _Known(grid)
    entries, problems = [], [] if len(rows) else [Problem("the table has no events", str(path))]
    for place, (row, time, number) in enumerate(zip(rows, times, numbers["value"], strict=True)):
        try:
            kind = row["kind"] or _kind_of(row, grid)
            fields = _fields(kind, row, number) | ({"quality": row["quality"]} if row["quality"] else {})
            entries += [traffic.report(time, kind, name, **fields) for name in known.elements(kind, row["id"])]
        except _BadEventCell as bad:
            problem = rows.problem(place, *bad.args)
            unread = [p for p in numbers.problems if p.place == problem.place and bad.args[1] == _NOT_A_NUMBER]
            problems.append(unread[0] if unread else problem)
    raise_if_any(problems)
    return sorted(entries, key=lambda entry: entry.time)


def _read_rows(path: Path, encoding: str | None) -> tuple[TableRows, list[float]]:
    """The time column holds seconds, dates or times of day: whichever reading leaves the fewest problems."""
    errors = []
    for time in (replace(_TIME, kind="number", minimum=0), replace(_TIME, kind="time"), _TIME):
        try:
            rows = read_table(path, [time, _VALUE, *_FIELDS], encoding)
        except InputError as error:
            errors.append(error)
            continue
        if time.kind == "number":
            _refuse_day_numbers(rows)
            return rows, [epoch_s(seconds) or 0.0 for seconds in rows["time"]]
        if time.kind == "time":
            return rows, [max(moment.timestamp(), 0.0) for moment in rows["time"]]
        clocks = [_CLOCK.fullmatch(cell) for cell in rows["time"]]
        if any(clocks):
            rule = "where one time is written as 13:05:00, all must be"
            errors = [InputError(*(rows.problem(n, "time", rule) for n, clock in enumerate(clocks) if not clock))]
        if all(clocks):
            return rows, [3600 * int(c[1]) + 60 * int(c[2]) + float(c[3].replace(",", ".")) for c in clocks if c]
    raise min(errors[:2], key=lambda error: len(error.problems))


def _refuse_day_numbers(rows: TableRows) -> None:
    """Refuse a spreadsheet's dates that were saved without their format: they would replay a day in a second."""
    times = rows["time"]
    if times and all(time in _DAY_NUMBERS for time in map(int, times)) and 0 < max(times) - min(times) < 7:
        remedy = "Format the column as dates, or count the seconds from 0."
        raise InputError(rows.problem(0, "time", f"{times[0]:g} may be seconds or a spreadsheet's day number", remedy))


def _kind_of(row: Mapping[str, Any], grid: Grid | None) -> str:
    if grid and row["id"] in grid.breakers.channel_index:
        return "channel"
    if row["id"].rpartition("/")[2] in _QUANTITIES:
        return "measurement"
    if row["value"].lower() in _POSITIONS:
        return "breaker"
    if row["value"].lower() in IS_UP:
        return "channel"
    remedy = "Write open, closed, up or down, or an id such as 12/p_mw, or give a kind column."
    raise _BadEventCell("value", f"{row['value'][:40]!r} does not show what kind of event this is", remedy)


_NOT_A_NUMBER = "it needs a number"


def _fields(kind: str, row: Mapping[str, Any], number: float | None) -> dict[str, Any]:
    if kind == "heartbeat":
        return {}
    if kind == "breaker":
        if row["value"].lower() not in _POSITIONS:
            raise _BadEventCell("value", f"{row['value'][:40]!r} is not one of {', '.join(get_args(Position))}")
        return {"state": _POSITIONS[row["value"].lower()]}
    if kind == "channel":
        if row["value"].lower() not in IS_UP:
            raise _BadEventCell("value", f"{row['value'][:40]!r} is no state of a channel", "Write up or down.")
        return {"state": channel_word(IS_UP[row["value"].lower()])}
    if number is None:
        raise _BadEventCell("value", _NOT_A_NUMBER)
    if kind == "measurement":
        if abs(number) > LARGEST_VALUE:
            raise _BadEventCell("value", f"it is beyond ±{LARGEST_VALUE:g}; the units are MW, Mvar, kV and kA")
        return {"value": number}
    if not (number.is_integer() and 1 <= number <= MAX_GROUPS):
        raise _BadEventCell("value", f"a group is a whole number from 1 to {MAX_GROUPS}")
    return {"active_group": int(number)}


class _Known:
    def __init__(self, grid: Grid | None) -> None:
        self._grid, self._points = grid, Points(grid) if grid else None
        self._suggestions = 3

    def elements(self, kind: str, name: str) -> list[str]:
        if kind == "heartbeat":
            return [""]
        if not name:
            raise _BadEventCell("id", f"a {kind} event needs an id")
        if kind == "measurement" and (name.rpartition("/")[2] not in _QUANTITIES or not name.rpartition("/")[0]):
            raise _BadEventCell("id", f"a point is written ID/QUANTITY, with one of {', '.join(_QUANTITIES)}")
        if self._grid is None or self._points is None:
            return [name]
        if kind == "breaker":
            breakers = self._grid.breakers
            index = breakers.switchgear_index
            found = [it for it in breakers.id[breakers.find(name)] if it in index]
        elif kind == "channel":
            index = self._grid.breakers.channel_index
            found = [name] if name in index else []
        else:
            relays = self._grid.relays.index, self._grid.overcurrent_relays.index
            index = self._points.index if kind == "measurement" else relays[name in relays[1]]
            found = [name] if name in index or (kind == "relay" and is_at_tap(self._grid, name)) else []
        if not found:
            self._suggestions -= 1
            remedy = did_you_mean(name, index) if self._suggestions >= 0 else ""
            raise _BadEventCell("id", f"the grid has no {kind} {name!r}", remedy)
        return found
