"""What each electrical bus is told to do: its power, its voltage, its reactive limits and its share of the slack."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.options import AcOptions

RELEASE_PU = 1e-6
"""How far a voltage or a reactive power must be on the wrong side before a bus changes its role."""
MOST_RELEASES = 2
"""A bus that has left its limit this often stays there the next time, so that the switching ends."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Per bus, in per unit. Powers and limits are net injections: generation less load."""

    power: Complexes
    """Its reactive part leaves out the units that hold the voltage."""
    regulated: Bools
    v_set: Floats
    q_min: Floats
    q_max: Floats
    slack_share: Floats

    @classmethod
    def of(cls, snapshot: Snapshot, options: AcOptions) -> Schedule:
        topology, generators, base = snapshot.topology, snapshot.grid.generators, snapshot.grid.base_mva
        holding = holding_voltage(snapshot)

        def total(values: Floats) -> Floats:
            return topology.sum_by_bus(generators.bus[holding], values[holding])

        q = (snapshot.q_mvar.net(topology) - total(snapshot.q_mvar.generators)) / base
        regulated = total(np.ones(len(generators))) > 0
        limited = regulated & options.q_limits
        limited[topology.reference_bus] = False
        # Where the units of one bus disagree, the first machine decides; a DC terminal only in the absence of one.
        order = np.flatnonzero(holding)
        order = order[np.argsort(~generators.is_source[order], kind="stable")]
        buses, first = np.unique(topology.generator_bus[order], return_index=True)
        v_set = np.ones(len(q))
        v_set[buses] = snapshot.v_set_pu[order[first]]
        return cls(
            power=snapshot.p_mw.net(topology) / base + 1j * q,
            regulated=regulated,
            v_set=v_set,
            q_min=np.where(limited, q + total(generators.q_min_mvar) / base, -np.inf),
            q_max=np.where(limited, q + total(generators.q_max_mvar) / base, np.inf),
            slack_share=topology.sum_by_bus(generators.bus, slack_shares(snapshot, options)),
        )

    def take(self, buses: Ints) -> Schedule:
        return Schedule(**{entry.name: getattr(self, entry.name)[buses] for entry in fields(self)})

    def target(self, at_limit: Ints) -> Complexes:
        """The injections to meet, with `at_limit` 1 for a bus at its upper reactive limit and -1 at its lower."""
        q = np.where(at_limit > 0, self.q_max, np.where(at_limit < 0, self.q_min, self.power.imag))
        return np.asarray(self.power.real + 1j * q)

    def next_limits(self, at_limit: Ints, vm: Floats, q: Floats, may_release: Bools) -> Ints:
        """A bus beyond a limit stays at it. It holds its voltage again once that has passed the set point."""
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


def slack_shares(snapshot: Snapshot, options: AcOptions) -> Floats:
    """Each generator's part of its island's mismatch."""
    topology, generators = snapshot.topology, snapshot.grid.generators
    weight = np.zeros(len(generators))
    island = np.maximum(topology.island[generators.bus], 0)
    if options.distributed_slack:
        size = np.where(np.isfinite(generators.p_max_mw), generators.p_max_mw, snapshot.p_mw.generators)
        given = ~np.isnan(generators.slack_weight)
        weight = np.where(given, generators.slack_weight, 0.0) if given.any() else np.maximum(size, 0.0)
        weight = weight * (topology.generator_on & generators.is_source)
    unshared = np.bincount(island, weight, len(topology.reference_bus))[: len(topology.reference_bus)] == 0
    weight[topology.reference_generator[unshared]] = 1.0
    total = np.bincount(island, weight)[island]
    return np.asarray(weight / np.where(total > 0, total, 1.0))
