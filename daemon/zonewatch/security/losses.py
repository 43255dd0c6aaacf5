"""The load and generation that an outage cuts off, from the topologies before and after it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology


@dataclass(frozen=True)
class Loss:
    islanding: bool
    load_mw: float
    generation_mw: float


def loss_between(before: Snapshot, after: Snapshot, generation_mw: Floats) -> Loss:
    """`generation_mw` is each generator's solved output before the outage.

    A part that is cut off counts as lost even if it has a source: nothing here shows that it would survive.
    """
    grid, was, now = before.grid, before.topology, after.topology
    cut_off = was.bus_live & ~main_parts(was, now)
    gone = was.generator_on & (cut_off[grid.generators.bus] | ~now.generator_on)
    demand = np.maximum(before.p_mw.loads, 0.0) * was.load_on
    kept = np.maximum(after.p_mw.loads, 0.0) * was.load_on * ~cut_off[grid.loads.bus]
    islanding = bool((cut_off & real_buses(grid)).any())
    return Loss(islanding, float((demand - kept).sum()), float(generation_mw[gone].sum()))


@lru_cache(maxsize=4)
def real_buses(grid: Grid) -> Bools:
    """Per bus, whether its loss is a split. That of a star point, or of an empty node of a bay, is not."""
    real = np.asarray(grid.buses.kind == "bus")
    real[grid.loads.bus] = real[grid.generators.bus] = True
    real.flags.writeable = False
    return real


def main_parts(was: Topology, now: Topology) -> Bools:
    """Per bus. Of each island, the live part with the most electrical buses; on a tie, the one with the reference."""
    parent = was.island[now.reference_bus]
    order = np.lexsort((~np.isin(now.reference_generator, was.reference_generator), -now.island_size))
    return np.isin(now.island, order[np.unique(parent[order], return_index=True)[1]])
