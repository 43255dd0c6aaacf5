"""Observability analysis in the decoupled linear model (Abur and Exposito, Power System State Estimation, ch. 4).

Active powers fix differences of angle, and reactive powers differences of voltage. A metered flow joins two buses into
one. What the injections then leave free is the null space of their matrix H, and a random vector's projection on it,

    [I  H^T] [x]   [random]
    [H  -eps] [y] = [  0   ],

differs across exactly those branches whose flow is unknown. The branches get random weights, so that neither their
impedances nor a symmetry decide. Currents have no sign, and differences of two voltage readings are mostly noise:
they improve an estimate, and count for nothing here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.lu import SparseLU
from zonewatch.security.estimation.network import ACTIVE, REACTIVE, VOLTAGE, MeasurementModel

_EPS, _PROJECTIONS, _ZERO = 1e-12, 3, 1e-8


@dataclass(frozen=True, eq=False)
class Observability:
    """The quantities that the meters do not determine."""

    p_unknown: Bools
    q_unknown: Bools
    v_unknown: Bools
    """These three are per bus of the network."""
    q_flow_unknown: Bools
    """Per terminal."""

    @classmethod
    def of(cls, network: MeasurementModel, slots: Ints) -> Observability:
        metered = network.marked(slots)
        p_unknown, _ = _undetermined(network, metered[ACTIVE])
        q_unknown, group = _undetermined(network, metered[REACTIVE])
        v_unknown, (a, b) = ~np.isin(group, group[metered[VOLTAGE, : network.size]]), network.end_at
        q_flow = np.concatenate([q_unknown, np.tile(group[a] != group[b], 2)])
        return cls(p_unknown, q_unknown, v_unknown, q_flow)

    @property
    def anything_unknown(self) -> Bools:
        return self.p_unknown | self.q_unknown | self.v_unknown


def _undetermined(network: MeasurementModel, metered: Bools) -> tuple[Bools, Ints]:
    """The buses whose injection is not determined, and the observable island of each bus."""
    size, on = network.size, network.topology.branch_on
    a, b = network.end_at[:, on]
    flows = np.logical_or(*metered[size:].reshape(2, -1))[on]
    group = components(size, a[flows], b[flows])
    between = group[a] != group[b]
    if not between.any():
        return np.zeros(size, dtype=bool), group
    a, b, random = a[between], b[between], np.random.default_rng(0)
    weight, count = random.uniform(1, 2, len(a)), int(group.max()) + 1
    places = (np.concatenate([a, a, b, b]), group[np.concatenate([a, b, b, a])])
    injection = csr_array((np.concatenate([weight, -weight] * 2), places), shape=(size, count))
    h = injection[np.flatnonzero(metered[:size] & (np.diff(injection.indptr) > 0))]
    free: Floats = random.standard_normal(count)
    if rows := h.shape[0]:
        lu = SparseLU(block_array([[eye_array(count), h.T], [h, -_EPS * eye_array(rows)]], format="csc"))
        for _ in range(_PROJECTIONS):
            free = lu.solve(np.concatenate([free, np.zeros(rows)]))[:count]
    known = np.abs(free[group[a]] - free[group[b]]) < _ZERO
    unknown = (np.abs(injection @ free) > _ZERO) & ~metered[:size]
    return unknown, components(count, group[a[known]], group[b[known]])[group]
