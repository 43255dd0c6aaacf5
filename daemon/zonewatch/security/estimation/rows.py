"""The measurement equations. They depend on the topology and on which points have a value, not on the values.

A meter at a branch end, or of a voltage, is one row. The injection of an electrical bus is a row only if all of it is
known: it is then the sum of several meters, or of none, which is a zero injection.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.security.estimation.network import ACTIVE, CURRENT, REACTIVE, VOLTAGE, MeasurementModel
from zonewatch.security.estimation.observability import Observability
from zonewatch.security.estimation.readings import Readings

_Part = tuple[Ints, Ints, Ints]
"""The slots of some rows, and their members as pairs of a row among them and a point."""


@dataclass(frozen=True, eq=False)
class MeasurementRows:
    network: MeasurementModel
    available: Bools
    loaded: Bools
    """Per bus of the model, whether anything but generators is connected."""
    slots: Ints
    members: Any
    """Rows by points: the meters whose sum each row is."""
    used: Bools
    """The points that have a say in the estimate, if only in sharing an injection between generators and loads."""

    @classmethod
    def of(cls, network: MeasurementModel, readings: Readings, available: Bools, loaded: Bools) -> MeasurementRows:
        topology, size = network.topology, len(loaded)
        used = available & readings.energised(topology)[:, None]
        used[readings.ends] &= ~np.tile(topology.grid.branches.is_tie, 2)[:, None]
        used[readings.generators, 2] &= _feeds_alone(network, loaded)
        end, kind = np.nonzero(used[readings.ends])
        buses, units = np.flatnonzero(used[:size, 2]), np.flatnonzero(used[readings.generators, 2])
        units += readings.generators.start
        parts = [
            _single(network.slot(kind, network.size + end), 3 * (size + end) + kind),
            _single(network.slot(VOLTAGE, network.position[buses]), 3 * buses + 2),
            _single(network.slot(CURRENT, network.position[readings.bus[units]]), 3 * units + 2),
            *_injections(network, readings, used, loaded, ACTIVE),
            *_injections(network, readings, used, loaded, REACTIVE),
        ]
        starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        row = np.concatenate([start + part[1] for start, part in zip(starts, parts, strict=False)])
        point = np.concatenate([part[2] for part in parts])
        members = csr_array((np.ones(len(row)), (row, point)), shape=(starts[-1], used.size))
        return cls(network, available, loaded, np.concatenate([part[0] for part in parts]), members, used)

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def observability(self) -> Observability:
        return Observability.of(self.network, self.slots)

    @cached_property
    def kind(self) -> Ints:
        return self.slots // self.network.terminals

    @cached_property
    def terminal(self) -> Ints:
        return self.slots % self.network.terminals

    @cached_property
    def without_powers(self) -> Bools:
        """The rows whose bus or branch lacks a row for P or for Q."""
        size, metered = self.network.size, self.network.marked(self.slots)[:CURRENT]
        on_branch = metered[:, size:].reshape(2, 2, -1).any(axis=1).all(axis=0)
        return np.asarray(~np.concatenate([metered[:, :size].all(axis=0), on_branch, on_branch])[self.terminal])

    def points(self, row: int) -> list[int]:
        """A row's meters. For a zero injection, the point that would measure it."""
        points = self.members.indices[self.members.indptr[row] : self.members.indptr[row + 1]].tolist()
        return list(points) or [int(3 * self.network.buses[self.terminal[row]] + self.kind[row])]


def _single(slots: Ints, points: Ints) -> _Part:
    return slots, np.arange(len(slots)), points


def _feeds_alone(network: MeasurementModel, loaded: Bools) -> Bools:
    """The generators whose current is their bus's injection."""
    topology = network.topology
    feeding = topology.sum_by_bus(topology.grid.generators.bus, topology.generator_on.astype(float))
    feeding += topology.sum_by_bus(np.arange(len(loaded)), loaded.astype(float))
    return np.asarray(feeding[topology.generator_bus] == 1)


def _injections(network: MeasurementModel, readings: Readings, used: Bools, loaded: Bools, kind: int) -> list[_Part]:
    """By the buses' own meters where they have one; and again by the generators', where that shares no meter."""
    topology, size = network.topology, len(loaded)
    unit_bus, at_bus, at_unit = topology.grid.generators.bus, used[:size, kind], used[readings.generators, kind]

    def nowhere(flags: Bools) -> Bools:
        return np.asarray(np.bincount(network.position, flags & topology.bus_live, network.size) == 0)

    def part(chosen: Bools, buses: Bools, units: Bools) -> _Part:
        meters = np.concatenate([np.flatnonzero(buses), readings.generators.start + np.flatnonzero(units)])
        at = network.position[readings.bus[meters]]
        rows = np.cumsum(chosen) - 1
        return network.slot(kind, np.flatnonzero(chosen)), rows[at[chosen[at]]], 3 * meters[chosen[at]] + kind

    unknown = loaded | (np.bincount(unit_bus, topology.generator_on & ~at_unit, size) > 0)
    generating = np.bincount(unit_bus, at_unit, size) > 0
    twice = nowhere(unknown | (at_bus != generating)) & ~nowhere(at_bus)
    return [
        part(nowhere(unknown & ~at_bus), at_bus, at_unit & ~at_bus[unit_bus]),
        part(twice, np.zeros(size, dtype=bool), at_unit),
    ]
