"""A solved AC state, and all that follows from its voltages."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, diags_array

from zonewatch.caching import cached_property
from zonewatch.faults.impedances import base_ka
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.lu import SparseLU
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.model import Grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.admittance import Admittance
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.schedule import holding_voltage, slack_weights, sum_by_island

_NOTICEABLE_MVA = 0.05


def beyond_range(grid: Grid, reference: int, p_mw: float) -> list[str]:
    """A note if a reference generator cannot really give what the flow asks of it."""
    generators = grid.generators
    gives = f"the reference {generators.id[reference]} gives {p_mw:.1f} MW"
    if p_mw > generators.p_max_mw[reference] + _NOTICEABLE_MVA:
        return [f"{gives}, more than it can"]
    return [f"{gives}, less than its minimum"] if p_mw < generators.p_min_mw[reference] - _NOTICEABLE_MVA else []


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """An AC power flow, by the rows of the model's tables. What is dead holds 0, and an unsolved island NaN."""

    snapshot: Snapshot
    options: AcOptions
    admittance: Admittance
    voltage: Complexes
    """Per unit, at every bus of the model."""
    at_limit: Ints
    """Per electrical bus, 1 or -1 where its generators are at their upper or lower reactive limit."""
    slack_mw: Floats
    """Per island, what its units give beyond their schedule."""
    iterations: int
    failures: dict[int, str]
    """Why there is no solution, by island."""

    @property
    def converged(self) -> bool:
        return not self.failures

    @property
    def all_failed(self) -> bool:
        """There are islands, and none of them has a solution."""
        return 0 < len(self.failures) == len(self.snapshot.topology.reference_bus)

    @property
    def failure(self) -> str:
        return "; ".join(self.failures.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions that the solution rests on, and the references that are beyond their limits."""
        topology, grid = self.snapshot.topology, self.snapshot.grid
        generators, notes = grid.generators, []
        for unit, bus in zip(topology.reference_generator, topology.reference_bus, strict=True):
            name, output = generators.id[unit], self.generator_mva[unit]
            if bus in topology.chosen_references:
                notes.append(f"{name} at {grid.bus_label(generators.bus[unit])} was chosen as its island's reference")
            notes += beyond_range(grid, unit, output.real)
            allowed = np.clip(output.imag, generators.q_min_mvar[unit], generators.q_max_mvar[unit])
            if self.options.q_limits and abs(output.imag - allowed) > _NOTICEABLE_MVA:
                notes.append(f"the reference {name} gives {output.imag:.1f} Mvar, beyond its limit of {allowed:.1f}")
        return tuple(notes)

    @property
    def vm_pu(self) -> Floats:
        return np.asarray(np.abs(self.voltage))

    @property
    def va_deg(self) -> Floats:
        return np.asarray(np.degrees(np.angle(self.voltage)))

    @cached_property
    def end_bus(self) -> Ints:
        """The bus at each branch end: all from ends and then all to ends, as the breakers are numbered."""
        branches = self.snapshot.grid.branches
        return np.concatenate([branches.from_bus, branches.to_bus])

    @cached_property
    def end_current_pu(self) -> Complexes:
        """Into the branch, at each branch end."""
        return np.asarray(self._modelled_current + np.concatenate([self._tie_current, -self._tie_current]))

    @cached_property
    def end_mva(self) -> Complexes:
        """P + jQ into the branch, at each branch end."""
        power = self.voltage[self.end_bus] * self.end_current_pu.conj() * self.snapshot.grid.base_mva
        return np.where(self.end_current_pu == 0, 0, power)

    @property
    def end_ka(self) -> Floats:
        return np.asarray(np.abs(self.end_current_pu) * base_ka(self.snapshot.grid)[self.end_bus])

    @property
    def from_mva(self) -> Complexes:
        return self.end_mva[: len(self.end_bus) // 2]

    @property
    def to_mva(self) -> Complexes:
        return self.end_mva[len(self.end_bus) // 2 :]

    @property
    def losses_mw(self) -> float:
        """The active losses in the branches."""
        return float(self.end_mva.real.sum())

    @cached_property
    def generator_mva(self) -> Complexes:
        """P + jQ out of each generator. Those that hold one bus stand at the same point of their reactive ranges."""
        snapshot, topology, generators = self.snapshot, self.snapshot.topology, self.snapshot.grid.generators
        on, holding = topology.generator_on, holding_voltage(snapshot)
        p = np.where(on, snapshot.p_mw.generators, 0.0)
        weight = slack_weights(snapshot, self.options)
        p[on] += weight[on] * (self.slack_mw / sum_by_island(topology, weight))[topology.island[generators.bus[on]]]
        q = np.where(on, snapshot.q_mvar.generators, 0.0)
        injected = (self.voltage * (self.admittance.bus @ self.voltage).conj()).imag * snapshot.grid.base_mva
        needed = injected - snapshot.q_mvar.net(topology) + topology.sum_by_bus(generators.bus, q * holding)
        q_min, q_max = generators.q_min_mvar[holding], generators.q_max_mvar[holding]
        q[holding] = _share_reactive(needed, topology.generator_bus[holding], q_min, q_max)
        return np.asarray(p + 1j * q)

    @cached_property
    def bus_mva(self) -> Complexes:
        """Generation less load at each bus of the model. Shunts are not in it."""
        snapshot, grid, topology = self.snapshot, self.snapshot.grid, self.snapshot.topology
        net = (snapshot.p_mw.other + 1j * snapshot.q_mvar.other) * topology.bus_live
        np.add.at(net, grid.generators.bus, self.generator_mva)
        np.subtract.at(net, grid.loads.bus, (snapshot.p_mw.loads + 1j * snapshot.q_mvar.loads) * topology.load_on)
        return np.asarray(net)

    def measurements(self) -> Measurements:
        """What perfect meters at every point would read. Kilovolts and kiloamperes need a base voltage."""
        grid = self.snapshot.grid
        kv = self.vm_pu * grid.buses.known_kv
        at_generators = kv[grid.generators.bus]
        generator_ka = np.abs(self.generator_mva) / (np.sqrt(3) * np.where(at_generators == 0, 1, at_generators))
        power = np.concatenate([self.bus_mva, self.end_mva, self.generator_mva])
        third = np.concatenate([kv, self.end_ka, generator_ka])
        return Measurements(grid, np.column_stack([power.real, power.imag, third]).ravel())

    @cached_property
    def _modelled_current(self) -> Complexes:
        return np.asarray(self.admittance.ends @ self.voltage)

    @cached_property
    def _tie_current(self) -> Complexes:
        """Through the branches of zero impedance, by Kirchhoff's current law. In a loop they count as equal."""
        grid, topology = self.snapshot.grid, self.snapshot.topology
        branches, shunts, solved = grid.branches, grid.shunts, self.vm_pu > 0
        ties = np.flatnonzero(branches.is_tie & topology.branch_closed)
        current = np.zeros(len(branches), dtype=np.complex128)
        if not len(ties):
            return current
        voltage = np.where(solved, self.voltage, 1)
        surplus = (self.bus_mva / voltage).conj() / grid.base_mva
        drawn = (shunts.g_mw + 1j * shunts.b_mvar) * shunts.in_service * voltage[shunts.bus] / grid.base_mva
        np.subtract.at(surplus, shunts.bus, drawn)
        np.subtract.at(surplus, self.end_bus, self._modelled_current)
        closed: Bools = topology.closed[grid.breakers.switches]
        a = np.concatenate([branches.from_bus[ties], grid.switches.from_bus[closed]])
        b = np.concatenate([branches.to_bus[ties], grid.switches.to_bus[closed]])
        links = (np.repeat([1.0, -1.0], len(a)), (np.concatenate([a, b]), np.tile(np.arange(len(a)), 2)))
        incidence = csc_array(links, shape=(len(voltage), len(a)))
        earthed = diags_array(1.0 * (topology.bus_of == np.arange(len(voltage))))
        laplacian = csc_array(incidence @ incidence.T + earthed, dtype=complex)
        level = SparseLU(laplacian).solve(np.where(solved, surplus, 0))
        current[ties] = np.where(np.isnan(self.voltage[a]), np.nan, level[a] - level[b])[: len(ties)]
        return current


def _share_reactive(needed: Floats, bus: Ints, low: Floats, high: Floats) -> Floats:
    """Split each bus's reactive power among its units. One without a limit takes what the others cannot."""

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(bus, values, len(needed))[bus])

    wanted, count = needed[bus], total(np.ones(len(bus)))
    bounded = np.isfinite(low) & np.isfinite(high)
    floor, span = np.where(bounded, low, 0.0), np.where(bounded, high, 0.0) - np.where(bounded, low, 0.0)
    part = np.where(total(span) > 0, span / np.where(total(span) > 0, total(span), 1.0), 1 / count)
    in_proportion = floor + part * (wanted - total(floor))
    equal = np.clip(wanted / count, low, high)
    rest = wanted - total(equal)
    able = 1.0 * np.where(rest > 0, np.isinf(high), np.isinf(low))
    able = np.where(total(able) > 0, able, 1.0)
    return np.asarray(np.where(total(bounded.astype(float)) == count, in_proportion, equal + rest * able / total(able)))
