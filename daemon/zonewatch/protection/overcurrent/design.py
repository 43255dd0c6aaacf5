"""Groups for a list of outages.

Each relay sorts the topologies into groups by what they need of it. A group then has to respect the bounds of all its
topologies, and to grade with whichever group each primary has in each of them. That is the problem of one topology
again, with a group where a relay was, so the same search gives the least dials of all groups together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.overcurrent import OvercurrentGroups, OvercurrentRelays
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.overcurrent.advice import OvercurrentAdvisor
from zonewatch.protection.overcurrent.calculation import PickupBounds, settle
from zonewatch.protection.overcurrent.curves import Setting
from zonewatch.protection.overcurrent.duties import Duties, GradingCases
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.rows import members
from zonewatch.protection.sweep import Outage, OutageSweep

_OUTAGES_PER_PIECE = 20
_UNMOVED = 0.005
"""A pair whose currents have moved by less than this share is graded on those of the normal topology."""
_NO_FIT = 1e6


class OvercurrentSweep(OutageSweep[OvercurrentOptions]):
    """The normal topology, then each outage. Each worker builds its own advisor."""

    @cached_property
    def advisor(self) -> OvercurrentAdvisor:
        return OvercurrentAdvisor(self.grid, self.fault_options, self.options)

    def pieces(self) -> list[list[Outage | None]]:
        every = [None, *self.outages]
        return [every[start : start + _OUTAGES_PER_PIECE] for start in range(0, len(every), _OUTAGES_PER_PIECE)]


@dataclass(frozen=True, eq=False)
class _Demand:
    """What one topology asks."""

    ok: Bools
    settable: Bools
    need: Setting
    bounds: PickupBounds
    moved: GradingCases
    unmoved: Bools
    """Per pair of the normal topology."""


def design_groups(sweep: OvercurrentSweep, runner: Runner = IN_PROCESS) -> OvercurrentGroups:
    """For every relay that can see a fault in any of the topologies."""
    demands = [each for piece in runner.map(_demands, sweep, sweep.pieces()) for each in piece]
    options, relays, width = sweep.options, sweep.grid.overcurrent_relays, sweep.options.groups
    calculated = Setting(*map(np.stack, zip(*(each.need.arrays() for each in demands), strict=True)))
    bounds = PickupBounds(*map(np.stack, zip(*(each.bounds.arrays() for each in demands), strict=True)))
    ok, settable = np.stack([each.ok for each in demands]), np.stack([each.settable for each in demands])
    column, served, seed_a = _sorted_into_groups(calculated, bounds, ok, settable, options)

    node = np.arange(len(relays)) * width + column
    ranges = replace(sweep.advisor.ranges.take(np.repeat(np.arange(len(relays)), width)), usual_pickup_a=seed_a.ravel())
    cases = _cases_between_groups(sweep.advisor.normal.duties, demands, node, served)
    merged = _merged(bounds.take(served), node[served], len(ranges))
    normal = _cases_between_groups(sweep.advisor.normal.duties, demands[:1], node[:1], served[:1])
    with_reserve = options.model_copy(update={"grading_margin_s": options.grading_margin_s * options.reserve})
    setting, _ = settle(cases, merged, ranges, with_reserve, first=normal)

    return _table(relays, setting, np.unique(node[served]), width)


def _table(relays: OvercurrentRelays, setting: Setting, used: Ints, width: int) -> OvercurrentGroups:
    """In each relay's own amperes. Groups that have come out alike are stored once."""
    alike = np.column_stack([used // width, *setting.take(used).arrays()])
    used = used[np.sort(np.unique(alike, axis=0, return_index=True)[1])]
    relay, setting = used // width, setting.take(used)
    fast_a = np.where(np.isinf(setting.instantaneous_a), np.nan, setting.instantaneous_a)
    return OvercurrentGroups.of(
        relay=relay,
        group=1 + np.arange(len(relay)) - np.searchsorted(relay, relay),
        pickup_a=np.round(setting.pickup_a / relays.ratio[relay], 9),
        dial=setting.dial,
        instantaneous_a=np.round(fast_a / relays.ratio[relay], 9),
    )


def _demands(sweep: OvercurrentSweep, outages: list[Outage | None]) -> list[_Demand]:
    normal_keys, normal_sums = _signature(sweep.advisor.normal.duties)
    order, demands = np.argsort(normal_keys, kind="stable"), []
    for outage in outages:
        settings = sweep.advisor.settings(sweep.after(outage).topology)
        duties, (keys, sums) = settings.duties, _signature(settings.duties)
        pair, place = members(normal_keys[order], keys)
        same = np.isclose(sums[pair], normal_sums[order[place]], rtol=_UNMOVED).all(axis=1)
        moved = duties.cases.take(~np.isin(duties.cases.pair, pair[same]))
        unmoved = np.isin(np.arange(len(order)), order[place[same]])
        bounds = PickupBounds.of(duties, sweep.options)
        demands.append(
            _Demand(duties.ok, settings.calculated.status == "ok", settings.calculated.setting, bounds, moved, unmoved)
        )
    return demands


def _signature(duties: Duties) -> tuple[Ints, Floats]:
    pairs, cases = duties.pairs, duties.cases
    sums = [np.bincount(cases.pair, amperes, len(pairs)) for amperes in (cases.backup_a, cases.primary_a)]
    return pairs.backup * len(duties.status) + pairs.primary, np.column_stack(sums)


def _sorted_into_groups(
    calculated: Setting, bounds: PickupBounds, ok: Bools, settable: Bools, options: OvercurrentOptions
) -> tuple[Ints, Bools, Floats]:
    """[topology, relay]: the group's column, and whether it serves; and [relay, column] the pickups to start from.

    The first group starts from the normal need. Each further one starts from the topology that is worst served: first
    those that no pickup so far fits, from the least sensitive limit up, and then the one whose need is furthest off.
    """
    relays = np.arange(ok.shape[1])
    seed, wanted = ok.argmax(axis=0), ok.any(axis=0)
    first = np.arange(len(ok))[:, None] == seed
    column, best = np.zeros(ok.shape, dtype=np.intp), np.full(ok.shape, _NO_FIT)
    seed_a = np.zeros((len(relays), options.groups))
    for group in range(options.groups):
        start = calculated.take((seed, relays))
        fits = (bounds.lowest_a <= start.pickup_a) & (start.pickup_a <= bounds.highest_a) & settable & wanted
        apart = np.where(fits, calculated.apart(start.within(bounds.max_close_in_a)), _NO_FIT)
        column[(apart < best) & ~first], seed_a[:, group] = group, start.pickup_a
        best = np.minimum(best, apart)
        urgency = np.where(best == _NO_FIT, _NO_FIT + 1 / np.maximum(bounds.highest_a, 1), best) * settable
        seed, wanted = urgency.argmax(axis=0), urgency.max(axis=0) > 2 * options.hysteresis_pct / 100
    return column, ok & ((best < _NO_FIT) | first), seed_a


def _merged(bounds: PickupBounds, node: Ints, count: int) -> PickupBounds:
    """The tightest of each group's bounds."""

    def tightest(pick: np.ufunc, values: Floats, otherwise: float) -> Floats:
        result = np.full(count, otherwise)
        pick.at(result, node, values)
        return result

    return PickupBounds(
        lowest_a=tightest(np.maximum, bounds.lowest_a, 1e-9),
        highest_a=tightest(np.minimum, bounds.highest_a, np.inf),
        backing_a=tightest(np.minimum, bounds.backing_a, np.inf),
        beyond_a=tightest(np.maximum, bounds.beyond_a, 0.0),
        min_close_in_a=tightest(np.minimum, bounds.min_close_in_a, np.inf),
        max_close_in_a=tightest(np.maximum, bounds.max_close_in_a, 0.0),
    )


def _cases_between_groups(normal: Duties, demands: list[_Demand], node: Ints, served: Bools) -> GradingCases:
    """The faults of all topologies. Those of the normal one are repeated once for each two groups that meet in them."""
    parts, meetings, pairs = [], [], normal.pairs
    shape = (max(len(pairs), 1), node.max() + 1, node.max() + 1)
    for demand, group, serves in zip(demands, node, served, strict=True):
        cases = demand.moved.take(serves[demand.moved.backup] & serves[demand.moved.primary])
        parts.append(replace(cases, backup=group[cases.backup], primary=group[cases.primary]))
        pair = np.flatnonzero(demand.unmoved & serves[pairs.backup] & serves[pairs.primary])
        meetings.append(np.ravel_multi_index((pair, group[pairs.backup[pair]], group[pairs.primary[pair]]), shape))
    pair, backup, primary = np.unravel_index(np.unique(np.concatenate(meetings)), shape)
    which, rows = members(normal.cases.pair, pair)
    return GradingCases.joined([*parts, replace(normal.cases.take(rows), backup=backup[which], primary=primary[which])])
