"""Alarms for lost teleprotection channels, each saying what its line's protection has lost."""

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.labels import breaker_label
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.listing import listed
from zonewatch.messages.wording import sentence
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality

_BY_TIMERS = "its relays clear faults beyond zone 1 only after their zone timers"


def lost_channels(grid: Grid, inputs: StudyInput) -> list[AlarmCondition]:
    """One condition for each channel that is out of service against its normal state."""
    lost = grid.relay_schemes.in_service & ~inputs.closed[grid.breakers.channels]
    return [_condition(grid, inputs, scheme) for scheme in np.flatnonzero(lost).tolist()]


def loss_text(grid: Grid, scheme: int) -> str:
    """What follows from the loss of a scheme's channel, for relays that have the scheme switched on."""
    schemes = grid.relay_schemes
    if _trips_unblocked(grid, scheme):
        return f"no block can arrive, and zone {schemes.forward_zone[scheme]} trips at once for faults outside the line"
    if schemes.kind[scheme] == "differential":
        return "the differential protection is out, and its relays clear faults by their distance zones alone"
    return _BY_TIMERS


def _condition(grid: Grid, inputs: StudyInput, scheme: int) -> AlarmCondition:
    number, relays = grid.breakers.channels.start + scheme, np.flatnonzero(grid.relay_scheme == scheme)
    quality = PointQuality(inputs.quality[number])
    state = "is lost" if quality <= PointQuality.UNHEARD else f"{quality.channel_words} and is taken as lost"
    effect, action, exposed = loss_text(grid, scheme), "have it repaired", []
    if _trips_unblocked(grid, scheme):
        exposed = [grid.relays.id[row] for row in relays.tolist() if _is_switched_on(grid, inputs, row)]
        if exposed:
            action = (
                f"have the scheme switched off at {listed(exposed)}, one relay at a time, until the channel is repaired"
            )
        else:
            effect = f"with the scheme switched off {_BY_TIMERS}"
    return condition(
        "channel_lost",
        grid.relay_schemes.id[scheme],
        f"{sentence(breaker_label(grid, number))} {state}, so {effect}{_other_main(grid, scheme, inputs)}: {action}.",
        "high" if exposed else None,
        details={"relays": grid.relays.id[relays].tolist(), "flapping": quality is PointQuality.CHATTERING},
        revision=inputs.revision,
    )


def _trips_unblocked(grid: Grid, scheme: int) -> bool:
    return bool(grid.relay_schemes.kind[scheme] == "blocking" and not grid.relay_schemes.off_when_lost[scheme])


def _is_switched_on(grid: Grid, inputs: StudyInput, relay: int) -> bool:
    """Whether a relay trips by its scheme in its active group. In a group that is not known, it is taken to."""
    groups, active = grid.groups, inputs.active_group[relay] or NORMAL_GROUP
    return bool((groups.teleprotection[(groups.relay == relay) & (groups.group == active)] == "on").all())


def _other_main(grid: Grid, scheme: int, inputs: StudyInput) -> str:
    """A remark on the line's second scheme, if it has one."""
    schemes = grid.relay_schemes
    line = grid.lines.line_of[schemes.line]
    for other in np.flatnonzero(line == line[scheme]).tolist():
        if other != scheme:
            number = grid.breakers.channels.start + other
            state = "in service" if inputs.closed[number] else "lost too"
            verb = "is assumed to be" if inputs.quality[number] else "is"
            return f" (channel {schemes.id[other]} of Main {schemes.main[other]} {verb} {state})"
    return ""
