"""Rows of the relays' tables that follow from others: groups that only their zones name, and relays at taps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from zonewatch.grid.model import Grid, Note
from zonewatch.grid.readers.drafts import Ids, TableDraft
from zonewatch.grid.readers.layers import Layer
from zonewatch.grid.relays import MAX_GROUPS, Groups
from zonewatch.inputs.listing import some


def groups_given_whole(earlier: Sequence[Layer], layer: Layer, relays: Ids) -> set[tuple[int, int]]:
    """The relays and groups whose earlier rows a layer replaces: cell by cell, zones of two designs would mix.

    They are those that have a row in its groups table, and whose zones it or an earlier layer gives in relay_zones.
    A row that gives no zones itself, such as one for a k0, only changes its cells.
    """

    def named(layers: Sequence[Layer], table: str, column: str = "group") -> set[tuple[int, int]]:
        cells = (zip(rows["relay"], rows["group"], rows[column], strict=True) for it in layers for rows in it.of(table))
        return {(relays.find(relay), group) for relay, group, cell in chain(*cells) if relay and cell is not None}

    by_zones = named([layer], "groups") & named([layer], "relay_zones")
    return by_zones | (named([layer], "groups", "x1_ohm") & named(earlier, "relay_zones"))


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
