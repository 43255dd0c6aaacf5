"""The impedances of IEC 60909-0:2016, clause 6: rated ratios, voltage factors and correction factors."""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.iec60909.options import Iec60909Options
from zonewatch.faults.impedances import Impedances, impedances_of
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology

LOW_VOLTAGE_KV = 1.0
_RESISTANCE_RISE_PER_K = 0.004
_REFERENCE_TEMPERATURE_C = 20.0


@dataclass(frozen=True, eq=False)
class Units:
    """The power station units that are running. Inside one, other factors hold than for faults outside."""

    generator: Ints
    transformer: Ints
    outside: Floats
    """KS or KSO, on both generator and transformer."""
    inside: Floats
    """KG,S or KG,SO, on the generator alone."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """A network with the voltage factors and the impedance corrections of IEC 60909."""

    impedances: Impedances
    source_pu: Floats
    """Per bus, the equivalent voltage source c."""
    converter_pu: Floats
    """Per generator, the current that it feeds as a converter."""
    units: Units


def voltage_factors(grid: Grid, options: Iec60909Options, minimum: bool) -> Floats:
    """Table 1."""
    low = (grid.buses.base_kv > 0) & (grid.buses.base_kv <= LOW_VOLTAGE_KV)
    if minimum:
        return np.where(low, options.low_voltage_c_min, options.c_min)
    return np.where(low, options.low_voltage_c_max, options.c_max)


def rated_pu(grid: Grid, rated_kv: Floats, bus: Ints) -> Floats:
    """A nameplate voltage over its bus's nominal one; 1 where either is unknown."""
    base_kv = grid.buses.base_kv[bus]
    return np.divide(rated_kv, base_kv, out=np.ones(len(bus)), where=(rated_kv > 0) & (base_kv > 0))


def for_maximum(topology: Topology, options: FaultOptions) -> Corrected:
    grid, iec = topology.grid, options.iec60909
    plain, c = impedances_of(grid, options), voltage_factors(grid, iec, minimum=False)
    sources, branches = grid.generators, grid.branches
    machine, converter = sources.kind == "synchronous", sources.kind == "converter"
    x_d = np.where(sources.x1_pu > 0, sources.x1_pu, options.generator_x1_pu)
    sin_phi = np.sqrt(1 - np.where(sources.power_factor > 0, sources.power_factor, iec.generator_power_factor) ** 2)
    terminal_pu = rated_pu(grid, sources.rated_kv, sources.bus)
    held_pu = terminal_pu * (1 + sources.voltage_range_pct / 100)

    # ZQ = c Un^2 / S"kQ (6.2), and KG = (Un / UG) cmax / (1 + x"d sin phi) (6.6.1)
    k_g = c[sources.bus] / (1 + x_d * sin_phi)
    factor = np.select([sources.fault_mva > 0, machine], [c[sources.bus], k_g / held_pu], 1.0)
    x_t = branches.x_pu * _to_own_base(grid, branches.rated_mva, np.arange(len(branches)))
    units = _units(topology, c, x_d, x_t, sin_phi, held_pu)
    factor[units.generator] = units.outside
    z1, z0, uncorrected = _transformers(grid, plain, c, x_t, units)

    gaps = {
        "transformers with no rated MVA, and so no correction factor": uncorrected,
        f"generators with a power factor of {iec.generator_power_factor:g}": machine & ~(sources.power_factor > 0),
        f"motors with R/X = {iec.motor_r_over_x:g}": np.isnan(grid.motors.r_over_x),
    }
    impedances = replace(
        _with_gaps(_with_rated_ratios(grid, plain), gaps),
        branch_z1=z1,
        branch_z0=z0,
        generator_y1=np.where(converter, 0, plain.generator_y1 / factor),
        generator_y0=plain.generator_y0 / factor,
        motor_y1=_motors(grid, iec),
        generator_assumed=plain.generator_assumed | (machine & ~(sources.power_factor > 0)),
    )
    impedances = replace(impedances, branch_assumed=impedances.branch_assumed | uncorrected)
    return Corrected(impedances, c, np.abs(plain.generator_y1) * terminal_pu * converter, units)


