"""How the stored groups fare: in one topology with its evidence, and over a sweep of outages."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.distance.advice import DistanceAdvice, advise
from zonewatch.protection.layout import RelayStatus
from zonewatch.protection.sweep import DistanceSweep


def audit_record(advice: DistanceAdvice, row: int) -> dict[str, Any]:
    """Each stored group of one relay against the neighbours' active groups, and the advice that follows."""
    settings = advice.settings
    groups = []
    for number in (np.flatnonzero(settings.stored.has[row] & settings.ok[row]) + 1).tolist():
        found = settings.check_results(row, number, advice.active_group)
        groups.append({"group": number, "safe": found[0].margin_pct >= 0, "checks": [asdict(each) for each in found]})
    record = advice.record(row)
    return {
        "id": record.pop("relay"),
        "status": RelayStatus(settings.status[row]).name.lower(),
        **record,
        "groups": groups,
    }


@dataclass(frozen=True)
class OutageAudit:
    """One outage that finds every relay in its normal group. The lists hold relays' ids."""

    id: str
    unsafe: list[str]
    advised: list[str]
    no_adequate_group: list[str]


def audit_outages(sweep: DistanceSweep, runner: Runner = IN_PROCESS) -> list[OutageAudit]:
    return [audit for piece in runner.map(_audit_piece, sweep, sweep.pieces()) for audit in piece]


def _audit_piece(sweep: DistanceSweep, piece: range) -> list[OutageAudit]:
    ids, active = sweep.grid.relays.id, np.full(len(sweep.grid.relays), NORMAL_GROUP)
    audits = []
    for number in piece:
        advice = advise(sweep.engine.compute(sweep.snapshot(number)), active)
        masks = advice.active_unsafe, advice.change & sweep.engine.stored.known, advice.no_adequate_group
        audits.append(OutageAudit(sweep.outages[number].id, *(ids[mask].tolist() for mask in masks)))
    return audits
