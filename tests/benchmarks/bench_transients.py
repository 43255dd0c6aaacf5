"""Earth faults on a three-phase line: our batch beside ngspice, per fault, at the same step and for the same span.

ngspice starts from rest and strikes after 10 ms, so it is not charged for reaching the steady state; we are charged for
solving that. With --accuracy: how well seeded faults are typed and located, and what zone 1 does beyond the line.
With --borders: how near to a border the numerical relay and the phasor geometry disagree.
"""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import QUICK, peak_mb, report, timed  # isort: skip

import numpy as np

from tests.support import ngspice
from tests.support.line_faults import circuit, overhead_line, survey
from tests.support.mho_borders import answers, element, settled
from tests.support.places import find_tool
from zonewatch.protection.distance.elements import MEMORY_MHO, MHO, POLYGON
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.simulation import Timing, simulate

TIMING = Timing(step_s=1e-5, before_s=0.0, after_s=0.1, steps_per_sample=10)


def speed():
    random = np.random.default_rng(1)
    grid = circuit([overhead_line(0, 1, 150.0)], [30.0, 50.0], [45.0, 90.0], 12.0, [0, -12])
    batch = [
        TransientCase(grid, Fault("AG", *random.uniform([0.1, 1, 0], [0.9, 20, 360])))
        for _ in range(50 if QUICK else 500)
    ]
    case, seconds = "150 km, 100 ms", timed(simulate, batch, TIMING)[1]
    ours = report("transient, per fault", case, f"zonewatch, batch of {len(batch)}", seconds / len(batch), peak_mb())
    report("transient, per fault", case, "zonewatch, alone", [timed(simulate, [one], TIMING)[1] for one in batch[:5]])
    if (program := find_tool("ngspice")) is None:
        print("ngspice is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        texts = [ngspice.netlist(one, TIMING.step_s, TIMING.after_s, 0.01) for one in batch[: 2 if QUICK else 10]]
        runs = [timed(ngspice.run, program, Path(folder), text)[1] for text in texts]
    report("transient, per fault", case, "ngspice", runs, note=f"{np.median(runs) / ours:.0f} times our batch")


def accuracy():
    found = survey(500 if QUICK else 2000, seed=2)
    print(f"type right: {found.type_right.mean():.2%} of {len(found.type_right)}")
    for name, errors in (("two-ended", found.two_ended), ("one-ended", found.one_ended)):
        median, most, worst = 100 * np.nanpercentile(errors, [50, 95, 100])
        print(f"{name} error, % of line: median {median:.2f}, 95% {most:.2f}, worst {worst:.2f}", end="; ")
        print(f"no answer: {np.isnan(errors).sum()}")
    print(f"one-ended error within its stated uncertainty: {found.within_doubt.mean():.2%}")
    print(f"zone 1 trips beyond the far bus: {found.overreaches}; trips for faults behind: {found.reverse_trips}")
    print("zone 1, ms (least, median, most):", np.round(1e3 * np.percentile(found.zone1_s, [0, 50, 100]), 1))


def borders():
    ahead, behind = settled(400, seed=1), settled(200, seed=2, behind=True)
    wedges = {
        "load_ohm": np.array([[9.0] * 2, [np.inf] * 2]),
        **dict.fromkeys(("load_lag", "load_lead"), np.full((2, 2), 0.6)),
    }
    kinds = [
        (ahead, MHO, {}),
        (ahead, MHO, {"offset_ohm": 4.0}),
        (ahead, MHO, {"side_ohm": 4.0}),
        (ahead, MEMORY_MHO, {}),
        (ahead, MEMORY_MHO, {"t_s": 0.3}),
        (ahead, MEMORY_MHO, wedges),
        (ahead, POLYGON, {"corners": np.array([[0, 14 - 3j, 18 + 15j, 2 + 17j, -5 + 12j]] * 2)}),
        (behind, MHO, {"reverse": True}),
        (behind, MEMORY_MHO, {"reverse": True}),
        (behind, MHO, {"offset_ohm": 8.0}),
    ]
    tried = [(faults, element(shape, angle, **given)) for faults, shape, given in kinds for angle in (35, 60, 85)]
    for share in (0.99, 1.01, 1.03, 1.1, 1.3):
        tripped = np.concatenate([answers(faults, elements, share)[0] for faults, elements in tried])
        print(f"at {share:g} of the way to the border: {np.sum(tripped != (share < 1))} of {len(tripped)} disagree")


if __name__ == "__main__":
    (accuracy if "--accuracy" in sys.argv else borders if "--borders" in sys.argv else speed)()
