"""The DC solve of preventive redispatch, set-up and re-screening included, beside PyPSA's security-constrained optimum.

PyPSA needs a minute and several GB on case1354pegase, so it is not given the larger cases. --corrective adds that
strategy.
"""

from tests.benchmarks.harness import CASES, LARGEST_CASE, cases, peak_mb, report, timed  # isort: skip

import sys
from functools import partial

import numpy as np

from tests.support.linear_grids import changed, dispatched
from tests.support.places import matpower_grid
from tests.support.pypsa_peer import pypsa_preventive, ratings_for_118

SHED_COST = 100_000.0


def relaxed_1354():
    """Ratings at 1.5 times. The case's costs are all alike, so they are drawn; its phase shifts are left out."""
    grid = matpower_grid("case1354pegase")
    return changed(
        grid,
        branches={"rating_mva": 1.5 * grid.branches.rating_mva, "emergency_rating_mva": 0, "shift_deg": 0},
        generators={"cost_per_mwh": np.random.default_rng(0).uniform(5, 50, len(grid.generators))},
    )


def ours(case, grid, runs, **options):
    results, seconds = zip(*(timed(partial(dispatched, grid, **options)) for _ in range(runs)), strict=True)
    result = results[0]
    note = f"{result.status}, {result.shed_mw:.1f} MW shed, {len(result.plans)} plans"
    return result, report(f"{result.strategy} dispatch", case, "zonewatch", seconds, peak_mb(), note)


def beside_pypsa(case, grid):
    result, median = ours(case, grid, 5, strategy="preventive", objective="cost", shed_cost_per_mwh=SHED_COST)
    optimum, seconds = timed(pypsa_preventive, grid, SHED_COST)
    gap = abs(result.cost + SHED_COST * result.shed_mw - optimum) / optimum
    note = f"{seconds / median:.0f} times ours; optima {gap:.0e} apart"
    report("preventive dispatch", case, "PyPSA", seconds, peak_mb(), note)
    assert gap < 1e-6


if __name__ == "__main__":
    for case in cases(*CASES, LARGEST_CASE):
        if compared := {"case118": ratings_for_118, "case1354pegase": relaxed_1354}.get(case):
            beside_pypsa(case, compared())
        else:
            ours(case, matpower_grid(case), 1, strategy="preventive")
        if "--corrective" in sys.argv:
            ours(case, matpower_grid(case), 1, strategy="corrective", time_limit_s=600.0)
