"""The numerical relays at a line's terminals, shown the same faults, and the scheme that joins them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zonewatch.faults.records.lines import line_relays
from zonewatch.faults.records.options import RecordOptions
from zonewatch.grid.arrays import Floats
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.numerical.signalling import LineScheme, SchemeEnd, scheme_trips_s
from zonewatch.protection.numerical.tripping import NumericalRelay
from zonewatch_sim.transients.simulation import Ends
from zonewatch_sim.transients.whole_line import WholeLine


class TerminalRelays:
    """Each relay is on its first group in `stored`. `seen` has each case's signals at the line's recorded ends."""

    def __init__(
        self, line: WholeLine, seen: Sequence[Ends], stored: StoredGroups, options: RecordOptions, memory_s: float
    ) -> None:
        self._stored = stored
        self.by_row: dict[int, NumericalRelay] = {}
        """Those that have settings, by their rows in the relays table."""
        for place, end in enumerate(line.ends):
            for row in line_relays(stored.layout.grid, end):
                elements = stored.elements_in(np.array([row]), np.array([NORMAL_GROUP]))
                if len(elements) and stored.layout.has_breaker[row]:
                    self.by_row[row] = NumericalRelay([ends[place] for ends in seen], elements, options, memory_s)

    def untried_partners(self, snapshot: Snapshot, row: int) -> list[int]:
        """The relays of this one's scheme that carry current, but have no settings to try."""
        grid, topology = snapshot.grid, snapshot.topology
        on = (topology.branch_on & ~topology.branch_open_ended)[grid.relay_branch]
        partners = np.flatnonzero((grid.relay_scheme == grid.relay_scheme[row]) & on)
        return [other for other in partners.tolist() if other not in self.by_row]

    def scheme_trips_s(self, snapshot: Snapshot, row: int) -> dict[int, Floats]:
        """By row, and then per case: when the scheme of this relay trips each end. Empty where it cannot be tried."""
        scheme, number = LineScheme.of(snapshot, row), snapshot.grid.relay_scheme
        if scheme is None or self.untried_partners(snapshot, row):
            return {}
        rows = [other for other in self.by_row if number[other] == number[row]]
        ends = [SchemeEnd(self.by_row[other], self._stored.teleprotection[other, 0]) for other in rows]
        open_ends = np.count_nonzero(number == number[row]) - len(rows)
        return dict(zip(rows, scheme_trips_s(scheme, ends, int(open_ends)), strict=True))
