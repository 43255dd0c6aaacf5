"""The state of the grid at one time: switch states and injections. Every study starts from one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology, process_topology


@dataclass(frozen=True, eq=False)
class Injections:
    """Active or reactive power per generator and per load, whether or not each is connected."""

    generators: Floats
    loads: Floats
    other: Floats
    """Per bus, a metered injection that the model has no generator or load for."""

    def net(self, topology: Topology) -> Floats:
        """Generation less load at each electrical bus, of what is connected and live. Shunts are not in it."""
        grid = topology.grid
        return (
            topology.sum_by_bus(grid.generators.bus, self.generators * topology.generator_on)
            - topology.sum_by_bus(grid.loads.bus, self.loads * topology.load_on)
            + topology.sum_by_bus(np.arange(len(grid.buses)), self.other * topology.bus_live)
        )

    def metered(self, topology: Topology, at_generators: Floats, at_buses: Floats) -> Injections:
        """Replace the model's values by those measured (not NaN).

        What a bus's meter leaves unexplained goes to its loads; failing those, to its unmetered generators.
        """
        grid = topology.grid
        size, generator_bus, load_bus = len(grid.buses), grid.generators.bus, grid.loads.bus
        unmetered = np.isnan(at_generators)
        generators = np.where(unmetered, self.generators, at_generators)
        modelled = (
            np.bincount(generator_bus, generators * topology.generator_on, size)
            - np.bincount(load_bus, self.loads * topology.load_on, size)
            + self.other
        )
        excess = np.where(np.isnan(at_buses) | ~topology.bus_live, 0.0, at_buses - modelled)
        changed = []
        for values, bus, free, sign in (
            (self.loads, load_bus, topology.load_on, -1.0),
            (generators, generator_bus, unmetered & topology.generator_on, 1.0),
        ):
            weight = (np.abs(values) + 1e-9) * free
            total = np.bincount(bus, weight, size)
            changed.append(values + sign * excess[bus] * weight / np.where(total > 0, total, 1.0)[bus])
            excess = np.where(total > 0, 0.0, excess)
        return Injections(generators=changed[1], loads=changed[0], other=self.other + excess)


@dataclass(frozen=True, eq=False)
class Snapshot:
    topology: Topology
    p_mw: Injections
    q_mvar: Injections
    v_set_pu: Floats
    """Per generator."""
    revision: int = 0

    @classmethod
    def normal(cls, grid: Grid) -> Snapshot:
        """The model's own switch states and schedule."""
        nothing = np.zeros(len(grid.buses))
        return cls(
            topology=process_topology(grid, grid.breakers.normally_closed),
            p_mw=Injections(grid.generators.p_mw, grid.loads.p_mw, nothing),
            q_mvar=Injections(grid.generators.q_mvar, grid.loads.q_mvar, nothing),
            v_set_pu=grid.generators.v_set_pu,
        )

    @property
    def grid(self) -> Grid:
        return self.topology.grid

    @property
    def closed(self) -> Bools:
        return self.topology.closed

    @cached_property
    def abnormal_breakers(self) -> list[str]:
        """Ids of the breakers that are not in their normal state."""
        breakers = self.grid.breakers
        return list(breakers.id[self.closed != breakers.normally_closed])

    @cached_property
    def lost_load_mw(self) -> float:
        """Demand that is connected to a bus which no source reaches."""
        dead = self.grid.loads.in_service & ~self.topology.load_on
        return float(np.maximum(self.p_mw.loads[dead], 0.0).sum())

    def with_closed(self, closed: Bools) -> Snapshot:
        if np.array_equal(closed, self.closed):
            return self
        return replace(self, topology=process_topology(self.grid, closed.copy()))

    def with_breaker(self, number: int, closed: bool) -> Snapshot:
        states = self.closed.copy()
        states[number] = closed
        return self.with_closed(states)

    def switched(self, opened: Iterable[str] = (), closed: Iterable[str] = ()) -> Snapshot:
        """After opening and closing breakers, branches or generators, by id."""
        states = self.closed.copy()
        states[self.grid.breakers.resolve(closed)] = True
        states[self.grid.breakers.resolve(opened)] = False
        return self.with_closed(states)

    def metered(self, measured: Measurements) -> Snapshot:
        """With measured injections in place of the model's, where there are any."""
        return replace(
            self,
            p_mw=self.p_mw.metered(self.topology, measured.generators[:, 0], measured.buses[:, 0]),
            q_mvar=self.q_mvar.metered(self.topology, measured.generators[:, 1], measured.buses[:, 1]),
        )
