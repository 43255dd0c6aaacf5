"""Bands: how far each relay's calculated settings have moved from those of the normal topology."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.distance.characteristic import REACH_NAMES, Zones
from zonewatch.protection.distance.compensation import kn_of
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.rows import ArrayRows

CHANGE_NAMES = REACH_NAMES[:6]
NO_BAND = 0
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class SettingChanges(ArrayRows):
    pct: Floats
    """[relay, setting]: (new - normal)/normal, in the order of CHANGE_NAMES."""
    earth_reach_pct: Floats
    """How much further than its setting a relay reaches for earth faults, if it is left on its normal KN."""
    band: Ints
    """A relay that has settings now, but none in the normal topology, is in the widest band."""
    zone1_warning: Bools


def changes_of(zones: Zones, normal: Zones, options: ProtectionOptions) -> SettingChanges:
    pct = np.round(100 * (zones.reaches() / normal.reaches() - 1)[:, : len(CHANGE_NAMES)], _DECIMALS) + 0.0
    with np.errstate(invalid="ignore"):
        kn, normal_kn = (kn_of(each.line_ohm, each.k0) for each in (zones, normal))
    earth_reach_pct = np.round(100 * ((1 + normal_kn) / (1 + kn) - 1), _DECIMALS) + 0.0
    size = np.abs(pct).T
    edges = [options.band_2_pct, options.band_3_pct, options.band_4_pct]
    band = 1 + np.searchsorted(edges, np.maximum(np.maximum(size[3], size[4]), size[5]), side="right")
    zone1 = np.maximum(np.maximum(size[0], size[1]), np.maximum(size[2], np.abs(earth_reach_pct)))
    band = np.where(np.isnan(zones.x_ohm[:, 1]), NO_BAND, band)
    return SettingChanges(pct, earth_reach_pct, band, zone1 > options.zone1_warning_pct)
