"""Topology error identification: breaker states that the measurements contradict.

A wrong state shows as a cluster of bad data. Each element that could cause it is switched the other way and the scan
is estimated again. The other state is believed if it leaves fewer meters to reject, by more than its own price.
"""

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.security.estimation.fit import Fit, fit_scan

_PRICE_METERED, _PRICE_UNMETERED = 0.5, 1.5
"""In bad meters. An element's own meter may speak against its breaker; those of others must be two."""


@dataclass(frozen=True)
class Reversal:
    """The hypothesis that an element is in the other state than the reported one."""

    element: str
    breakers: tuple[int, ...]
    reported_closed: bool
    meters: tuple[int, ...]
    """The element's own rows of the readings, where they have values."""
    certain: bool = True
    """False where one failed meter would explain as much."""


def reconcile(fit: Fit) -> tuple[Fit, list[Reversal]]:
    """The fit of the breaker states that explain the scan best, and how they differ from those reported."""
    accepted: list[Reversal] = []
    trials, refuted = fit.scan.options.max_breaker_trials, set[str]()
    while trials and fit.bad_count:
        better: list[tuple[float, Reversal, Fit]] = []
        for reversal in [each for each in _candidates(fit) if each.element not in refuted][:trials]:
            trials -= 1
            trial = _reversed(fit, [reversal])
            noise = min(fit.noise, trial.noise)
            saved = fit.cost(noise) - trial.cost(noise)
            if saved < (_PRICE_METERED if reversal.meters else _PRICE_UNMETERED) or (trial.failure and not fit.failure):
                refuted.add(reversal.element)
                continue
            certain = bool(reversal.meters) and saved > _PRICE_UNMETERED
            better.append((saved, replace(reversal, certain=certain), trial))
            if certain and not _trouble(trial)[trial.scan.readings.bus[list(reversal.meters)]].any():
                break
        if not better:
            break
        _, reversal, fit = max(better, key=lambda each: each[0])
        accepted.append(reversal)
        refuted.add(reversal.element)
    if fit.scan.options.max_breaker_trials and not fit.failure and (idle := _idle_machines(fit)):
        trial = _reversed(fit, idle)
        if not trial.failure and trial.bad_count <= fit.bad_count:
            return trial, accepted + idle
    return fit, accepted


def _reversed(fit: Fit, reversals: list[Reversal]) -> Fit:
    """The fit with these breakers reversed; the given one, marked as failed, where nothing would be live."""
    closed = fit.snapshot.closed.copy()
    for reversal in reversals:
        closed[list(reversal.breakers)] = not reversal.reported_closed
    snapshot = fit.snapshot.with_closed(closed)
    if not snapshot.topology.bus_live.any():
        return replace(fit, failure="nothing is live")
    return fit_scan(snapshot, fit.scan, fit)


def _trouble(fit: Fit) -> Floats:
    """Per bus, the rejected meters at its electrical bus."""
    topology = fit.snapshot.topology
    return topology.sum_by_bus(fit.scan.readings.bus, 1.0 * fit.bad_points.sum(axis=1))[topology.bus_of]


def _trouble_nearby(fit: Fit) -> Floats:
    """The same within two branches: a wrong state without meters of its own shows at the nearest that there are."""
    topology, links = fit.snapshot.topology, fit.rows.network.admittance.bus != 0
    return np.asarray(((links @ links) @ (_trouble(fit) * topology.bus_on))[topology.bus_of])


def _candidates(fit: Fit) -> list[Reversal]:
    """The likeliest first: by their own rejected meters, then by those at both their ends."""
    readings, topology, grid = fit.scan.readings, fit.snapshot.topology, fit.snapshot.grid
    size, count, closed = len(grid.buses), len(grid.branches), topology.closed
    bad, trouble, nearby = fit.bad_points.sum(axis=1), _trouble(fit), _trouble_nearby(fit)
    metered, carrying = np.asarray(readings.given.any(axis=1)), np.asarray(readings.nonzero.any(axis=1))
    found: list[tuple[tuple[float, ...], Reversal]] = []

    def consider(element: str, breakers: list[int], rows: list[int], buses: list[int]) -> None:
        is_closed, meters = bool(closed[breakers].all()), [row for row in rows if metered[row]]
        if is_closed:
            # An open end reads nothing, while the other may still feed the line's charging.
            breakers = [each for each in breakers if size + each not in meters or not carrying[size + each]]
            possible = not readings.nonzero[meters, 0].all() or not readings.given[meters, 0].any()
            possible &= any(not carrying[row] for row in meters) or not meters
        else:
            breakers = [each for each in breakers if not closed[each]]
            possible = bool(carrying[meters].any()) or not meters
        own, around = int(bad[meters].sum()), trouble[buses]
        if possible and (own or around.sum() >= 2 or nearby[buses].max() >= 2):
            rank = (own, around.min(), around.sum(), nearby[buses].sum())
            found.append((rank, Reversal(element, (*breakers,), is_closed, (*meters,))))

    branches, units, switches = grid.branches, grid.generators, grid.switches
    for row in np.flatnonzero((trouble + nearby)[readings.bus[readings.ends]].reshape(2, -1).any(axis=0)).tolist():
        ends = [size + row, size + count + row]
        consider(branches.id[row], [row, count + row], ends, readings.bus[ends].tolist())
    for row in np.flatnonzero(((trouble + nearby)[units.bus] > 0) & ~closed[grid.breakers.generators]).tolist():
        consider(units.id[row], [2 * count + row], [size + 2 * count + row], [units.bus[row]])
    for row in np.flatnonzero(trouble[switches.from_bus] + trouble[switches.to_bus]).tolist():
        breaker, buses = grid.breakers.switches.start + row, [switches.from_bus[row], switches.to_bus[row]]
        if not closed[breaker] or (grid.buses.kind[buses] == "bus").all() or switches.kind[row] == "breaker":
            consider(switches.id[row], [breaker], [], buses)
    return [reversal for _, reversal in sorted(found, key=lambda each: each[0], reverse=True)]


def _idle_machines(fit: Fit) -> list[Reversal]:
    """Machines that should be generating and read nothing at all. No residual shows these: zero is a valid output."""
    readings, grid = fit.scan.readings, fit.snapshot.grid
    units, rows = grid.generators, readings.generators
    given = readings.given[rows] & ~fit.bad_points[rows]
    noticeable = 2 * readings.threshold * fit.scan.options.min_error_pu * grid.base_mva
    expected: Bools = (units.p_min_mw > noticeable) | ((units.p_mw > noticeable) & given[:, 1] & units.holds_voltage)
    idle = fit.snapshot.topology.generator_on & expected & given[:, 0] & ~readings.nonzero[rows].any(axis=1)
    first = grid.breakers.generators.start
    return [
        Reversal(units.id[row], (first + row,), reported_closed=True, meters=(rows.start + row,), certain=False)
        for row in np.flatnonzero(idle).tolist()
        if units.kind[row] == "synchronous"
    ]
