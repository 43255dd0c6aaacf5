"""Initial and peak short-circuit currents at every bus, by the equivalent voltage source of IEC 60909-0:2016.

With U = c + sum over converters j of |Zij| Ij, and Z2 = Z1 (7.2 to 7.5):

    I"k3 = U / |Z1|        I"k2 = sqrt3 U / |2 Z1|        I"k1 = 3 U / |2 Z1 + Z0|
"""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.currents import BusFaults
from zonewatch.faults.iec60909.corrections import LOW_VOLTAGE_KV, Corrected, Units, for_maximum, for_minimum, rated_pu
from zonewatch.faults.impedances import Impedances, base_ka, base_ohm, require_base_kv
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Complexes, Floats
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology

_EQUIVALENT_FREQUENCY = 0.4
"""20 Hz of 50, and 24 of 60."""
_LARGE_GENERATOR_MVA = 100.0
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class ShortCircuits(BusFaults):
    """The status converters_only marks an island without a voltage source, where only their currents are known."""

    i2ph_ka: Floats
    ip_ka: Floats
    """The peak of a three-phase fault."""
    sk_mva: Floats
    converter_ka: Floats
    """The part of i3ph_ka that converters feed."""
    c: Floats


def short_circuits(snapshot: Snapshot, options: FaultOptions, minimum: bool = False) -> ShortCircuits:
    grid, topology = snapshot.grid, snapshot.topology
    require_base_kv(grid)
    corrected = (for_minimum if minimum else for_maximum)(topology, options)
    network, at = FaultNetwork.of(topology, corrected.impedances), topology.bus_of
    live, fed, earthed = topology.bus_live, network.z1.grounded[at], network.z0.grounded[at]
    z1 = _driving_points(network, corrected.units)[at]
    z0: Complexes = np.where(earthed & fed, network.z0.diagonal[at], np.nan)
    by_voltage = corrected.source_pu * _source_voltage(topology, corrected.units)[at] / np.abs(z1)
    by_converters = np.where(live, _converter_currents(network, corrected)[at], np.nan)
    i3ph = np.where(fed, by_voltage, 0.0) + by_converters
    kappa = _peak_factors(topology, corrected)[at]
    ka, ohm = base_ka(grid), base_ohm(grid)
    status = np.select(
        [~live, np.isnan(ka), ~fed, ~earthed], ["dead", "no_base_kv", "converters_only", "unearthed"], "ok"
    )
    return ShortCircuits(
        id=grid.buses.id,
        status=status.astype(object),
        i3ph_ka=ka * i3ph,
        i1ph_ka=ka * np.where(live & ~earthed, 0.0, i3ph * 3 * np.abs(z1) / np.abs(2 * z1 + z0)),
        z1_ohm=z1 * ohm,
        z0_ohm=z0 * ohm,
        assumed=network.bus_assumed,
        assumptions=corrected.impedances.assumptions,
        i2ph_ka=ka * np.where(fed, i3ph, np.nan) * np.sqrt(3) / 2,
        ip_ka=ka * np.sqrt(2) * (np.where(fed, kappa * by_voltage, 0.0) + by_converters),
        sk_mva=grid.base_mva * i3ph,
        converter_ka=ka * by_converters,
        c=corrected.source_pu,
    )


def _source_voltage(topology: Topology, units: Units) -> Floats:
    """Un, but the generator's rated voltage inside a power station unit (7.2.2)."""
    generators, voltage = topology.grid.generators, np.ones(len(topology.bus_of))
    rated = rated_pu(topology.grid, generators.rated_kv, generators.bus)
    voltage[topology.generator_bus[units.generator]] = rated[units.generator]
    return voltage


