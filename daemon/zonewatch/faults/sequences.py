"""The admittance matrices of the positive- and zero-sequence networks. Charging, shunts and loads are left out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from zonewatch.caching import cached_property
from zonewatch.faults.impedances import Impedances, base_ohm
from zonewatch.grid.arrays import Bools, Complexes, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import InputError


@dataclass(frozen=True, eq=False)
class AdmittanceStamps:
    """The terms of an admittance matrix. Each element keeps its places in every topology, so two compare quickly."""

    row: Ints
    column: Ints
    value: Complexes
    grounded: Bools
    """Per bus, whether the network leads from it to the reference. Impedances at other buses mean nothing."""

    def matrix(self) -> Any:
        size, used = len(self.grounded), self.value != 0
        return csc_array((self.value[used], (self.row[used], self.column[used])), shape=(size, size))

    def change_from(self, base: AdmittanceStamps) -> tuple[Ints, Ints, Complexes]:
        """Rows, columns and values of what must be added to the base."""
        differs = np.flatnonzero((self.value != base.value) | (self.row != base.row) | (self.column != base.column))
        return (
            np.concatenate([self.row[differs], base.row[differs]]),
            np.concatenate([self.column[differs], base.column[differs]]),
            np.concatenate([self.value[differs], -base.value[differs]]),
        )


@dataclass(frozen=True, eq=False)
class SeriesAdmittance:
    """Zero-sequence series admittances: branch a carries own[a] drop[a], plus mutual[k] drop[b[k]] where a[k] is a.

    A drop is the voltage of the from end less that of the to end.
    """

    own: Complexes
    a: Ints
    b: Ints
    mutual: Complexes


class SequenceNetworks:
    """Assembles both networks for any topology of one grid."""

    def __init__(self, grid: Grid, impedances: Impedances) -> None:
        self.grid, self.impedances = grid, impedances
        branches = grid.branches
        self._y1 = np.where(branches.is_tie, 0, 1 / np.where(branches.is_tie, 1, impedances.branch_z1))
        self.series1_size = np.abs(self._y1)
        self._y0, self.earth_from, self.earth_to = _zero_sequence_paths(grid, impedances)
        """Per branch, the zero-sequence admittance to earth at each end."""
        self._coupled = _coupled_sets(grid, impedances)
        branches_pass = np.all((self._y0 != 0) | branches.is_tie)
        self._earthed_throughout = bool(branches_pass and np.all(impedances.generator_y0[grid.generators.is_source]))

    def positive(self, topology: Topology) -> AdmittanceStamps:
        grid, impedances = self.grid, self.impedances
        motor_on = grid.motors.in_service & topology.bus_live[grid.motors.bus]
        bus = np.concatenate([topology.generator_bus, topology.bus_of[grid.motors.bus]])
        shunt = np.concatenate([impedances.generator_y1 * topology.generator_on, impedances.motor_y1 * motor_on])
        series = self._y1 * topology.branch_on
        fed = np.all(impedances.generator_y1[grid.generators.is_source])
        return self._stamps(topology, series, bus, shunt, all_grounded=bool(fed))

    def zero(self, topology: Topology, series: SeriesAdmittance | None = None) -> AdmittanceStamps:
        """The zero-sequence matrix. An earthed winding goes on earthing its side while the delta's breaker is open."""
        breakers, closed, live = self.grid.breakers, topology.closed, topology.bus_live
        at_from, at_to = np.flatnonzero(self.earth_from), np.flatnonzero(self.earth_to)
        bus = np.concatenate([topology.generator_bus, topology.from_bus[at_from], topology.to_bus[at_to]])
        generators = self.impedances.generator_y0 * topology.generator_on
        from_windings = self.earth_from[at_from] * closed[breakers.from_ends][at_from]
        to_windings = self.earth_to[at_to] * closed[breakers.to_ends][at_to]
        shunt = live[bus] * np.concatenate([generators, from_windings, to_windings])
        series = series or self.zero_series(topology)
        stamps = self._stamps(topology, series.own, bus, shunt, self._earthed_throughout)
        if not len(series.a):
            return stamps
        f, t, a, b, y = topology.from_bus, topology.to_bus, series.a, series.b, series.mutual
        return AdmittanceStamps(
            np.concatenate([stamps.row, f[a], t[a], f[a], t[a]]),
            np.concatenate([stamps.column, f[b], t[b], t[b], f[b]]),
            np.concatenate([stamps.value, y, y, -y, -y]),
            stamps.grounded,
        )

    def zero_series(self, topology: Topology) -> SeriesAdmittance:
        """The inverse of each set's impedance matrix, over its lines that are in service or earthed at both ends."""
        on = topology.branch_on
        own = self._y0 * on
        carries = (topology.branch_closed & topology.bus_live[topology.from_bus]) | earthed_at_both_ends(topology)
        a, b, mutual = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0, np.complex128)]
        for lines, z in self._coupled:
            diagonal = np.eye(lines.shape[1], dtype=bool)
            y = np.linalg.inv(np.where(diagonal | (carries[lines][:, :, None] & carries[lines][:, None, :]), z, 0))
            y *= on[lines][:, :, None] & on[lines][:, None, :]
            own[lines] = y[:, diagonal]
            first, second = np.nonzero(~diagonal)
            a.append(lines[:, first].ravel())
            b.append(lines[:, second].ravel())
            mutual.append(y[:, first, second].astype(np.complex128).ravel())
        return SeriesAdmittance(own, np.concatenate(a), np.concatenate(b), np.concatenate(mutual))

    @cached_property
    def _inverse_ratio(self) -> Any:
        ratio = self.impedances.branch_ratio
        return 1.0 if np.all(ratio == 1) else 1 / ratio

    def _stamps(
        self, topology: Topology, series: Complexes, bus: Ints, shunt: Complexes, all_grounded: bool
    ) -> AdmittanceStamps:
        """One bus of each part that floats is tied down. No current flows in that tie, and the matrix is regular."""
        f, t, buses = topology.from_bus, topology.to_bus, np.arange(len(topology.bus_of))
        if all_grounded:
            grounded, tied = topology.bus_on, ~topology.bus_on
        else:
            grounded, tied = _grounding(len(buses), f[series != 0], t[series != 0], bus[shunt != 0])
        across = -series * self._inverse_ratio
        row = np.concatenate([f, t, f, t, bus, buses])
        column = np.concatenate([f, t, t, f, bus, buses])
        at_from = -across * self._inverse_ratio
        value = np.concatenate([at_from, series, across, across, shunt, tied], dtype=np.complex128)
        return AdmittanceStamps(row, column, value, grounded)


