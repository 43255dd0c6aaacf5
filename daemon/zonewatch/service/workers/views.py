"""What the page shows of one relay."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.protection.distance.advice import DistanceAdvice
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.settings import DistanceSettings


def relay_detail(
    engine: DistanceEngine, settings: DistanceSettings, advice: DistanceAdvice | None, active_group: Ints, row: int
) -> dict[str, Any]:
    """`advice` is None until it has been judged for these settings and groups."""
    groups = active_group.astype(np.intp)
    active = engine.zones(groups)
    advised = None
    if advice and advice.change[row]:
        groups[row] = advice.advised_group[row]
        is_stored = settings.stored.known[row]
        advised = engine.zones(groups) if is_stored else settings.zones

    def drawn(zones: Zones) -> dict[str, Any]:
        loops = {"phase_ohm": False, "earth_ohm": True}
        shapes = {key: [zones.polygon(row, zone, earth=earth) for zone in (1, 2, 3)] for key, earth in loops.items()}
        return zones.record(row) | shapes

    return {
        "need": settings.record(row),
        "advice": advice.advisory(row).model_dump() if advice and advice.change[row] else None,
        "inadequate": advice.inadequate_text(row) if advice and advice.no_adequate_group[row] else None,
        "pending": advice is None,
        "active_group": int(active_group[row]) or None,
        "active": drawn(active),
        "advised": drawn(advised) if advised else None,
    }
