"""A group as the tables hold it, in primary ohms and in the form of a file's."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.grid.relays import Relays
from zonewatch.protection.distance.characteristic import quadrilateral_corners
from zonewatch.protection.distance.elements import SHAPE_NAMES, Elements
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.distance.zone_table import own_ohms
from zonewatch.protection.setting_files.contents import (
    GroupSettings,
    InstrumentRatio,
    LoadBlinder,
    ZoneSetting,
    degrees_of,
)
from zonewatch.protection.setting_files.polygons import looks_back, without_idle_corners


def held_group(stored: StoredGroups, relay: int, number: int) -> GroupSettings | None:
    """None where the tables do not have that group."""
    rows, groups = np.array([relay]), np.array([number])
    if not stored.holds(rows, groups)[0]:
        return None
    grid, line = stored.layout.grid, complex(stored.layout.line_ohm[relay])
    elements = stored.elements_in(rows, groups)
    teleprotection = str(stored.teleprotection[relay, number - 1])
    scheme = None if teleprotection == "off" else table_scheme(grid, relay)
    ct, vt = table_ratios(grid.relays, relay)
    return GroupSettings(
        "the tables",
        number,
        zones=[_zone(elements, row) for row in range(len(elements))],
        blinders=_blinders(elements),
        is_primary=True,
        step_ohm=float(grid.relays.step_ohm[relay] / own_ohms(grid.relays, rows)[0][0]),
        ct=ct,
        vt=vt,
        frequency_hz=grid.frequency_hz,
        line_ohm=abs(line),
        line_deg=degrees_of(line),
        scheme=scheme or {"kind": "none"},
        teleprotection=teleprotection,
        tells_polarisation=True,
    )


def table_scheme(grid: Grid, relay: int) -> dict[str, str | float] | None:
    """Those cells of the relay's row in relay_schemes that a file is compared with."""
    schemes, row = grid.relay_schemes, grid.relay_scheme[relay]
    if row < 0:
        return None
    cells = {"kind": schemes.kind[row], "forward_zone": int(schemes.forward_zone[row])}
    return cells | ({"wait_s": float(schemes.wait_s[row])} if cells["kind"] == "blocking" else {})


def table_ratios(relays: Relays, relay: int) -> tuple[InstrumentRatio | None, InstrumentRatio | None]:
    """The relay's current and voltage transformers, as far as the table has them."""

    def ratio(primary: float, secondary: float) -> InstrumentRatio | None:
        return (
            None if math.isnan(primary + secondary) else InstrumentRatio(float(primary / secondary), float(secondary))
        )

    ct = ratio(relays.ct_primary_a[relay], relays.ct_secondary_a[relay])
    return ct, ratio(relays.vt_primary_v[relay], relays.vt_secondary_v[relay])


def as_polygon(zone: ZoneSetting, line: complex) -> ZoneSetting:
    """A quadrilateral or polygon by its corners, looking the way that it reaches furthest. A mho stays as it is."""
    if zone.is_mho:
        return zone
    corners = zone.corners
    if zone.shape == "quadrilateral":
        side_ohm = zone.r_ohm / zone.loop_factor
        corners = quadrilateral_corners(np.array([line]), np.array([zone.x_ohm]), np.array([side_ohm]))[0].tolist()
    back = looks_back(corners, line)
    turned = without_idle_corners([-corner if back else corner for corner in corners])
    return replace(zone, shape="polygon", reverse=zone.reverse != back, corners=turned)


def _zone(elements: Elements, row: int) -> ZoneSetting:
    earth, reach = bool(elements.earth[row]), complex(elements.reach_ohm[row])
    zone = ZoneSetting(
        int(elements.zone[row]),
        earth,
        SHAPE_NAMES[elements.shape[row]],
        reverse=bool(elements.reverse[row]),
        t_s=float(elements.t_s[row]),
        k0=complex(elements.k0[row]) if earth else 0j,
    )
    if zone.shape == "polygon":
        return replace(zone, corners=without_idle_corners(elements.corners[row].tolist()))
    side_ohm = float(elements.side_ohm[row])
    zone = replace(zone, r_ohm=side_ohm * zone.loop_factor if math.isfinite(side_ohm) else math.nan)
    if zone.is_mho:
        offset_ohm = float(elements.offset_ohm[row])
        return replace(zone, reach_ohm=abs(reach), angle_deg=degrees_of(reach), offset_ohm=offset_ohm)
    return replace(zone, x_ohm=reach.imag)


def _blinders(elements: Elements) -> list[LoadBlinder]:
    return [
        LoadBlinder(
            way == 1,
            float(elements.load_ohm[row, way]),
            math.degrees(elements.load_lag[row, way]),
            math.degrees(elements.load_lead[row, way]),
        )
        for row in np.flatnonzero(~elements.earth)[:1]
        for way in (0, 1)
        if np.isfinite(elements.load_ohm[row, way]) and elements.load_lag[row, way] + elements.load_lead[row, way] > 0
    ]
