"""Between the table relay_zones, in each relay's own units, and measuring elements in primary ohms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.grid.relay_zones import RelayZones, corners_of
from zonewatch.grid.relays import Groups, Relays
from zonewatch.protection.distance.elements import POLYGON, QUADRILATERAL, SHAPE_NAMES, Elements
from zonewatch.protection.layout import RelayLayout


def secondary_per_primary(relays: Relays, rows: Ints) -> Floats:
    """The CT ratio over the VT ratio; NaN where one is not given."""
    ct = relays.ct_primary_a[rows] / relays.ct_secondary_a[rows]
    return ct * relays.vt_secondary_v[rows] / relays.vt_primary_v[rows]


def own_ohms(relays: Relays, rows: Ints) -> tuple[Floats, Floats]:
    """The relays' own ohms for one primary ohm: of an impedance, and of a resistive reach per loop."""
    ratio = np.where(relays.ohms[rows] == "secondary", secondary_per_primary(relays, rows), 1.0)
    return ratio, np.where(relays.resistance[rows] == "phase", 0.5, 1.0) * ratio


def elements_from_table(layout: RelayLayout, table: RelayZones, owner: Ints, group_k0: Complexes) -> Elements:
    """`owner` and `group_k0` are per row. A row for both loops, or both directions, gives an element for each."""
    loops = np.column_stack([table.loop != "earth", table.loop != "phase"])
    directions = np.column_stack([table.direction != "reverse", table.direction != "forward"])
    row, earth, reverse = np.nonzero(loops[:, :, None] & directions[:, None, :])
    table = table.take(row)
    ratio, resistive_ratio = own_ohms(layout.grid.relays, table.relay)
    line, shape = layout.line_ohm[table.relay], np.array([SHAPE_NAMES.index(name) for name in table.shape], np.intp)
    k0 = np.where(np.isnan(table.k0), group_k0[row], table.k0 * np.exp(1j * np.radians(table.k0_deg)))
    angle = np.where(np.isnan(table.angle_deg), np.angle(line), np.radians(table.angle_deg))
    reaches = [(line.real / line.imag + 1j) * table.x_ohm, line]
    reach = np.select([shape == QUADRILATERAL, shape == POLYGON], reaches, table.reach_ohm * np.exp(1j * angle))
    polygons = [corners_of(written) or [0j] for written in table.corners]
    width = max(map(len, polygons), default=1)
    corners = np.array([each + each[:1] * (width - len(each)) for each in polygons]).reshape(-1, width)
    side_ohm = table.r_ohm / resistive_ratio / np.where(earth, np.abs(1 + k0), 2)
    return Elements.of(
        owner=owner[row],
        zone=table.zone,
        earth=earth == 1,
        shape=shape,
        reverse=reverse == 1,
        t_s=np.where(table.trips, np.nan_to_num(table.t_s), np.inf),
        line_ohm=line,
        k0=k0,
        reach_ohm=reach / ratio,
        offset_ohm=np.nan_to_num(table.offset_ohm) / ratio,
        side_ohm=np.where(np.isnan(side_ohm), np.inf, side_ohm),
        corners=corners / ratio[:, None],
    )


def with_blinders_of(elements: Elements, relays: Relays, groups: Groups) -> Elements:
    """`groups` has the row of each element's group."""
    lead_deg = np.where(np.isnan(groups.load_lead_deg), groups.load_lag_deg, groups.load_lead_deg)
    back_lag_deg = np.where(np.isnan(groups.reverse_load_lag_deg), groups.load_lag_deg, groups.reverse_load_lag_deg)
    back_lead_deg = np.where(np.isnan(groups.reverse_load_lead_deg), lead_deg, groups.reverse_load_lead_deg)
    back_lead_deg = np.where(np.isnan(back_lead_deg), back_lag_deg, back_lead_deg)
    ohm = np.column_stack([groups.load_ohm, groups.reverse_load_ohm]) / own_ohms(relays, groups.relay)[0][:, None]
    return replace(
        elements,
        load_ohm=np.where(np.isnan(ohm) | elements.earth[:, None], np.inf, ohm),
        load_lag=np.radians(np.nan_to_num(np.column_stack([groups.load_lag_deg, back_lag_deg]))),
        load_lead=np.radians(np.nan_to_num(np.column_stack([lead_deg, back_lead_deg]))),
    )


def elements_to_table(relays: Relays, elements: Elements, relay: Ints, group: Ints) -> RelayZones:
    """Quadrilaterals and mhos, on each relay's steps, with the k0 of their groups. `relay` and `group` are per element.

    A reverse zone is rounded up, and the others down.
    """
    (ratio, resistive_ratio), step = own_ohms(relays, relay), relays.step_ohm[relay]
    is_mho, trips = elements.shape != QUADRILATERAL, np.isfinite(elements.t_s)
    bias = np.where(elements.reverse, 1 - 1e-6, 1e-6)

    def on_steps(ohm: Floats) -> Floats:
        return np.asarray(np.round(np.maximum(np.floor(ohm / step + bias), 1) * step, 9))

    r_ohm = elements.side_ohm * np.where(elements.earth, np.abs(1 + elements.k0), 2) * resistive_ratio
    return RelayZones.of(
        relay=relay,
        group=group,
        zone=elements.zone,
        loop=np.where(elements.earth, "earth", "phase").tolist(),
        shape=[SHAPE_NAMES[shape] for shape in elements.shape],
        direction=np.where(elements.reverse, "reverse", "forward").tolist(),
        t_s=np.where(trips, elements.t_s, np.nan),
        trips=trips,
        x_ohm=np.where(is_mho, np.nan, on_steps(elements.x_ohm * ratio)),
        r_ohm=np.where(is_mho, np.nan, on_steps(r_ohm)),
        reach_ohm=np.where(is_mho, on_steps(np.abs(elements.reach_ohm) * ratio), np.nan),
        angle_deg=np.where(is_mho, np.round(np.angle(elements.reach_ohm, deg=True), 1).clip(1, 90), np.nan),
        offset_ohm=np.where(elements.offset_ohm > 0, on_steps(elements.offset_ohm * ratio), np.nan),
    )
