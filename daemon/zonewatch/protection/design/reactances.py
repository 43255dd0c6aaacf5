"""Zone 2's reactance and k0 for every topology of a sweep, by the checks that `groups audit` makes.

Each case offers its calculated settings as a candidate. Each further group is the candidate that is safe in most of the
cases that have no safe group yet.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.design.cases import NORMAL, SLACK, DesignCases
from zonewatch.protection.design.grading import NO_RELAY, Waits
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.checks import selective_reach_ohm
from zonewatch.protection.distance.choice import distance
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import on_steps
from zonewatch.protection.layout import RelayLayout

_UNCOVERED_COST = 1e6
_NORMAL_WEIGHT, _OUTAGE_WEIGHT = 1e12, 1e6
"""Of waits. Both go before those for resistive faults."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Per case: the calculated reactance and k0, fitted to earth faults too."""

    x2_ohm: Floats
    min_x2_ohm: Floats
    max_x2_ohm: Floats
    """What covers the far bus, and what stays selective. The first goes before the second."""
    k0: Complexes

    @classmethod
    def of(cls, layout: RelayLayout, cases: DesignCases, options: ProtectionOptions) -> Candidates:
        zones, k0 = cases.zones, _compensation(cases, options)[:, None]
        limit = selective_reach_ohm(layout, cases.faults, k0[cases.fault_case], options)[:, 0]
        on_lines = min(options.check_margin / options.grading_margin, 1 - SLACK)
        limit *= np.where(layout.is_line[cases.faults.end], on_lines, 1 - SLACK)
        cap = np.full(len(zones), np.inf)
        np.minimum.at(cap, cases.fault_case, limit)
        floor = options.min_zone2_reach * cases.quantities.far_ohm(k0)[1][:, 0].imag.max(axis=1)
        floor = np.minimum(floor, options.max_zone3_reach * layout.longest_ohm[cases.relay].imag)
        return cls(np.maximum(np.minimum(zones.x_ohm[:, 1], cap), floor), floor, np.maximum(cap, floor), k0[:, 0])

    def at_least(self, x2_ohm: Floats) -> Candidates:
        calculated, shortest, longest = np.maximum([self.x2_ohm, self.min_x2_ohm, self.max_x2_ohm], x2_ohm)
        return Candidates(calculated, shortest, longest, self.k0)


def waits_for(
    layout: RelayLayout, cases: DesignCases, x2_ohm: Floats, k0: Complexes, options: ProtectionOptions
) -> Waits:
    """The grading that the overlaps ask for, given each case's zone 2 and k0."""
    case = cases.fault_case
    limit = selective_reach_ohm(layout, cases.faults, k0[case, None], options)[:, 0]
    rows = np.flatnonzero(x2_ohm[case] > limit * (1 - SLACK) * (1 + 1e-9))
    neighbour = cases.faults.neighbour[rows]
    return Waits(
        backup=cases.faults.relay[rows] * 3 + 1,
        primary=np.where(neighbour >= 0, neighbour * 3 + 1, NO_RELAY),
        wait_s=np.full(len(rows), options.grading_step_s),
        weight=np.where(cases.outage[cases.fault_case[rows]] == NORMAL, _NORMAL_WEIGHT, _OUTAGE_WEIGHT),
    )


