"""AC power flow and contingency analysis beside lightsim2grid (KLU): one thread, reactive limits off.

    python -m tests.benchmarks.bench_ac [--quick] [--cpu] [CASE...]

The cost per outage is measured on an even sample of the branches that do not split the grid, which are all that the
peer solves, and the peer's full N-1 is that cost times their number. Our cost per outage includes the base flow, the
factors and the limit checks. Our screened assessment is whole, and also covers generators and the splitting branches.
Where it is short, it and the peer are run in turn three times, and the medians are compared.
With --cpu, times are processor time, for a machine that is busy with other work.
"""

import sys
import time

from tests.benchmarks import harness

# isort: split
import numpy as np

from tests.support.lightsim import lightsim_flow, lightsim_outages
from tests.support.places import matpower_grid
from zonewatch.grid.bridges import find_bridges
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Outages

OPTIONS = AcOptions(q_limits=False)
SAMPLE = 150 if harness.QUICK else 600
LONG_ENOUGH_S = 3.0
CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter


def timed(work, *arguments, **keywords):
    start = CLOCK()
    return work(*arguments, **keywords), CLOCK() - start


def run(case):
    grid, security = matpower_grid(case), SecurityOptions()
    snapshot = Snapshot.normal(grid)
    harness.report("AC flow", case, "zonewatch", [timed(solve_flow, snapshot, OPTIONS)[1] for _ in range(3)])

    meshed = np.flatnonzero(snapshot.topology.branch_on & ~find_bridges(snapshot.topology).is_bridge)
    sample = meshed[:: max(1, len(meshed) // SAMPLE)]
    outages = Outages(grid, sample, sample[:0])
    ours, ours_s = timed(assess, snapshot, security, OPTIONS, outages=outages, full=True)
    note = f"{ours.confirmed.sum()} of {len(sample)} converge"
    harness.report("AC per outage", case, "zonewatch", ours_s / len(sample), harness.peak_mb(), note)
    if case == harness.LARGEST_CASE:
        return
    screened, first_s = timed(assess, snapshot, security, OPTIONS)
    peak_mb = harness.peak_mb()

    model, voltage, peer_number = lightsim_flow(case)
    # Its tolerance is in MVA. Run it at its usual one, and at the one that equals ours.
    tolerances = {"lightsim2grid": 1e-8, "  at our tolerance": OPTIONS.outage_tolerance_pu * grid.base_mva}
    times, converged = {who: [] for who in ("zonewatch", *tolerances)}, {}
    once = harness.QUICK or first_s > LONG_ENOUGH_S
    for _ in range(1 if once else 3):
        times["zonewatch"].append(first_s if once else timed(assess, snapshot, security, OPTIONS)[1])
        for who, tolerance in tolerances.items():
            analysis, peer_s = timed(lightsim_outages, model, voltage, peer_number[sample], tolerance)
            times[who].append(peer_s)
            converged[who] = analysis.nb_converged()
    note = f"{len(screened.confirmed)} outages, {screened.confirmed.sum()} solved in full"
    harness.report("screened AC N-1", case, "zonewatch", times["zonewatch"], peak_mb, note)
    screened_s = np.median(times["zonewatch"])
    for who in tolerances:
        peer_s = float(np.median(times[who]))
        note = f"{converged[who]} converge; ours is {peer_s / ours_s:.1f} times faster"
        harness.report("AC per outage", case, who, peer_s / len(sample), note=note)
        peer_full_s = peer_s / len(sample) * len(meshed)
        note = (
            f"{len(meshed)} outages, from the sample; our screened one is {peer_full_s / screened_s:.1f} times faster"
        )
        harness.report("full AC N-1", case, who, peer_full_s, note=note)


if __name__ == "__main__":
    for name in harness.cases(*harness.CASES, harness.LARGEST_CASE):
        run(name)
