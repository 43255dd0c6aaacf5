"""Faults the slow and obvious way: cut the faulted line in two at a new node, and solve the dense networks.

It shares only the elements' impedances and the topology with the product.
"""

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.options import FaultOptions

LEAK = 1e-11


@dataclass
class Solved:
    """Voltages, and the current into each branch at its from end, for 1 pu drawn at the fault."""

    node: int
    voltage: np.ndarray
    current: np.ndarray

    @property
    def z(self):
        return -self.voltage[self.node]


class SlowFaults:
    def __init__(self, snapshot):
        self.snapshot, self.topology, self.grid = snapshot, snapshot.topology, snapshot.grid
        self.impedances = impedances_of(self.grid, FaultOptions())
        self.size = len(self.grid.buses)

    def solve(self, bus=None, branch=None, from_end=None, zero=False):
        """At a bus, or on a branch at the share `from_end` of its length. Every branch is two pieces in a row."""
        topology, branches = self.topology, self.grid.branches
        count, share = len(branches), 0.5 if branch is None else from_end
        own = self.impedances.branch_z0 if zero else self.impedances.branch_z1
        z = np.diag(own)
        shunt = np.full(self.size + count, LEAK, dtype=complex)
        y = self.impedances.generator_y0 if zero else self.impedances.generator_y1
        np.add.at(shunt, topology.generator_bus, y * topology.generator_on)
        passes = topology.branch_closed & topology.bus_live[topology.from_bus] & ~branches.is_tie
        earthed = np.zeros(count, dtype=bool)
        if zero:
            passes, earthed = self._zero_sequence(z, shunt, passes)

        first, second = np.zeros((2, count, self.size + count))
        for row in range(count):
            first[row, self.size + row], second[row, self.size + row] = -1, 1
            first[row, topology.from_bus[row]] += passes[row]
            second[row, topology.to_bus[row]] -= passes[row]
        used = np.ix_(passes | earthed, passes | earthed)
        pieces = np.zeros((count, count), dtype=complex)
        pieces[used] = np.linalg.inv(z[used])
        # Coupled lines are cut at the same place, so one that runs the other way has its pieces the other way round.
        opposed = np.zeros(count, dtype=bool)
        for a, b, xm in zip(
            self.grid.couplings.branch_a, self.grid.couplings.branch_b, self.grid.couplings.xm_pu, strict=True
        ):
            opposed[a if b == branch else b] = xm < 0
        near, far = np.where(opposed[:, None], second, first), np.where(opposed[:, None], first, second)
        matrix = np.diag(shunt) + near.T @ pieces @ near / share + far.T @ pieces @ far / (1 - share)

        node = bus if branch is None else self.size + branch
        voltage = np.linalg.solve(matrix, -np.eye(len(matrix))[node])
        return Solved(node, voltage, pieces @ near @ voltage / share)

    def _zero_sequence(self, z, shunt, passes):
        grid, topology, closed = self.grid, self.topology, self.topology.closed
        branches, couplings, count = grid.branches, grid.couplings, len(grid.branches)
        passes, earthed = passes.copy(), np.zeros(count, dtype=bool)
        for row in np.flatnonzero(~branches.is_line):
            windings = branches.winding_from[row] or "YN", branches.winding_to[row] or "YN"
            passes[row] &= windings == ("YN", "YN")
            if windings == ("YN", "D") and closed[row]:
                shunt[topology.from_bus[row]] += 1 / z[row, row]
            if windings == ("D", "YN") and closed[row + count]:
                shunt[topology.to_bus[row]] += 1 / z[row, row]
        for a, b, zm in zip(
            couplings.branch_a, couplings.branch_b, couplings.rm_pu + 1j * couplings.xm_pu, strict=True
        ):
            z[a, b] = z[b, a] = zm
        for row in range(count):
            switches = closed[grid.breakers.earthing][grid.earthing_switches.branch == row]
            earthed[row] = len(switches) == 2 and switches.all() and not passes[row]
        return passes, earthed

    def at_relay(self, relay, solved):
        """The voltage above the fault's, and the current into the line."""
        line, at_from = self.grid.relay_branch[relay], self.grid.relay_at_from[relay]
        bus = (self.topology.from_bus if at_from else self.topology.to_bus)[line]
        return solved.voltage[bus] + solved.z, solved.current[line] * (1 if at_from else -1)

    def seen(self, relay, k0=None, **place):
        """In pu, for a three-phase fault or, given k0, an earth fault. NaN where the relay carries no current."""
        v1, i1 = self.at_relay(relay, self.solve(**place))
        if k0 is None:
            return v1 / i1 if abs(i1) > 1e-6 else complex(np.nan, np.nan)
        zero = self.solve(**place, zero=True)
        v0, i0 = self.at_relay(relay, zero)
        if abs(zero.z) > 1e6 or abs(3 * i0) < 1e-6:
            return complex(np.nan, np.nan)
        return (2 * v1 + v0) / (2 * i1 + i0 + 3 * k0 * i0)

    def ends_at(self, bus):
        """(branch, far bus, whether this is its from end) for the branches in service at a bus."""
        topology = self.topology
        on = np.flatnonzero(topology.branch_on & ~topology.branch_open_ended)
        leaving = [(row, topology.to_bus[row], True) for row in on if topology.from_bus[row] == bus]
        return leaving + [(row, topology.from_bus[row], False) for row in on if topology.to_bus[row] == bus]

    def relay_buses(self, relay):
        line = self.grid.relay_branch[relay]
        ends = self.topology.from_bus[line], self.topology.to_bus[line]
        return ends if self.grid.relay_at_from[relay] else ends[::-1]

    def least_seen(self, relay, end, start=0.85, k0=None, points=2, counts=lambda z: True):
        """The least forward reactance from `start` along a next line to its far bus, or behind a transformer."""
        branch, far, from_here = end
        places = [] if far == self.relay_buses(relay)[0] else [{"bus": far}]
        if self.grid.branches.is_line[branch]:
            shares = np.linspace(start, 1, points)[:-1]
            places += [{"branch": branch, "from_end": m if from_here else 1 - m} for m in shares]
        seen = [self.seen(relay, k0, **place) for place in places]
        return min((z.imag for z in seen if z.imag > 0 and counts(z)), default=np.inf)
