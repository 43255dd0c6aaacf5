"""A grid in its present state as a reliability network.

The parts are the buses and then the branches. The links are the from ends, the to ends and then the switches.
"""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import some
from zonewatch.reliability.network import Components, Links, LoadPoints, Parts, RadialNetwork
from zonewatch.reliability.supply import sources
from zonewatch.reliability.tree import Tree


def has_failure_data(grid: Grid) -> bool:
    return bool((grid.branches.failures_per_yr > 0).any())


def link_breakers(grid: Grid) -> Ints:
    """Per link, its number among the grid's breakers."""
    breakers = grid.breakers
    return np.asarray(np.r_[breakers.from_ends, breakers.to_ends, breakers.switches], dtype=np.intp)


def earthed_branches(snapshot: Snapshot) -> Bools:
    grid = snapshot.grid
    earthed = grid.earthing_switches.branch[snapshot.closed[grid.breakers.earthing]]
    return np.isin(np.arange(len(grid.branches)), earthed)


def as_switched(snapshot: Snapshot) -> RadialNetwork:
    """Every link as it stands, with no failure data and the loads of the model."""
    grid = snapshot.grid
    branches, buses, switches, rows = grid.branches, grid.buses, grid.switches, link_breakers(grid)
    rating = np.where(branches.emergency_rating_mva > 0, branches.emergency_rating_mva, branches.rating_mva)
    source_buses, source_mw = sources(snapshot)
    bus_mw = np.full(len(buses), np.inf)
    bus_mw[source_buses] = source_mw
    parts = Parts.of(
        id=np.concatenate([buses.id, branches.id]),
        is_section=np.arange(len(buses) + len(branches)) >= len(buses),
        is_source=np.isin(np.arange(len(buses) + len(branches)), source_buses),
        capacity_mw=np.concatenate([bus_mw, np.where(rating > 0, rating, np.inf)]),
        feeder=np.concatenate([np.full(len(buses), ""), np.where(branches.is_line, branches.id, "")]),
    )
    body, closed = len(buses) + np.arange(len(branches)), snapshot.closed[rows]
    at_ends = _end_devices(grid)
    device = np.concatenate([at_ends, switches.kind])
    links = Links.of(
        id=grid.breakers.id[rows],
        a=np.concatenate([branches.from_bus, branches.to_bus, switches.from_bus]),
        b=np.concatenate([body, body, switches.to_bus]),
        device=np.where((device == "") & ~(closed & grid.breakers.normally_closed[rows]), "disconnector", device),
        closed=closed,
        remote=np.concatenate([at_ends == "breaker", switches.remote]),
    )
    return RadialNetwork(parts, links, Components.of(), _points(grid))


def _end_devices(grid: Grid) -> Texts:
    """A branch that names no device has a breaker at each end, as everywhere else in the model."""
    named = np.concatenate([grid.branches.device_at_from, grid.branches.device_at_to])
    return np.where(np.tile(_names_no_device(grid), 2), "breaker", np.where(named == "none", "", named))


def _names_no_device(grid: Grid) -> Bools:
    return np.asarray((grid.branches.device_at_from == "") & (grid.branches.device_at_to == ""), dtype=bool)


def _points(grid: Grid) -> LoadPoints:
    loads = grid.loads.take(grid.loads.in_service)
    drawn_mw = np.maximum(loads.p_mw, 0)
    return LoadPoints.of(
        id=loads.id,
        part=loads.bus,
        customers=loads.customers,
        average_mw=drawn_mw,
        peak_mw=np.hypot(drawn_mw, loads.q_mvar),
        cost_per_kwh=loads.shed_cost_per_mwh / 1e3,
    )


def with_tie_lines(network: RadialNetwork, snapshot: Snapshot) -> tuple[RadialNetwork, Bools]:
    """With each unearthed line that is normally open at both ends as one tie of its name; and which those are."""
    grid, links = snapshot.grid, network.links
    count, branches = len(grid.branches), grid.branches
    idle = ~links.closed[:count] & ~links.closed[count : 2 * count]
    idle &= ~branches.closed_from & ~branches.closed_to & ~earthed_branches(snapshot)
    rows = np.flatnonzero(idle)
    name, closed, device, remote = (column.copy() for column in (links.id, links.closed, links.device, links.remote))
    name[rows], remote[rows] = branches.id[rows], remote[rows] & remote[count + rows]
    closed[count + rows], device[count + rows], remote[count + rows] = True, "", False
    return replace(network, links=links.with_columns(id=name, closed=closed, device=device, remote=remote)), idle


def meshed_parts(tree: Tree) -> Bools:
    """Parts on a closed loop, or between one and its source."""
    meshed = np.zeros(len(tree.network.parts), dtype=bool)
    for link in tree.loops:
        for end in tree.ends(link):
            for vertex in tree.upwards(end):
                if meshed[tree.part[vertex]]:
                    break
                meshed[tree.part[vertex]] = True
    return meshed


def with_firm_parts(network: RadialNetwork, firm: Bools) -> RadialNetwork:
    """With these parts as sources, and no links between them."""
    parts, links = network.parts, network.links
    return replace(
        network,
        parts=parts.with_columns(
            is_source=parts.is_source | firm,
            capacity_mw=np.where(firm, np.inf, parts.capacity_mw),
            feeder=np.where(firm, "", parts.feeder),
        ),
        links=links.take(~(firm[links.a] & firm[links.b])),
    )


def network_of(snapshot: Snapshot) -> RadialNetwork:
    """A meshed supply in which nothing fails becomes the source of what hangs from it. Other loops stay."""
    grid = snapshot.grid
    branches = grid.branches
    failing = branches.failures_per_yr > 0
    if not failing.any():
        remedy = "Give its branches failures_per_yr and repair_h"
        raise InputError(Problem("the grid has no failure data", remedy=remedy))
    if len(lacking := branches.id[failing & np.isnan(branches.repair_h)]):
        raise InputError(f"branches have failures_per_yr but no repair_h: {some(lacking)}")
    network, idle = with_tie_lines(as_switched(snapshot), snapshot)
    rows = np.flatnonzero(failing & ~idle)
    components = Components.of(
        id=branches.id[rows],
        part=len(grid.buses) + rows,
        failures_per_yr=branches.failures_per_yr[rows],
        repair_h=branches.repair_h[rows],
    )
    firm = meshed_parts(Tree(network))
    if firm[components.part].any():
        firm[:] = False
    radial = ~firm[len(grid.buses) :] & ~idle
    assumed = {
        "the meshed supply never fails and has no limit": branches.id[firm[len(grid.buses) :]],
        "branches without failures_per_yr never fail": branches.id[radial & np.isnan(branches.failures_per_yr)],
        "branches that name no device have a breaker at each end": branches.id[radial & _names_no_device(grid)],
    }
    notes = tuple(Note("assumed", f"{what}: {some(names)}") for what, names in assumed.items() if len(names))
    network = with_firm_parts(network, firm)
    links = network.links.take(network.links.closed | network.links.is_switch)  # An open fuse is no tie.
    return replace(network, links=links, components=components, notes=notes)
