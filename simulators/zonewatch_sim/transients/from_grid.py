"""A few lines of a grid as travelling-wave lines, inside the Thevenin equivalent of all the rest.

The equivalent is the bus impedance matrix at the lines' buses with those lines taken out, in both sequences. So it
holds the infeed at every bus and the paths around the lines, and at the system's frequency it is exact.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zonewatch.faults.impedances import base_ohm, impedances_of
from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.lines import ZERO_OVER_POSITIVE_CAPACITANCE, is_coupled, line_data
from zonewatch.faults.records.location import LineData
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.sequences import SequenceNetworks
from zonewatch.grid.arrays import Bools, Complexes, Floats
from zonewatch.grid.factors import Factors
from zonewatch.grid.network import Branches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, UnsolvedError
from zonewatch.inputs.listing import some
from zonewatch_sim.transients.circuit import Circuit, WaveLine, by_mode

# Ties each bus to the reference, so that one with no source, or no earth, has an impedance too.
_LEAK_OHM = 1e6 * (1 + 0.1j)
_USUAL_OHM_KM = 0.4


class Surroundings:
    """Makes circuits from some of a grid's lines. A line is named by a breaker: the end that counts as its start."""

    def __init__(self, snapshot: Snapshot, ends: Sequence[int], faults: FaultOptions, records: RecordOptions) -> None:
        self._grid, self._topology, self._speed_km_s = snapshot.grid, snapshot.topology, records.wave_speed_km_s
        grid, couplings = self._grid, self._grid.couplings
        self._branches = [end % len(grid.branches) for end in ends]
        self._impedances = impedances_of(grid, faults)
        self._data = {branch: self._usable(branch) for branch in self._branches}
        apart = ~np.isin(couplings.branch_a, self._branches) & ~np.isin(couplings.branch_b, self._branches)
        networks = SequenceNetworks(replace(grid, couplings=couplings.take(apart)), self._impedances)
        stamps = networks.positive(self._topology), networks.zero(self._topology)
        self._sequences = [(Factors(each.matrix()), each.grounded) for each in stamps]

    def _usable(self, branch: int) -> LineData:
        branches = self._grid.branches
        if not self._topology.branch_on[branch]:
            raise InputError(f"line {branches.id[branch]} is open or dead, so a fault on it cannot be simulated")
        if not carries_waves(branches)[branch]:
            raise InputError(f"{branches.id[branch]} is no line of positive reactance, so it carries no waves")
        return line_data(self._grid, self._impedances, branch)

    @property
    def assumed(self) -> tuple[str, ...]:
        ids = self._grid.branches.id
        notes = [f"Assumed in the grid: {text}." for text in self._impedances.assumptions]
        if unknown := [ids[branch] for branch, data in self._data.items() if not data.b1_s]:
            notes.append(f"No charging is given for {some(unknown)}: that of an overhead line is assumed.")
        if coupled := [ids[branch] for branch in self._branches if is_coupled(self._grid, branch)]:
            notes.append(f"The mutual coupling of {some(coupled)} is left out, so earth faults may be seen elsewhere.")
        return tuple(notes)

    def circuit(self, ends: Sequence[int], load_mw: float = 0.0, recorded: tuple[int, ...] = (0,)) -> Circuit:
        """Each line starts at a bus of an earlier one. `recorded` has the places of those whose to ends are recorded.

        Before the fault, `load_mw` flows from the first bus, which is at nominal voltage, through the lines as far as
        the first of those.
        """
        grid, count = self._grid, len(self._grid.branches)
        pairs = self._topology.bus_of[grid.breakers.bus[[[end, (end + count) % (2 * count)] for end in ends]]].tolist()
        buses = list(dict.fromkeys(bus for pair in pairs for bus in pair))
        places = [(buses.index(start), buses.index(end)) for start, end in pairs]
        data = [self._data[end % count] for end in ends]
        first_bus = grid.breakers.bus[ends[0]]
        ohm = float(base_ohm(grid)[first_bus])
        z1 = self._equivalent(0, buses, places, [line.z1_ohm for line in data], ohm)
        z0 = self._equivalent(1, buses, places, [line.z0_ohm or 0j for line in data], ohm)
        peak_v = 1e3 * float(grid.buses.base_kv[first_bus]) * math.sqrt(2 / 3)
        load_a = 2e6 * load_mw / (3 * peak_v)
        drop_v = {0: 0j}
        for number, ((start, end), line) in enumerate(zip(places, data, strict=True)):
            drop_v.setdefault(end, drop_v[start] + line.z1_ohm * load_a * (number <= recorded[0]))
        loaded_bus = places[recorded[0]][1]
        if not abs(drop_v[loaded_bus]) < peak_v:
            raise InputError(f"line {grid.branches.id[ends[0] % count]} cannot carry a load of {load_mw:g} MW")
        emf_v = peak_v - np.array(list(drop_v.values())) + (z1[:, 0] - z1[:, loaded_bus]) * load_a
        x_ohm = by_mode(z1.imag, z0.imag)
        if np.linalg.eigvalsh(x_ohm).min() <= 0:
            raise UnsolvedError("the grid around this line is capacitive, and only inductive sources are simulated")
        lines = tuple(self._line(*place, line) for place, line in zip(places, data, strict=True))
        r_ohm = _passive(by_mode(z1.real, z0.real))
        return Circuit(grid.frequency_hz, lines, r_ohm, x_ohm / self._omega, emf_v, recorded)

    @property
    def _omega(self) -> float:
        return 2 * math.pi * self._grid.frequency_hz

    def _equivalent(
        self, sequence: int, buses: list[int], places: list[tuple[int, int]], line_ohm: list[complex], ohm: float
    ) -> Complexes:
        factors, grounded = self._sequences[sequence]
        z = ohm * factors.columns(np.array(buses))[:, buses]
        if grounded[buses[0]]:
            y = np.linalg.inv(z)
        else:
            # A part that floats is tied down somewhere, and only the differences between its buses mean anything.
            differences = np.eye(len(buses))[1:] - np.eye(len(buses))[0]
            y = differences.T @ np.linalg.solve(differences @ z @ differences.T, differences)
        for place, series_ohm in zip(places, line_ohm, strict=True):
            y[np.ix_(place, place)] -= np.array([[1, -1], [-1, 1]]) / series_ohm
        return np.asarray(np.linalg.inv(y + np.eye(len(buses)) / _LEAK_OHM), dtype=complex)

    def _line(self, from_bus: int, to_bus: int, data: LineData) -> WaveLine:
        z0 = data.z0_ohm or 0j
        l_h = by_mode(data.z1_ohm.imag, z0.imag) / self._omega
        travel_s = (data.length_km or data.z1_ohm.imag / _USUAL_OHM_KM) / self._speed_km_s
        c1_f = data.b1_s / self._omega or travel_s**2 / l_h[1]
        r_ohm = by_mode(data.z1_ohm.real, z0.real).clip(min=0)
        return WaveLine(from_bus, to_bus, r_ohm, l_h, by_mode(c1_f, ZERO_OVER_POSITIVE_CAPACITANCE * c1_f))


def carries_waves(branches: Branches) -> Bools:
    return np.asarray(branches.is_line & (branches.x_pu > 0) & ~(branches.x0_pu <= 0))


def _passive(r_ohm: Floats) -> Floats:
    """Without the negative resistance that reduced models can have, which would let the offset grow."""
    values, vectors = np.linalg.eigh(r_ohm)
    return np.asarray(vectors * values.clip(min=0)[:, None, :] @ vectors.swapaxes(1, 2))
