"""Columns in an engineer's units, which may stand in a table in place of the per-unit ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.model import Grid


@dataclass(frozen=True)
class Unit:
    """`scale` gives, per row, what one of this unit is in the column `target`; NaN where `needs` is not met."""

    target: str
    doc: str
    scale: Callable[[Grid], Floats]
    needs: str
    minimum: float | None = None
    maximum: float | None = None
    real_part: str = ""
    """Where the unit gives the size of an impedance and `target` is its reactance: the column of its resistance."""


def _line_kv(grid: Grid) -> Floats:
    """A transformer has none: its ohms and amperes differ from side to side."""
    base_kv = grid.buses.base_kv[grid.branches.from_bus]
    return np.where(grid.branches.is_line & (base_kv > 0), base_kv, np.nan)


def _length_km(grid: Grid) -> Floats:
    return np.where(grid.branches.length_km > 0, grid.branches.length_km, np.nan)


def _per_ohm(grid: Grid) -> Floats:
    return grid.base_mva / _line_kv(grid) ** 2


def _per_ohm_per_km(grid: Grid) -> Floats:
    return _length_km(grid) * _per_ohm(grid)


def _per_microsiemens(grid: Grid) -> Floats:
    return 1e-6 / _per_ohm(grid)


def _per_nanofarad_per_km(grid: Grid) -> Floats:
    return 2 * math.pi * grid.frequency_hz * 1e-9 * _length_km(grid) / _per_ohm(grid)


def _per_kiloampere(grid: Grid) -> Floats:
    return math.sqrt(3) * _line_kv(grid)


def _per_nameplate_percent(grid: Grid) -> Floats:
    """The impedance lies on the to side of the ratio, so that winding's rated voltage is its base."""
    branches, base_kv = grid.branches, grid.buses.base_kv[grid.branches.to_bus]
    turns = np.where((branches.rated_to_kv > 0) & (base_kv > 0), branches.rated_to_kv / base_kv, 1.0)
    fit = ~branches.is_line & (branches.transformer == "") & (branches.rated_mva > 0)
    return np.where(fit, grid.base_mva / branches.rated_mva * turns**2 / 100, np.nan)


def nameplate_ratio(grid: Grid) -> Floats:
    """Each transformer's off-nominal ratio at its rated tap; 1 where its voltages are not all known."""
    branches, base_kv = grid.branches, grid.buses.base_kv
    with np.errstate(all="ignore"):
        ratio = branches.rated_from_kv / base_kv[branches.from_bus] / (branches.rated_to_kv / base_kv[branches.to_bus])
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio, 1.0)


def _per_mutual_ohm(grid: Grid) -> Floats:
    kv = _line_kv(grid)
    return grid.base_mva / (kv[grid.couplings.branch_a] * kv[grid.couplings.branch_b])


def _per_mutual_ohm_per_km(grid: Grid) -> Floats:
    km = _length_km(grid)
    return np.minimum(km[grid.couplings.branch_a], km[grid.couplings.branch_b]) * _per_mutual_ohm(grid)


_LINE = "a line, with base_kv at its buses"
_LONG_LINE = "a line, with length_km, and base_kv at its buses"
_LINES = "two lines, with base_kv at their buses"
_LONG_LINES = "two lines, with length_km, and base_kv at their buses"
_TRANSFORMER = "a transformer of two windings, with rated_mva"
_MAX_KA = 100  # More than any line carries: such a number is amperes.


def _percent(target: str, doc: str, real_part: str = "") -> Unit:
    return Unit(target, f"{doc}, in percent on the nameplate.", _per_nameplate_percent, _TRANSFORMER, 0, 100, real_part)


UNITS: dict[str, dict[str, Unit]] = {
    "branches": {
        **{f"{z}_ohm": Unit(f"{z}_pu", "Ohms of the whole line.", _per_ohm, _LINE) for z in ("r", "x", "r0", "x0")},
        **{
            f"{z}_ohm_per_km": Unit(f"{z}_pu", "Ohms per kilometre.", _per_ohm_per_km, _LONG_LINE)
            for z in ("r", "x", "r0", "x0")
        },
        "b_us": Unit("b_pu", "Microsiemens of the whole line.", _per_microsiemens, _LINE),
        "c_nf_per_km": Unit("b_pu", "Nanofarads per kilometre.", _per_nanofarad_per_km, _LONG_LINE, 0),
        **{
            f"{rating}_ka": Unit(
                f"{rating}_mva", "Kiloamperes, at nominal voltage.", _per_kiloampere, _LINE, 0, _MAX_KA
            )
            for rating in ("rating", "emergency_rating")
        },
        "uk_pct": _percent("x_pu", "Short-circuit voltage", "r_pu"),
        "ur_pct": _percent("r_pu", "Its resistive part"),
        "uk0_pct": _percent("x0_pu", "Zero-sequence short-circuit voltage", "r0_pu"),
        "ur0_pct": _percent("r0_pu", "Its resistive part"),
    },
    "couplings": {
        **{f"{z}_ohm": Unit(f"{z}_pu", "Ohms of the whole coupling.", _per_mutual_ohm, _LINES) for z in ("rm", "xm")},
        **{
            f"{z}_ohm_per_km": Unit(
                f"{z}_pu", "Ohms per kilometre, over the shorter line.", _per_mutual_ohm_per_km, _LONG_LINES
            )
            for z in ("rm", "xm")
        },
    },
}
"""By table, then by the column's name in files."""
