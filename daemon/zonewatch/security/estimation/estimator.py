"""State estimation: the voltages that fit a scan best, and the meters and breakers that do not fit."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import counted, some
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.estimation.breakers import reconcile
from zonewatch.security.estimation.findings import bad_measurements, suspect_breaker
from zonewatch.security.estimation.fit import Fit, FitContext, fit_scan
from zonewatch.security.estimation.injections import estimated_snapshot
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch.security.estimation.readings import Readings
from zonewatch.security.estimation.result import StateEstimate, Status

_AC = AcOptions()
_NOTICEABLE_NOISE = 1.5


def estimate(
    snapshot: Snapshot,
    measurements: Measurements,
    options: EstimationOptions,
    start: StateEstimate | None = None,
    ac: AcOptions = _AC,
) -> StateEstimate:
    """Estimate the state. `snapshot` gives breaker states and pseudo-measurements. A failure is only a status.

    `start` is an earlier estimate, which only saves time.
    """
    readings = Readings.of(measurements, options)
    if not readings.given.any():
        return _without_estimate(snapshot, measurements, "unobservable", "there is no usable measurement")
    if not snapshot.topology.bus_live.any():
        return _without_estimate(
            snapshot, measurements, "unobservable", "by its breaker or its meters, no generator is in service"
        )
    earlier = start.fit if start and start.snapshot.grid is snapshot.grid else None
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        fit, reversals = reconcile(fit_scan(snapshot, FitContext(readings, options, ac), earlier))
    used = int(np.count_nonzero(fit.rows.used & ~fit.bad_points))
    if fit.failure and used:
        return _without_worst_island(snapshot, measurements, fit)
    if not used and not reversals:
        result = _without_estimate(snapshot, measurements, "unobservable", "no live equipment has a usable measurement")
        return result if fit.failure else replace(result, bad_data=bad_measurements(fit, snapshot))
    corrected, assumed = estimated_snapshot(fit), _assumed(fit)
    result = StateEstimate(
        status="partial" if assumed.any() else "ok",
        text="",
        snapshot=_as_reported(corrected, snapshot) if reversals else corrected,
        corrected=corrected,
        voltage=fit.voltage,
        assumed=assumed,
        used=used,
        noise_ratio=fit.noise,
        bad_data=bad_measurements(fit, corrected),
        suspect_breakers=tuple(suspect_breaker(fit, reversal) for reversal in reversals),
        fit=fit,
    )
    return replace(result, text=_describe(result))


def _without_estimate(snapshot: Snapshot, measurements: Measurements, status: Status, reason: str) -> StateEstimate:
    metered, live = snapshot.metered(measurements), snapshot.topology.bus_live
    return StateEstimate(
        status=status,
        text=f"There is no state estimate, as {reason}: studies use the model and unchecked meters.",
        snapshot=metered,
        corrected=metered,
        voltage=np.where(live, complex(np.nan, np.nan), 0),
        assumed=np.column_stack([live] * 3),
    )


def _without_worst_island(snapshot: Snapshot, measurements: Measurements, failed: Fit) -> StateEstimate:
    """The estimate of the other islands, where one has failed."""
    scan, island, worst = failed.scan, snapshot.topology.island, _worst_bus(failed)
    reason = f"{failed.failure}, worst at {snapshot.grid.bus_label(worst)}"
    elsewhere = scan.readings.given & (island[scan.readings.bus] != island[worst])[:, None]
    if len(snapshot.topology.reference_bus) > 1 and not np.array_equal(elsewhere, scan.readings.given):
        rest = estimate(snapshot, scan.readings.only(elsewhere), scan.options, ac=scan.ac)
        if rest.solved:
            text = f"{rest.text[:-1]}; one island has no estimate, as {reason}."
            return replace(rest, status="partial", text=text)
    return _without_estimate(snapshot, measurements, "unsolved", reason)


def _worst_bus(fit: Fit) -> int:
    network = fit.rows.network
    row = fit.rejections[0].row if fit.rejections else np.nan_to_num(np.abs(fit.solution.residual)).argmax()
    return int(network.buses[network.at[fit.problem.slots[row] % network.terminals]])


def _assumed(fit: Fit) -> Bools:
    seen, network = fit.rows.observability, fit.rows.network
    return np.column_stack([network.at_model_buses(each) for each in (seen.p_unknown, seen.q_unknown, seen.v_unknown)])


def _as_reported(corrected: Snapshot, reported: Snapshot) -> Snapshot:
    """A unit that is really off gives nothing, even though its breaker counts as closed."""
    gives = corrected.topology.generator_on | ~reported.topology.generator_on
    p_mw = replace(corrected.p_mw, generators=corrected.p_mw.generators * gives)
    return replace(corrected, topology=reported.topology, p_mw=p_mw)


def _describe(result: StateEstimate) -> str:
    grid, parts = result.snapshot.grid, [f"The state is estimated from {counted(result.used, 'measurement')}"]
    if len(assumed := np.flatnonzero(result.assumed.any(axis=1))):
        live = np.count_nonzero(result.corrected.topology.bus_live)
        names = some(grid.buses.id[assumed].tolist(), 3)
        parts.append(f"the model's values stand in at {len(assumed):,} of {live:,} buses ({names})")
    if result.bad_data:
        parts.append(f"{counted(len(result.bad_data), 'measurement')} rejected")
    if result.suspect_breakers:
        parts.append(f"the reported state of {some([each.element for each in result.suspect_breakers], 3)} is suspect")
    if result.noise_ratio > _NOTICEABLE_NOISE:
        parts.append(f"the meters scatter {result.noise_ratio:.1f} times as much as configured")
    return "; ".join(parts) + "."
