"""The estimate for one set of breaker states: solve, reject what is bad, and solve again."""

from dataclasses import dataclass, field, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.estimation import residuals
from zonewatch.security.estimation.gain import Gain
from zonewatch.security.estimation.network import MeasurementModel
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.estimation.problem import WlsProblem
from zonewatch.security.estimation.readings import LIVE_PU, Readings
from zonewatch.security.estimation.residuals import RejectedRow
from zonewatch.security.estimation.rows import MeasurementRows
from zonewatch.security.estimation.solver import WlsSolution, factor, solve, voltages_from_flows

_ALWAYS_TESTED_BUSES = 500
"""Up to this size the residuals' covariances cost too little to be worth avoiding."""
_MAX_ROUNDS = 15
_MAX_FAILED_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class FitContext:
    """The readings and the options that every fit of one estimate shares."""

    readings: Readings
    options: EstimationOptions
    ac: AcOptions


@dataclass(frozen=True, eq=False)
class Fit:
    """The weighted least-squares solution for one set of breaker states, with the bad data that it rejected."""

    scan: FitContext
    snapshot: Snapshot
    problem: WlsProblem
    impossible: Bools
    """The readings that were left out before any solution."""
    solution: WlsSolution
    rejections: list[RejectedRow] = field(default_factory=list)
    noise: float = 1.0
    failure: str = ""

    @property
    def rows(self) -> MeasurementRows:
        return self.problem.rows

    @cached_property
    def bad_points(self) -> Bools:
        bad = self.impossible.copy()
        bad.ravel()[[point for rejection in self.rejections for point in self.rows.points(rejection.row)]] = True
        return bad

    @property
    def bad_count(self) -> int:
        return len(self.rejections) + int(np.count_nonzero(self.impossible))

    @cached_property
    def voltage(self) -> Complexes:
        """At every bus of the model, with each reference at its stored angle."""
        network, voltage = self.rows.network, self.solution.state.voltage
        stored = np.radians(self.snapshot.grid.buses.va_deg[network.topology.reference_bus])
        turn = np.exp(1j * (stored - np.angle(voltage[network.references])))
        return np.asarray(network.at_model_buses(voltage * turn[network.topology.island[network.buses]]))

    def cost(self, noise: float) -> float:
        """How badly it explains the scan, counted in bad meters."""
        misfit = self.solution.residual[: len(self.rows)] / (noise * self.scan.readings.threshold)
        return float(self.bad_count + misfit @ misfit)

    def critical_points(self) -> Bools:
        """The meters in use whose error would not show."""
        rejected = _mask(self.problem, self.rejections)
        gain = factor(self.problem, self.problem.scale(rejected), self.solution.state, self.solution.gain)
        checked = ~residuals.critical_rows(gain, len(self.rows)) if gain else np.zeros(len(self.rows), dtype=bool)
        return np.asarray(self.rows.used & ~self.bad_points & (self.rows.members.T @ checked == 0).reshape(-1, 3))


def fit_scan(snapshot: Snapshot, scan: FitContext, earlier: Fit | None) -> Fit:
    """The grid must have a live bus. `earlier` lends whatever still holds: rows, voltages, ordering and factors."""
    readings, options = scan.readings, scan.options
    impossible = readings.impossible(snapshot.topology)
    snapshot = _without_meter_errors(snapshot, impossible[readings.generators, 0])
    rows = _rows(snapshot, readings, readings.given & ~impossible, earlier)
    network, problem = rows.network, WlsProblem.of(rows, readings, options)
    voltage = gain = None
    if earlier and not earlier.failure and earlier.rows.network is network:
        voltage, gain = earlier.solution.state.voltage, earlier.solution.gain
    elif not rows.observability.anything_unknown.any():
        voltage = voltages_from_flows(network, readings)
    if voltage is None or rows.observability.anything_unknown.any():
        metered = snapshot.metered(readings.only(rows.used))
        warm = earlier.voltage if earlier and not earlier.failure else None
        flow = solve_flow(metered, scan.ac, warm)
        problem = problem.with_pseudo_measurements(metered, flow.at_limit, options, scan.ac)
        if voltage is None:
            flow = flow if flow.converged else solve_flow(snapshot, scan.ac, warm)
            voltage = np.where(np.isnan(flow.voltage), 1, flow.voltage)[network.buses]
    return Fit(scan, snapshot, problem, impossible, *_without_bad_data(problem, scan, voltage, gain))


