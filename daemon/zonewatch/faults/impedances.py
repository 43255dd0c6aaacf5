"""The sequence impedances of every element, with assumptions where the model has none."""

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Complexes, Floats
from zonewatch.grid.model import Grid
from zonewatch.grid.network import ZERO_IMPEDANCE_PU
from zonewatch.inputs.errors import InputError, Problem


@dataclass(frozen=True, eq=False)
class Impedances:
    """Sequence impedances in per unit on the grid's base, by the rows of the model's tables, switched in or not.

    A standard that corrects impedances makes its own with `dataclasses.replace`.
    """

    branch_z1: Complexes
    branch_z0: Complexes
    """Without the neutral impedances, which the network adds."""
    branch_ratio: Floats
    """An ideal ratio at the from end; 1 is nominal."""
    generator_y1: Complexes
    generator_y0: Complexes
    motor_y1: Complexes
    """Admittances to the reference; 0 for what feeds no fault."""
    branch_assumed: Bools
    generator_assumed: Bools
    assumptions: tuple[str, ...]
    """What was assumed, in words."""


def impedances_of(grid: Grid, options: FaultOptions) -> Impedances:
    """Nominal ratios, and no motors."""
    branches = grid.branches
    no_z0 = np.isnan(branches.x0_pu) & ~branches.is_tie
    no_windings = ~branches.is_line & ((branches.winding_from == "") | (branches.winding_to == ""))
    y1, y0, generator_gaps = _generators(grid, options)
    gaps = {
        f"lines with z0 = {options.line_z0_over_z1:g} z1": no_z0 & branches.is_line,
        f"transformers with z0 = {options.transformer_z0_over_z1:g} z1": no_z0 & ~branches.is_line,
        "transformers with earthed stars for their unknown windings": no_windings,
        **generator_gaps,
    }
    return Impedances(
        branch_z1=branches.z_pu,
        branch_z0=_branch_z0(grid, options),
        branch_ratio=np.ones(len(branches)),
        generator_y1=y1,
        generator_y0=y0,
        motor_y1=np.zeros(len(grid.motors), dtype=np.complex128),
        branch_assumed=no_z0 | no_windings,
        generator_assumed=np.any(list(generator_gaps.values()), axis=0),
        assumptions=tuple(f"{what}: {rows.sum()}" for what, rows in gaps.items() if rows.any()),
    )


def base_ohm(grid: Grid) -> Floats:
    """Per bus, the ohms of 1 pu; NaN where the base voltage is unknown."""
    return grid.buses.known_kv**2 / grid.base_mva


def base_ka(grid: Grid) -> Floats:
    """Per bus, the kiloamperes of 1 pu; NaN where the base voltage is unknown."""
    return np.asarray(grid.base_mva / (np.sqrt(3) * grid.buses.known_kv))


def require_base_kv(grid: Grid) -> None:
    if not (grid.buses.base_kv > 0).any():
        rule = f"every bus of {grid.name} has a base kV of 0, so there are no ohms and no kA"
        raise InputError(Problem(rule, remedy="Give base_kv in the model, or in a buses table laid over it"))


def _given(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _branch_z0(grid: Grid, options: FaultOptions) -> Complexes:
    branches = grid.branches
    factor = np.where(branches.is_line, options.line_z0_over_z1, options.transformer_z0_over_z1)
    z0 = _given(branches.r0_pu, factor * branches.r_pu) + 1j * _given(branches.x0_pu, factor * branches.x_pu)
    return np.where(np.abs(z0) < ZERO_IMPEDANCE_PU, 1j * ZERO_IMPEDANCE_PU, z0)


def _generators(grid: Grid, options: FaultOptions) -> tuple[Complexes, Complexes, dict[str, Bools]]:
    """A converter stands behind the reactance that lets its limited current flow into a fault at its terminals."""
    units = grid.generators
    converter = units.kind == "converter"
    by_level = units.fault_mva > 0
    machine = units.is_source & ~converter & ~by_level
    has_x1, has_x0, rated = units.x1_pu > 0, units.x0_pu > 0, units.rated_mva > 0

    largest = np.fmax(units.rated_mva, np.where(np.isfinite(units.p_max_mw), units.p_max_mw, np.abs(units.p_mw)))
    mva = np.where(rated & (has_x1 | converter), units.rated_mva, np.where(largest > 0, largest, grid.base_mva))
    voltage = np.where(units.rated_kv > 0, _given(units.rated_kv / grid.buses.known_kv[units.bus], 1.0), 1.0)
    to_grid_base = grid.base_mva / mva * voltage**2

    z1 = _given(units.r1_pu, 0.0) + 1j * np.where(has_x1, units.x1_pu, options.generator_x1_pu)
    limit = _given(units.fault_current_pu, options.converter_current_pu)
    z1 = np.where(converter, 1j / np.maximum(limit, ZERO_IMPEDANCE_PU), z1) * to_grid_base
    z0 = (_given(units.r0_pu, 0.0) + 1j * np.where(has_x0, units.x0_pu, options.generator_x0_pu)) * to_grid_base

    r_over_x = _given(units.r_over_x, options.feeder_r_over_x)
    feeder_x1 = grid.base_mva / np.where(by_level, units.fault_mva, 1.0) / np.hypot(1.0, r_over_x)
    feeder_x0 = feeder_x1 * np.where(units.x0_over_x1 > 0, units.x0_over_x1, options.feeder_x0_over_x1)
    z1 = np.where(by_level, feeder_x1 * (r_over_x + 1j), z1)
    z0 = np.where(by_level & ~has_x0, feeder_x0 * (_given(units.r0_over_x0, r_over_x) + 1j), z0)

    earthed = units.is_source & units.earthed & (has_x0 | ~converter)
    feeder_gap = np.isnan(units.r_over_x) | (earthed & ~has_x0 & ~(units.x0_over_x1 > 0))
    feeder_ratios = f"R/X = {options.feeder_r_over_x:g} or X0/X1 = {options.feeder_x0_over_x1:g}"
    gaps = {
        f"generators with x''d = {options.generator_x1_pu:g} pu": machine & ~has_x1,
        f"generators earthed, with x0 = {options.generator_x0_pu:g} pu": machine & earthed & ~has_x0,
        "generators with no rated MVA, taken at their greatest power": (machine | converter) & ~rated,
        f"feeders with {feeder_ratios}": by_level & feeder_gap,
        f"converters that feed {options.converter_current_pu:g} pu": converter & np.isnan(units.fault_current_pu),
    }
    return np.where(units.is_source, 1 / z1, 0), np.where(earthed, 1 / z0, 0), gaps
