"""AC power flow: each island by itself, from one starting point after another."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Complexes
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.security.ac import newton
from zonewatch.security.ac.admittance import Admittance
from zonewatch.security.ac.equations import Equations
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.schedule import Schedule, slack_weights, sum_by_island
from zonewatch.security.ac.solution import Flow
from zonewatch.security.ac.starts import starting_points

_DEFAULTS = AcOptions()


def solve_flow(snapshot: Snapshot, options: AcOptions = _DEFAULTS, start: Flow | Complexes | None = None) -> Flow:
    """Solve every island. One that has no solution is told in the result, and raises nothing.

    `start` is an earlier result or its voltages, from the same grid in any topology.
    """
    topology = snapshot.topology
    admittance, schedule = Admittance.of(topology), Schedule.of(snapshot, options)
    size, count = len(topology.bus_of), len(topology.reference_bus)
    voltage, at_limit = np.zeros(size, dtype=np.complex128), np.zeros(size, dtype=np.intp)
    slack, failures, iterations = np.zeros(count), {}, 0
    groups = [np.arange(count)] if count else []
    while groups:
        equations = Equations(admittance, groups.pop())
        point = _first_solution(equations, admittance, schedule.take(equations.buses), options, start)
        iterations += point.iterations
        if point.failure and len(equations.islands) > 1:
            suspect = equations.islands == topology.island[equations.buses[point.worst]]
            groups += [equations.islands[suspect], equations.islands[~suspect]]
        elif point.failure:
            where = snapshot.grid.bus_label(equations.buses[point.worst])
            failures[int(equations.islands[0])] = f"{point.failure}, worst at {where}"
            voltage[equations.buses], slack[equations.islands] = complex(np.nan, np.nan), np.nan
        else:
            voltage[equations.buses], at_limit[equations.buses] = point.voltage, point.at_limit
            slack[equations.islands] = point.slack[equations.references]
    return Flow(
        snapshot=snapshot,
        options=options,
        admittance=admittance,
        voltage=voltage[topology.bus_of],
        at_limit=at_limit,
        slack_mw=slack * sum_by_island(topology, slack_weights(snapshot, options)) * snapshot.grid.base_mva,
        iterations=iterations,
        failures=failures,
    )


def solved_flow(snapshot: Snapshot, options: AcOptions) -> Flow:
    """As `solve_flow`, but raises UnsolvedError unless every island has a solution."""
    flow = solve_flow(snapshot, options)
    if not flow.converged:
        raise UnsolvedError(f"the AC power flow: {flow.failure}")
    return flow


def _first_solution(
    equations: Equations, admittance: Admittance, schedule: Schedule, options: AcOptions, warm: Flow | Complexes | None
) -> newton.Point:
    """The first starting point that converges. Each reference bus ends at its stored angle."""
    stored = np.exp(1j * np.radians(admittance.topology.grid.buses.va_deg[equations.buses]))
    iterations = 0
    for voltage, at_limit in starting_points(equations, admittance, schedule, warm):
        turn = (stored * np.exp(-1j * np.angle(voltage)))[equations.reference_of]
        start = newton.Point(voltage * turn, np.zeros(equations.size), at_limit, iterations)
        point = _if_in_step(equations, admittance, newton.solve(equations, schedule, start, options))
        iterations = point.iterations
        if not point.failure:
            break
    return point


def _if_in_step(equations: Equations, admittance: Admittance, point: newton.Point) -> newton.Point:
    """Mark a root with more than 90 degrees across a branch as failed: no grid runs at one."""
    topology = admittance.topology
    on = np.flatnonzero(topology.branch_on & (equations.position[topology.from_bus] >= 0))
    from_bus, to_bus = equations.position[topology.from_bus[on]], equations.position[topology.to_bus[on]]
    shift = np.exp(1j * np.radians(topology.grid.branches.shift_deg[on]))
    beyond = (point.voltage[from_bus] * (shift * point.voltage[to_bus]).conj()).real < 0
    if point.failure or not beyond.any():
        return point
    return replace(point, failure="the angle across a branch passes 90 degrees", worst=int(to_bus[beyond.argmax()]))
