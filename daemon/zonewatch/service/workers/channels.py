"""Alarms for lost teleprotection channels, each saying what its line's protection has lost."""

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.labels import breaker_label
from zonewatch.grid.model import Grid
from zonewatch.messages.wording import sentence
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality


def lost_channels(grid: Grid, inputs: StudyInput) -> list[AlarmCondition]:
    """One condition for each channel that is out of service against its normal state."""
    schemes, channels = grid.relay_schemes, grid.breakers.channels
    found = []
    for row in np.flatnonzero(schemes.in_service & ~inputs.closed[channels]).tolist():
        quality = PointQuality(inputs.quality[channels.start + row])
        flapping = quality is PointQuality.CHATTERING
        state = "is lost" if quality <= PointQuality.UNHEARD else f"{quality.channel_words} and is taken as lost"
        overtrips = trips_for_outside_faults(grid, row)
        action = "have the scheme switched off until the channel is repaired" if overtrips else "have it repaired"
        label = sentence(breaker_label(grid, channels.start + row))
        found.append(
            condition(
                "channel_lost",
                schemes.id[row],
                f"{label} {state}, so {loss_text(grid, row)}{_other_main(grid, row, inputs)}: {action}.",
                "high" if overtrips else None,
                details={"relays": grid.relays.id[grid.relay_scheme == row].tolist(), "flapping": flapping},
                revision=inputs.revision,
            )
        )
    return found


def trips_for_outside_faults(grid: Grid, scheme: int) -> bool:
    """Whether a scheme goes on tripping without its channel."""
    return bool(grid.relay_schemes.kind[scheme] == "blocking" and not grid.relay_schemes.off_when_lost[scheme])


def loss_text(grid: Grid, scheme: int) -> str:
    """What follows from the loss of a scheme's channel."""
    schemes = grid.relay_schemes
    if trips_for_outside_faults(grid, scheme):
        zone = schemes.forward_zone[scheme]
        return (
            f"no block can arrive, and zone {zone} trips at once for faults outside the line, wherever the scheme is on"
        )
    if schemes.kind[scheme] == "differential":
        return "the differential protection is out, and its relays clear faults by their distance zones alone"
    return "its relays clear faults beyond zone 1 only after their zone timers"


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
