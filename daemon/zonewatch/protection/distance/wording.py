"""Advice in sentences that an operator can act on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.labels import branch_label
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.advisory import PLAIN_REASONS, Standing, doubts
from zonewatch.protection.distance.checks import SELECTIVITY, ZoneCheck
from zonewatch.protection.distance.compensation import Parallel
from zonewatch.protection.distance.settings import DistanceSettings

_SETTING_WORDS = ("reactance", "resistive reach between phases", "resistive reach to earth")


@dataclass(frozen=True)
class Situation(Standing):
    settings: DistanceSettings
    failure: ZoneCheck | None


def advisory(situation: Situation, reason: str | None, advised: int, after: Sequence[int]) -> str:
    settings, row = situation.settings, situation.row
    if reason == "no_adequate_group":
        return inadequate(situation)
    if reason is None:
        state = f"can stay in {situation.active}" if settings.ok[row] else "needs no setting now"
        return f"The {relay_label(settings, row)} {state}."
    change = _zone2_change(situation)
    why = {
        **PLAIN_REASONS,
        "neighbour": "its zone 2 would overlap a neighbour that is advised to switch",
        "unsafe": _failure_words(situation, situation.failure) if situation.failure else "",
        "closer": f"{change}, and group {advised} is safe and closer to that",
        "band": f"{change} (band {advised}: {_needed(situation)})",
    }[reason]
    move = situation.move(relay_label(settings, row), reason, advised, settings.grid.relays.id[list(after)].tolist())
    return f"{move}: {_with_cause(situation)}{why}{_doubts(situation)}."


def inadequate(situation: Situation) -> str:
    settings, row, failure = situation.settings, situation.row, situation.failure
    if failure:
        why = f"in {situation.active} {_failure_words(situation, failure)}"
    else:
        why = "none of its groups is both safe now and selective against the groups advised for its neighbours"
    return (
        f"Call a protection engineer, as no stored group suits the {relay_label(settings, row)}: "
        f"{_with_cause(situation)}{why}; it needs {_needed(situation)}{_doubts(situation)}."
    )


def zone1_warning(situation: Situation) -> str:
    settings, row = situation.settings, situation.row
    earth_pct, pct = settings.changes.earth_reach_pct[row], settings.changes.pct[row, :3]
    if abs(earth_pct) > settings.options.zone1_warning_pct:
        what = f"on its normal earth compensation it reaches {100 + earth_pct:.0f}% of its setting"
    else:
        what = _change("its", pct)
    label = relay_label(settings, row)
    return f"Have zone 1 of the {label} reviewed: {_with_cause(situation)}{what}{_doubts(situation)}."


def relay_label(settings: DistanceSettings, row: int) -> str:
    grid, layout = settings.grid, settings.layout
    here, there = grid.bus_label(layout.bus[row]), grid.bus_label(layout.far_bus[row])
    return f"relay at {here} towards {there} ({grid.relays.id[row]})"


def _failure_words(situation: Situation, failure: ZoneCheck) -> str:
    settings, ohm = situation.settings, _unit(situation)
    figures = f"{abs(failure.margin_pct):.1f}% ({failure.reach_ohm:.2f} against {failure.limit_ohm:.2f} {ohm})"
    if failure.check == SELECTIVITY:
        row = settings.grid.branches.index.get(str(failure.element))
        element = f"transformer {failure.element}" if row is None else branch_label(settings.grid, row)
        return (
            f"zone 2 reaches too far into {element} by {figures} without waiting out its {failure.neighbour_t2_s:g} s"
        )
    passes = failure.reach_ohm > failure.limit_ohm * settings.options.check_margin
    zone1 = "reaches past the far bus, and is too long" if passes else "comes too near the far bus"
    return {
        "zone1_overreach": f"zone 1 {zone1} by {figures}",
        "zone2_cover": f"zone 2 is too short to cover the line by {figures}",
        "load": f"its resistive reach takes in heavy load by {figures}",
    }[failure.check]


def _unit(situation: Situation) -> str:
    """Spelt out for a relay that is set in other units, so that nobody enters these figures as they stand."""
    relays, row = situation.settings.grid.relays, situation.row
    per_loop = ", resistance per loop" if relays.resistance[row] == "phase" else ""
    return ("primary ohm" if relays.ohms[row] == "secondary" else "ohm") + per_loop


def _needed(situation: Situation) -> str:
    """Zone 2; and zone 1 with the earth compensation where those are at stake."""
    settings, row, failure = situation.settings, situation.row, situation.failure
    zones, k0 = settings.zones, settings.zones.k0[row]
    reaches = f"X2 {zones.x_ohm[row, 1]:.2f}, R2pp {zones.rpp_ohm[row, 1]:.2f}, R2pe {zones.rpe_ohm[row, 1]:.2f}"
    zone2 = f"{reaches} {_unit(situation)}, t2 {zones.t_s[row, 1]:g} s"
    if settings.quantities.parallel[row] > Parallel.NONE or (failure and failure.check == "zone1_overreach"):
        return f"X1 {zones.x_ohm[row, 0]:.2f}, {zone2}, k0 {polar(k0)}"
    return zone2


def polar(factor: complex) -> str:
    return f"{abs(factor):.3f} at {round(float(np.angle(factor, deg=True)), 1) + 0.0} degrees"


def _zone2_change(situation: Situation) -> str:
    pct = situation.settings.changes.pct[situation.row, 3:]
    plain = situation.active_group == NORMAL_GROUP or math.isnan(pct[0])
    return _change("zone 2's", pct) + ("" if plain else " than normal")


def _change(whose: str, pct: Floats) -> str:
    if math.isnan(pct[0]):
        return "it has settings that the normal topology does not give it"
    most = int(np.argmax(np.abs(pct)))
    return f"{whose} {_SETTING_WORDS[most]} should be {abs(pct[most]):.0f}% {'longer' if pct[most] > 0 else 'shorter'}"


def _doubts(situation: Situation) -> str:
    settings, row = situation.settings, situation.row
    return doubts((name for name, mask in settings.flags.items() if mask[row]), settings.assumed[row])


def _with_cause(situation: Situation) -> str:
    return situation.with_cause(situation.settings.network.topology)
