"""Buses that the breakers make live and whose meters read nothing: their supply is probably lost.

One meter at zero is a failed meter, and one load at zero is ordinary. So the buses that no reading shows to be live
are joined into regions, and a region counts as dead if

- two or more of its loads, and most of them, read zero, and so does every branch that leads into it; or
- one of its voltages reads zero, and another of its meters does too. Then only the buses without voltage are named.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.listing import listed
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.estimation.readings import LIVE_PU
from zonewatch.security.state import OperatingState

_DEAD_PU = 0.1
_DEVIATIONS = 5.0
_IDLE_SHARE = 0.05
"""Of the median load. Where loads are smaller than the meters' noise, only less than this is no power at all."""


@dataclass(frozen=True, eq=False)
class ZeroReadings:
    """The meters that read nothing, and those that read something. Rows are those of `Points`."""

    no_voltage: Ints
    no_power: Ints
    """Rows whose active power reads zero."""
    carries: Bools
    """Per row, whether it reads active power."""
    alive: Bools
    """Per row, whether it reads any power, or a voltage."""
    outdated: Bools | None = None
    """Per point, whether its reading may be from before a switching that brought the supply back."""

    @classmethod
    def of(cls, trusted: Measurements, last_known: Measurements, options: EstimationOptions) -> ZeroReadings | None:
        """None if too few read zero. A zero counts while it is stale, so that silence does not end the alarm."""
        grid = trusted.grid
        base_kv, noise_mw = grid.buses.known_kv, _DEVIATIONS * options.min_error_pu * grid.base_mva
        no_voltage = np.flatnonzero(np.abs(last_known.buses[:, 2]) < _DEAD_PU * base_kv)
        has_voltage = trusted.buses[:, 2] > LIVE_PU[0] * base_kv
        if not len(no_voltage) and has_voltage[grid.loads.bus].all():
            return None
        known_mw = np.abs(last_known.values[::3])
        no_power = np.flatnonzero(known_mw <= noise_mw)
        if len(no_voltage) + len(no_power) < 2:
            return None
        loads_mw = grid.loads.p_mw[grid.loads.p_mw > 0]
        if not len(no_voltage) and len(loads_mw):
            no_power = no_power[known_mw[no_power] <= _IDLE_SHARE * np.median(loads_mw)]
        carries = np.abs(trusted.values[::3]) > noise_mw
        alive = carries | (np.abs(trusted.values[1::3]) > noise_mw)
        alive[: len(base_kv)] |= has_voltage
        return cls(no_voltage, no_power, carries, alive)

    def renewed(self) -> ZeroReadings:
        """Without the zeros that are outdated."""
        if self.outdated is None:
            return self
        no_voltage = self.no_voltage[~self.outdated[3 * self.no_voltage + 2]]
        no_power = self.no_power[~self.outdated[3 * self.no_power]]
        return replace(self, no_voltage=no_voltage, no_power=no_power)


@dataclass(frozen=True, eq=False)
class DeadBuses:
    topology: Topology
    """As reported."""
    dead: Bools
    """Per bus of the model."""
    is_confirmed: bool
    """Whether readings from after the last switching show it."""

    @classmethod
    def find(cls, topology: Topology, readings: ZeroReadings | None) -> DeadBuses | None:
        if readings is None or not (dead := _dead(topology, readings)).any():
            return None
        return cls(topology, dead[topology.bus_of], bool(_dead(topology, readings.renewed()).any()))

    @property
    def loads(self) -> Bools:
        return np.asarray(self.topology.load_on & self.dead[self.topology.grid.loads.bus])

    @property
    def normal_load_mw(self) -> float:
        return float(np.maximum(self.topology.grid.loads.p_mw[self.loads], 0).sum())

    @property
    def text(self) -> str:
        """A sentence without its full stop."""
        grid = self.topology.grid
        buses = np.unique(grid.loads.bus[self.loads]) if self.loads.any() else np.flatnonzero(self.dead)
        places = listed([grid.bus_label(bus) for bus in buses.tolist()], 3)
        return (
            f"Supply is probably lost at {places} (normally {self.normal_load_mw:.4g} MW), where the meters read "
            "nothing though the breakers are reported closed"
        )

    def graver(self, studied: OperatingState) -> OperatingState:
        """The state that these buses give, or the studied one if that is worse."""
        own = OperatingState("extreme" if self.normal_load_mw else "unknown", f"{self.text}.")
        if not self.is_confirmed:
            own = OperatingState("unknown", "Meters that read nothing have not reported since the switching.")
        return max(own, studied, key=lambda it: it.gravity)

    def cut_off(self, snapshot: Snapshot) -> Snapshot:
        """With the branches and generators at these buses open, so that the rest of the grid can be studied."""
        breakers, closed = snapshot.grid.breakers, snapshot.closed.copy()
        ends = slice(breakers.generators.stop)
        closed[ends] &= ~self.dead[breakers.bus[ends]]
        return snapshot.with_closed(closed)


def _dead(topology: Topology, readings: ZeroReadings) -> Bools:
    """Per electrical bus."""
    grid = topology.grid
    size, count = len(grid.buses), len(grid.branches)
    bus = topology.bus_of[Points(grid).bus]
    ends = np.stack([topology.from_bus, topology.to_bus])
    quiet = topology.bus_on.copy()
    quiet[bus[readings.alive]] = False
    carries = readings.carries[size : size + 2 * count].reshape(2, -1).any(axis=0)
    quiet[ends[:, topology.branch_on & carries]] = False

    # The meter of a branch or a generator that is off says nothing about its bus.
    telling = np.concatenate([np.ones(size, dtype=bool), topology.branch_on, topology.branch_on, topology.generator_on])
    no_power = np.zeros(len(bus), dtype=bool)
    no_power[readings.no_power] = True
    no_power &= telling
    voltages = np.bincount(bus[readings.no_voltage], minlength=size) * quiet
    zeros = voltages + np.bincount(bus[no_power], minlength=size) * quiet
    if zeros.sum() < 2:
        return np.zeros(size, dtype=bool)

    inside = topology.branch_on & quiet[ends].all(axis=0)
    region = components(size, ends[0, inside], ends[1, inside])
    idle = no_power[size : size + 2 * count].reshape(2, -1).any(axis=0)
    may_feed = topology.branch_on & ~inside & ~idle
    is_sealed = np.bincount(region[ends[:, may_feed]].ravel(), minlength=size) == 0
    loaded = topology.sum_by_bus(grid.loads.bus, grid.loads.p_mw * topology.load_on) > 0
    idle_loads = np.bincount(region, loaded & (zeros > 0), size)
    by_power = is_sealed & (idle_loads >= 2) & (2 * idle_loads > np.bincount(region, loaded, size))
    by_voltage = (np.bincount(region, voltages, size) > 0) & (np.bincount(region, zeros, size) >= 2)
    return np.asarray(quiet & (by_power[region] | (by_voltage[region] & (voltages > 0))))
