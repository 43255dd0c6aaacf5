"""Fault location on a grid's line, which may have several sections, taps and a third terminal."""

from __future__ import annotations

from dataclasses import replace

from zonewatch.faults.impedances import Impedances
from zonewatch.faults.records.lines import line_data
from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.report import FaultReport, find_fault
from zonewatch.faults.records.routes import end_label, first_tap, joints_of, routes_from
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.snapshot import Snapshot


class LineAhead:
    """A line as one of its ends sees it, in the normal topology: a record comes after its breakers have opened."""

    def __init__(self, snapshot: Snapshot, impedances: Impedances, end: int) -> None:
        self._grid = grid = snapshot.grid
        count = len(grid.branches)
        if not grid.lines.is_plain[end % count]:
            snapshot = snapshot.with_closed(grid.breakers.normally_closed)
        self._routes = routes_from(snapshot, end)
        self.branches = sorted({section % count for route in self._routes for section in route})
        data = {branch: line_data(grid, impedances, branch) for branch in self.branches}
        self.lines = [LineData.in_series([data[section % count] for section in route]) for route in self._routes]
        """The way to each other end, the nearest terminal first."""
        self._tap = first_tap(snapshot, self._routes[0])

    def find_fault(self, near: Signals, options: RecordOptions, far: Signals | None = None) -> FaultReport:
        """Up to the first tap one end's distance holds, as all other current reaches the fault from beyond."""
        if self._tap is None:
            return find_fault(near, self.lines[0], options, far)
        found, route = find_fault(near, self.lines[0], options), self._routes[0]
        tap, notes = end_label(self._grid, route[self._tap - 1]), list(found.assumed)
        if far is not None:
            notes.append(f"The far end's record was left out: the current at the tap {tap} is unknown.")
        if found.status not in ("located", "beyond"):
            return replace(found, assumed=tuple(notes))
        best, at_tap = found.estimates[0], joints_of(self._grid, route)[self._tap]
        if best.fraction > at_tap:
            notes = [note for note in notes if "far bus" not in note]
            reason = self._past_the_tap(tap, near, options)
            return replace(found, status="unlocated", reason=reason, estimates=(), assumed=tuple(notes))
        if len(self._routes) > 1:
            notes.append(f"The share is that of the way to {end_label(self._grid, route[-1])}.")
        close = f", unless it lies past the tap {tap}" if best.fraction + best.uncertainty > at_tap else ""
        return replace(found, caveat=found.caveat + close, assumed=tuple(notes))

    def _past_the_tap(self, tap: str, near: Signals, options: RecordOptions) -> str:
        readings = []
        for route, line in zip(self._routes, self.lines, strict=True):
            for estimate in find_fault(near, line, options).estimates:
                km = f"{estimate.fraction * line.length_km:.1f} km, " if line.length_km else ""
                readings.append(f"{km}{estimate.fraction:.0%} of the way to {end_label(self._grid, route[-1])}")
        doubt = "the leg is ambiguous" if len(self._routes) > 1 else "it may lie behind the tap"
        return (
            f" past the tap {tap}, with no distance: {doubt}, and infeed there falsifies the distance"
            f" (it reads as {', or '.join(readings)})"
        )
