"""Advice for overcurrent relays, in sentences that an operator can act on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from zonewatch.inputs.listing import some
from zonewatch.protection.advisory import PLAIN_REASONS, Standing, doubts
from zonewatch.protection.overcurrent.checks import BACKUP, GRADING, OvercurrentCheck
from zonewatch.protection.overcurrent.settings import OvercurrentSettings

_NO_SETTING = {
    "insensitive": "no pickup lies both above its load and below its weakest fault",
    "no_grading": "no dial was found that grades within the longest clearing time",
    "too_slow": "even its lowest dial is too slow",
}


@dataclass(frozen=True)
class Situation(Standing):
    settings: OvercurrentSettings
    failure: OvercurrentCheck | None
    unknown_neighbours: list[str]


def advisory(situation: Situation, reason: str | None, advised: int, after: Sequence[str]) -> str:
    if reason == "no_adequate_group":
        return inadequate(situation)
    if reason is None:
        state = f"can stay in {situation.active}" if advised else "is not tested now"
        return f"The {_label(situation)} {state}."
    failed = _failure_words(situation.failure) if situation.failure else ""
    why = {
        **PLAIN_REASONS,
        "neighbour": "a neighbouring relay cannot grade with its present group",
        "closer": f"it needs {_needed(situation)}, and group {advised} is safe and closer to that",
    }.get(reason, failed)
    move = situation.move(_label(situation), reason, advised, after)
    return f"{move}: {_with_cause(situation)}{why}{_doubts(situation)}."


def inadequate(situation: Situation) -> str:
    if situation.failure:
        why = f"in {situation.active} {_failure_words(situation.failure)}"
    else:
        why = "none of its groups is both safe now and graded with the groups advised for its neighbours"
    remedy = _NO_SETTING.get(situation.settings.calculated.status[situation.row]) or (
        f"with its neighbours set to match, it needs {_needed(situation)}"
    )
    return (
        f"Call a protection engineer, as no stored group suits the {_label(situation)}: "
        f"{_with_cause(situation)}{why}; {remedy}{_doubts(situation)}."
    )


def _failure_words(failure: OvercurrentCheck) -> str:
    value, limit, against = failure.value, failure.limit, failure.against
    if failure.check == GRADING:
        if math.isinf(value):
            return f"it trips for a fault in the zone of relay {against} which that relay does not see"
        gap = f"only {value:.2f} s after" if value >= 0 else f"{-value:.2f} s before"
        return f"it trips {gap} relay {against} for a fault in that relay's zone, and should wait {limit:g} s"
    if failure.check == "clearing_time":
        return f"it takes {value:.2f} s to clear a close fault, against at most {limit:g} s"
    return {
        "load": f"its pickup of {value:.0f} A is too near the load, which calls for at least {limit:.0f} A",
        "sensitivity": f"its pickup of {value:.0f} A may miss a fault on {against}, "
        f"which calls for at most {limit:.0f} A",
        "instantaneous": f"its instantaneous pickup of {value:.0f} A may reach past its branch, and should be "
        f"at least {limit:.0f} A",
        BACKUP: f"its pickup of {value:.0f} A does not back up relay {against}, which calls for at most {limit:.0f} A",
    }[failure.check]


def _label(situation: Situation) -> str:
    grid, layout, row = situation.settings.grid, situation.settings.survey.layout, situation.row
    kind = "earth-fault" if situation.settings.survey.earth[row] else "overcurrent"
    here, there = grid.bus_label(layout.bus[row]), grid.bus_label(layout.far_bus[row])
    return f"{kind} relay at {here} on the branch to {there} ({grid.overcurrent_relays.id[row]})"


def _needed(situation: Situation) -> str:
    need = situation.settings.calculated.setting.record(situation.row)
    fast = f", instantaneous {need['instantaneous_a']:.0f} A" if need["instantaneous_a"] else ""
    return f"pickup {need['pickup_a']:.0f} A, dial {need['dial']:g}{fast}"


def _with_cause(situation: Situation) -> str:
    return situation.with_cause(situation.settings.duties.network.topology)


def _doubts(situation: Situation) -> str:
    settings, row, unknown = situation.settings, situation.row, situation.unknown_neighbours
    others = [f"the settings of {some(unknown, 3)} are assumed"] if unknown else []
    return doubts((name for name, mask in settings.doubts.items() if mask[row]), settings.assumed[row], *others)
