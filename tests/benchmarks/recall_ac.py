"""What the screened AC assessment finds of the violations of a full AC N-1.

    python -m tests.benchmarks.recall_ac [--quick] [CASE...]

The public cases have few limits that an outage reaches, and case118 has no ratings at all. So each is also run with
tight limits on every branch and bus.
"""

from tests.benchmarks import harness
from tests.support.ac_grids import compare_with_full, with_tight_limits
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.options import AcOptions


def main():
    print("case | limits | reactive limits | outages | picked | new | found | material | missed | unsolved | unseen")
    for case in harness.cases("case118", "case1354pegase", "case2869pegase"):
        for q_limits in (False, True):
            options, grid = AcOptions(q_limits=q_limits), matpower_grid(case)
            for limits, model in (("own", grid), ("tight", with_tight_limits(grid, options))):
                recall = compare_with_full(Snapshot.normal(model), options)
                print(case, limits, "on" if q_limits else "off", *vars(recall).values(), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
