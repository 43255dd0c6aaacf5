"""How the stored groups fare over a sweep of outages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.distance.advice import advise
from zonewatch.protection.sweep import DistanceSweep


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
