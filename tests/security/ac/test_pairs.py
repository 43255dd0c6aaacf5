from itertools import combinations

import numpy as np

from tests.support.ac_grids import with_tight_limits
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.pairs import find_pairs
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.options import SecurityOptions


def test_the_sweep_keeps_exactly_the_pairs_that_trying_all_would():
    options = AcOptions(max_pairs=10**6)
    grid = with_tight_limits(matpower_grid("case118"), options)
    snapshot, rating = Snapshot.normal(grid), grid.branches.rating_mva
    flow = dc_flow(snapshot)
    rows, f = np.flatnonzero(~flow.network.bridges.is_bridge), flow.series_mw
    factors = flow.network.lodf(np.arange(len(f)))
    alone = np.abs(f[:, None] + factors * f) / rating[:, None]
    overloading, others = {}, set()
    for pair in map(list, combinations(rows, 2)):
        name, mutual = " + ".join(grid.branches.id[pair]), factors[np.ix_(pair, pair)]
        if abs(np.linalg.det(mutual)) > 1e-7:
            both = np.abs(f - factors[:, pair] @ np.linalg.solve(mutual, f[pair])) / rating
            if (new := (both > 1) & (both > alone[:, pair].max(axis=1) + 0.015)).any():
                overloading[name] = both[new].max()
        if max(abs(mutual[0, 1]), abs(mutual[1, 0])) >= 0.2:
            others.add(name)
    pairs = find_pairs(snapshot, SecurityOptions(), options)
    names = [pair.id for pair in pairs.kept]
    assert set(names) == set(overloading) | others
    assert 100 < len(overloading) < len(names) == pairs.suspect < pairs.total / 4
    assert (np.diff([overloading.get(name, 0) for name in names]) < 2e-4).all()
    worst = dc_flow(pairs.kept[0].apply(snapshot)).series_mw
    assert abs((np.abs(worst) / rating).max() - max(overloading.values())) < 1e-6

    few = find_pairs(snapshot, SecurityOptions(), AcOptions(max_pairs=10))
    assert few.kept == pairs.kept[:10]
    assert f"{pairs.suspect - 10:,} were NOT" in few.note
