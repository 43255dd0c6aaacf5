"""What the page shows of a scheme and its channel."""

from typing import Any

from zonewatch.grid.model import Grid
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.service.workers.channels import loss_text
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.receipts import PointQuality


def channel_record(grid: Grid, inputs: StudyInput, scheme: int) -> dict[str, Any]:
    schemes, number = grid.relay_schemes, grid.breakers.channels.start + scheme
    quality = PointQuality(inputs.quality[number])
    return {
        "id": schemes.id[scheme],
        "kind": schemes.kind[scheme],
        "label": SCHEME_WORDS[schemes.kind[scheme]],
        "main": int(schemes.main[scheme]),
        "in_service": bool(inputs.closed[number]),
        "normally_in_service": bool(schemes.in_service[scheme]),
        "doubt": quality.name.lower() if quality else None,
        "relays": grid.relays.id[grid.relay_scheme == scheme].tolist(),
        "when_lost": loss_text(grid, scheme),
    }


def relay_place(grid: Grid, inputs: StudyInput, relay: int) -> dict[str, Any]:
    """A distance relay's branch, which main it is, the other main, and its scheme."""
    twin, scheme = grid.relay_twin[relay], int(grid.relay_scheme[relay])
    return {
        "branch": grid.branches.id[grid.relay_branch[relay]],
        "main": 2 if grid.relays.main_1[relay] else 1,
        "twin": grid.relays.id[twin] if twin >= 0 else None,
        "channel": channel_record(grid, inputs, scheme) if scheme >= 0 else None,
    }
