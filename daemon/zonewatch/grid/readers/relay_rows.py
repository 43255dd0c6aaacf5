"""Rows of the relays' tables that follow from others: groups that only their zones name, and relays at taps."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.model import Grid, Note
from zonewatch.grid.readers.drafts import TableDraft
from zonewatch.grid.relays import MAX_GROUPS, Groups
from zonewatch.inputs.listing import some


def with_groups_of_zones(grid: Grid) -> Grid:
    """Every group that relay_zones names gets a row in the groups table, after those that it has."""
    groups, zones = grid.groups, grid.relay_zones
    sound = (zones.relay >= 0) & (zones.group >= 1) & (zones.group <= MAX_GROUPS)
    named = dict.fromkeys(zip(zones.relay[sound].tolist(), zones.group[sound].tolist(), strict=True))
    held = set(zip(groups.relay.tolist(), groups.group.tolist(), strict=True))
    if not (lacking := [{"relay": relay, "group": group} for relay, group in named if (relay, group) not in held]):
        return grid
    added = Groups.from_rows([*lacking]).arrays()
    return replace(
        grid, groups=Groups.of(**{name: np.append(old, added[name]) for name, old in groups.arrays().items()})
    )


def without_relays_at_taps(grid: Grid, draft: TableDraft | None) -> Grid:
    """A line end with no breaker has no relay. One that the tables name there is kept, with a warning."""
    at_tap = ~grid.lines.has_breaker[grid.relay_breaker]
    if not at_tap.any():
        return grid
    named = np.isin(np.arange(len(at_tap)), grid.groups.relay) | (grid.relay_twin >= 0)
    if draft:
        named |= [origin is not None for origin in draft.origins]
    notes, kept = grid.notes, named | ~at_tap
    if idle := grid.relays.id[named & at_tap].tolist():
        text = "these relays stand where their line has no breaker, as at a tap, and take no part in any study"
        notes += (Note("warning", f"{text}; remove their rows, or set device_at_from or _to to breaker: {some(idle)}"),)
    row = np.cumsum(kept) - 1
    return replace(
        grid,
        relays=grid.relays.take(kept),
        groups=grid.groups.with_columns(relay=row[grid.groups.relay]),
        relay_zones=grid.relay_zones.with_columns(relay=row[grid.relay_zones.relay]),
        notes=notes,
    )
