"""From estimated voltages back to a snapshot: each bus's injection, shared among its generators and loads."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.security.ac.schedule import holding_voltage
from zonewatch.security.estimation.fit import Fit

_METERED, _FREE = 1e-6, 1e6
"""Weights in the sharing, beside 1 for a model's value: what is metered hardly moves, and what regulates takes all."""


def estimated_snapshot(fit: Fit) -> Snapshot:
    """The snapshot whose power flow is the estimate."""
    snapshot, network, readings = fit.snapshot, fit.rows.network, fit.scan.readings
    topology, grid = snapshot.topology, snapshot.grid
    accepted = readings.only(fit.rows.used & ~fit.bad_points)
    net = np.zeros(len(grid.buses), dtype=np.complex128)
    net[network.buses] = fit.solution.state.power[: network.size] * grid.base_mva
    balancing, holding = np.zeros(len(grid.generators), dtype=bool), holding_voltage(snapshot)
    balancing[topology.reference_generator] = True
    p = _shared(topology, snapshot.p_mw, net.real, accepted.generators[:, 0], accepted.buses[:, 0], balancing)
    q = _shared(topology, snapshot.q_mvar, net.imag, accepted.generators[:, 1], accepted.buses[:, 1], holding)
    return replace(
        snapshot,
        p_mw=p,
        q_mvar=_within_limits(topology, q, holding) if fit.scan.ac.q_limits else q,
        v_set_pu=np.where(topology.generator_on, np.abs(fit.voltage[grid.generators.bus]), snapshot.v_set_pu),
    )


def _shared(
    topology: Topology, given: Injections, net: Floats, at_units: Floats, at_buses: Floats, regulating: Bools
) -> Injections:
    grid = topology.grid
    free = regulating & np.isnan(at_units)
    at_buses = at_buses.copy()
    at_buses[grid.generators.bus[free]] = np.nan
    metered = given.metered(topology, at_units, at_buses)
    doubt = np.where(np.isnan(at_buses), 1.0, _METERED)
    unit_doubt = np.where(free, _FREE, np.where(np.isnan(at_units), doubt[grid.generators.bus], _METERED))
    units = (np.abs(metered.generators) + 1e-3) * unit_doubt * topology.generator_on
    loads = (np.abs(metered.loads) + 1e-3) * doubt[grid.loads.bus] * topology.load_on
    total = topology.sum_by_bus(grid.generators.bus, units) + topology.sum_by_bus(grid.loads.bus, loads)
    excess = net - metered.net(topology)
    each = (excess / np.where(total > 0, total, np.inf))[topology.bus_of]
    return Injections(
        generators=metered.generators + units * each[grid.generators.bus],
        loads=metered.loads - loads * each[grid.loads.bus],
        other=metered.other + excess * (total == 0),
    )


def _within_limits(topology: Topology, q: Injections, holding: Bools) -> Injections:
    """What units give beyond their reactive limits becomes a fixed injection, or the flow would take it away."""
    units = topology.grid.generators
    limited = holding & ~np.isin(topology.generator_bus, topology.reference_bus)
    output, low, high = (
        topology.sum_by_bus(units.bus[limited], values[limited])
        for values in (q.generators, units.q_min_mvar, units.q_max_mvar)
    )
    beyond = output - np.clip(output, low, high)
    at_limit = np.where(beyond[topology.generator_bus] > 0, units.q_max_mvar, units.q_min_mvar)
    allowed = np.where(limited & (beyond[topology.generator_bus] != 0), at_limit, q.generators)
    return Injections(allowed, q.loads, q.other + beyond)
