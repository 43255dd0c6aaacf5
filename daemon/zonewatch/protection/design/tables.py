"""Designed groups as the tables that a user stores. The design itself works on each zone's outer measures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.grid.overcurrent import OvercurrentGroups, OvercurrentRelays
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups
from zonewatch.protection.distance.characteristic import REACH_NAMES
from zonewatch.protection.distance.elements import SHAPE_NAMES, relay_shapes
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.distance.zone_table import elements_to_table, own_ohms


def without_groups(grid: Grid) -> Grid:
    """The grid with no stored groups and no overcurrent relays. Relays keep their shapes; schemes use zone 2."""
    phase, earth = np.array(SHAPE_NAMES, dtype=object)[relay_shapes(grid).T]
    return replace(
        grid,
        relays=grid.relays.with_columns(phase_shape=phase, earth_shape=earth),
        relay_schemes=grid.relay_schemes.with_columns(forward_zone=2),
        groups=Groups.of(),
        relay_zones=RelayZones.of(),
        overcurrent_relays=OvercurrentRelays.of(),
        overcurrent_groups=OvercurrentGroups.of(),
    )


def in_own_shapes(normal: DistanceSettings, measures: Groups) -> StoredGroups:
    """These groups with each relay's shapes, load blinders and reverse zones."""
    stored = StoredGroups.of(normal.layout, measures, RelayZones.of(), normal.zones, normal.options)
    return replace(stored, tabled=stored.tabled.take(slice(0)))


def as_tables(normal: DistanceSettings, measures: Groups) -> tuple[Groups, RelayZones]:
    """All zones of a relay with a mho go to the second table, and so does any reverse zone."""
    stored, relays = in_own_shapes(normal, measures), normal.grid.relays
    elements, has_mho = stored.elements, np.asarray(normal.layout.shapes.any(axis=1))
    elements = elements.take(stored.has.ravel()[elements.owner])
    elements = elements.take(has_mho[elements.owner // stored.width] | elements.reverse)
    relay, column = np.divmod(elements.owner, stored.width)

    blinder_ohm, blinder_deg = np.full((2, len(stored.zones)), np.nan)
    blinded = elements.take(np.isfinite(elements.load_ohm[:, 0]))
    blinder_ohm[blinded.owner], blinder_deg[blinded.owner] = blinded.load_ohm[:, 0], np.degrees(blinded.load_lag[:, 0])
    place, step = measures.relay * stored.width + measures.group - 1, relays.step_ohm[measures.relay]
    load_ohm = np.round(np.floor(blinder_ohm[place] * own_ohms(relays, measures.relay)[0] / step) * step, 9)
    columns = {
        name: np.where(has_mho[measures.relay], np.nan, getattr(measures, name))
        for name in (*REACH_NAMES, "t2_s", "t3_s")
    }
    groups = measures.with_columns(**columns, load_ohm=load_ohm, load_lag_deg=np.round(blinder_deg[place], 1))
    return groups, elements_to_table(relays, elements, relay, column + 1)
