"""From the flags of `coordination` to the parts of a study. Whatever is wrong with one is bad input."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from zonewatch.cli.common.groups_arguments import active_groups, relay_index
from zonewatch.cli.common.security_arguments import rows_named
from zonewatch.grid.arrays import Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import listed
from zonewatch.protection.coordination.faults import ARC_AND_TOWER, FAULT_TYPES, FaultResistance
from zonewatch.protection.coordination.path import BranchPath
from zonewatch.protection.coordination.places import why_not_faulted
from zonewatch.protection.coordination.study import Failure

_MAX_OHM = 1e6


def chosen_types(names: list[str] | None) -> tuple[int, ...]:
    if unknown := [name for name in names or () if name.upper() not in FAULT_TYPES]:
        raise InputError(f"--fault must be one of {', '.join(FAULT_TYPES)}, not {unknown[0]!r}")
    return tuple(dict.fromkeys(FAULT_TYPES.index(name.upper()) for name in names or ()))


def chosen_resistances(ohms: list[float] | None, arc: bool) -> tuple[FaultResistance, ...]:
    if not all(0 <= ohm <= _MAX_OHM for ohm in ohms or ()):
        raise InputError(f"--resistance-ohm must be from 0 to {_MAX_OHM:.0f}")
    if arc and not ohms:
        return (ARC_AND_TOWER,)
    return tuple(FaultResistance(ohm, arc) for ohm in dict.fromkeys(ohms or ()))


def chosen_positions(shares: list[float] | None) -> tuple[float, ...]:
    if not all(0 <= share <= 1 for share in shares or ()):
        raise InputError("--at must be from 0 to 1: a share of the line's length, from its from bus")
    return tuple(dict.fromkeys(shares or ()))


def chosen_elements(topology: Topology, lines: list[str] | None, buses: list[str] | None) -> Ints | None:
    """A bus stands for all that closed switches join to it."""
    if not lines and not buses:
        return None
    grid, reasons = topology.grid, why_not_faulted(topology)
    line_rows = rows_named(lines or (), grid.branches.index, "line", "--line")
    bus_rows = rows_named(buses or (), grid.buses.index, "bus", "--bus")
    elements = np.append(line_rows, len(grid.branches) + topology.bus_of[bus_rows])
    named = [*(("--line", name) for name in lines or ()), *(("--bus", name) for name in buses or ())]
    problems = [
        Problem(f"{name} cannot be faulted: it is {reason}", place=flag)
        for (flag, name), reason in zip(named, reasons[elements], strict=True)
        if reason
    ]
    if problems:
        raise InputError(*problems)
    return np.unique(elements)


def chosen_groups(grid: Grid, pairs: list[str] | None) -> Ints:
    """For the distance relays and then the overcurrent relays."""
    index = relay_index(grid)
    groups = active_groups(grid, pairs)
    owner = np.append(grid.groups.relay, len(grid.relays) + grid.overcurrent_groups.relay)
    number = np.append(grid.groups.group, grid.overcurrent_groups.group)
    for name, relay in index.items():
        if groups[relay] and (held := sorted(number[owner == relay].tolist())) and groups[relay] not in held:
            rule = f"relay {name} holds no group {groups[relay]}, only {listed(list(map(str, held)))}"
            raise InputError(Problem(rule, place="--active"))
    return np.maximum(groups, NORMAL_GROUP)


def chosen_failure(grid: Grid, each: str | None, relay: str | None, breaker: str | None) -> Failure | None:
    if sum(flag is not None for flag in (each, relay, breaker)) > 1:
        raise InputError("one thing fails at a time: give one of --fail, --fail-relay and --fail-breaker")
    if relay is not None:
        return Failure(False, int(rows_named([relay], relay_index(grid), "relay", "--fail-relay")[0]))
    if breaker is not None:
        return Failure(True, int(rows_named([breaker], grid.breakers.index, "breaker", "--fail-breaker")[0]))
    if each not in (None, "relay", "breaker"):
        remedy = "To name one, use --fail-relay or --fail-breaker"
        raise InputError(Problem(f"--fail must be relay or breaker, not {each!r}", remedy=remedy))
    return None if each is None else Failure(each == "breaker")


def chosen_path(topology: Topology, text: str) -> BranchPath:
    """From buses with commas between. Of parallel branches it takes the first, or one named between their buses."""
    grid, names = topology.grid, [name.strip() for name in text.split(",")]
    is_branch = [name in grid.branches.index and name not in grid.buses.index for name in names]
    places = [place for place in range(len(names)) if not is_branch[place]]
    buses = topology.bus_of[rows_named([names[place] for place in places], grid.buses.index, "bus", "--path")]
    if len(buses) < 2 or is_branch[0] or is_branch[-1] or len(set(buses.tolist())) < len(buses):
        raise InputError("--path takes two or more different buses with commas between, such as 1,2,3")
    branches = []
    for a, b, first, last in zip(buses, buses[1:], places, places[1:], strict=False):
        joins = topology.branch_on & np.isin(topology.from_bus, [a, b]) & np.isin(topology.to_bus, [a, b])
        for name in names[first + 1 : last]:
            joins &= grid.branches.id == name
        if not joins.any():
            which = " ".join(["branch", *names[first + 1 : last]])
            raise InputError(Problem(f"no {which} in service joins {names[first]} and {names[last]}", place="--path"))
        branches.append(np.argmax(joins))
    reasons = why_not_faulted(topology)
    if (reasons[np.append(branches, len(grid.branches) + buses)] != "").all():
        raise InputError(Problem("no line or busbar on it can be faulted", place="--path"))
    return BranchPath(buses, np.array(branches, dtype=np.intp))


def check_report_file(path: Path, force: bool) -> None:
    """Before the study, so that its time is not lost."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(Problem("a report's name ends in .html", str(path)))
    if not path.parent.is_dir():
        raise InputError(Problem("there is no such folder", str(path.parent)))
    if path.exists() and not force:
        raise InputError(Problem("it is there already", str(path), remedy="Name another --report, or add --force"))