def for_minimum(topology: Topology, options: FaultOptions) -> Corrected:
    """Clause 7.1.2: no correction factors, motors or converters; hot lines; feeders at their least."""
    grid, iec = topology.grid, options.iec60909
    plain, c = impedances_of(grid, options), voltage_factors(grid, iec, minimum=True)
    sources, by_level = grid.generators, grid.generators.fault_mva > 0
    weak = sources.min_fault_mva > 0
    weakening = np.divide(sources.fault_mva, sources.min_fault_mva, out=np.ones(len(sources)), where=weak & by_level)
    factor = np.where(by_level, c[sources.bus] * weakening, 1.0)
    heating = grid.branches.is_line * _RESISTANCE_RISE_PER_K * (iec.line_end_temperature_c - _REFERENCE_TEMPERATURE_C)
    strong = (by_level | (sources.kind == "feeder")) & ~(weak & by_level)
    gaps = {"feeders at their greatest fault level, for want of a min_fault_mva, so currents may be less": strong}
    impedances = replace(
        _with_gaps(_with_rated_ratios(grid, plain), gaps),
        branch_z1=plain.branch_z1 + heating * plain.branch_z1.real,
        branch_z0=plain.branch_z0 + heating * plain.branch_z0.real,
        generator_y1=np.where(sources.kind == "converter", 0, plain.generator_y1 / factor),
        generator_y0=plain.generator_y0 / factor,
        generator_assumed=plain.generator_assumed | strong,
    )
    none = np.zeros(0, dtype=np.intp)
    return Corrected(impedances, c, np.zeros(len(sources)), Units(none, none, np.zeros(0), np.zeros(0)))


def _with_gaps(impedances: Impedances, gaps: dict[str, Bools]) -> Impedances:
    texts = (f"{what}: {rows.sum()}" for what, rows in gaps.items() if rows.any())
    return replace(impedances, assumptions=(*impedances.assumptions, *texts))


def _with_rated_ratios(grid: Grid, impedances: Impedances) -> Impedances:
    """Impedances pass from one voltage level to another by the rated ratio, whatever the tap (5.3.1)."""
    branches = grid.branches
    near = rated_pu(grid, branches.rated_from_kv, branches.from_bus)
    ratio = np.where(branches.is_line, branches.tap, near / rated_pu(grid, branches.rated_to_kv, branches.to_bus))
    nominal = ~branches.is_line & ~((branches.rated_from_kv > 0) & (branches.rated_to_kv > 0))
    impedances = replace(impedances, branch_ratio=ratio, branch_assumed=impedances.branch_assumed | nominal)
    return _with_gaps(impedances, {"transformers whose rated voltages are those of their buses": nominal})


def _to_own_base(grid: Grid, rated_mva: Floats, rows: Ints) -> Floats:
    """From the grid's per unit to a transformer's own; NaN without a rated power."""
    branches = grid.branches
    voltage = rated_pu(grid, branches.rated_to_kv[rows], branches.to_bus[rows])
    return np.asarray(np.where(rated_mva > 0, rated_mva, np.nan) / grid.base_mva / voltage**2)


def _k_t(c_max: Floats, x_t: Floats) -> Floats:
    """KT = 0.95 cmax / (1 + 0.6 xT), with the cmax of the low-voltage side (6.3.3)."""
    return np.where(np.isnan(x_t), 1.0, 0.95 * c_max / (1 + 0.6 * np.abs(x_t)))