def _driving_points(network: FaultNetwork, units: Units) -> Complexes:
    """Z1 at each bus; NaN where no voltage source reaches it.

    For a fault at its own terminals a unit's generator takes KG,S and its transformer no factor (7.2.2, 7.2.3). That
    changes the admittance matrix by some dY at the transformer's two buses, where Z becomes (1 + Z dY)^-1 Z.
    """
    topology, impedances = network.topology, network.networks.impedances
    z = np.where(network.z1.grounded, network.z1.diagonal, np.nan)
    if not len(units.generator):
        return z
    transformers, first, unit_of = np.unique(units.transformer, return_index=True, return_inverse=True)
    f, t, ratio = topology.from_bus[transformers], topology.to_bus[transformers], impedances.branch_ratio[transformers]
    across = np.column_stack([1 / ratio, -np.ones(len(ratio))])
    series = (units.outside[first] - 1) / impedances.branch_z1[transformers]
    change = series[:, None, None] * across[:, :, None] * across[:, None, :]
    side = (topology.generator_bus[units.generator] == t[unit_of]).astype(np.intp)
    shunt = impedances.generator_y1[units.generator] * (units.outside / units.inside - 1)
    np.add.at(change, (unit_of, side, side), shunt)
    mutual = network.z1.at(f, t)
    block = np.moveaxis(np.array([[z[f], mutual], [mutual, z[t]]]), -1, 0)
    z[topology.generator_bus[units.generator]] = np.linalg.solve(np.eye(2) + block @ change, block)[unit_of, side, side]
    return z


def _converter_currents(network: FaultNetwork, corrected: Corrected) -> Floats:
    """Into a three-phase fault at each bus i: the sum of |Zij| Ij / |Zii|, or all of them where nothing else feeds."""
    topology = network.topology
    injected = topology.sum_by_bus(topology.grid.generators.bus, corrected.converter_pu * topology.generator_on)
    buses, voltage = np.flatnonzero(injected), np.zeros(len(injected))
    for start in range(0, len(buses), _COLUMNS_AT_ONCE):
        some = buses[start : start + _COLUMNS_AT_ONCE]
        currents = np.zeros((len(injected), len(some)), dtype=np.complex128, order="F")
        currents[some, np.arange(len(some))] = injected[some]
        voltage += np.abs(network.z1.solve(currents)).sum(axis=1)
    by_island = np.bincount(topology.island + 1, injected)[topology.island + 1]
    return np.where(network.z1.grounded, voltage / np.abs(network.z1.diagonal), by_island)


def _peak_factors(topology: Topology, corrected: Corrected) -> Floats:
    """kappa = 1.02 + 0.98 exp(-3 R/X), with R/X = (Rc/Xc) (fc/f) of the network at the frequency fc (8.1.2, c)."""
    z = _driving_points(FaultNetwork.of(topology, _slowed(topology, corrected.impedances)), corrected.units)
    r_over_x = np.divide(z.real, z.imag, out=np.full(len(z), np.inf), where=z.imag != 0) * _EQUIVALENT_FREQUENCY
    return np.asarray(1.02 + 0.98 * np.exp(-3 * np.maximum(r_over_x, 0.0)))


def _slowed(topology: Topology, impedances: Impedances) -> Impedances:
    """At the equivalent frequency, and with the generators' fictitious resistances RGf (6.6.1)."""
    grid = topology.grid
    units = grid.generators
    low = grid.buses.base_kv[units.bus] <= LOW_VOLTAGE_KV
    large = np.where(units.rated_mva > 0, units.rated_mva, units.p_max_mw) >= _LARGE_GENERATOR_MVA
    generators = _inverse(impedances.generator_y1)
    fictitious = generators.imag * (np.select([low, large], [0.15, 0.05], 0.07) + 1j)
    generators = np.where((units.kind == "synchronous") & ~(units.fault_mva > 0), fictitious, generators)

    def slow(z: Complexes) -> Complexes:
        return np.asarray(z.real + 1j * _EQUIVALENT_FREQUENCY * z.imag)

    return replace(
        impedances,
        branch_z1=slow(impedances.branch_z1),
        generator_y1=_inverse(slow(generators)),
        motor_y1=_inverse(slow(_inverse(impedances.motor_y1))),
    )


def _inverse(values: Complexes) -> Complexes:
    """0, which stands for no infeed, stays 0."""
    return np.asarray(np.divide(1, values, out=np.zeros(len(values), dtype=np.complex128), where=values != 0))
