"""Grids with lines of several sections. At 100 kV and 100 MVA, 1 pu is 100 ohm."""

from dataclasses import replace

import numpy as np

from tests.support.relay_grids import drawn, random_grid
from zonewatch.grid.network import Branches, Buses, Couplings


def with_taps(grid, buses):
    """No line has a breaker at these buses."""
    branches, taps = grid.branches, [grid.buses.index[bus] for bus in buses]
    devices = {
        f"device_at_{side}": np.where(np.isin(bus, taps) & branches.is_line, "none", "")
        for side, bus in (("from", branches.from_bus), ("to", branches.to_bus))
    }
    return replace(grid, branches=branches.with_columns(**devices)).with_default_relays()


def tee(sources=None, **branches):
    """Ga - a --at-- t --tb-- b - Gb, and t --tc-- c - Gc: 10, 20 and 15 ohm. Further branches as in `drawn`.

    Sources have the Z0/Z1 of the lines, so that earth faults look like the others.
    """
    sources = {"a": 0.1, "b": 0.2, "c": 0.25} if sources is None else sources
    sources = {bus: {"x1_pu": x, "x0_pu": 3 * x} for bus, x in sources.items()}
    return with_taps(drawn({"at": 0.1, "tb": 0.2, "tc": 0.15} | branches, sources), "t")


def cut(grid, shares):
    """{branch row: where it is cut}. The first piece keeps the row; new buses and second pieces follow in order."""
    old, rows, share = grid.branches.arrays(), np.array(list(shares)), np.array(list(shares.values()))
    middle, count = len(grid.buses) + np.arange(len(rows)), len(grid.branches)
    new = {name: np.append(values, values[rows]) for name, values in old.items()}
    new["id"][count:] = old["id"][rows] + "b"
    new["to_bus"][rows], new["from_bus"][count:] = middle, middle
    new["device_at_to"][rows], new["device_at_from"][count:] = "none", "none"
    new["closed_to"][rows], new["closed_from"][count:] = True, True
    for name in ("r_pu", "x_pu", "r0_pu", "x0_pu"):
        new[name][rows] *= share
        new[name][count:] *= 1 - share
    buses = Buses.of(id=[*grid.buses.id, *(f"m{bus}" for bus in middle)], base_kv=100.0)
    return replace(grid, buses=buses, branches=Branches.of(**new)).with_default_relays()


def uncoupled_lines(grid):
    coupled = np.isin(np.arange(len(grid.branches)), [grid.couplings.branch_a, grid.couplings.branch_b])
    return np.flatnonzero(grid.branches.is_line & ~coupled)


def random_rows(seed):
    """`random_grid`, and the same with half of its lines and one double circuit cut in two."""
    whole, random = random_grid(seed), np.random.default_rng(seed)
    lines, count = uncoupled_lines(whole)[::2].tolist(), len(whole.branches)
    grid = cut(whole, {0: 0.4, count - 2: 0.4} | {row: random.uniform(0.05, 0.95) for row in lines})
    old = whole.couplings
    couplings = Couplings.of(
        branch_a=[*old.branch_a, count],
        branch_b=[*old.branch_b, count + 1],
        xm_pu=[0.4 * old.xm_pu[0], old.xm_pu[1], 0.6 * old.xm_pu[0]],
    )
    no_switches = {"earthing_switches": whole.earthing_switches.take(slice(0))}
    return replace(whole, **no_switches), replace(grid, couplings=couplings, **no_switches)


def random_tees(seed):
    """`random_grid` with six lines cut: three tees, a tap transformer, a line from a tap, and one with no tap."""
    whole, random = random_grid(seed), np.random.default_rng(seed)
    size, lines = len(whole.buses), random.choice(uncoupled_lines(whole), 6, replace=False)
    grid = cut(whole, {row: random.uniform(0.1, 0.9) for row in lines})
    x = random.uniform(0.02, 0.2, 5)
    legs = Branches.of(
        id=[f"T{row}" for row in range(5)],
        from_bus=size + np.arange(5),
        to_bus=random.choice(size, 5),
        kind=["line", "line", "line", "transformer", "line"],
        winding_from=["", "", "", "YN", ""],
        winding_to=["", "", "", "D", ""],
        device_at_from=["none", "none", "disconnector", "", ""],
        r_pu=0.1 * x,
        x_pu=x,
        r0_pu=0.5 * x,
        x0_pu=x * random.uniform(2, 4, 5),
    ).arrays()
    branches = Branches.of(**{name: np.append(old, legs[name]) for name, old in grid.branches.arrays().items()})
    return replace(grid, branches=branches).with_default_relays()
