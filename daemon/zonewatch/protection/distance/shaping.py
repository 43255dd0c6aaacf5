"""Calculated zones in the shapes that each relay has: quadrilateral or mho, with a load blinder and a reverse zone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.elements import MEMORY_MHO, MHO, QUADRILATERAL, Elements
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.resistive import load_ohm
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.rows import members

REVERSE_ZONE = 4
_BLINDER_MARGIN_DEG = 5.0
_WIDENED_BY_MEMORY = 3.0
"""How much wider memory makes a mho behind a source of twice its reach."""


def needs_reverse_zone(grid: Grid) -> Bools:
    """Per relay: it has to tell a fault behind it, to send a block or to hold back an echo."""
    schemes = grid.relay_schemes
    needs = (schemes.kind == "blocking") | ((schemes.kind == "pott") & (schemes.echo == "weak"))
    return np.asarray(np.append(needs, False)[grid.relay_scheme])


def overreaches(grid: Grid, elements: Elements, relay: Ints) -> Bools:
    """Per element and its relay: it is the forward zone that the relay's scheme trips by."""
    forward_zone = np.append(grid.relay_schemes.forward_zone, 0)[grid.relay_scheme[relay]]
    return np.asarray(~elements.reverse & (elements.zone == forward_zone))


def with_mho_widths(zones: Zones, shapes: Ints) -> Zones:
    """A mho has no resistive reach to set. In its place stands that of the quadrilateral which is as wide."""
    if not shapes.any():
        return zones
    side_ohm = zones.x_ohm * (np.abs(zones.line_ohm / zones.line_ohm.imag) ** 2 / 2)[:, None]
    rpp_ohm = np.where(shapes[:, :1] != QUADRILATERAL, 2 * side_ohm, zones.rpp_ohm)
    rpe_ohm = np.where(shapes[:, 1:] != QUADRILATERAL, side_ohm * np.abs(1 + zones.k0)[:, None], zones.rpe_ohm)
    return replace(zones, rpp_ohm=rpp_ohm, rpe_ohm=rpe_ohm)


def mho_reactance_through(seen: Complexes, line: Complexes) -> Floats:
    """The reactance at which a mho on the line's angle cuts the line, if it passes through `seen`."""
    along = (seen * line.conj()).real
    return np.where(along > 0, np.abs(seen) ** 2 * line.imag / np.where(along > 0, along, 1), np.inf)


def forward_elements(owners: Ints, zones: Zones, shapes: Ints) -> Elements:
    """One owner for each row of the zones. `shapes` is [row, phase or earth]."""
    row, loop, zone = np.nonzero(np.repeat(np.isfinite(zones.x_ohm)[:, None, :], 2, axis=1))
    line, shape = zones.line_ohm[row], shapes[row, loop]
    with np.errstate(invalid="ignore"):
        side_ohm = np.array([zones.side_ohm(earth=False), zones.side_ohm(earth=True)])[loop, row, zone]
    return Elements.of(
        owner=owners[row],
        zone=zone + 1,
        earth=loop == 1,
        shape=shape,
        t_s=zones.t_s[row, zone],
        line_ohm=line,
        k0=zones.k0[row],
        reach_ohm=(line.real / line.imag + 1j) * zones.x_ohm[row, zone],
        side_ohm=np.where(shape == QUADRILATERAL, side_ohm, np.inf),
    )


def with_load_blinders(layout: RelayLayout, elements: Elements, relay: Ints, options: ProtectionOptions) -> Elements:
    """Every mho relay whose circles come near the load point gets a blinder. `relay` is per element."""
    allowed_ohm = load_ohm(layout, relay, options) / options.check_margin
    towards = np.exp(1j * np.radians(np.full(len(elements), options.load_angle_deg)))
    near = (elements.shape != QUADRILATERAL) & (elements.extent_ohm(np.arange(len(elements)), towards) > allowed_ohm)
    blinded = np.isin(relay, relay[near & ~elements.earth]) & ~elements.earth
    angle = np.where(blinded, np.radians(options.load_angle_deg + _BLINDER_MARGIN_DEG), 0.0)[:, None].repeat(2, axis=1)
    blinder_ohm = np.column_stack([np.where(blinded, allowed_ohm, np.inf), np.full(len(elements), np.inf)])
    return replace(elements, load_ohm=blinder_ohm, load_lag=angle, load_lead=angle)


