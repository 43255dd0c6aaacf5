"""The stepped-event half of proving one distance relay: what its waveforms, with no breaker opening, cannot show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.audit import AuditStudy, audit_faults
from zonewatch.protection.coordination.faults import FaultCases, FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.records import Record, finding_records
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.distance.characteristic import Zones

_NEAR_STEPS = 3


def elements_around(study: AuditStudy, row: int) -> Bools:
    """The lines and busbars that any group of the relay might reach, and all within three branches of it."""
    scheme, port = study.scheme, study.scheme.port[[row]]
    reached = study.simulator.elements_in_reach(port, scheme.reach1_pu[port], scheme.reach0_pu[port])
    return np.asarray(reached | elements_near(study.topology, study.grid.breakers.bus[port], _NEAR_STEPS))


def proof_faults(study: AuditStudy, elements: Bools, types: Sequence[int], ohms: Sequence[float]) -> FaultCases:
    """Of these types, through these ohms; or with none given, through the resistances of an audit."""
    if not ohms:
        faults = audit_faults(study.simulator, elements)
        return faults.take(np.isin(faults.type, types))
    plan = FaultPlan(study.options.positions, types, [FaultResistance(ohm) for ohm in ohms])
    return plan.faults(np.flatnonzero(elements & live_elements(study.topology)), study.scheme.tower_ohm)


def stepped_proof(study: AuditStudy, row: int, faults: FaultCases, zones: Zones, groups: Ints) -> Record:
    """The findings that name the relay or its line, with all distance relays set to `zones`.

    `groups` is per relay as `RelayScheme` numbers them, and counts for the overcurrent relays.
    """
    engine, overcurrent = study.engine, study.advisor.overcurrent
    stored = replace(engine.stored, zones=zones, has=engine.stored.known[:, None])
    scheme = RelayScheme(engine.layout, stored, overcurrent.normal if overcurrent else None, study.options)
    simulator = Simulator(scheme, study.simulator.network)
    outcomes = simulator.run(faults, np.where(np.arange(len(groups)) < len(zones), NORMAL_GROUP, groups))
    line = "line", study.grid.branches.id[engine.layout.line[row]]
    found = [
        each
        for each in finding_records(simulator, outcomes)
        if each["relay"] == scheme.ids[row] or (each["where"], each["element"]) == line
    ]
    return {"faults": len(faults), "findings": found}