def _without_meter_errors(snapshot: Snapshot, absurd_units: Bools) -> Snapshot:
    """The values that stand in may have been taken from these very meters.

    An `other` injection beside a generator is then only the difference of its meter and the bus's, and would hide it.
    """
    p, q, units, on = snapshot.p_mw, snapshot.q_mvar, snapshot.grid.generators, snapshot.topology.generator_on
    real = np.bincount(units.bus, on, len(p.other)) == 0
    p = replace(p, generators=np.where(absurd_units & on, units.p_mw, p.generators), other=p.other * real)
    return replace(snapshot, p_mw=p, q_mvar=replace(q, other=q.other * real))


def _rows(snapshot: Snapshot, readings: Readings, available: Bools, earlier: Fit | None) -> MeasurementRows:
    topology = snapshot.topology
    loaded = (snapshot.p_mw.other != 0) | (snapshot.q_mvar.other != 0)
    loaded[snapshot.grid.loads.bus[topology.load_on]] = True
    if earlier is None or not np.array_equal(earlier.snapshot.closed, snapshot.closed):
        return MeasurementRows.of(MeasurementModel(topology), readings, available, loaded)
    if np.array_equal(earlier.rows.available, available) and np.array_equal(earlier.rows.loaded, loaded):
        return earlier.rows
    return MeasurementRows.of(earlier.rows.network, readings, available, loaded)


def _mask(problem: WlsProblem, rejections: list[RejectedRow]) -> Bools:
    rejected = np.zeros(len(problem.slots), dtype=bool)
    rejected[[rejection.row for rejection in rejections]] = True
    return rejected


def _without_bad_data(
    problem: WlsProblem, scan: FitContext, voltage: Complexes, gain: Gain | None
) -> tuple[WlsSolution, list[RejectedRow], float, str]:
    """The solution, what was rejected for it, the noise ratio, and why it failed if it did."""
    options, threshold, meters, size = scan.options, scan.readings.threshold, len(problem.rows), len(voltage)
    rejections: list[RejectedRow] = []
    noise, failed, reconsidered = 1.0, 0, False
    for _ in range(_MAX_ROUNDS):
        scale = problem.scale(_mask(problem, rejections))
        solution = solve(problem, scale, voltage, gain, options.max_iterations)
        failed += not solution.converged
        found: list[RejectedRow] = []
        gain = solution.gain if size > _ALWAYS_TESTED_BUSES and solution.converged else None
        if gain and residuals.has_no_bad_data(gain, solution.residual, threshold, options.false_alarm_pct / 100):
            noise = 1.0
        else:
            if (gain := factor(problem, scale, solution.state, solution.gain)) is None:
                return solution, rejections, noise, "the measurements do not determine a state"
            residual, redundancy = residuals.among_meters(gain, solution.residual, meters), gain.redundancy()
            noise = residuals.noise_ratio(residuals.normalised(residual, redundancy))
            room = options.max_bad_data + 1 - len(rejections)
            found = residuals.find_bad(gain, residual, redundancy, meters, threshold * noise, room)
        voltage, rejections = solution.state.voltage, rejections + found
        if len(rejections) > options.max_bad_data:
            return solution, rejections, noise, f"more than {options.max_bad_data} measurements contradict the others"
        if failed > _MAX_FAILED_ROUNDS or not (found or solution.converged):
            return solution, rejections, noise, "the iteration does not converge"
        if found:
            continue
        kept = rejections if reconsidered else _still_bad(problem, solution, rejections, threshold * noise)
        if len(kept) == len(rejections):
            plausible = LIVE_PU[0] < np.abs(voltage).min() and np.abs(voltage).max() < LIVE_PU[1]
            return solution, rejections, noise, "" if plausible else "the voltages that fit are no operating point"
        rejections, reconsidered = kept, True
    return solution, rejections, noise, "rejecting measurements does not end their contradictions"


def _still_bad(
    problem: WlsProblem, solution: WlsSolution, rejections: list[RejectedRow], threshold: float
) -> list[RejectedRow]:
    """A sound meter can look worst while several others are wrong. Once they are gone, it agrees with the estimate."""
    if not rejections or solution.gain is None:
        return rejections
    rows = [rejection.row for rejection in rejections]
    slots, scale = problem.slots[rows], 1 / problem.deviation[rows]
    h = solution.state.jacobian(slots, scale).toarray().T
    variance = 1 + np.abs((h * solution.gain.solve(h)).sum(axis=0))
    error: Floats = np.abs(problem.value[rows] - solution.state.values[slots]) * scale / np.sqrt(variance)
    return [rejection for rejection, size in zip(rejections, error, strict=True) if size > threshold]
