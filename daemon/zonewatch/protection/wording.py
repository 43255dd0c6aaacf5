"""Advice in sentences that an operator can act on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.protection.checks import SELECTIVITY, Finding
from zonewatch.protection.settings import Settings

_SETTING_WORDS = ("reactance", "resistive reach between phases", "resistive reach to earth")
_DOUBTS = {"converter_fed": "fed mostly by converters", "negative_reactance": "beside a negative reactance"}


@dataclass(frozen=True)
class Situation:
    settings: Settings
    row: int
    active_group: int
    active_assumed: bool
    failure: Finding | None
    cause: Ints


def advisory(situation: Situation, reason: str | None, advised: int, after: Sequence[int]) -> str:
    settings, row = situation.settings, situation.row
    if reason == "no_adequate_group":
        return inadequate(situation)
    if reason is None:
        state = f"can stay in {_active(situation)}" if settings.ok[row] else "needs no setting now"
        return f"The {relay_label(settings, row)} {state}."
    why = {
        "return": "the grid around it is as normal",
        "unknown_group": "the groups table does not hold that group",
        "neighbour": "its zone 2 would overlap a neighbour that is advised to switch",
        "unsafe": failure_words(settings.grid, situation.failure) if situation.failure else "",
        "closer": f"{_zone2_change(settings, row)}, and group {advised} is safe and closer to that",
        "band": f"{_zone2_change(settings, row)} (band {advised}: {_needed(settings, row)})",
    }[reason]
    order = f", after {listed([settings.grid.relays.id[other] for other in after])} has switched" if after else ""
    verb = "Return" if reason == "return" else "Switch"
    move = f"{verb} the {relay_label(settings, row)} from {_active(situation)} to group {advised}{order}"
    return f"{move}: {_with_cause(situation)}{why}{_doubts(situation)}."


def inadequate(situation: Situation) -> str:
    settings, row, failure = situation.settings, situation.row, situation.failure
    if failure:
        why = f"in {_active(situation)} {failure_words(settings.grid, failure)}"
    else:
        why = "none of its groups is both safe now and selective against the groups advised for its neighbours"
    return (
        f"Call a protection engineer, as no stored group suits the {relay_label(settings, row)}: "
        f"{_with_cause(situation)}{why}; it needs {_needed(settings, row)}{_doubts(situation)}."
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


def relay_label(settings: Settings, row: int) -> str:
    grid, layout = settings.grid, settings.layout
    here, there = grid.bus_label(layout.bus[row]), grid.bus_label(layout.far_bus[row])
    return f"relay at {here} towards {there} ({grid.relays.id[row]})"


def failure_words(grid: Grid, failure: Finding) -> str:
    figures = f"{abs(failure.margin_pct):.1f}% ({failure.reach_ohm:.2f} against {failure.limit_ohm:.2f} ohm)"
    if failure.check == SELECTIVITY:
        element = _branch_label(grid, str(failure.element))
        return (
            f"zone 2 reaches too far into {element} by {figures} without waiting out its {failure.neighbour_t2_s:g} s"
        )
    return {
        "zone1_overreach": f"zone 1 comes too near the far bus by {figures}",
        "zone2_cover": f"zone 2 is too short to cover the line by {figures}",
        "load": f"its resistive reach takes in heavy load by {figures}",
    }[failure.check]


def _active(situation: Situation) -> str:
    return f"group {situation.active_group}" + (" (assumed, not reported)" if situation.active_assumed else "")


def _needed(settings: Settings, row: int) -> str:
    zones = settings.zones
    reaches = f"X2 {zones.x_ohm[row, 1]:.2f}, R2pp {zones.rpp_ohm[row, 1]:.2f}, R2pe {zones.rpe_ohm[row, 1]:.2f} ohm"
    return f"{reaches}, t2 {zones.t_s[row, 1]:g} s"


def _zone2_change(settings: Settings, row: int) -> str:
    return _change("zone 2's", settings.changes.pct[row, 3:])


def _change(whose: str, pct: Floats) -> str:
    if math.isnan(pct[0]):
        return "it has settings that the normal topology does not give it"
    most = int(np.argmax(np.abs(pct)))
    return f"{whose} {_SETTING_WORDS[most]} should be {abs(pct[most]):.0f}% {'longer' if pct[most] > 0 else 'shorter'}"


def _doubts(situation: Situation) -> str:
    flags, row = situation.settings.flags, situation.row
    doubts = [f"low confidence, being {words}" for name, words in _DOUBTS.items() if flags[name][row]]
    doubts += ["some fault data are assumed"] if situation.settings.assumed[row] else []
    return f"; {', '.join(doubts)}" if doubts else ""


def _with_cause(situation: Situation) -> str:
    grid, closed = situation.settings.grid, situation.settings.network.topology.closed
    states = [f"{breaker_label(grid, b)} {'closed' if closed[b] else 'open'}" for b in situation.cause.tolist()]
    return f"with {listed(list(dict.fromkeys(states)))}, " if states else ""


def breaker_label(grid: Grid, breaker: int) -> str:
    parts = grid.breakers
    if breaker < parts.generators.start:
        return _branch_label(grid, grid.branches.id[breaker % len(grid.branches)])
    kind = "generator" if breaker < parts.switches.start else "switch"
    kind = "earthing switch" if breaker >= parts.earthing.start else kind
    return f"{kind} {parts.id[breaker]} at {grid.bus_label(parts.bus[breaker])}"


def _branch_label(grid: Grid, name: str) -> str:
    branches = grid.branches
    if name not in branches.index:
        return f"transformer {name}"
    row = branches.index[name]
    ends = grid.buses.name[[branches.from_bus[row], branches.to_bus[row]]]
    kind, known_as = branches.kind[row], branches.name[row] or (" - ".join(ends) if all(ends) else "")
    if not known_as:
        return f"{kind} {name}"
    return f"{known_as} ({name})" if known_as.lower().startswith(kind) else f"{kind} {known_as} ({name})"


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
