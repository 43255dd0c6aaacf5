"""What designed groups and their advice are worth, over every single outage and a sample of double ones.

The faults are not the judge's or the design's: their places are drawn at random, and most of their resistances differ.
"""

from tests.benchmarks.harness import cases  # isort: skip

from collections import Counter
from itertools import chain

import numpy as np

from tests.support.coordination import advisor_of, designed_grid, harm_done, single_outages, with_mixed_protection
from tests.support.places import ROOT, matpower_grid
from zonewatch.config.loading import load_config, load_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.faults import BOLTED, FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.outcomes import UNCLEARED
from zonewatch.protection.coordination.stepping import Simulator, with_failures
from zonewatch.protection.design.tables import without_groups

GRIDS = "demo", "case39", "case_ACTIVSg200", "case30", "case_RTS_GMLC", "mixed", "case39+mixed"
EXAMPLES = {"demo": "config/demo", "mixed": "config/examples/mixed"}
DOUBLES = 40
PLACES = 0.02, 0.25, 0.5, 0.75, 0.98
TEN_OHM = FaultPlan(PLACES, resistances=[FaultResistance(10.0)])


def topologies(grid):
    """Nothing out, every single outage, and pairs within two branches of each other, where they interact most."""
    singles, random, normal = single_outages(grid), np.random.default_rng(1), Snapshot.normal(grid).topology
    pairs, ids = [], [tuple(grid.breakers.id[list(each.opened)]) for each in singles]
    for first in random.choice(len(singles), DOUBLES).tolist():
        near = elements_near(normal, grid.breakers.bus[list(singles[first].opened)], 2)[: len(grid.branches)]
        if others := [name for name in grid.branches.id[near] if name != singles[first].id]:
            pairs.append((ids[first], (random.choice(others),)))
    return [(), *((each,) for each in ids), *pairs]


def tally(advisor, network, groups, names, plan=TEN_OHM, failing=False):
    """Faults, those with a wrong trip, and those never cleared: on the lines near the outages, or with none on all."""
    grid, simulator = advisor.scheme.grid, Simulator(advisor.scheme, network)
    elements = live_elements(network.topology)
    if names:
        elements &= elements_near(network.topology, grid.breakers.bus[grid.breakers.resolve(chain(*names))], 2)
    faults = plan.faults(np.flatnonzero(elements[: len(grid.branches)]), advisor.scheme.tower_ohm)
    outcomes = simulator.run(with_failures(simulator, faults, breakers=True) if failing else faults, groups)
    wrong = len(np.unique(outcomes.wrong_trips.fault))
    return np.array([len(outcomes.faults), wrong, (outcomes.verdict == UNCLEARED).sum()])


def study(grid):
    fixed, advisor = advisor_of(without_groups(grid)), advisor_of(designed_grid(grid))
    normal, ones = Snapshot.normal(advisor.scheme.grid), np.ones(len(advisor.scheme.ids), dtype=np.intp)
    counts, tallies = Counter(), Counter()
    for names in topologies(grid):
        # The second outage finds the relays as the first one's advice has left them.
        active = advisor.advise(advisor.engine.compute(normal.switched(names[0])), ones).followed if names[1:] else ones
        settings = advisor.engine.compute(normal.switched(chain(*names)))
        advice = advisor.advise(settings, active)
        changing = np.flatnonzero(advice.distance.change & advice.distance.known)
        counts.update(harm_done(advisor, advice, names))
        counts.update(
            outages=bool(names),
            advisories=len(changing),
            return_before_closing=sum(bool(advice.distance.return_before(row)) for row in changing),
            no_adequate_group=int(advice.distance.no_adequate_group.sum()),
        )
        for label, each, groups in (("calculated", fixed, ones), ("designed", advisor, advice.followed)):
            tallies[f"10 ohm, {label}"] += tally(each, settings.network, groups, names)
    bolted = FaultPlan(PLACES, resistances=[BOLTED])
    for label, each in (("calculated", fixed), ("designed", advisor)):
        tallies[f"failed breaker, {label}"] += tally(each, each.engine.normal.network, ones, (), bolted, failing=True)
    return counts, tallies


def grid_of(name):
    """A MATPOWER case may be followed by +mixed, for seeded shapes, schemes, second mains and taps."""
    if name in EXAMPLES:
        return load_grid(load_config(None, ROOT / EXAMPLES[name]))
    return with_mixed_protection(matpower_grid(name[:-6])) if name.endswith("+mixed") else matpower_grid(name)


def main(name):
    counts, tallies = study(grid_of(name))
    print(f"{name}: {', '.join(f'{what} {count}' for what, count in counts.items())}")
    for what, (faults, wrong, uncleared) in tallies.items():
        shares = f"wrong trips {wrong} ({wrong / faults:.2%}), uncleared {uncleared} ({uncleared / faults:.2%})"
        print(f"  {what:<28}{faults:>8} faults: {shares}", flush=True)


if __name__ == "__main__":
    for case in cases(*GRIDS):
        main(case)
