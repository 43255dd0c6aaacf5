"""The constant-current (Zbus) estimate of any change: every injection keeps its current of the AC flow.

Loads, generators, shunts and line charging all count as injections, and each reference bus keeps its voltage. Solving
Y' V' = I on the changed network gives what the compensating currents of (diag(z) + A Z A^T) Ic = A V give, and also
holds where the change splits a bus or an island.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.grid.network import Branches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import process_topology
from zonewatch.security.ac.solution import Flow
from zonewatch.security.ac.zbus import LoadFlowZbus


@dataclass(frozen=True)
class Shift:
    """Generation that moves between two buses, by their rows."""

    from_bus: int
    to_bus: int
    p_mw: float


@dataclass(frozen=True, eq=False)
class Phasors:
    """Per unit: the voltage at each model bus, and the current into each branch, as [from or to, branch]."""

    voltage: Complexes
    current: Complexes
    mva: Floats
    """Per branch, at the end where it is larger."""


class ConstantCurrents:
    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.zbus = LoadFlowZbus(flow.snapshot.topology)
        self.end_bus = flow.end_bus.reshape(2, -1)
        self.series = self.zbus.currents(flow.voltage[:, None])[:, 0]
        y, ends = flow.admittance.ends @ flow.voltage, at_ends(self.zbus, self.series[:, None])[:, :, 0]
        self.charging: Complexes = y.reshape(2, -1) - ends

    def current_of(self, mva: Complexes, buses: Ints) -> Complexes:
        voltage = self.flow.voltage[buses]
        return np.asarray((mva / np.where(voltage == 0, 1, voltage)).conj() / self.flow.snapshot.grid.base_mva)

    @cached_property
    def _injected(self) -> Complexes:
        """Per model bus, into the series impedances."""
        flow, grid = self.flow, self.flow.snapshot.grid
        shunts = grid.shunts
        injected = self.current_of(flow.bus_mva, np.arange(len(grid.buses)))
        admittance = (shunts.g_mw + 1j * shunts.b_mvar) * shunts.in_service / grid.base_mva
        np.subtract.at(injected, shunts.bus, admittance * flow.voltage[shunts.bus])
        np.subtract.at(injected, self.end_bus, self.charging)
        return injected

    def after(self, snapshot: Snapshot, shifts: Sequence[Shift] = ()) -> Phasors:
        """`snapshot` is the flow's own, with breakers switched or loads dropped.

        A shift is one current, in phase with the voltage of the bus that takes over.
        """
        flow, before, grid, topology = self.flow, self.flow.snapshot, snapshot.grid, snapshot.topology
        injected = self._injected.copy()
        stopped = flow.generator_mva * ~topology.generator_on
        dropped = (before.p_mw.loads - snapshot.p_mw.loads) + 1j * (before.q_mvar.loads - snapshot.q_mvar.loads)
        np.subtract.at(injected, grid.generators.bus, self.current_of(stopped, grid.generators.bus))
        np.add.at(injected, grid.loads.bus, self.current_of(dropped * before.topology.load_on, grid.loads.bus))
        for shift in shifts:
            moved = shift.p_mw / grid.base_mva / flow.voltage[shift.to_bus].conj()
            np.add.at(injected, [shift.to_bus, shift.from_bus], [moved, -moved])
        zbus, total = LoadFlowZbus(topology), np.zeros_like(injected)
        np.add.at(total, topology.bus_of, injected)
        voltage = flow.voltage + zbus.voltages((total - zbus.matrix @ flow.voltage)[:, None])[:, 0]
        voltage = voltage[topology.bus_of] * topology.bus_live
        current = at_ends(zbus, zbus.currents(voltage[:, None]))[:, :, 0]
        current += self.charging * (topology.closed[: self.end_bus.size].reshape(2, -1) & (voltage[self.end_bus] != 0))
        current[:, grid.branches.is_tie & topology.branch_closed] = np.nan
        return Phasors(voltage, current, np.abs(voltage[self.end_bus] * current).max(axis=0) * grid.base_mva)


def at_ends(zbus: LoadFlowZbus, series: Complexes) -> Complexes:
    """From [branch, case] in the series impedances to [from or to, branch, case] at the terminals."""
    return np.stack([series / zbus.ratio.conj()[:, None], -series])


@dataclass(frozen=True)
class NewLine:
    from_bus: int
    to_bus: int
    z_pu: complex


def with_open_lines(snapshot: Snapshot, lines: Sequence[NewLine]) -> Snapshot:
    """The same state of a grid that has these further lines, open at both ends. They are its last branches."""
    grid = snapshot.grid
    ids = grid.buses.id
    added = Branches.of(
        id=[f"new:{ids[line.from_bus]}-{ids[line.to_bus]}-{number}" for number, line in enumerate(lines, 1)],
        from_bus=[line.from_bus for line in lines],
        to_bus=[line.to_bus for line in lines],
        r_pu=[line.z_pu.real for line in lines],
        x_pu=[line.z_pu.imag for line in lines],
    )
    columns = {name: np.concatenate([old, getattr(added, name)]) for name, old in grid.branches.arrays().items()}
    larger = replace(grid, branches=Branches.of(**columns))
    count = len(grid.branches)
    closed = np.insert(snapshot.closed, np.repeat([count, 2 * count], len(lines)), False)
    return replace(snapshot, topology=process_topology(larger, closed))