def reverse_elements(
    layout: RelayLayout, own: Elements, relay: Ints, far: Elements, far_relay: Ints, options: ProtectionOptions
) -> Elements:
    """For those owners of `own` that need one, a zone that sees all that the far ends overreach, in any group.

    It takes the shape and k0 of the owner's zone 2, and never trips. A mho is offset, so that it is as wide at the
    busbar as the far end's zone. A relay with memory has both: the offset one serves once that has faded.
    """
    grid = layout.grid
    a, b = scheme_pairs(grid)
    rows = np.flatnonzero(overreaches(grid, far, far_relay))
    pair, partner = members(a, far_relay[rows])
    rows, beyond = rows[pair], np.zeros((2, 2, len(grid.relays)))
    lacks_memory = layout.shapes[b[partner], far.earth[rows].astype(np.intp)] != MEMORY_MHO
    widened = np.where((far.shape[rows] == MEMORY_MHO) & lacks_memory, _WIDENED_BY_MEMORY, 1.0)
    reaches = far.x_ohm[rows] - far.line_ohm[rows].imag, far.width_ohm[rows] * widened
    for by_relay, reach_ohm in zip(beyond, reaches, strict=True):
        np.maximum.at(by_relay, (far.earth[rows].astype(np.intp), b[partner]), options.reverse_margin * reach_ohm)

    rows = np.flatnonzero((own.zone == 2) & needs_reverse_zone(grid)[relay])
    like, loop = own.take(rows), own.earth[rows].astype(np.intp)
    x_ohm, side_ohm = beyond[:, loop, relay[rows]]
    x_ohm = np.maximum(x_ohm, like.x_ohm - like.line_ohm.imag)
    side_ohm = np.maximum(side_ohm, like.width_ohm)
    remembers = like.shape == MEMORY_MHO
    lasting = replace(like, shape=np.where(remembers, MHO, like.shape))
    return Elements.joined([_reversed(lasting, x_ohm, side_ohm), _reversed(like, x_ohm, side_ohm).take(remembers)])


def _reversed(like: Elements, x_ohm: Floats, side_ohm: Floats) -> Elements:
    along, is_mho = like.line_ohm / np.abs(like.line_ohm), like.shape != QUADRILATERAL
    half_chord = side_ohm * along.imag
    reach_ohm = np.maximum(x_ohm / along.imag, 2 * half_chord * is_mho)
    return Elements.of(
        owner=like.owner,
        zone=REVERSE_ZONE,
        earth=like.earth,
        shape=like.shape,
        reverse=True,
        t_s=np.inf,
        line_ohm=like.line_ohm,
        k0=like.k0,
        reach_ohm=reach_ohm * along,
        offset_ohm=np.where(like.shape == MHO, half_chord**2 / reach_ohm, 0.0),
        side_ohm=np.where(is_mho, np.inf, side_ohm),
    )


def shaped(
    layout: RelayLayout, owners: Ints, relays: Ints, zones: Zones, options: ProtectionOptions
) -> tuple[Elements, Ints]:
    """The forward elements of these calculated zones with their blinders, and each one's relay. Owners must rise."""
    elements = forward_elements(owners, zones, layout.shapes[relays])
    relay = relays[np.searchsorted(owners, elements.owner)]
    return with_load_blinders(layout, elements, relay, options), relay


def calculated_elements(layout: RelayLayout, relays: Ints, zones: Zones, options: ProtectionOptions) -> Elements:
    """All elements of these rows of zones, which are their owners. Reverse zones suit the far ends among them."""
    forward, relay = shaped(layout, np.arange(len(relays)), relays, zones, options)
    return Elements.joined([forward, reverse_elements(layout, forward, relay, forward, relay, options)]).in_order()


def scheme_pairs(grid: Grid) -> tuple[Ints, Ints]:
    """Every ordered pair of different relays that one scheme joins, sorted by the first."""
    relays = np.flatnonzero(grid.relay_scheme >= 0)
    by_scheme = relays[np.argsort(grid.relay_scheme[relays], kind="stable")]
    first, second = members(grid.relay_scheme[by_scheme], grid.relay_scheme[relays])
    a, b = relays[first], by_scheme[second]
    return a[a != b], b[a != b]
