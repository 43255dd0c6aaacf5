"""The DC solve of preventive redispatch, set-up and re-screening included, beside PyPSA's security-constrained optimum.

python -m tests.benchmarks.bench_dispatch [--quick] [--corrective]. The full run gives PyPSA case1354pegase, on which
it needs minutes and several GB; --quick gives it case118. --corrective adds that strategy on the two large cases.
"""

from tests.benchmarks.harness import QUICK, peak_mb, report, timed  # isort: skip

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


def main():
    case, grid = ("case118", ratings_for_118()) if QUICK else ("case1354pegase", relaxed_1354())
    result, median = ours(case, grid, 5, strategy="preventive", objective="cost", shed_cost_per_mwh=SHED_COST)
    if not QUICK:
        ours("case9241pegase", matpower_grid("case9241pegase"), 1, strategy="preventive")
    for name in ("case1354pegase", "case9241pegase") if "--corrective" in sys.argv else ():
        ours(name, matpower_grid(name), 1, strategy="corrective", time_limit_s=600.0)
    optimum, seconds = timed(pypsa_preventive, grid, SHED_COST)
    gap = abs(result.cost + SHED_COST * result.shed_mw - optimum) / optimum
    report(
        "preventive dispatch",
        case,
        "PyPSA",
        seconds,
        peak_mb(),
        f"{seconds / median:.0f} times ours; optima {gap:.0e} apart",
    )
    assert gap < 1e-6


if __name__ == "__main__":
    main()
