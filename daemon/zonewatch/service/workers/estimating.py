"""The state that the slow worker studies: estimated where measurements allow, with the alarms about them."""

from dataclasses import dataclass, field, replace

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.config.sections import Config
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.messages.security import EstimateSummary
from zonewatch.security.dead_buses import DeadBuses
from zonewatch.security.estimation.estimator import estimate
from zonewatch.security.estimation.result import StateEstimate
from zonewatch.service.workers.likelier import LikelierTopology
from zonewatch.service.workers.study_input import StudyInput


@dataclass(frozen=True, eq=False)
class EstimateResult:
    summary: EstimateSummary
    conditions: list[AlarmCondition] | None = None
    """None where nothing new is known about the measurements, and then the fields below mean nothing."""
    doubt: str = ""
    """Why the grid cannot be called normal."""
    p_mw: Injections | None = None
    """For the fast worker to start from, where the estimate knows more than the injection meters do."""
    whole: bool = False
    rejected_points: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @property
    def solved(self) -> bool:
        return self.summary.status in ("ok", "partial")


class Estimating:
    def __init__(self, normal: Snapshot, config: Config) -> None:
        self._normal, self._config = normal, config
        self._solved: StateEstimate | None = None
        """The last that was. It stands in when there is no newer, so that alarms do not clear as SCADA goes quiet."""
        self.snapshot = normal
        """With the breakers as reported, but for those that cut off the dead buses."""
        self.dead_buses: DeadBuses | None = None
        self.likelier: LikelierTopology | None = None

    @property
    def whole(self) -> bool:
        """Whether measurements determine every injection."""
        return self._solved is not None and not self._solved.assumed[:, 0].any()

    def update(
        self, inputs: StudyInput, trusted: Floats, last_known: Floats, rejected: Ints, fresh: bool
    ) -> EstimateResult:
        """Estimate anew if the measurements are `fresh`: from after the last switching, which older ones contradict.

        A point that was `rejected` stays so while it is not trusted, or its wrong last value would come back into use.
        """
        grid, config = self._normal.grid, self._config
        model = replace(self._normal.with_closed(inputs.closed), revision=inputs.revision)
        self.dead_buses = DeadBuses.find(model.topology, inputs.zero_readings)
        if self.dead_buses:  # Left in, their lines would be studied as live and unloaded, and show an overvoltage.
            model = self.dead_buses.cut_off(model)
        self.snapshot, self.likelier = model, None
        if np.isnan(last_known).all():
            text = "Nothing is measured, so the model's values stand in."
            return EstimateResult(EstimateSummary(status="unobservable", text=text), [])
        known = Measurements(grid, last_known.copy())
        known.values[rejected] = np.nan
        before = replace(self._solved.snapshot, topology=model.topology) if self._solved else model
        self.snapshot = replace(before.metered(known), revision=inputs.revision)
        if self._solved:
            self.likelier = LikelierTopology.of(self.snapshot, self._solved, is_current=False)
        if not fresh:
            text = "It waits for measurements from after the switching."
            return EstimateResult(EstimateSummary(status="pending", text=text))
        result = estimate(model.metered(known), Measurements(grid, trusted), config.estimation, self._solved, config.ac)
        doubt = result.text
        if result.solved:
            self.snapshot, self._solved = replace(result.snapshot, revision=inputs.revision), result
            self.likelier = LikelierTopology.of(self.snapshot, result, is_current=True)
            doubt = result.suspect_breakers[0].text if result.suspect_breakers else ""
            bad = np.array([each.point for each in result.bad_data], dtype=np.intp)
            rejected = np.union1d(bad, rejected[np.isnan(trusted[rejected])])
        solved = self._solved
        return EstimateResult(
            summary=EstimateSummary(**result.summary(), revision=inputs.revision),
            conditions=[replace(found, revision=inputs.revision) for found in _conditions(result)],
            doubt=doubt,
            p_mw=solved.snapshot.p_mw if solved and solved.used >= model.topology.bus_on.sum() else None,
            whole=self.whole,
            rejected_points=rejected,
        )


def _conditions(result: StateEstimate) -> list[AlarmCondition]:
    """The estimate's alarm conditions. A value of 0 keeps figures that move with each scan from announcing them."""
    found = [condition("bad_data", bad.name, bad.text, value=0.0) for bad in result.bad_data]
    for suspect in result.suspect_breakers:
        details = {"reported": suspect.reported, "certain": suspect.certain}
        found.append(condition("topology_error", suspect.element, suspect.text, details=details, value=0.0))
    if result.status == "unsolved":
        found.append(condition("unsolved", "estimate", result.text))
    elif result.status != "ok":
        found.append(condition("unobservable", "", result.text, value=float(result.assumed.sum())))
    return found
