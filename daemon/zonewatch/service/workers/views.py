"""What the page shows of one relay."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.protection.distance.advice import DistanceAdvice
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.shaping import calculated_elements
from zonewatch.protection.distance.stored_groups import StoredGroups

_LOOPS = {"phase_ohm": False, "earth_ohm": True}


def relay_detail(
    settings: DistanceSettings, advice: DistanceAdvice | None, active_group: Ints, row: int
) -> dict[str, Any]:
    """`advice` is None until it has been judged for these settings and groups."""
    stored, advised = settings.stored, None
    calculated = _calculated(settings, row)
    if advice and advice.change[row]:
        advised = _stored(stored, row, int(advice.advised_group[row])) if stored.known[row] else calculated
    return {
        "need": settings.record(row),
        "advice": advice.advisory(row).model_dump() if advice and advice.change[row] else None,
        "inadequate": advice.inadequate_text(row) if advice and advice.no_adequate_group[row] else None,
        "pending": advice is None,
        "active_group": int(active_group[row]) or None,
        "active": _stored(stored, row, int(active_group[row])),
        "advised": advised,
        "calculated": calculated,
        "shaped": bool(stored.is_shaped.reshape(-1, stored.width)[row].any()),
    }


def _stored(stored: StoredGroups, row: int, group: int) -> dict[str, Any]:
    rows, groups = np.array([row]), np.array([group])
    teleprotection = stored.teleprotection[row, stored.column(rows, groups)[0]]
    drawn = _drawn(stored.elements_in(rows, groups), 0)
    return stored.zones_in(rows, groups).record(0) | drawn | {"teleprotection": teleprotection}


def _calculated(settings: DistanceSettings, row: int) -> dict[str, Any]:
    """A reverse zone depends on the far ends, so the whole scheme is worked out."""
    scheme = settings.grid.relay_scheme
    rows = np.flatnonzero(scheme == scheme[row]) if scheme[row] >= 0 else np.array([row])
    elements = calculated_elements(settings.layout, rows, settings.zones.take(rows), settings.options)
    return settings.zones.record(row) | _drawn(elements, int(np.searchsorted(rows, row))) | {"teleprotection": "on"}


def _drawn(elements: Elements, owner: int) -> dict[str, Any]:
    """Every element with its outline, and for each loop the outlines of the first three forward zones that trip."""
    rows = elements.of_owner(owner).tolist()
    outlines = {row: elements.outline(row) for row in rows}
    by_role = {(elements.earth[row], elements.role[row]): outlines[row] for row in reversed(rows)}
    first_three = {key: [by_role.get((earth, role), []) for role in (1, 2, 3)] for key, earth in _LOOPS.items()}
    return first_three | {"elements": [elements.record(row) | {"outline_ohm": outlines[row]} for row in rows]}
