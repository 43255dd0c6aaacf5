"""The loads and customers without supply, and the sources of the others."""

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot


def loads_out(snapshot: Snapshot) -> Bools:
    return snapshot.grid.loads.in_service & ~snapshot.topology.load_on


def customers_out(snapshot: Snapshot) -> int:
    return int(snapshot.grid.loads.customers[loads_out(snapshot)].sum())


def sources(snapshot: Snapshot) -> tuple[Ints, Floats]:
    """The buses that supply comes from, and the most that each can give.

    They are the infeeds and the reference buses, which stand for a wider network. An island with neither hangs from its
    largest machine, and has only what its machines can give.
    """
    grid, holding = snapshot.grid, snapshot.grid.holds_island & snapshot.topology.generator_on
    generators, island = grid.generators, snapshot.topology.island[grid.generators.bus]
    wide = holding & ((generators.kind == "feeder") | grid.buses.is_reference[generators.bus])
    local = np.flatnonzero(holding & ~np.isin(island, island[wide]))
    local = local[np.argsort(-generators.p_max_mw[local], kind="stable")]
    _, largest, group = np.unique(island[local], return_index=True, return_inverse=True)
    max_mw = np.concatenate([np.full(wide.sum(), np.inf), np.bincount(group, generators.p_max_mw[local])])
    return np.concatenate([generators.bus[wide], generators.bus[local[largest]]]), max_mw
