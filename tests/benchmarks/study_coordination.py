"""How many relay-topology pairs are miscoordinated over every single outage, by an independent fault calculation.

With bands alone, each of a relay's groups 2 to 4 holds the mean of what it needs in the outages of that band, which
is kinder to bands than a real relay can be.
"""

from tests.benchmarks.harness import cases  # isort: skip

from collections import Counter
from dataclasses import replace

import numpy as np

from tests.support.coordination import PLAIN_T2_S, Judge, followed, single_outages, width_of
from tests.support.places import matpower_grid
from tests.support.relay_grids import engine_of
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.design.groups import design_groups


def by_band(normal, needs, bands):
    """[outage, relay]: the normal value in band 1, and otherwise the mean of the relay's needs in that band."""
    values = np.tile(normal, (len(needs), 1))
    for band in (2, 3, 4):
        inside = bands == band
        mean = np.where(inside, needs, 0).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)
        values = np.where(inside, mean, values)
    return values


def zone2(zones):
    return zones.x_ohm[:, 1], width_of(zones), zones.t_s[:, 1]


def main(name):
    grid = matpower_grid(name)
    plain, outages, judge = engine_of(grid), single_outages(grid), Judge(grid)
    grouped = engine_of(replace(grid, groups=design_groups(grid, FaultOptions(), plain.options, outages).groups))
    needs = [plain.compute(Snapshot.normal(grid).switched([outage.id])) for outage in outages]
    bands = np.array([each.changes.band for each in needs])
    each_needs = np.array([zone2(each.zones) for each in needs])
    x2, r2, t2 = (by_band(values, each_needs[:, kind], bands) for kind, values in enumerate(zone2(plain.normal.zones)))
    t2 = PLAIN_T2_S + 0.25 * np.round((t2 - PLAIN_T2_S) / 0.25)
    normal, counts = plain.normal.zones, Counter()
    x1, by_rule = normal.x_ohm[:, 0], plain.normal.quantities.x2_rule_ohm
    for number, outage in enumerate(outages):
        judge.open(outage.id)
        advice, groups = followed(grouped, outage.id)
        found = {
            "pairs with settings": needs[number].ok,
            "fixed, zone 2 by the rule alone": judge.miscoordinated(
                x1, by_rule, width_of(normal), np.full(len(x1), PLAIN_T2_S), normal.k0
            ),
            "fixed, as advised for the normal topology": judge.judge(normal),
            "bands alone": judge.miscoordinated(x1, x2[number], r2[number], t2[number], normal.k0),
            "fixed in the designed group 1": judge.judge(grouped.zones(np.ones_like(groups))),
            "designed groups, advice followed": judge.judge(grouped.zones(groups)),
            "no adequate group": advice.no_adequate_group,
            "advisories, by bands": bands[number] > 1,
            "advisories, by designed groups": advice.change,
        }
        counts.update({what: int(mask.sum()) for what, mask in found.items()})
    judge.open(None)
    counts["of the advised fixed, with nothing out"] = int(judge.judge(normal).sum())
    print(f"{name}, {len(outages)} outages")
    for what, count in counts.items():
        print(f"{what:<45}{count:>8}")


if __name__ == "__main__":
    for case in cases("case118"):
        main(case)
