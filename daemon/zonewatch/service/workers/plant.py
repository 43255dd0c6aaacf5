"""Alarms that follow from the topology alone: plant that is out, load without supply, a split grid."""

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.labels import breaker_label, line_label, line_sections
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.listing import listed
from zonewatch.messages.wording import sentence
from zonewatch.security.dead_buses import DeadBuses


def _is_open(topology: Topology) -> Bools:
    return ~topology.branch_closed | topology.branch_open_ended


def trips(snapshot: Snapshot, normal: Topology) -> list[AlarmCondition]:
    """One condition for each line, transformer, generator and coupler that is open against its normal state."""
    grid, topology, breakers = snapshot.grid, snapshot.topology, snapshot.grid.breakers
    opened = normal.closed & ~topology.closed
    # A node-breaker model takes a line out by the switches of its bays. That is the line's outage, not theirs.
    beside = np.zeros(len(grid.buses), dtype=bool)
    for side in (grid.switches.from_bus, grid.switches.to_bus):
        beside[topology.bus_of[side[opened[breakers.switches]]]] = True
    parted = beside[np.stack([topology.from_bus, topology.to_bus])]
    at_tap = ~grid.lines.has_breaker.reshape(2, -1)
    for branch in np.flatnonzero(parted.any(axis=0) & at_tap.any(axis=0)).tolist():
        at_tap[:, branch] &= len(line_sections(grid, branch)) > 1
    cut_off = (parted | at_tap).all(axis=0) & parted.any(axis=0) & ~topology.bus_live[topology.from_bus]
    out = np.flatnonzero((_is_open(topology) | cut_off) & ~_is_open(normal))
    bays = np.zeros(len(grid.buses), dtype=bool)
    bays[topology.from_bus[out]] = bays[topology.to_bus[out]] = True
    bays &= grid.buses.kind == "node"
    in_bay = bays[topology.bus_of[grid.switches.from_bus]] | bays[topology.bus_of[grid.switches.to_bus]]
    opened[breakers.switches] &= ~in_bay & (grid.switches.kind != "disconnector")
    opened[: breakers.generators.start] = opened[breakers.earthing] = opened[breakers.channels] = False
    lines = dict.fromkeys(int(line_sections(grid, branch)[0]) for branch in out.tolist())
    others = np.flatnonzero(opened).tolist()
    return [
        *(_line_trip(snapshot, line, out) for line in lines),
        *(_trip(snapshot, breakers.id[number], f"{breaker_label(grid, number)} is open") for number in others),
    ]


def _line_trip(snapshot: Snapshot, line: int, out: Ints) -> AlarmCondition:
    """`out` holds the branches that are open. A line that is still closed at a terminal says where it is open."""
    grid = snapshot.grid
    sections, what = line_sections(grid, line), f"{line_label(grid, line)} is open"
    if len(sections) == 1:
        return _trip(snapshot, grid.branches.id[line], what)
    terminals = grid.lines.terminals(line)
    if not np.isin(terminals % len(grid.branches), out).all():
        what += f" in section {listed(grid.branches.id[np.intersect1d(sections, out)].tolist(), 3)}"
    return _trip(snapshot, grid.branches.id[line], what, sections=grid.branches.id[sections].tolist())


def _trip(snapshot: Snapshot, name: str, what: str, **details: list[str]) -> AlarmCondition:
    text = f"{sentence(what)}: find the cause, unless this was planned."
    return condition("trip", name, text, details=details, revision=snapshot.revision)


def probably_lost(found: DeadBuses | None, revision: int) -> list[AlarmCondition]:
    if found is None or not found.is_confirmed:
        return []
    grid = found.topology.grid
    text = f"{found.text}: look for a trip that was not reported, or a failed gateway."
    details = {
        "buses": grid.buses.id[found.dead][:100].tolist(),
        "loads": grid.loads.id[found.loads][:100].tolist(),
        "normal_load_mw": found.normal_load_mw,
    }
    return [condition("supply_probably_lost", "", text, details=details, revision=revision)]


def supply(snapshot: Snapshot, normal: Topology) -> list[AlarmCondition]:
    grid, topology, found = snapshot.grid, snapshot.topology, []
    dead = normal.load_on & ~topology.load_on
    if dead.any():
        lost_mw, customers = np.maximum(grid.loads.p_mw[dead], 0).sum(), int(grid.loads.customers[dead].sum())
        places = [grid.bus_label(bus) for bus in np.unique(grid.loads.bus[dead]).tolist()]
        served = f"{customers} customers, " if customers else ""
        text = f"Supply is lost at {listed(places, 3)} ({served}normally {lost_mw:.4g} MW): restore it."
        details = {"loads": grid.loads.id[dead][:100].tolist(), "normal_load_mw": lost_mw, "customers": customers}
        found.append(condition("supply_lost", "", text, details=details, revision=snapshot.revision))
    were = normal.island[topology.reference_bus]
    if len(split := np.flatnonzero((were >= 0) & (np.bincount(were + 1)[were + 1] > 1))):
        units = grid.generators.id[topology.reference_generator[split]].tolist()
        text = (
            f"The grid has split into {len(split)} islands, with {listed(units, 3)} taken to balance them: "
            "check each one's frequency, and synchronise."
        )
        found.append(condition("islanded", "", text, details={"references": units[:100]}, revision=snapshot.revision))
    return found
