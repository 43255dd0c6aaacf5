"""Load that the units of an island could not cover.

A power flow lets the reference take any mismatch, so an outage that leaves too little generation can violate no limit.
"""

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.outages import Outages

_MIN_MW = 1e-6
_UNLIMITED_MW = 1e9


class Shortfall:
    """An island's load less the `p_max_mw` of its units. A DC terminal counts with what it carries, and losses not."""

    def __init__(self, snapshot: Snapshot, outages: Outages, islanding: Bools) -> None:
        topology, grid, p_mw = snapshot.topology, snapshot.grid, snapshot.p_mw
        self._snapshot, self._outages, self._islanding = snapshot, outages, islanding
        units, shunts = grid.generators, grid.shunts
        max_mw = np.where(units.is_source, np.minimum(units.p_max_mw, _UNLIMITED_MW), p_mw.generators)
        self._max_mw, self._load_mw = max_mw * topology.generator_on, p_mw.loads * topology.load_on
        lacking_mw = (
            topology.sum_by_bus(grid.loads.bus, self._load_mw)
            + topology.sum_by_bus(shunts.bus, shunts.g_mw * shunts.in_service)
            - topology.sum_by_bus(np.arange(len(grid.buses)), p_mw.other)
            - topology.sum_by_bus(units.bus, self._max_mw)
        )
        self._lacking_mw = np.append(topology.sum_by_island(lacking_mw), -np.inf)
        """Per island, and last for what is dead. Negative where there is a reserve."""
        self.now_mw = float(_positive(self._lacking_mw).sum())

    @cached_property
    def after_mw(self) -> Floats:
        """Per outage, summed over the islands. Not worked out, and 0, for one that splits an island."""
        grid, island, outages = self._snapshot.grid, self._snapshot.topology.island, self._outages
        after_mw, before_mw = np.full(len(outages), self.now_mw), self._lacking_mw
        lacking_mw = before_mw[island[grid.generators.bus[outages.generators]]]
        added_mw = _positive(lacking_mw + self._max_mw[outages.generators]) - _positive(lacking_mw)
        after_mw[len(outages.branches) : outages.single_count] += added_mw
        first, stop = grid.breakers.generators.start, grid.breakers.generators.stop
        for number, outage in enumerate(outages.others, outages.single_count):
            units = [breaker - first for breaker in set(outage.breakers) if first <= breaker < stop]
            if (units or outage.loads) and not self._islanding[number]:
                lacking_mw, loads = before_mw.copy(), list(set(outage.loads))
                np.add.at(lacking_mw, island[grid.generators.bus[units]], self._max_mw[units])
                np.add.at(lacking_mw, island[grid.loads.bus[loads]], -self._load_mw[loads])
                after_mw[number] = _positive(lacking_mw).sum()
        return _positive(after_mw) * ~self._islanding

    @property
    def text(self) -> str:
        """A clause for people, or nothing where all load is covered."""
        clauses = [f"the units in service are {self.now_mw:.1f} MW short of the load"] if self.now_mw else []
        if count := np.count_nonzero(self.after_mw > self.now_mw + _MIN_MW):
            worst = int(self.after_mw.argmax())
            clauses.append(
                f"the loss of {self._outages[worst].id} would leave the remaining units {self.after_mw[worst]:.1f} MW"
                " short of the load" + (f" ({count} outages in all would leave them short)" if count > 1 else "")
            )
        return ", and ".join(clauses)


def _positive(mw: Floats) -> Floats:
    return np.where(mw > _MIN_MW, mw, 0.0)
