"""The topologies that groups are designed and audited for, shared out among workers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions

_OUTAGES_PER_PIECE = 50
_Options = TypeVar("_Options")


@dataclass(frozen=True)
class Outage:
    """A topology: the normal one with these breakers, by number, opened and closed."""

    id: str
    opened: tuple[int, ...]
    closed: tuple[int, ...] = ()

    def applied(self, normal: Snapshot) -> Snapshot:
        closed = normal.closed.copy()
        closed[list(self.opened)], closed[list(self.closed)] = False, True
        return normal.with_closed(closed)


@dataclass(frozen=True, eq=False)
class OutageSweep(Generic[_Options]):
    """What the pieces of a sweep share, for any kind of relay. What is cached stays behind when it goes to a worker."""

    grid: Grid
    fault_options: FaultOptions
    options: _Options
    outages: Sequence[Outage]

    @cached_property
    def _normal(self) -> Snapshot:
        return Snapshot.normal(self.grid)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def after(self, outage: Outage | None) -> Snapshot:
        return outage.applied(self._normal) if outage else self._normal


class DistanceSweep(OutageSweep[ProtectionOptions]):
    """A sweep of outages for distance relays. Each worker builds its own engine."""

    @cached_property
    def engine(self) -> DistanceEngine:
        options = self.options.model_copy(update={"tolerance": self.options.sweep_tolerance})
        return DistanceEngine(self.grid, self.fault_options, options)

    def pieces(self) -> list[range]:
        numbers = range(len(self.outages))
        return [numbers[start : start + _OUTAGES_PER_PIECE] for start in numbers[::_OUTAGES_PER_PIECE]]

    def snapshot(self, number: int) -> Snapshot:
        return self.after(self.outages[number])


def with_relay_outages(grid: Grid, outages: Iterable[Outage]) -> list[Outage]:
    """These outages, and those that matter only to relays.

    They are each bus coupler open, each coupled line earthed, each line of several sections out whole, each terminal of
    a tee open, and each channel lost.
    """
    breakers, switches, earthing = grid.breakers, grid.switches, grid.earthing_switches
    is_busbar = grid.buses.kind == "bus"
    couplers = (
        switches.closed & (switches.kind == "breaker") & is_busbar[switches.from_bus] & is_busbar[switches.to_bus]
    )
    further = [Outage(switches.id[row], (row + breakers.switches.start,)) for row in np.flatnonzero(couplers).tolist()]
    for line in np.intersect1d(earthing.branch, [grid.couplings.branch_a, grid.couplings.branch_b]).tolist():
        earthed = np.flatnonzero(earthing.branch == line) + breakers.earthing.start
        name = grid.branches.id[line]
        further.append(Outage(f"{name} earthed", tuple(breakers.find(name)), tuple(earthed.tolist())))
    outages = list(outages)
    listed = {frozenset(each.opened) for each in outages if not each.closed}
    further += [each for each in _line_outages(grid) if frozenset(each.opened) not in listed]
    for row in np.flatnonzero(grid.relay_schemes.in_service).tolist():
        further.append(Outage(grid.relay_schemes.id[row], (breakers.channels.start + row,)))
    return [*outages, *further]


def _line_outages(grid: Grid) -> Iterator[Outage]:
    """A line that is out whole is open at its taps too, from where it could be fed back."""
    lines, breakers = grid.lines, grid.breakers
    if lines.is_plain.all():
        return
    can_open = breakers.normally_closed[: breakers.generators.stop].copy()
    can_open[: len(lines.has_breaker)] &= lines.has_breaker & np.tile(~grid.branches.is_tie, 2)
    at_tap_of = np.where(can_open, lines.line_of_bus[breakers.bus[: len(can_open)]], -1)
    for line in np.unique(lines.line_of[~lines.is_plain]).tolist():
        terminals = [end for end in lines.terminals(line).tolist() if can_open[end]]
        if len(terminals) > 1:
            opened = np.union1d(terminals, np.flatnonzero(at_tap_of == line))
            yield Outage(f"{grid.branches.id[line]} whole line", tuple(opened.tolist()))
        if len(terminals) > 2:
            yield from (Outage(breakers.id[end], (end,)) for end in terminals)
