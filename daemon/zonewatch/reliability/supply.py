"""Who has supply, and from where.

A converter that loses the grid shuts down, whether or not SCADA hears of it. So an island of converters alone is dark
here, unless one of them stands at a reference bus.
"""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot


def _holding(snapshot: Snapshot) -> Bools:
    """The generators that are on, and can hold an island up."""
    generators, buses = snapshot.grid.generators, snapshot.grid.buses
    able = generators.is_source & ((generators.kind != "converter") | buses.is_reference[generators.bus])
    return np.asarray(able & snapshot.topology.generator_on)


def loads_out(snapshot: Snapshot) -> Bools:
    grid, island = snapshot.grid, snapshot.topology.island
    return grid.loads.in_service & ~np.isin(island[grid.loads.bus], island[grid.generators.bus[_holding(snapshot)]])


def customers_out(snapshot: Snapshot) -> int:
    return int(snapshot.grid.loads.customers[loads_out(snapshot)].sum())


def sources(snapshot: Snapshot) -> tuple[Ints, Floats]:
    """The buses that supply comes from, and the most that each can give.

    They are the infeeds and the reference buses, which stand for a wider network. An island with neither hangs from its
    largest machine, and has only what its machines can give.
    """
    grid, holding = snapshot.grid, _holding(snapshot)
    generators, island = grid.generators, snapshot.topology.island[grid.generators.bus]
    wide = holding & ((generators.kind == "feeder") | grid.buses.is_reference[generators.bus])
    local = np.flatnonzero(holding & ~np.isin(island, island[wide]))
    local = local[np.argsort(-generators.p_max_mw[local], kind="stable")]
    _, largest, group = np.unique(island[local], return_index=True, return_inverse=True)
    most_mw = np.concatenate([np.full(wide.sum(), np.inf), np.bincount(group, generators.p_max_mw[local])])
    return np.concatenate([generators.bus[wide], generators.bus[local[largest]]]), most_mw
