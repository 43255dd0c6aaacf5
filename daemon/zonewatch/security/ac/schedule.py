"""The specified quantities of each electrical bus: power, voltage, reactive limits and share of the slack."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, ParallelArrays
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.security.ac.options import AcOptions

RELEASE_PU = 1e-6
"""How far a voltage or a reactive power must be on the wrong side before a bus changes its role."""
Roles = NDArray[np.signedinteger[Any]]
"""Per bus, 1 at its upper reactive limit, -1 at its lower, and otherwise 0."""
MAX_RELEASES = 2
"""A bus that has left its limit this often stays there the next time, so that the switching ends."""


@dataclass(frozen=True, eq=False)
class Schedule(ParallelArrays):
    """Per bus, in per unit. Powers and limits are net injections: generation less load."""

    power: Complexes
    """Its reactive part leaves out the units that hold the voltage."""
    regulated: Bools
    v_set: Floats
    q_min: Floats
    q_max: Floats
    slack_share: Floats
    """Only the proportions within an island count."""

    @classmethod
    def of(cls, snapshot: Snapshot, options: AcOptions) -> Schedule:
        topology = snapshot.topology
        units = np.flatnonzero(topology.generator_on)
        is_reference = np.isin(units, topology.reference_generator)
        buses = np.arange(len(topology.bus_of))
        return cls.of_units(snapshot, options, buses, topology.generator_bus[units], units, is_reference)

    @classmethod
    def of_units(
        cls, snapshot: Snapshot, options: AcOptions, buses: Ints, place: Ints, units: Ints, is_reference: Bools
    ) -> Schedule:
        """For `buses`, which may repeat, were just these units running, each at its `place` in that list."""
        topology, generators, base = snapshot.topology, snapshot.grid.generators, snapshot.grid.base_mva
        holding = generators.holds_voltage[units] | is_reference

        def total(values: Any) -> Floats:
            return np.bincount(place, values, len(buses)).astype(np.float64)

        def without_units(injections: Injections) -> Floats:
            return replace(injections, generators=np.zeros(len(generators))).net(topology)[buses]

        p = without_units(snapshot.p_mw) + total(snapshot.p_mw.generators[units])
        q = without_units(snapshot.q_mvar) + total(snapshot.q_mvar.generators[units] * ~holding)
        regulated = total(holding) > 0
        limited = regulated & (total(is_reference) == 0) & options.q_limits
        # Where the units of one bus disagree, the first machine decides; a DC terminal only in the absence of one.
        order = np.flatnonzero(holding)
        order = order[np.argsort(~generators.is_source[units[order]], kind="stable")]
        places, first = np.unique(place[order], return_index=True)
        v_set = np.ones(len(buses))
        v_set[places] = snapshot.v_set_pu[units[order[first]]]
        return cls(
            power=np.asarray((p + 1j * q) / base),
            regulated=regulated,
            v_set=v_set,
            q_min=np.where(limited, q + total(np.where(holding, generators.q_min_mvar[units], 0)), -np.inf) / base,
            q_max=np.where(limited, q + total(np.where(holding, generators.q_max_mvar[units], 0)), np.inf) / base,
            slack_share=total(slack_weights(snapshot, options)[units]),
        )

    def kept_limits(self, at_limit: Roles) -> Ints:
        """Of the limits that buses were at in another state, those that exist in this one."""
        return np.asarray(at_limit * np.isfinite(np.where(at_limit > 0, self.q_max, self.q_min)))

    def target(self, at_limit: Roles) -> Complexes:
        """The injections to meet."""
        q = np.where(at_limit > 0, self.q_max, np.where(at_limit < 0, self.q_min, self.power.imag))
        return np.asarray(self.power.real + 1j * q)

    def next_limits(self, at_limit: Roles, vm: Floats, q: Floats, may_release: Bools) -> Ints:
        """PV-PQ switching: a bus beyond a limit stays at it, until its voltage has passed the set point."""
        free = self.regulated & (at_limit == 0)
        reached = (free & (q > self.q_max + RELEASE_PU)).astype(np.intp) - (free & (q < self.q_min - RELEASE_PU))
        released = (at_limit * (vm - self.v_set) > RELEASE_PU) & may_release
        turned = np.where(self.q_min == self.q_max, -at_limit, 0)
        return np.asarray(np.where(released, turned, at_limit + reached))


def holding_voltage(snapshot: Snapshot) -> Bools:
    """The generators that control their bus's voltage. An island's reference always does."""
    holding = snapshot.grid.generators.holds_voltage & snapshot.topology.generator_on
    holding[snapshot.topology.reference_generator] = True
    return np.asarray(holding)


def slack_weights(snapshot: Snapshot, options: AcOptions) -> Floats:
    """How each generator shares in its island's mismatch. An outage leaves the weights of the others as they are."""
    topology, generators = snapshot.topology, snapshot.grid.generators
    weight = np.zeros(len(generators))
    if options.distributed_slack:
        size = np.where(np.isfinite(generators.p_max_mw), generators.p_max_mw, snapshot.p_mw.generators)
        given = ~np.isnan(generators.slack_weight)
        weight = np.where(given, generators.slack_weight, 0.0) if given.any() else np.maximum(size, 0.0)
        weight = weight * (topology.generator_on & generators.is_source) / (weight.sum() or 1.0)
    weight[topology.reference_generator[sum_by_island(topology, weight) == 0]] = 1.0
    return weight


def sum_by_island(topology: Topology, at_generators: Floats) -> Floats:
    island = topology.island[topology.generator_bus]
    return np.bincount(island + 1, at_generators, len(topology.reference_bus) + 1)[1:].astype(np.float64)