def further_groups(
    layout: RelayLayout,
    cases: DesignCases,
    candidates: Candidates,
    normal: Zones,
    closer: bool,
    options: ProtectionOptions,
) -> tuple[Ints, Zones]:
    """The relay and the zones of each group beyond the normal one. Cases are sorted by relay, the normal one first.

    A group differs from the normal one in X2 and k0 alone. X2 moves no further than it must, since every change can do
    harm when the outage ends; unless groups that are merely `closer` are wanted.
    """
    own = normal.take(cases.relay)
    x_ohm, first = own.x_ohm.copy(), cases.outage == NORMAL
    if closer:
        x2_ohm = np.minimum(candidates.x2_ohm, x_ohm[:, 2])
    else:
        x2_ohm = np.clip(x_ohm[:, 1], candidates.min_x2_ohm, candidates.max_x2_ohm)
    x_ohm[:, 1] = np.where(first, x_ohm[:, 1], x2_ohm)
    offered = on_steps(layout, cases.relay, replace(own, x_ohm=x_ohm, k0=candidates.k0), options)

    t2_s = np.append(normal.t_s[:, 1], options.t2_s)
    racing = t2_s[cases.faults.relay] < t2_s[cases.faults.neighbour] + options.grading_step_s - 1e-6
    starts = [*np.flatnonzero(first).tolist(), len(cases.relay)]
    fault_starts = np.searchsorted(cases.fault_case, starts).tolist()
    traits, wanted = offered.traits(), cases.zones.traits()
    wanted[2:] = traits[2:]
    chosen: list[int] = []
    for (start, stop), (first_fault, last_fault) in zip(pairwise(starts), pairwise(fault_starts), strict=True):
        if stop > start + 1:
            rows = np.arange(start, stop)
            faults = first_fault + np.flatnonzero(racing[first_fault:last_fault])
            safe = _safe(layout, cases, rows, faults, offered.take(rows), options)
            apart = distance(traits[:, None, start:stop], wanted[:, start:stop, None], options)
            chosen += rows[_pick(np.where(safe, apart, _UNCOVERED_COST), closer, options)].tolist()
    rows = np.array(chosen, dtype=np.intp)
    return cases.relay[rows], offered.take(rows)


def _compensation(cases: DesignCases, options: ProtectionOptions) -> Complexes:
    """The calculated k0; or the one that measures truly, where a coupling left out makes zone 1 overreach."""
    zones, at_far_bus = cases.zones, cases.quantities
    seen = at_far_bus.far_ohm(zones.k0[:, None])[0][:, 0, 1].imag
    rows = np.flatnonzero(zones.x_ohm[:, 0] * options.check_margin > seen)
    at_far_bus, k0 = at_far_bus.take(rows), zones.k0.copy()
    compensated_current = at_far_bus.earth_voltage_ohm / at_far_bus.nearest_ohm
    true = (compensated_current - at_far_bus.earth_current) / at_far_bus.residual_current
    k0[rows] = np.where(np.abs(true - k0[rows]) < np.abs(k0[rows]), true, k0[rows])
    return k0


def _safe(
    layout: RelayLayout, cases: DesignCases, rows: Ints, faults: Ints, offered: Zones, options: ProtectionOptions
) -> Bools:
    """[case, candidate] of one relay. `faults` are its coordination faults that time does not keep selective."""
    k0, which = np.unique(offered.k0, return_inverse=True)
    x = offered.x_ohm
    nearest, furthest = (each.imag[:, which] for each in cases.quantities.take(rows).far_ohm(k0[None]))
    limit = np.full((len(rows), len(k0)), np.inf)
    limits = selective_reach_ohm(layout, cases.faults.take(faults), k0[None], options)
    np.minimum.at(limit, cases.fault_case[faults] - rows[0], limits * (1 - SLACK))
    zone1_short = x[:, 0] * options.check_margin <= nearest.min(axis=2)
    zone2_covers = x[:, 1] >= options.check_margin * furthest.max(axis=2)
    return np.asarray((x[:, 1] <= limit[:, which]) & zone1_short & zone2_covers)


def _pick(cost: Floats, closer: bool, options: ProtectionOptions) -> list[int]:
    """Columns of [case, candidate] beyond the first, greedily. One that would never be advised is not worth a group."""
    picked: list[int] = []
    best = cost[:, 0]
    while len(picked) + 1 < options.groups:
        gain = best[:, None] - cost
        gain = np.where(gain > (options.hysteresis_pct / 100 if closer else _UNCOVERED_COST / 2), gain, 0.0).sum(axis=0)
        if not gain.any():
            break
        picked.append(int(gain.argmax()))
        best = np.minimum(best, cost[:, picked[-1]])
    return picked
