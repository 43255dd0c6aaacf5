"""Newton-Raphson with a bounded, shortening step, and the switching at reactive limits around it."""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.security.ac.equations import Equations, factor
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.schedule import MAX_RELEASES, Schedule

_MAX_VOLTAGE_STEP = 0.4
_STEP_FRACTIONS = (1.0, 0.5, 0.25, 0.1, 0.03)
_PATIENCE, _STALLED = 2, 0.85
"""Where so many steps leave this part of the mismatch, it has a least value above zero: there is no solution near."""
_CHORD_GAIN = 0.03
"""Old factors are used again while each step leaves at most this part of the mismatch."""


@dataclass(frozen=True, eq=False)
class Point:
    """The unknowns, over the buses of an `Equations`."""

    voltage: Complexes
    slack: Floats
    """At the place of each reference bus, the power that its island lacks."""
    at_limit: Ints
    iterations: int = 0
    failure: str = ""
    worst: int = 0
    """After a failure, the bus where it shows most."""


def solve(equations: Equations, schedule: Schedule, start: Point, options: AcOptions) -> Point:
    """Solve, let the buses at reactive limits change roles, and solve again until none does."""
    point, releases = start, np.zeros(equations.size, dtype=np.intp)
    while not (point := _newton(equations, schedule, point, options)).failure:
        vm, q = np.abs(point.voltage), equations.power(point.voltage).imag
        at_limit = schedule.next_limits(point.at_limit, vm, q, releases < MAX_RELEASES)
        if np.array_equal(np.abs(at_limit), np.abs(point.at_limit)):
            if vm.min() < options.collapse_pu:
                return replace(point, failure="the voltage collapses", worst=int(vm.argmin()))
            return replace(point, at_limit=at_limit)
        releases += (at_limit == 0) & (point.at_limit != 0)
        point = replace(point, at_limit=at_limit)
    return point


def _newton(equations: Equations, schedule: Schedule, point: Point, options: AcOptions) -> Point:
    held, target = schedule.regulated & (point.at_limit == 0), schedule.target(point.at_limit)
    point = replace(point, voltage=np.where(held, schedule.v_set * np.exp(1j * np.angle(point.voltage)), point.voltage))

    def mismatch(at: Point) -> Floats:
        left = target + schedule.slack_share * at.slack[equations.reference_of] - equations.power(at.voltage)
        left.imag[held] = 0.0
        return np.asarray(left.view(np.float64))

    residual, factors = mismatch(point), None
    sizes = [np.inf] * _PATIENCE
    for _ in range(options.max_iterations):
        fresh, size = factors is None, np.linalg.norm(residual)
        if np.abs(residual).max() < options.tolerance_pu or size > _STALLED * sizes[-_PATIENCE]:
            break
        sizes.append(float(size))
        try:
            factors = factors or factor(equations.jacobian(point.voltage, schedule.slack_share, held))
        except RuntimeError:
            break
        step = factors.solve(residual)
        step *= min(1.0, _MAX_VOLTAGE_STEP / (np.abs(step[1::2]).max() + 1e-300))
        for fraction in _STEP_FRACTIONS:
            moved = _moved(equations, point, fraction * step, held)
            if (left_size := np.linalg.norm(left := mismatch(moved))) < size:
                point, residual = moved, left
                break
        else:
            if fresh:
                break
        if not left_size < _CHORD_GAIN * size:
            factors = None
    if np.abs(residual).max() < options.tolerance_pu:
        return point
    return replace(point, failure="the iteration does not converge", worst=int(np.abs(residual).argmax()) // 2)


def _moved(equations: Equations, point: Point, step: Floats, held: Bools) -> Point:
    angle, slack = step[0::2].copy(), point.slack.copy()
    slack[equations.references] += angle[equations.references]
    angle[equations.references] = 0.0
    voltage = point.voltage * (1 + step[1::2] * ~held) * np.exp(1j * angle)
    return replace(point, voltage=voltage, slack=slack, iterations=point.iterations + 1)
