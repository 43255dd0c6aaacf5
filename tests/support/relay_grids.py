"""Small grids for the fault and relay tests. At 100 kV and 100 MVA, 1 pu is 100 ohm."""

from dataclasses import replace

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Couplings, EarthingSwitches, Generators, Switches
from zonewatch.grid.relays import Groups
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions


def drawn(branches, sources, kv=100.0, **tables):
    """Branches as {"ab": x or columns}, whose first two letters are its buses; sources as {"a": x or columns}."""
    names = sorted({bus for name in branches for bus in name[:2]} | set(sources))

    def columns(value, key):
        return value if isinstance(value, dict) else {key: value}

    rows = [
        {"id": name, "from_bus": names.index(name[0]), "to_bus": names.index(name[1]), **columns(value, "x_pu")}
        for name, value in branches.items()
    ]
    units = [
        {"id": f"G{bus}", "bus": names.index(bus), "rated_mva": 100.0, **columns(value, "x1_pu")}
        for bus, value in sources.items()
    ]
    buses = Buses.of(id=names, base_kv=kv, kind=["star" if name == "*" else "bus" for name in names])
    tables |= {"branches": Branches.from_rows(rows), "generators": Generators.from_rows(units)}
    return Grid(name="drawn", buses=buses, **tables).with_default_relays()


def double_circuit(xm_pu=0.15):
    """Ga - a ==ab1, ab2== b --bc-- c - Gc, with earthing switches on ab2."""
    line = {"x_pu": 0.1, "x0_pu": 0.3, "r0_pu": 0.0}
    return drawn(
        {"ab1": line, "ab2": line, "bc": 0.4},
        {"a": 0.1, "c": 0.3},
        couplings=Couplings.of(branch_a=[0], branch_b=[1], xm_pu=xm_pu),
        earthing_switches=EarthingSwitches.of(id=["Ea", "Eb"], branch=1, bus=[0, 1]),
    )


def random_grid(seed, size=14):
    """A mesh with spurs, transformers of several vector groups, coupled double circuits and switches of both states."""
    random = np.random.default_rng(seed)
    pairs = [(int(random.integers(bus)), bus) for bus in range(1, size)]
    pairs += [tuple(random.choice(size, 2, replace=False).tolist()) for _ in range(size // 2)]
    pairs += [pairs[0], pairs[3][::-1]]
    count = len(pairs)
    x = np.exp(random.uniform(np.log(0.01), np.log(0.3), count))
    x[-2:] = x[[0, 3]] * 1.07
    transformers = random.choice(np.arange(4, count - 2), 4, replace=False)
    kind, windings = np.full(count, "line", dtype=object), np.full((2, count), "", dtype=object)
    kind[transformers], windings[:, transformers] = "transformer", [["YN", "YN", "D", "Y"], ["YN", "D", "YN", "D"]]
    f, t = np.transpose(pairs)
    branches = Branches.of(
        id=[f"L{row}" for row in range(count)],
        from_bus=f,
        to_bus=t,
        kind=kind,
        r_pu=x * random.uniform(0.05, 0.3, count),
        x_pu=x,
        r0_pu=x * 0.6,
        x0_pu=x * random.uniform(2.5, 3.5, count),
        winding_from=windings[0],
        winding_to=windings[1],
        rating_mva=random.choice([0.0, 100.0, 400.0], count),
        closed_to=np.arange(count) != count - 3,
    )
    at = random.choice(size, 5)
    ends = np.array([random.choice(size, 2, replace=False) for _ in range(3)])
    return Grid(
        name="random",
        buses=Buses.of(id=[str(bus) for bus in range(size)], base_kv=100.0),
        branches=branches,
        generators=Generators.of(
            id=[f"G{row}" for row in range(5)],
            bus=at,
            rated_mva=random.uniform(50, 500, 5),
            x1_pu=0.2,
            x0_pu=0.1,
            earthed=[True, True, False, True, False],
        ),
        switches=Switches.of(
            id=["S0", "S1", "S2"], from_bus=ends[:, 0], to_bus=ends[:, 1], closed=[True, False, False]
        ),
        couplings=Couplings.of(branch_a=[0, 3], branch_b=[count - 2, count - 1], xm_pu=x[[0, 3]] * [1.5, -1.2]),
        earthing_switches=EarthingSwitches.of(id=["E0", "E1"], branch=0, bus=[f[0], t[0]]),
    ).with_default_relays()


def switchings(grid, seed, steps):
    """Snapshots after one to three breakers at a time have moved, some of them back."""
    random, snapshot = np.random.default_rng(seed), Snapshot.normal(grid)
    for _ in range(steps):
        closed = snapshot.closed.copy()
        abnormal = np.flatnonzero(closed != grid.breakers.normally_closed)
        among = abnormal if len(abnormal) > random.integers(1, 8) else np.arange(len(closed))
        closed[random.choice(among, random.integers(1, 4))] ^= True
        yield (snapshot := snapshot.with_closed(closed))


def engine_of(grid, **options):
    return DistanceEngine(grid, FaultOptions(), ProtectionOptions(**options))


def settings_of(grid, opened=(), closed=(), **options):
    return engine_of(grid, **options).compute(Snapshot.normal(grid).switched(opened, closed))


def record_of(grid, relay, opened=(), closed=(), **options):
    return settings_of(grid, opened, closed, **options).record(grid.relays.index[relay])


def with_groups(grid, groups):
    """`groups` is {relay: [columns of group 1, of group 2...]}. Left out: a zone 1 of 85%, 5 ohm reaches and 0.35 s."""
    rows = []
    for relay, stored in groups.items():
        row = grid.relays.index[relay]
        plain = {"x1_ohm": 85 * grid.branches.x_pu[grid.relay_branch[row]], "t2_s": 0.35}
        plain |= dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), 5.0)
        rows += [{"relay": row, "group": number, **plain, **given} for number, given in enumerate(stored, start=1)]
    return replace(grid, groups=Groups.from_rows(rows))
