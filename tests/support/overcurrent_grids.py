"""Overcurrent relays for the grids of the tests and benchmarks."""

from dataclasses import replace

import numpy as np

from zonewatch.faults.impedances import base_ka
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.overcurrent import OvercurrentGroups, OvercurrentRelays
from zonewatch.protection.judgement import Judgement
from zonewatch.protection.overcurrent.advice import OvercurrentAdvisor
from zonewatch.protection.overcurrent.options import OvercurrentOptions


def with_relays(grid, relays, groups=None, **common):
    """Relays as {"ab@a": columns}, which may end in a space and a suffix; groups as {relay: [(pickup, dial), ...]}."""
    rows = []
    for name, columns in relays.items():
        branch, bus = name.split()[0].split("@")
        place = {"id": name, "branch": grid.branches.index[branch], "bus": grid.buses.index[bus]}
        rows.append({**place, "curve": "iec_si", "ct_primary_a": 400.0, **common, **columns})
    table = OvercurrentRelays.from_rows(rows)
    stored = [
        {
            "relay": table.index[name],
            "group": number,
            **dict(zip(("pickup_a", "dial", "instantaneous_a"), each, strict=False)),
        }
        for name, settings in (groups or {}).items()
        for number, each in enumerate(settings, start=1)
    ]
    return replace(grid, overcurrent_relays=table, overcurrent_groups=OvercurrentGroups.from_rows(stored))


def guarded_everywhere(grid, branches=None, kinds=("phase", "earth"), ct_pu=1.0, **common):
    """Directional relays of each kind at both ends of every branch, or of those given."""
    rows = np.flatnonzero(~grid.branches.is_tie) if branches is None else branches
    ends = np.concatenate([rows, rows + len(grid.branches)])
    ct_a = np.round(ct_pu * 1e3 * base_ka(grid)[grid.breakers.bus[ends]], -1)
    relays = {
        f"{name} {kind}": {"measures": kind, "ct_primary_a": ct}
        for kind in kinds
        for name, ct in zip(grid.breakers.id[ends], ct_a, strict=True)
    }
    return with_relays(grid, relays, **{"direction": "forward", **common})


def advisor_of(grid, **options):
    return OvercurrentAdvisor(grid, FaultOptions(), OvercurrentOptions(**options))


def by_checks(advisor, snapshot, active, previous=None, closer=False):
    """The choice that the checks make, before stepped events judge it."""
    return advisor.advise(*advisor.checks(snapshot.topology, previous), np.array(active), previous, Judgement(closer))


def judged(advisor, snapshot):
    """The overcurrent part of an `Advisor`'s advice, with every relay in its normal group."""
    return advisor.advise(advisor.engine.compute(snapshot), np.zeros(len(advisor.scheme.ids), dtype=int)).overcurrent