def _transformers(
    grid: Grid, plain: Impedances, c: Floats, x_t: Floats, units: Units
) -> tuple[Complexes, Complexes, Bools]:
    """Both sequences take the same factor. Three windings take one for each pair, and then become a star again."""
    branches = grid.branches

    def low_side(a: Ints, b: Ints) -> Floats:
        return np.where(grid.buses.base_kv[a] < grid.buses.base_kv[b], c[a], c[b])

    factor = np.where(branches.is_line, 1.0, _k_t(low_side(branches.from_bus, branches.to_bus), x_t))
    factor[units.transformer] = units.outside
    uncorrected = ~branches.is_line & np.isnan(x_t)
    z1, z0 = plain.branch_z1 * factor, plain.branch_z0 * factor

    legs = _legs(grid)
    others = np.roll(legs, -1, axis=1)
    a, b = legs.ravel(), others.ravel()
    x_pair = (branches.x_pu[a] + branches.x_pu[b]) * _to_own_base(grid, np.minimum(*branches.rated_mva[[a, b]]), a)
    k_pair = _k_t(low_side(branches.from_bus[a], branches.from_bus[b]), x_pair).reshape(-1, 3)
    for corrected, z in ((z1, plain.branch_z1), (z0, plain.branch_z0)):
        pairs = (z[legs] + z[others]) * k_pair
        corrected[legs] = pairs.sum(axis=1, keepdims=True) / 2 - np.roll(pairs, -1, axis=1)
    return z1, z0, uncorrected


def _legs(grid: Grid) -> Ints:
    """The rows of each three-winding transformer, as [transformer, winding]."""
    rows = np.flatnonzero(grid.branches.transformer != "")
    star = grid.branches.to_bus[rows]
    rows = rows[np.bincount(star)[star] == 3]
    return np.asarray(rows[np.argsort(grid.branches.to_bus[rows], kind="stable")].reshape(-1, 3))


def _units(topology: Topology, c: Floats, x_d: Floats, x_t: Floats, sin_phi: Floats, held_pu: Floats) -> Units:
    """With UG = UrG (1 + pG), and r = (UnQ / UG) (UrTLV / UrTHV):

    KS = r^2 cmax / (1 + |x"d - xT| sin phi) with an on-load tap changer (6.7.1),
    KSO = r cmax / (1 + x"d sin phi) without one (6.7.2).
    """
    grid = topology.grid
    sources, branches = grid.generators, grid.branches
    g = np.flatnonzero((sources.unit_transformer >= 0) & (sources.kind == "synchronous") & topology.generator_on)
    t = sources.unit_transformer[g]
    bus = topology.generator_bus[g]
    joined = ((topology.from_bus[t] == bus) | (topology.to_bus[t] == bus)) & topology.branch_on[t]
    g = g[joined & (branches.transformer[t] == "") & ~np.isnan(x_t[t])]
    t = sources.unit_transformer[g]
    at_from = topology.from_bus[t] == topology.generator_bus[g]
    near = rated_pu(grid, branches.rated_from_kv[t], branches.from_bus[t])
    far = rated_pu(grid, branches.rated_to_kv[t], branches.to_bus[t])
    r = np.where(at_from, near / far, far / near) / held_pu[g]
    c_max = c[np.where(at_from, branches.to_bus[t], branches.from_bus[t])]
    k_g = c_max / (1 + x_d[g] * sin_phi[g])
    k_s = r**2 * c_max / (1 + np.abs(x_d[g] - x_t[t]) * sin_phi[g])
    on_load = branches.on_load_tap_changer[t]
    inside = np.where(on_load, k_g, k_g / (1 + sources.voltage_range_pct[g] / 100))
    return Units(g, t, np.where(on_load, k_s, r * k_g), inside)


def _motors(grid: Grid, options: Iec60909Options) -> Complexes:
    """ZM = UrM^2 / (SrM ILR/IrM) (6.10)."""
    motors = grid.motors
    voltage_pu = rated_pu(grid, motors.rated_kv, motors.bus)
    size = motors.locked_rotor_ratio * motors.rated_mva / grid.base_mva / voltage_pu**2
    r_over_x = np.where(np.isnan(motors.r_over_x), options.motor_r_over_x, motors.r_over_x)
    return np.asarray(size * np.hypot(1, r_over_x) / (r_over_x + 1j))
