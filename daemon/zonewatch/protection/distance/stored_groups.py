"""The groups that are stored in the relays, between each relay's own units and primary ohms per loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, Texts
from zonewatch.grid.relay_zones import LAST_ZONE, RelayZones
from zonewatch.grid.relays import NORMAL_GROUP, Groups, Relays
from zonewatch.protection.distance.characteristic import REACH_NAMES, Zones
from zonewatch.protection.distance.compensation import k0_from_table, k0_to_table
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.shaping import forward_elements, overreaches, reverse_elements, shaped
from zonewatch.protection.distance.zone_table import elements_from_table, own_ohms, with_blinders_of
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import members

_LOAD_ANGLES = 31


@dataclass(frozen=True, eq=False)
class StoredGroups:
    """Stored groups, as [relay, group - 1]. A relay with unknown groups is taken to hold its normal settings."""

    layout: RelayLayout
    zones: Zones
    """One row for each relay and group, relay by relay: a setting. Other shapes stand here by their outer measures."""
    has: Bools
    options: ProtectionOptions
    tabled: Elements
    """By setting, the elements of those groups that are more than three quadrilaterals."""
    teleprotection: Texts

    @classmethod
    def of(
        cls, layout: RelayLayout, groups: Groups, table: RelayZones, normal: Zones, options: ProtectionOptions
    ) -> StoredGroups:
        count, width = len(normal), int(groups.group.max(initial=NORMAL_GROUP))
        place = groups.relay * width + groups.group - 1
        has, teleprotection = np.zeros(count * width, dtype=bool), np.full(count * width, "on", dtype=object)
        has[place], teleprotection[place] = True, groups.teleprotection
        zones = Zones.empty(np.repeat(layout.line_ohm, width)).patched(np.arange(count) * width, normal)
        zones = zones.patched(place, from_table(layout, groups))
        tabled = _tabled_elements(layout, groups, table, zones, width)
        shape = count, width
        return cls(layout, _outer(zones, tabled), has.reshape(shape), options, tabled, teleprotection.reshape(shape))

    @classmethod
    def proposed(cls, layout: RelayLayout, zones: Zones, options: ProtectionOptions) -> StoredGroups:
        """As if the relays held these calculated zones in their own shapes. Each has as many groups, in a row."""
        shape = len(layout.line), len(zones) // max(len(layout.line), 1)
        none = forward_elements(np.zeros(0, dtype=np.intp), zones.take(slice(0)), layout.shapes[:0])
        return cls(layout, zones, np.ones(shape, dtype=bool), options, none, np.full(shape, "on", dtype=object))

    @cached_property
    def elements(self) -> Elements:
        """By setting, all that is more than three quadrilaterals, or serves a scheme. `zones` has the rest exactly."""
        layout, relay = self.layout, np.arange(len(self.zones)) // self.width
        untabled = np.setdiff1d(np.flatnonzero(_needs_elements(layout)[relay]), self.tabled.owner)
        forward, own = shaped(layout, untabled, relay[untabled], self.zones.take(untabled), self.options)
        far = Elements.joined([self.tabled, forward])
        reverse = reverse_elements(layout, forward, own, far, relay[far.owner], self.options)
        return Elements.joined([far, reverse]).in_order()

    @cached_property
    def is_shaped(self) -> Bools:
        """Per setting: it is among the `elements`."""
        return np.bincount(self.elements.owner, minlength=len(self.zones)) > 0

    def elements_in(self, rows: Ints, groups: Ints) -> Elements:
        """All elements of these relays in these groups, of any shape. Each one's owner is its place in `rows`."""
        setting = rows * self.width + self.column(rows, groups)
        place, element = members(self.elements.owner, setting)
        plain = np.flatnonzero(~self.is_shaped[setting])
        quadrilaterals = forward_elements(plain, self.zones.take(setting[plain]), np.zeros((len(plain), 2), np.intp))
        return Elements.joined([replace(self.elements.take(element), owner=place), quadrilaterals]).in_order()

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
        r = np.nan_to_num(self.has * np.fmax(self.rpp_ohm[..., 1], self.rpe_ohm[..., 1])).max(axis=1)
        stretch = np.fmax(np.abs(1 + self.k0) / np.abs(1 + line_k0[:, None]), 1.0)
        return np.asarray(r + 1j * np.nan_to_num(self.has * stretch * self.x_ohm[..., 1]).max(axis=1))

    @cached_property
    def traits(self) -> Floats:
        """[trait, relay, group - 1]"""
        return self.zones.traits().reshape(-1, *self.has.shape)

    @cached_property
    def k0(self) -> Complexes:
        return self.zones.k0.reshape(self.has.shape)

    @cached_property
    def t2_s(self) -> Floats:
        """[relay, group - 1, phase or earth]. A loop that has no zone 2 counts as having a plain one."""
        t2_s, elements = np.repeat(self.zones.t_s[:, 1:2], 2, axis=1), self.elements
        rows, t2_s[self.is_shaped] = np.flatnonzero(elements.role == 2), np.nan
        np.fmin.at(t2_s, (elements.owner[rows], elements.earth[rows].astype(np.intp)), elements.t_s[rows])
        return np.nan_to_num(t2_s, nan=self.options.t2_s).reshape(*self.has.shape, 2)

    @cached_property
    def zone1_share(self) -> Floats:
        """[relay, group - 1]: of the line. Where the loops differ, the shorter counts."""
        measures = self.reach_by_loop_ohm(self.elements.role > 0) > 0
        shorter_ohm = np.where(measures, self.reach_by_loop_ohm(self.elements.role == 1), np.inf).min(axis=2)
        x1_ohm = np.where(self.is_shaped, np.nan_to_num(shorter_ohm.ravel(), posinf=0.0), self.zones.x_ohm[:, 0])
        share = (x1_ohm / self.zones.line_ohm.imag).reshape(self.has.shape)
        share = np.where(self.has, share, share[:, :1])
        return np.minimum(np.nan_to_num(share, nan=self.options.zone1_reach), 1.0)

    @cached_property
    def load_reach_ohm(self) -> Floats:
        """Per shaped setting: the largest load impedance that a phase element would trip for, in its own direction."""
        elements, grid = self.elements, self.layout.grid
        trips = np.isfinite(elements.t_s) | overreaches(grid, elements, elements.owner // self.width)
        rows, reach_ohm = np.flatnonzero(trips & ~elements.earth), np.zeros(len(self.zones))
        exported = np.exp(1j * np.radians(self.options.load_angle_deg) * np.linspace(-1, 1, _LOAD_ANGLES))
        for towards in exported:
            extent_ohm = elements.extent_ohm(rows, np.where(elements.reverse[rows], -towards, towards))
            np.maximum.at(reach_ohm, elements.owner[rows], extent_ohm)
        return reach_ohm

    def reach_by_loop_ohm(self, chosen: Bools) -> Floats:
        """[relay, group - 1, phase or earth]: the greatest reactance among the chosen `elements`; 0 with none."""
        elements, x_ohm = self.elements, np.zeros((len(self.zones), 2))
        np.maximum.at(x_ohm, (elements.owner[chosen], elements.earth[chosen].astype(np.intp)), elements.x_ohm[chosen])
        return x_ohm.reshape(*self.has.shape, 2)

    def holds(self, rows: Ints, groups: Ints) -> Bools:
        """Whether each of these relays is known to hold the group of that number."""
        in_range = (groups >= 1) & (groups <= self.width)
        return np.asarray(in_range & self.has.take(rows * self.width + (groups - 1) * in_range))

    def column(self, rows: Ints, groups: Ints) -> Ints:
        """Where each group is found; the normal one stands in for any that is not known."""
        return np.where(self.holds(rows, groups), groups, NORMAL_GROUP) - 1

    def zones_in(self, rows: Ints, groups: Ints) -> Zones:
        return self.zones.take(rows * self.width + self.column(rows, groups))


def _needs_elements(layout: RelayLayout) -> Bools:
    """Per relay: it has a mho or serves a scheme, whatever its groups hold."""
    return np.asarray(layout.shapes.any(axis=1) | (layout.grid.relay_scheme >= 0))


def _tabled_elements(layout: RelayLayout, groups: Groups, table: RelayZones, zones: Zones, width: int) -> Elements:
    """Of the groups that have rows in `table`, a blinder or a scheme, or whose relay is of a kind with other shapes."""
    grid, place, owner = layout.grid, groups.relay * width + groups.group - 1, table.relay * width + table.group - 1
    special = np.isin(place, owner) | np.isfinite(groups.load_ohm) | np.isfinite(groups.reverse_load_ohm)
    special |= _needs_elements(layout)[groups.relay]
    own = elements_from_table(layout, table, owner, zones.k0[owner])
    columns = forward_elements(place[special], zones.take(place[special]), np.zeros((special.sum(), 2), np.intp))
    keys = [(2 * each.owner + each.earth) * (LAST_ZONE + 1) + each.zone for each in (columns, own)]
    elements = Elements.joined([columns.take(~np.isin(keys[0], keys[1])), own]).in_order()
    row = np.zeros(len(zones), dtype=np.intp)
    row[place] = np.arange(len(place))
    return with_blinders_of(elements, grid.relays, groups.take(row[elements.owner]))


def _outer(zones: Zones, elements: Elements) -> Zones:
    """With the greatest reaches and the least delay of each role, for the settings that own these elements."""
    owners, owner = np.unique(elements.owner, return_inverse=True)
    rows = np.flatnonzero(elements.role)
    at, earth = (owner[rows], elements.role[rows] - 1), elements.earth[rows]
    x_ohm, rpp_ohm, rpe_ohm, t_s = np.full((4, len(owners), 3), np.nan)
    np.fmax.at(x_ohm, at, elements.x_ohm[rows])
    np.fmax.at(rpp_ohm, at, np.where(earth, np.nan, 2 * elements.width_ohm[rows]))
    np.fmax.at(rpe_ohm, at, np.where(earth, elements.width_ohm[rows] * np.abs(1 + elements.k0[rows]), np.nan))
    np.fmin.at(t_s, at, elements.t_s[rows])
    return zones.patched(owners, Zones(x_ohm, rpp_ohm, rpe_ohm, t_s, zones.k0[owners], zones.line_ohm[owners]))


def own_per_primary(relays: Relays, rows: Ints) -> Floats:
    """[row, setting]: the relay's own ohms for one primary ohm per loop, in the order of REACH_NAMES."""
    ratio, resistive = own_ohms(relays, rows)
    return np.tile(np.column_stack([ratio, resistive, resistive]), 3)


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
    min_x2 = np.ceil(options.min_zone2_reach * layout.longest_ohm[rows].imag * steps_per_ohm[:, 0] - 1e-9)
    steps[:, 1, 0] = np.maximum(steps[:, 1, 0], min_x2)
    reaches = np.round(np.maximum.accumulate(steps, axis=1).reshape(-1, len(REACH_NAMES)) * step, 9)

    columns = dict(zip(REACH_NAMES, reaches.T, strict=True))
    columns |= k0_to_table(zones.k0, zones.line_ohm, relays.k0_form[rows])
    return Groups.of(relay=rows, group=numbers, t2_s=zones.t_s[:, 1], t3_s=zones.t_s[:, 2], **columns)


def on_steps(layout: RelayLayout, rows: Ints, zones: Zones, options: ProtectionOptions) -> Zones:
    """These zones as the relays of these rows would hold them."""
    return from_table(layout, to_table(layout, rows, np.ones_like(rows), zones, options))
