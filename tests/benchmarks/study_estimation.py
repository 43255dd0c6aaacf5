"""How often the estimator names what is wrong in a scan, and how often it names what is not.

Each seed has its own loads (within 20% of the model, 2% in large grids), set points and noise, and its own meter and
element at random.
"""

from tests.benchmarks.harness import QUICK, cases  # isort: skip

import zlib
from collections import Counter

import numpy as np

from tests.support.scans import drifted, normal_flow, points, scan_of
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.estimation.estimator import estimate
from zonewatch.security.estimation.options import EstimationOptions

OPTIONS = EstimationOptions()
SEEDS = 10 if QUICK else 50
METERS = {
    "all": lambda name: True,
    "half": lambda name: zlib.crc32(name.rpartition("/")[0].encode()) % 2 == 0,
}


def trial(case, seed, keep, fault):
    """Whether everything was named, whether anything else was, and why a miss could not be helped."""
    base, random = normal_flow(case), np.random.default_rng([seed, 1])
    grid = base.snapshot.grid
    reported, real, element, meter = (
        base.snapshot,
        drifted(base.snapshot, seed, 0.2 if len(grid.buses) < 500 else 0.02),
        None,
        None,
    )
    if "reported" in fault:
        working = grid.generators.id[grid.generators.p_mw > 0]
        element = random.choice(working if "generator" in fault else grid.branches.id)
        if "reported open" in fault:
            reported = reported.switched([element])
        else:
            real = real.switched([element])
    flow = solve_flow(real, start=base)
    if not flow.converged:
        return None
    scan = scan_of(flow, seed, noise=3.0 if "noisy" in fault else 1.0, keep=keep)
    if "error" in fault:
        names, given = points(grid).names, np.flatnonzero(~np.isnan(scan.values))
        point = random.choice([each for each in given if not (element and names[each].startswith(element))])
        meter, value = names[point], scan.values[point]
        if "gross" in fault:
            scan = scan_of(flow, seed, gross=[meter], keep=keep)
        else:
            floor = {"p_mw": 0.1, "q_mvar": 0.1, "v_kv": 0.0, "i_ka": 0.0004}[meter.rpartition("/")[2]]
            scan.values[point] += 10 * np.hypot(value * (0.002 if floor == 0 else 0.005), floor)
    result = estimate(reported, scan, OPTIONS)
    meters = [{bad.name, *bad.alternatives} for bad in result.bad_data]
    elements = [suspect.element for suspect in result.suspect_breakers]
    meter_named = not meter or any(meter in names for names in meters)
    unchecked = not meter_named and result.solved and (point in result.critical or not result.fit.rows.used.flat[point])
    return {
        "scans": 1,
        "named": meter_named and (not element or element in elements),
        "unchecked": unchecked,
        "false": any(meter not in names for names in meters) or any(each != element for each in elements),
        "unsolved": not result.solved,
    }


def row(case, meters, fault, seeds):
    counts = Counter()
    for seed in range(seeds):
        counts.update({key: int(value) for key, value in (trial(case, seed, METERS[meters], fault) or {}).items()})
    shown = "  ".join(f"{key} {counts[key]:4}" for key in ("scans", "named", "unchecked", "false", "unsolved"))
    print(f"{case:<15} {meters:<5} {fault:<37} {shown}", flush=True)


def main():
    faults = [f"{kind} reported {state}" for kind in ("branch", "generator") for state in ("open", "closed")]
    faults = ["gross error", "error of 10 deviations", *faults, "gross error, branch reported closed"]
    for case in cases("case118"):
        for meters in METERS:
            row(case, meters, "nothing", 4 * SEEDS)
            for fault in ("nothing, but three times as noisy", *faults):
                row(case, meters, fault, SEEDS)
    row("case9241pegase", "all", "nothing", SEEDS // 2)


if __name__ == "__main__":
    main()
