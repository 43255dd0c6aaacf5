"""The settings that the relays would get if they were all set for one topology."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.graphs import components
from zonewatch.protection.overcurrent.curves import Setting, curve_numbers, step_down, step_up
from zonewatch.protection.overcurrent.duties import Duties, FaultSurvey, GradingCases
from zonewatch.protection.overcurrent.grading import graded_dials, graded_pickups
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.rows import ArrayRows, least

_STEP_OVER_CT = 0.01
_PICKUP_TRIES = 4
_SPENT = 0.75
"""The share of its highest dial above which a relay tries a higher pickup."""


@dataclass(frozen=True, eq=False)
class Ranges(ArrayRows):
    """What each relay can be set to, in primary amperes."""

    curve: Ints
    usual_pickup_a: Floats
    """For a phase relay it clears the branch's rating, and so any load that an outage may bring."""
    step_a: Floats
    dial_step: Floats
    least_dial: Floats
    most_dial: Floats
    instantaneous: Bools

    @classmethod
    def of(cls, survey: FaultSurvey) -> Ranges:
        grid, options, relays = survey.grid, survey.options, survey.grid.overcurrent_relays
        rating_mva = np.maximum(grid.branches.rating_mva, grid.branches.emergency_rating_mva)[relays.branch]
        rated_a = np.where(rating_mva > 0, rating_mva / grid.base_mva * 1e3 * survey.layout.ka, np.inf)
        phase_a = options.load_margin * np.minimum(rated_a, relays.ct_primary_a)
        return cls(
            curve=curve_numbers(relays.curve),
            usual_pickup_a=np.where(survey.earth, options.earth_pickup * relays.ct_primary_a, phase_a),
            step_a=np.where(np.isnan(relays.step_a), _STEP_OVER_CT * relays.ct_primary_a, relays.step_a * relays.ratio),
            dial_step=relays.dial_step,
            least_dial=np.minimum(step_up(relays.least_dial, relays.dial_step), relays.most_dial),
            most_dial=relays.most_dial,
            instantaneous=relays.instantaneous,
        )


@dataclass(frozen=True, eq=False)
class PickupBounds(ArrayRows):
    """What a setting must respect, in primary amperes."""

    lowest_a: Floats
    highest_a: Floats
    """Of the pickup, by load and by sensitivity."""
    backing_a: Floats
    """The highest pickup that backs up every primary which can be backed up at all."""
    beyond_a: Floats
    min_close_in_a: Floats
    max_close_in_a: Floats
    """They differ for a group that serves several topologies."""

    @classmethod
    def of(cls, duties: Duties, options: OvercurrentOptions) -> PickupBounds:
        currents, pairs, lowest_a = duties.currents, duties.pairs, duties.lowest_pickup_a
        backing_a = pairs.min_a / options.backup_sensitivity
        attainable = backing_a >= lowest_a[pairs.backup] * options.reserve**2
        backing_a, _ = least(np.where(attainable, backing_a, np.inf), pairs.backup, len(lowest_a))
        highest_a = currents.min_a / options.sensitivity
        return cls(lowest_a, highest_a, backing_a, currents.beyond_a, currents.close_in_a, currents.close_in_a)


@dataclass(frozen=True, eq=False)
class GradedSettings:
    setting: Setting
    """Where the status is insensitive, no_grading or too_slow, the nearest that there is: it stays above the load."""
    status: Texts


def calculate(duties: Duties, ranges: Ranges, options: OvercurrentOptions) -> GradedSettings:
    bounds = PickupBounds.of(duties, options)
    setting, ungraded = settle(duties.cases, bounds, ranges, options)
    too_slow = clearing_s(setting, bounds.min_close_in_a, options) > options.max_clearing_s * (1 + 1e-9)
    failures = [~duties.ok, setting.pickup_a > bounds.highest_a, ungraded, too_slow]
    return GradedSettings(setting, np.select(failures, [duties.status, "insensitive", "no_grading", "too_slow"], "ok"))


def clearing_s(setting: Setting, close_in_a: Floats, options: OvercurrentOptions) -> Floats:
    """The operating time at the greatest current that the timed element has to clear."""
    return setting.time_s(np.minimum(close_in_a, setting.instantaneous_a), options.flat_above)


