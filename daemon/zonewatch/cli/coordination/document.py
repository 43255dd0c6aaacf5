"""The result of `coordination` as one document: what --json prints, and what the text and the report are made from."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.coordination.assumptions import not_simulated
from zonewatch.protection.coordination.faults import FaultPlan, element_id
from zonewatch.protection.coordination.findings import counts, fault_record, least_margin, summary
from zonewatch.protection.coordination.outcomes import CLEARED, Outcomes
from zonewatch.protection.coordination.places import behind_transformers
from zonewatch.protection.coordination.records import described, finding_records
from zonewatch.protection.coordination.study import CoordinationStudy


def conditions(study: CoordinationStudy) -> dict[str, Any]:
    """The topology and the groups, where they differ from normal."""
    breakers, moved = study.grid.breakers, study.active_groups != NORMAL_GROUP
    return {
        "grid": study.grid.name,
        "opened": breakers.id[breakers.normally_closed & ~study.closed].tolist(),
        "closed": breakers.id[~breakers.normally_closed & study.closed].tolist(),
        "lost_channels": study.grid.relay_schemes.id[~study.closed[breakers.channels]].tolist(),
        "active_groups": dict(zip(study.scheme.ids[moved].tolist(), study.active_groups[moved].tolist(), strict=True)),
        "load_flow": study.prefault is not None,
    }


def results(study: CoordinationStudy, plan: FaultPlan, outcomes: Outcomes) -> dict[str, Any]:
    grid, simulator, faulted = study.grid, study.simulator, np.unique(outcomes.faults.element)
    nearest = least_margin(outcomes)
    return {
        "failing": None if study.failure is None else "breaker" if study.failure.breaker else "relay",
        "counts": counts(outcomes),
        "summary": summary(simulator, outcomes, plan.resistances),
        "findings": finding_records(simulator, outcomes),
        "least_margin": None if nearest is None else described(outcomes, nearest),
        "behind_transformers": [
            element_id(grid, element) for element in faulted[behind_transformers(study.topology)[faulted]]
        ],
        "not_simulated": not_simulated(study),
    }


def fault_records(outcomes: Outcomes, every: bool) -> list[dict[str, Any]]:
    return [fault_record(outcomes, row) for row in np.flatnonzero((outcomes.verdict != CLEARED) | every).tolist()]
