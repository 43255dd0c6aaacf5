"""Advice for 2,000 overcurrent relays after one outage, and their dials beside HiGHS on the same inequalities.

With --study instead: line faults simulated densely over every single outage of the demo grid and the example ring.
"""

from tests.benchmarks import harness  # isort: skip

import sys
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tests.support.coordination import advisor_of
from tests.support.overcurrent_grids import by_checks, guarded_everywhere, judged
from tests.support.places import DEMO_SITE, ROOT, matpower_grid
from tests.support.slow_overcurrent import clearing, followed, settings_in
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.overcurrent.curves import unit_time_s
from zonewatch.protection.overcurrent.design import OvercurrentSweep, design_groups
from zonewatch.protection.overcurrent.grading import graded_dials
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.sweep import Outage

BRANCHES = 500


def designed(grid, rows):
    outages = [Outage(name, tuple(grid.breakers.find(name))) for name in grid.branches.id[rows]]
    return replace(
        grid, overcurrent_groups=design_groups(OvercurrentSweep(grid, FaultOptions(), OvercurrentOptions(), outages))
    )


def nearest_branches(grid, count):
    """A connected part of the grid, grown from its first branch."""
    f, t = grid.branches.from_bus, grid.branches.to_bus
    rows = np.array([0])
    while len(rows) < min(count, len(f)):
        buses = np.append(f[rows], t[rows])
        rows = np.append(rows, np.setdiff1d(np.flatnonzero(np.isin(f, buses) | np.isin(t, buses)), rows))
    return rows[:count]


def advice(case):
    rows = nearest_branches(matpower_grid(case), BRANCHES)
    grid = designed(guarded_everywhere(matpower_grid(case), rows, curve="iec_vi", ct_pu=4.0), rows[::50])
    advisor, normal, active = advisor_of(grid), Snapshot.normal(grid), np.zeros(4 * len(rows), dtype=int)
    snapshots = [normal.switched([name]) for name in grid.branches.id[rows[::25]]]
    note = f"{len(active)} relays, {len(grid.overcurrent_groups)} groups"
    seconds = [harness.timed(by_checks, advisor.overcurrent, snapshot, active)[1] for snapshot in snapshots]
    harness.report("overcurrent checks", case, "zonewatch", seconds, harness.peak_mb(), note)
    seconds = [harness.timed(judged, advisor, snapshot)[1] for snapshot in snapshots[::4]]
    harness.report("overcurrent advice", case, "zonewatch", seconds, harness.peak_mb(), f"{note}; judged")
    dials(case, advisor.overcurrent)


def dials(case, advisor):
    """For the relays' own pickups, without steps, leaving out the pairs whose backup does not grade."""
    normal, size = advisor.normal, len(advisor.branch)
    setting = replace(normal.calculated.setting, dial=np.full(size, 0.05))
    cases = normal.duties.cases.take(normal.calculated.status[normal.duties.cases.backup] == "ok")
    (ours, _), seconds = harness.timed(
        graded_dials, cases, None, setting, np.full(size, 15.0), np.full(size, 1e-6), (0.3, 20)
    )
    harness.report("overcurrent dials", case, "zonewatch", seconds)
    sides = (cases.primary, cases.primary_a), (cases.backup, cases.backup_a)
    unit_s = np.array([unit_time_s(setting.curve[row], amperes / setting.pickup_a[row], 20) for row, amperes in sides])
    used = np.isfinite(unit_s).all(axis=0)
    places = np.tile(np.arange(used.sum()), 2), np.append(cases.primary[used], cases.backup[used])
    matrix = coo_array((np.append(unit_s[0, used], -unit_s[1, used]), places), shape=(used.sum(), size))
    program, seconds = harness.timed(
        lambda: linprog(np.ones(size), matrix, np.full(used.sum(), -0.3), bounds=(0.05, 15))
    )
    harness.report(
        "overcurrent dials", case, "HiGHS", seconds, note=f"differs by {np.abs(program.x - ours.dial).max():.0e}"
    )


def study(name, grid, outages, only_adjoining=False):
    """One fault of each kind on each line, or on each that adjoins the outage, at a seeded place."""
    advisor, random, counts = advisor_of(grid), np.random.default_rng(0), Counter()
    guarded = np.intersect1d(np.flatnonzero(grid.branches.is_line), advisor.overcurrent.branch)
    for opened in outages:
        snapshot = Snapshot.normal(grid).switched(opened)
        found = judged(advisor, snapshot)
        counts["no adequate group"] += int(found.no_adequate_group.sum())
        stored = {"group 1": settings_in(found, found.active_group), "advised": settings_in(found, followed(found))}
        buses = grid.breakers.bus[grid.breakers.resolve(opened)]
        near = np.isin(grid.branches.from_bus, buses) | np.isin(grid.branches.to_bus, buses) | (not only_adjoining)
        for line, earth, weak in product(
            guarded[(snapshot.topology.branch_on & near)[guarded]], (False, True), (False, True)
        ):
            share = random.uniform(0.01, 0.99)
            counts.update(
                f"{who}: {clearing(snapshot, each, line, share, earth, weak)}" for who, each in stored.items()
            )
    print(name, dict(sorted(counts.items())), flush=True)


if __name__ == "__main__":
    if "--study" in sys.argv:
        ring = read_grid(ROOT / "config/examples/ring")
        study("ring", ring, [[], *([name] for name in [*ring.branches.id, "GRID", "CHP"]), ["T1", "T2"], ["T1", "SA"]])
        demo = designed(guarded_everywhere(read_grid(DEMO_SITE), curve="iec_vi", instantaneous=True), slice(None))
        study("demo", demo, [[name] for name in demo.branches.id], only_adjoining=True)
    else:
        for case in harness.cases("case1354pegase", "case9241pegase"):
            advice(case)