def settle(
    cases: GradingCases,
    bounds: PickupBounds,
    ranges: Ranges,
    options: OvercurrentOptions,
    first: GradingCases | None = None,
) -> tuple[Setting, Bools]:
    """Settings that grade, and which relays do not. `first` are cases to keep graded at the cost of the others.

    Curves are steeper near their pickup, which helps in a mesh. So where dials run out, higher pickups are tried.
    """
    pickup_a, bottom_a, limit_a = _pickups(bounds, ranges, options)
    part, tried = _parts(cases, np.ones(len(ranges), dtype=bool)), []
    for _ in range(_PICKUP_TRIES):
        graded_a = graded_pickups(cases, pickup_a, bottom_a, limit_a, ranges.step_a)
        setting, fails, spent = _timed(cases, first, graded_a, bounds, ranges, options)
        tried.append((setting, fails))
        chain = _parts(cases, spent | fails)
        higher_a = np.maximum(np.minimum(2 * graded_a, limit_a) * np.isin(chain, chain[fails]), pickup_a)
        if np.array_equal(higher_a, pickup_a):
            break
        pickup_a = higher_a
    best = np.argmin([np.bincount(part, fails) for _, fails in tried], axis=0)[part]
    rows = best * len(ranges) + np.arange(len(ranges))
    return Setting.joined([each for each, _ in tried]).take(rows), np.concatenate([each for _, each in tried])[rows]


def _pickups(bounds: PickupBounds, ranges: Ranges, options: OvercurrentOptions) -> tuple[Floats, Floats, Floats]:
    """The usual pickup, moved inside its bounds; and how far down and up grading may take it.

    Each bound is cleared by the reserve, or by as much as the two leave room for. Load wins where they leave none.
    """
    step_a, lowest_a = ranges.step_a, bounds.lowest_a
    highest_a = np.minimum(bounds.highest_a, np.where(bounds.backing_a > lowest_a, bounds.backing_a, np.inf))
    room = np.clip(np.sqrt(highest_a / lowest_a), 1, options.reserve)
    preferred_a = bounds.highest_a * options.sensitivity / options.preferred_sensitivity
    bottom_a = np.minimum(step_up(lowest_a * room, step_a), step_down(highest_a, step_a))
    bottom_a = np.maximum(bottom_a, step_up(lowest_a, step_a))
    top_a = np.maximum(step_down(np.minimum(highest_a / room, preferred_a), step_a), bottom_a)
    limit_a = step_down(np.minimum(preferred_a, bounds.highest_a / options.reserve), step_a)
    return np.clip(step_up(ranges.usual_pickup_a, step_a), bottom_a, top_a), bottom_a, limit_a


def _parts(cases: GradingCases, among: Bools) -> Ints:
    """A label for each set of these relays that grading ties together, so that one set's trouble moves no other."""
    links = np.flatnonzero(among[cases.backup] & among[cases.primary])
    return components(len(among), cases.backup[links], cases.primary[links])


def _timed(
    cases: GradingCases,
    first: GradingCases | None,
    pickup_a: Floats,
    bounds: PickupBounds,
    ranges: Ranges,
    options: OvercurrentOptions,
) -> tuple[Setting, Bools, Bools]:
    """Instantaneous elements and dials for these pickups; which relays do not grade; and which dials are spent."""
    beyond_a = np.maximum(bounds.beyond_a * options.instantaneous_margin * options.reserve, 2 * pickup_a)
    fast_a = np.where(ranges.instantaneous & (bounds.beyond_a > 0), step_up(beyond_a, ranges.step_a), np.inf)
    lowest = Setting(ranges.curve, pickup_a, ranges.least_dial, fast_a).within(bounds.max_close_in_a)
    unit_s = clearing_s(replace(lowest, dial=np.ones(len(lowest))), bounds.min_close_in_a, options)
    highest = step_down(np.minimum(ranges.most_dial, options.max_clearing_s / unit_s), ranges.dial_step)
    timing = options.grading_margin_s, options.flat_above
    setting, fails = graded_dials(cases, first, lowest, highest, ranges.dial_step, timing)
    return setting, fails, setting.dial > highest * _SPENT
