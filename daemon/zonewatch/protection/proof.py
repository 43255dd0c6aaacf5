"""The stepped-event half of proving one distance relay: what its waveforms, with no breaker opening, cannot show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.audit import AuditStudy, audit_faults
from zonewatch.protection.coordination.faults import FaultCases, FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.records import Record, finding_records
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.stored_groups import StoredGroups

_NEAR_STEPS = 3


def elements_around(study: AuditStudy, row: int) -> Bools:
    """The lines and busbars that the relay or its scheme's other ends might reach, and all within three branches."""
    scheme, port = study.scheme, study.scheme.port[_with_scheme_ends(study.grid, row)]
    reached = study.simulator.elements_in_reach(port, scheme.reach1_pu[port], scheme.reach0_pu[port])
    return np.asarray(reached | elements_near(study.topology, study.grid.breakers.bus[port], _NEAR_STEPS))


def proof_faults(study: AuditStudy, elements: Bools, types: Sequence[int], ohms: Sequence[float]) -> FaultCases:
    """Of these types, through these ohms; or with none given, through the resistances of an audit."""
    if not ohms:
        faults = audit_faults(study.simulator, elements)
        return faults.take(np.isin(faults.type, types))
    plan = FaultPlan(study.options.positions, types, [FaultResistance(ohm) for ohm in ohms])
    return plan.faults(np.flatnonzero(elements & live_elements(study.topology)), study.scheme.tower_ohm)


def groups_in_use(stored: StoredGroups, groups: Ints, calculated: Ints, zones: Zones) -> StoredGroups:
    """As if each relay held only the group that it is on; the `calculated` rows hold theirs of `zones` instead."""
    rows = np.arange(len(groups))
    column = stored.column(rows, groups)
    shaped = stored.is_shaped[rows * stored.width + column]
    shaped[calculated] = False
    elements = stored.elements_in(rows, groups)
    return replace(
        stored,
        zones=stored.zones_in(rows, groups).patched(calculated, zones.take(calculated)),
        has=stored.known[:, None],
        tabled=elements.take(shaped[elements.owner]),
        teleprotection=stored.teleprotection[rows, column, None],
    )


def stepped_proof(study: AuditStudy, row: int, faults: FaultCases, stored: StoredGroups, groups: Ints) -> Record:
    """The findings that name the relay, its line, or another end of its scheme.

    `stored` is from `groups_in_use`. `groups` is per relay as `RelayScheme` numbers them, and counts for the
    overcurrent relays.
    """
    grid, overcurrent = study.grid, study.advisor.overcurrent
    scheme = RelayScheme(study.engine.layout, stored, overcurrent.normal if overcurrent else None, study.options)
    simulator = Simulator(scheme, study.simulator.network)
    outcomes = simulator.run(faults, np.where(np.arange(len(groups)) < len(grid.relays), NORMAL_GROUP, groups))
    line_of = grid.lines.line_of
    own = {("line", section) for section in grid.branches.id[line_of == line_of[grid.relay_branch[row]]]}
    named = grid.relays.id[_with_scheme_ends(grid, row)].tolist()
    found = [
        each
        for each in finding_records(simulator, outcomes)
        if each["relay"] in named or (each["where"], each["element"]) in own
    ]
    return {"faults": len(faults), "findings": found}


def _with_scheme_ends(grid: Grid, row: int) -> Ints:
    """The relay, and those that its signal can make trip."""
    number = grid.relay_scheme
    return np.flatnonzero(number == number[row]) if number[row] >= 0 else np.array([row])
