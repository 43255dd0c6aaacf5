"""PRC-027: coordination is studied again where a bus's fault current is 15% or more off its baseline."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from zonewatch.faults.currents import BusFaults, bus_faults
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Floats
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.jsontext import records

DEVIATION_PCT = 15.0


def fault_level_changes(grid: Grid, baseline: Grid, options: FaultOptions) -> dict[str, Any]:
    """Both models in their normal topology, with buses matched by id. The greatest change comes first."""
    snapshot = Snapshot.normal(grid)
    now, before = bus_faults(snapshot, options), bus_faults(Snapshot.normal(baseline), options)
    own, others = (each.buses.id[each.buses.kind != "star"].tolist() for each in (grid, baseline))
    shared = set(own) & set(others)
    rows = np.array([grid.buses.index[name] for name in own if name in shared], dtype=np.intp)
    now_ka = _levels_ka(now)[rows]
    before_ka = _levels_ka(before)[[baseline.buses.index[name] for name in grid.buses.id[rows]]]
    with np.errstate(divide="ignore", invalid="ignore"):
        change_pct = np.where(now_ka == before_ka, 0.0, 100 * (now_ka / before_ka - 1))
    greatest_pct = np.abs(change_pct).max(axis=1)
    relays = _relays_by_bus(snapshot.topology)
    buses = records(
        id=grid.buses.id[rows],
        verdict=np.select([np.isnan(greatest_pct), greatest_pct >= DEVIATION_PCT - 1e-9], ["unknown", "study"], "pass"),
        i3ph_ka=now_ka[:, 0],
        baseline_i3ph_ka=before_ka[:, 0],
        i3ph_change_pct=change_pct[:, 0],
        i1ph_ka=now_ka[:, 1],
        baseline_i1ph_ka=before_ka[:, 1],
        i1ph_change_pct=change_pct[:, 1],
        relays=[relays[bus] for bus in snapshot.topology.bus_of[rows].tolist()],
    )
    return {
        "baseline": baseline.name,
        "buses": [buses[row] for row in np.argsort(-greatest_pct, kind="stable")],
        "only_in_grid": [name for name in own if name not in shared],
        "only_in_baseline": [name for name in others if name not in shared],
        "baseline_assumptions": before.assumptions,
    }


def _levels_ka(faults: BusFaults) -> Floats:
    """[bus, three-phase or earth]. A dead bus has 0, so that one which has come alive counts as changed."""
    return np.where((faults.status == "dead")[:, None], 0.0, np.column_stack([faults.i3ph_ka, faults.i1ph_ka]))


def _relays_by_bus(topology: Topology) -> dict[int, list[str]]:
    """Distance and overcurrent relays, by electrical bus."""
    grid, found = topology.grid, defaultdict(list)
    buses = np.append(grid.breakers.bus[grid.relay_breaker], grid.overcurrent_relays.bus)
    for bus, name in zip(topology.bus_of[buses].tolist(), [*grid.relays.id, *grid.overcurrent_relays.id], strict=True):
        found[bus].append(name)
    return found