def earthed_at_both_ends(topology: Topology) -> Bools:
    """Per branch: out of service, with an earthing switch closed at each end."""
    grid = topology.grid
    switches, closed = grid.earthing_switches, topology.closed[grid.breakers.earthing]
    earthed = np.zeros((2, len(grid.branches)), dtype=bool)
    at_from = switches.bus == grid.branches.from_bus[switches.branch]
    earthed[at_from[closed].astype(np.intp), switches.branch[closed]] = True
    return np.asarray(earthed[0] & earthed[1] & ~topology.branch_on)


def _grounding(size: int, a: Ints, b: Ints, earthed_buses: Ints) -> tuple[Bools, Bools]:
    part = components(size, a, b)
    earthed = np.bincount(part[earthed_buses], minlength=size) > 0
    first = np.zeros(size, dtype=bool)
    first[np.unique(part, return_index=True)[1]] = True
    return earthed[part], first & ~earthed[part]


def _zero_sequence_paths(grid: Grid, impedances: Impedances) -> tuple[Complexes, Complexes, Complexes]:
    """Admittances through each branch, and to earth at its from and its to end.

    Two earthed stars pass the current on. An earthed star opposite a delta, and an earthed zigzag opposite anything,
    lead it to earth. Everything else blocks it. A neutral impedance counts three times.
    """
    branches, ohm = grid.branches, np.nan_to_num(base_ohm(grid), nan=np.inf)
    z0, squared = impedances.branch_z0, impedances.branch_ratio**2
    neutral_from = 3 * (branches.neutral_r_from_ohm + 1j * branches.neutral_x_from_ohm) / ohm[branches.from_bus]
    neutral_to = 3 * (branches.neutral_r_to_ohm + 1j * branches.neutral_x_to_ohm) / ohm[branches.to_bus]
    near = np.where(branches.is_line | (branches.winding_from == ""), "YN", branches.winding_from)
    far = np.where(branches.is_line | (branches.winding_to == ""), "YN", branches.winding_to)
    through = (near == "YN") & (far == "YN") & ~branches.is_tie
    earths_from = (near == "ZN") | ((near == "YN") & (far == "D"))
    earths_to = (far == "ZN") | ((far == "YN") & (near == "D"))
    return (
        through / (z0 + neutral_from / squared + neutral_to),
        earths_from / (z0 * squared + neutral_from),
        earths_to / (z0 + neutral_to),
    )


def _coupled_sets(grid: Grid, impedances: Impedances) -> list[tuple[Ints, Complexes]]:
    """For each size of set of mutually coupled lines: the lines [set, line] and their impedances [set, line, line]."""
    couplings, count = grid.couplings, len(grid.branches)
    if not len(couplings):
        return []
    a, b = couplings.branch_a, couplings.branch_b
    zm = couplings.rm_pu + 1j * couplings.xm_pu
    part = components(count, a, b)
    size, order = np.bincount(part)[part], np.argsort(part, kind="stable")
    sets = []
    for width in np.unique(size[a]).tolist():
        lines = order[size[order] == width].reshape(-1, width)
        place = np.zeros(count, dtype=np.intp)
        place[lines.ravel()] = np.arange(lines.size)
        z = impedances.branch_z0[lines][:, :, None] * np.eye(width)
        here = size[a] == width
        which, i, j = place[a[here]] // width, place[a[here]] % width, place[b[here]] % width
        z[which, i, j] = z[which, j, i] = zm[here]
        if (impossible := np.linalg.eigvalsh(z.imag)[:, 0] <= 0).any():
            names = ", ".join(grid.branches.id[lines[impossible][0]])
            raise InputError(f"couplings: the mutual reactance xm_pu of {names} is not below their own x0_pu")
        sets.append((lines, z))
    return sets
