"""The state that the slow lane works from: estimated where measurements allow, with the alarms about them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zonewatch.alarms.condition import AlarmCondition
from zonewatch.config.sections import Config
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.security.estimation.estimator import estimate
from zonewatch.security.estimation.result import StateEstimate
from zonewatch.service.desk.catalogue import finding
from zonewatch.service.lanes.moment import Moment


@dataclass(frozen=True, eq=False)
class Estimated:
    summary: dict[str, Any]
    findings: list[AlarmCondition] | None = None
    """None where nothing new is known about the measurements, and then the fields below mean nothing."""
    doubt: str = ""
    """Why the grid cannot be called normal."""
    p_mw: Injections | None = None
    """For the fast lane to start from, where the estimate knows more than the injection meters do."""
    whole: bool = False
    rejected_points: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    solved: bool = False


class Estimating:
    def __init__(self, normal: Snapshot, config: Config) -> None:
        self._normal, self._config = normal, config
        self._solved: StateEstimate | None = None
        """The last that was. It stands in when there is no newer, so that alarms do not clear as SCADA goes quiet."""
        self.snapshot = normal

    @property
    def whole(self) -> bool:
        """Whether measurements determine every injection."""
        return self._solved is not None and not self._solved.assumed[:, 0].any()

    def update(self, moment: Moment, trusted: Floats, last_known: Floats, rejected: Ints, fresh: bool) -> Estimated:
        """`fresh` says that the measurements are from after the last switching. Older ones would contradict it.

        A point that was `rejected` stays so while it is not trusted, or its wrong last value would come back into use.
        """
        grid, config = self._normal.grid, self._config
        self.snapshot = model = replace(self._normal.with_closed(moment.closed), revision=moment.revision)
        if np.isnan(last_known).all():
            text = "Nothing is measured, so the model's values stand in."
            return Estimated({"status": "unobservable", "text": text}, [])
        known = Measurements(grid, last_known.copy())
        known.values[rejected] = np.nan
        before = replace(self._solved.snapshot, topology=model.topology) if self._solved else model
        self.snapshot = replace(before.metered(known), revision=moment.revision)
        if not fresh:
            return Estimated({"status": "pending", "text": "It waits for measurements from after the switching."})
        result = estimate(model.metered(known), Measurements(grid, trusted), config.estimation, self._solved, config.ac)
        doubt = result.text
        if result.solved:
            self.snapshot, self._solved = replace(result.snapshot, revision=moment.revision), result
            doubt = result.suspect_breakers[0].text if result.suspect_breakers else ""
            bad = np.array([each.point for each in result.bad_data], dtype=np.intp)
            rejected = np.union1d(bad, rejected[np.isnan(trusted[rejected])])
        solved = self._solved
        return Estimated(
            summary=result.summary() | {"revision": moment.revision},
            findings=[replace(found, revision=moment.revision) for found in _findings(result)],
            doubt=doubt,
            p_mw=solved.snapshot.p_mw if solved and solved.used >= model.topology.bus_on.sum() else None,
            whole=self.whole,
            rejected_points=rejected,
            solved=result.solved,
        )


def _findings(result: StateEstimate) -> list[AlarmCondition]:
    """Each has a value of 0, so that figures which move with every scan do not announce it again."""
    found = [finding("bad_data", bad.name, bad.text, value=0.0) for bad in result.bad_data]
    for suspect in result.suspect_breakers:
        details = {"reported": suspect.reported, "certain": suspect.certain}
        found.append(finding("topology_error", suspect.element, suspect.text, details=details, value=0.0))
    if result.status == "unsolved":
        found.append(finding("unsolved", "estimate", result.text))
    elif result.status != "ok":
        found.append(finding("unobservable", "", result.text, value=float(result.assumed.sum())))
    return found
