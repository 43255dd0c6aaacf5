"""The groups that are stored in the relays, between each relay's own units and primary ohms per loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.relays import NORMAL_GROUP, Groups, Relays
from zonewatch.protection.distance.characteristic import REACH_NAMES, Zones
from zonewatch.protection.distance.compensation import k0_from_table, k0_to_table
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.layout import RelayLayout


@dataclass(frozen=True, eq=False)
class StoredGroups:
    """Stored groups, as [relay, group - 1]. A relay with unknown groups is taken to hold its normal settings."""

    zones: Zones
    """One row for each relay and group, relay by relay."""
    has: Bools
    options: ProtectionOptions

    @classmethod
    def of(cls, layout: RelayLayout, groups: Groups, normal: Zones, options: ProtectionOptions) -> StoredGroups:
        count, width = len(normal), int(groups.group.max(initial=NORMAL_GROUP))
        place = groups.relay * width + groups.group - 1
        has = np.zeros(count * width, dtype=bool)
        has[place] = True
        zones = Zones.empty(np.repeat(layout.line_ohm, width)).patched(np.arange(count) * width, normal)
        return cls(zones.patched(place, from_table(layout, groups)), has.reshape(count, width), options)

    @property
    def width(self) -> int:
        return int(self.has.shape[1])

    @cached_property
    def known(self) -> Bools:
        return np.asarray(self.has.any(axis=1))

    @cached_property
    def x_ohm(self) -> Floats:
        """[relay, group - 1, zone], and so are the next two."""
        return self.zones.x_ohm.reshape(-1, self.width, 3)

    @cached_property
    def rpp_ohm(self) -> Floats:
        return self.zones.rpp_ohm.reshape(-1, self.width, 3)

    @cached_property
    def rpe_ohm(self) -> Floats:
        return self.zones.rpe_ohm.reshape(-1, self.width, 3)

    def greatest_zone2_ohm(self, line_k0: Complexes) -> Complexes:
        """Per relay, the greatest resistive reach and reactance among its groups, as R + jX; 0 where none is known.

        A k0 above the line's own lengthens the reach for earth faults.
        """
        r = np.where(self.has, np.maximum(self.rpp_ohm[..., 1], self.rpe_ohm[..., 1]), 0.0).max(axis=1)
        stretch = np.fmax(np.abs(1 + self.k0) / np.abs(1 + line_k0[:, None]), 1.0)
        return np.asarray(r + 1j * np.where(self.has, stretch * self.x_ohm[..., 1], 0.0).max(axis=1))

    @cached_property
    def traits(self) -> Floats:
        """[trait, relay, group - 1]"""
        return self.zones.traits().reshape(-1, *self.has.shape)

    @cached_property
    def k0(self) -> Complexes:
        return self.zones.k0.reshape(self.has.shape)

    @cached_property
    def t2_s(self) -> Floats:
        return np.nan_to_num(self.zones.t_s[:, 1], nan=self.options.t2_s).reshape(self.has.shape)

    @cached_property
    def slowest_t2_s(self) -> Floats:
        return np.asarray(np.where(self.has, self.t2_s, self.t2_s[:, :1]).max(axis=1))

    @cached_property
    def zone1_share(self) -> Floats:
        share = (self.zones.x_ohm[:, 0] / self.zones.line_ohm.imag).reshape(self.has.shape)
        share = np.where(self.has, share, share[:, :1])
        return np.minimum(np.nan_to_num(share, nan=self.options.zone1_reach), 1.0)

    def holds(self, rows: Ints, groups: Ints) -> Bools:
        """Whether each of these relays is known to hold the group of that number."""
        in_range = (groups >= 1) & (groups <= self.width)
        return np.asarray(in_range & self.has.take(rows * self.width + (groups - 1) * in_range))

    def column(self, rows: Ints, groups: Ints) -> Ints:
        """Where each group is found; the normal one stands in for any that is not known."""
        return np.where(self.holds(rows, groups), groups, NORMAL_GROUP) - 1

    def zones_in(self, rows: Ints, groups: Ints) -> Zones:
        return self.zones.take(rows * self.width + self.column(rows, groups))


def own_per_primary(relays: Relays, rows: Ints) -> Floats:
    """[row, setting]: the relay's own ohms for one primary ohm per loop, in the order of REACH_NAMES."""
    ratio = np.where(relays.ohms[rows] == "secondary", secondary_per_primary(relays, rows), 1.0)
    resistive = np.where(relays.resistance[rows] == "phase", 0.5, 1.0) * ratio
    return np.tile(np.column_stack([ratio, resistive, resistive]), 3)


def secondary_per_primary(relays: Relays, rows: Ints) -> Floats:
    """The CT ratio over the VT ratio; NaN where one is not given."""
    ct = relays.ct_primary_a[rows] / relays.ct_secondary_a[rows]
    return ct * relays.vt_secondary_v[rows] / relays.vt_primary_v[rows]


def from_table(layout: RelayLayout, groups: Groups) -> Zones:
    rows, columns = groups.relay, groups.arrays()
    reaches = np.column_stack([columns[name] for name in REACH_NAMES]) / own_per_primary(layout.grid.relays, rows)
    k0 = k0_from_table(groups, layout.line_z1[rows], layout.line_z0[rows])
    t_s = np.column_stack([np.zeros(len(rows)), groups.t2_s, groups.t3_s])
    x, rpp, rpe = (reaches[:, first::3].copy() for first in range(3))
    return Zones(x, rpp, rpe, t_s, k0, layout.line_ohm[rows])


def to_table(layout: RelayLayout, rows: Ints, numbers: Ints, zones: Zones, options: ProtectionOptions) -> Groups:
    """In each relay's own units, on its steps. Reaches round down, but zone 2 not below its least."""
    relays = layout.grid.relays
    step = relays.step_ohm[rows, None]
    steps_per_ohm = own_per_primary(relays, rows) / step
    steps = np.maximum(np.floor(zones.reaches() * steps_per_ohm + 1e-9), 1).reshape(-1, 3, 3)
    min_x2 = np.ceil(options.min_zone2_reach * zones.line_ohm.imag * steps_per_ohm[:, 0] - 1e-9)
    steps[:, 1, 0] = np.maximum(steps[:, 1, 0], min_x2)
    reaches = np.round(np.maximum.accumulate(steps, axis=1).reshape(-1, len(REACH_NAMES)) * step, 9)

    columns = dict(zip(REACH_NAMES, reaches.T, strict=True))
    columns |= k0_to_table(zones.k0, zones.line_ohm, relays.k0_form[rows])
    return Groups.of(relay=rows, group=numbers, t2_s=zones.t_s[:, 1], t3_s=zones.t_s[:, 2], **columns)


def on_steps(layout: RelayLayout, rows: Ints, zones: Zones, options: ProtectionOptions) -> Zones:
    """These zones as the relays of these rows would hold them."""
    return from_table(layout, to_table(layout, rows, np.ones_like(rows), zones, options))
