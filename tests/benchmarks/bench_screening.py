"""DC N-1 of every branch and generator after a change, beside lightsim2grid's LODF with a limit check.

python -m tests.benchmarks.bench_screening [--quick] [--variants] [CASE...]. Name case_ACTIVSg25k to see the largest;
the peer's dense table would need 8 GB there, so it is left out. With --variants, each case is also screened with
three-winding transformers and listed outages, with bus splits, and as a node-breaker model.
"""

from tests.benchmarks.harness import CASES, LARGEST_CASE, QUICK, cases, peak_mb, report, timed  # isort: skip

import sys
from dataclasses import replace

import numpy as np

from tests.benchmarks.peers import lightsim_dc_n1
from tests.support.linear_grids import with_bays, with_couplers, with_three_windings, with_towers
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.options import SecurityOptions


def ours(case):
    normal, rng, runs = Snapshot.normal(matpower_grid(case)), np.random.default_rng(0), 20 if QUICK else 100
    engine, seconds = timed(DcEngine, normal, SecurityOptions())
    report("DC N-1 set-up", case, "zonewatch", seconds, peak_mb())
    loads, branches = normal.p_mw.loads, normal.grid.branches.id
    changes = {
        "one branch out": lambda: normal.switched(rng.choice(branches, 1)),
        "ten branches out": lambda: normal.switched(rng.choice(branches, 10)),
        "loads moved by 2%": lambda: replace(
            normal, p_mw=replace(normal.p_mw, loads=loads * rng.normal(1, 0.02, len(loads)))
        ),
    }
    medians = []
    for note, change in changes.items():
        seconds = [timed(lambda snapshot: engine.screen(snapshot).worst, change())[1] for _ in range(runs)]
        medians.append(report("DC N-1", case, "zonewatch", seconds, peak_mb(), note))
    return medians[0]


def switching(case, note, grid, breakers):
    """One breaker moves at a time, with up to eight open. The time includes the topology and any rebuild."""
    snapshot, rng, opened, seconds = Snapshot.normal(grid), np.random.default_rng(1), [], []
    engine = DcEngine(snapshot, SecurityOptions())
    report("DC N-1, first", case, "zonewatch", timed(engine.screen, snapshot)[1], peak_mb(), note)
    for _ in range(15 if QUICK else 60):
        if len(opened) >= 8 or (opened and rng.random() < 0.4):
            opened.pop(rng.integers(len(opened)))
        else:
            opened.append(rng.choice(breakers))
        seconds.append(timed(lambda: engine.screen(snapshot.switched(opened)).worst)[1])
    report("DC N-1, switching", case, "zonewatch", seconds, peak_mb(), note)


def variants(case):
    grid = matpower_grid(case)
    count = min(300, np.count_nonzero(~grid.branches.is_line))
    listed, split, bays = with_towers(with_three_windings(grid, count), count), with_couplers(grid, 20), with_bays(grid)
    switching(case, "as it is", grid, grid.branches.id)
    switching(case, f"{count} three-winding transformers, {count} listed outages", listed, grid.branches.id)
    switching(case, "bus splits and merges", split, split.switches.id)
    switching(case, "a switch in every bay", bays, bays.switches.id)


def main():
    medians = {case: ours(case) for case in cases(*CASES, LARGEST_CASE)}
    for case in medians if "--variants" in sys.argv else ():
        variants(case)
    for case, median in medians.items():
        if case != LARGEST_CASE:
            seconds = lightsim_dc_n1(case)
            report("DC N-1", case, "lightsim2grid", seconds, peak_mb(), f"{seconds / median:.0f} times ours")


if __name__ == "__main__":
    main()
