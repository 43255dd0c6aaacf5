"""Overcurrent relays the slow and obvious way: put a new bus in the faulted line, and solve the dense networks.

It knows nothing of zones or pairs. It trips whichever relay is quickest, opens that breaker, and solves again.
"""

from dataclasses import replace

import numpy as np

from tests.support.slow_faults import SlowFaults
from zonewatch.grid.network import Buses
from zonewatch.grid.snapshot import Snapshot

CURVES = {
    "iec_si": lambda m: 0.14 / (m**0.02 - 1),
    "iec_vi": lambda m: 13.5 / (m - 1),
    "ieee_vi": lambda m: 19.61 / (m**2 - 1) + 0.491,
}


def trip_s(setting, amperes):
    if amperes > (setting["instantaneous_a"] or np.inf):
        return 0.0
    multiple = amperes / setting["pickup_a"]
    return setting["dial"] * CURVES[setting["curve"]](min(multiple, 20)) if multiple > 1 else np.inf


class CutLine:
    """The grid with one line in two pieces, the second of which is a new last branch. Couplings are not cut."""

    def __init__(self, snapshot, line, share):
        grid, share = snapshot.grid, np.clip(share, 1e-6, 1 - 1e-6)
        self.grid, self.line, self.node, self.count = grid, line, len(grid.buses), len(grid.branches)
        columns = {name: np.append(values, values[line]) for name, values in grid.branches.arrays().items()}
        for name in ("r_pu", "x_pu", "r0_pu", "x0_pu"):
            columns[name][[line, -1]] *= [share, 1 - share]
        columns["id"][-1], columns["to_bus"][line], columns["from_bus"][-1] = "rest", self.node, self.node
        buses = Buses.of(
            id=[*grid.buses.id, "F"], base_kv=[*grid.buses.base_kv, grid.buses.base_kv[columns["to_bus"][-1]]]
        )
        self.cut = replace(grid, buses=buses, branches=grid.branches.of(**columns))
        self.closed = snapshot.closed

    def solved(self, opened=(), earth=False, weak=False):
        """Amperes into the branch at each end of the whole grid, negative the other way: 3 I0, or the phase current."""
        closed, count = self.closed.copy(), self.count
        closed[list(opened)] = False
        to_ends = np.append(closed[count : 2 * count], closed[count + self.line])
        to_ends[self.line] = True
        states = np.concatenate([closed[:count], [True], to_ends, closed[2 * count :]])
        snapshot = Snapshot.normal(self.cut).with_closed(states)
        if not snapshot.topology.bus_live[self.node]:
            return np.zeros(2 * count)
        slow = SlowFaults(snapshot)
        measured = positive = slow.solve(bus=self.node)
        fault_pu = (np.sqrt(3) / 2 if weak else 1) / abs(positive.z)
        if earth:
            measured, ohm = slow.solve(bus=self.node, zero=True), self.cut.buses.base_kv[-1] ** 2 / self.grid.base_mva
            fault_pu = 3 / abs(2 * positive.z + measured.z + 3 * weak * 10 / ohm)
        into_to = -measured.current[:count]
        into_to[self.line] = -measured.current[-1]
        shares = np.append(measured.current[:count], into_to)
        kv = self.grid.buses.base_kv[np.append(self.grid.branches.from_bus, self.grid.branches.to_bus)]
        return np.abs(shares) * np.sign(shares.real) * fault_pu * self.grid.base_mva * 1e3 / (np.sqrt(3) * kv)


def ends_of(grid):
    relays = grid.overcurrent_relays
    return relays.branch + len(grid.branches) * (relays.bus != grid.branches.from_bus[relays.branch])


def relay_amperes(grid, at_ends):
    amperes, direction = at_ends[ends_of(grid)], grid.overcurrent_relays.direction
    return np.select([direction == "forward", direction == "reverse"], [amperes, -amperes], np.abs(amperes)).clip(0)


def clearing(snapshot, settings, line, share, earth, weak):
    """How a line fault ends: "selective", "unselective" (another branch is lost) or "uncleared".

    `settings` holds a record per relay, or None.
    """
    grid, opened = snapshot.grid, []
    cut, relays = CutLine(snapshot, line, share), grid.overcurrent_relays
    while True:
        at_ends = cut.solved(opened, earth, weak)
        if np.abs(at_ends[[line, line + cut.count]]).max() < 1:
            return "selective"
        amperes = relay_amperes(grid, at_ends) * ((relays.measures == "earth") == earth)
        times = [trip_s(setting, each) if setting else np.inf for setting, each in zip(settings, amperes, strict=True)]
        first = int(np.argmin(times))
        if np.isinf(times[first]):
            return "uncleared"
        if relays.branch[first] != line:
            return "unselective"
        opened.append(ends_of(grid)[first])


def settings_in(advice, groups):
    stored = advice.checks.stored
    return [stored.setting.record((row, group - 1)) if stored.known[row] else None for row, group in enumerate(groups)]


def followed(advice):
    return np.where(advice.change, advice.advised_group, advice.active_group)
