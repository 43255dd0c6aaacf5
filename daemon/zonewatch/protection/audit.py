"""The audit of stored groups, distance and overcurrent: the judged advice, and what goes wrong with and without it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.advisor import Advice, Advisor
from zonewatch.protection.advisory import GroupAdvice
from zonewatch.protection.coordination.comparison import Comparison
from zonewatch.protection.coordination.faults import (
    FaultCases,
    FaultPlan,
    FaultResistance,
    element_id,
    live_elements,
)
from zonewatch.protection.coordination.findings import counts
from zonewatch.protection.coordination.judge import WITH_IDLE_GROUPS, Judge
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.outcomes import Outcomes, Trips
from zonewatch.protection.coordination.records import Record, cause_of, finding_records
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.coordination.study import CoordinationStudy
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.sweep import Outage

RelayKind = Literal["distance", "overcurrent"]

_OUTAGES_PER_PIECE = 10


class AuditStudy(CoordinationStudy):
    """A coordination study that can advise too. Its `groups` are 0 for the relays whose group is not given."""

    @cached_property
    def advisor(self) -> Advisor:
        return Advisor(self.engine, self.fault_options, self.overcurrent, self.options)

    @cached_property
    def scheme(self) -> RelayScheme:
        return self.advisor.scheme

    @cached_property
    def settings(self) -> DistanceSettings:
        return self.engine.exactly(Snapshot.normal(self.grid).with_closed(self.closed))

    @cached_property
    def reported(self) -> Ints:
        return np.zeros(len(self.scheme.ids), dtype=np.intp) if self.groups is None else self.groups

    @cached_property
    def active_groups(self) -> Ints:
        return np.maximum(self.reported, NORMAL_GROUP)


def audit_faults(simulator: Simulator, elements: Bools | bool = True) -> FaultCases:
    """Those of `zonewatch coordination`, and every type through the towers' ohms alone, on busbars too."""
    scheme, rows = simulator.scheme, np.flatnonzero(elements & live_elements(simulator.topology))
    usual = FaultPlan(scheme.options.positions)
    flat = replace(usual, resistances=(FaultResistance(tower=1.0),), tower_everywhere=True)
    resistive = flat.faults(rows, scheme.tower_ohm)
    return FaultCases.joined([usual.faults(rows, scheme.tower_ohm), resistive.take(~resistive.bolted)])


@dataclass(frozen=True, eq=False)
class Audit:
    """One topology. Relays are numbered as in `RelayScheme`, but rows are those of one kind's table."""

    advice: Advice
    simulator: Simulator
    active: Outcomes
    """As things stand, with the commands of the idle groups."""

    @cached_property
    def advised(self) -> Outcomes:
        """The same faults once all advice is followed. Only those that it can alter are simulated again."""
        if not len(self._moved):
            return self.active
        moves = tuple(zip(self._moved.tolist(), self.advice.followed[self._moved].tolist(), strict=True))
        compared = Comparison.of(self.simulator, self.active, self.advice.active, [moves])
        rest = np.delete(np.arange(len(self.active.faults)), compared.rows)
        parts = [(rest, self.active.of_rows(rest)), (compared.rows, compared.after)]
        return Outcomes.gathered(self.active.faults, parts)

    def of_kind(self, kind: RelayKind) -> GroupAdvice:
        return self.advice.distance if kind == "distance" else self.advice.kinds[1]

    def relay_record(self, kind: RelayKind, row: int) -> Record:
        """A group is not safe if any of its stages trips wrongly for a bolted fault."""
        advice, scheme = self.of_kind(kind), self.simulator.scheme
        record, relay = advice.audit_record(row), self._first_relay(kind) + row
        for each in record["groups"]:
            elements = self._bolted_wrong_trips.get(relay * scheme.width + each["group"] - 1, [])
            each["trips_wrongly_for"] = [element_id(scheme.grid, element) for element in elements]
            each["safe"] = False if elements else each["safe"]
            each["harm"] = advice.judgement.harms.get((row, each["group"]))
        return record

    def unsafe(self, kind: RelayKind) -> Bools:
        """Per row: the active group fails a check, or trips wrongly for a bolted fault."""
        advice = self.of_kind(kind)
        relays = self._first_relay(kind) + np.arange(len(advice.ids))
        settings = self.simulator.scheme.settings_of(relays, advice.active_group)
        return np.asarray(advice.active_unsafe | (advice.known & np.isin(settings, list(self._bolted_wrong_trips))))

    def stepped_events(self) -> Record:
        """What goes wrong in the active groups, and with the relays of `switched` in those groups."""
        active = _findings(self.simulator, self.active)
        ids, groups = self.simulator.scheme.ids[self._moved], self.advice.followed[self._moved]
        return {
            "switched": dict(zip(ids.tolist(), groups.tolist(), strict=True)),
            "active": active,
            "advised": _findings(self.simulator, self.advised) if len(self._moved) else active,
        }

    @cached_property
    def _moved(self) -> Ints:
        return np.flatnonzero(self.advice.followed != self.advice.active)

    @cached_property
    def _bolted_wrong_trips(self) -> dict[int, list[int]]:
        """By setting, active or idle: the faulted elements."""
        faults, trips = self.active.faults, Trips.joined([self.active.trips, self.active.idle_trips])
        trips = trips.take(trips.wrong & faults.bolted[trips.fault])
        found: dict[int, list[int]] = {}
        for setting, element in np.unique([trips.setting, faults.element[trips.fault]], axis=1).T.tolist():
            found.setdefault(setting, []).append(element)
        return found

    def _first_relay(self, kind: RelayKind) -> int:
        return 0 if kind == "distance" else self.simulator.scheme.distance_count


def audit_topology(study: AuditStudy, runner: Runner = IN_PROCESS, elements: Bools | bool = True) -> Audit:
    """By faults on every live line and busbar, or on those among `elements`."""
    outcomes = study.run(runner, audit_faults(study.simulator, elements), WITH_IDLE_GROUPS)
    return Audit(study.advisor.advise(study.settings, study.reported, study=outcomes), study.simulator, outcomes)


@dataclass(frozen=True)
class InadequateCase:
    relay: str
    check: str
    """What its normal group fails, or grading where that fails only against the groups advised for its neighbours."""


@dataclass(frozen=True)
class OutageAudit:
    """One topology that finds every relay in its normal group, for one kind of relay. Relays go by their ids."""

    id: str | None
    """None for the normal topology."""
    tested: int
    unsafe: list[str]
    advised: dict[str, int]
    no_adequate_group: list[InadequateCase]
    advisories: list[Record]
    """For the relays that should switch, or have no adequate group."""
    return_before_closing: dict[str, list[str]]
    refused: list[Record]
    """Each `relay` and `group` that the judge has ruled out, with the `harm` that it would do."""
    stepped_events: Record
    """For an outage, by the faults near it, and without the findings of the normal topology."""


def audit_outages(
    study: AuditStudy, kind: RelayKind, outages: Sequence[Outage], runner: Runner = IN_PROCESS
) -> list[OutageAudit]:
    """The normal topology, which must be that of `study`; and then each outage."""
    protection = study.protection.model_copy(update={"tolerance": study.protection.sweep_tolerance})
    study = replace(study, protection=protection)
    normal = _summary(None, audit_topology(study, runner), kind)
    pieces = [(kind, outages[at : at + _OUTAGES_PER_PIECE]) for at in range(0, len(outages), _OUTAGES_PER_PIECE)]
    audits = [each for piece in runner.map(_audit_piece, study, pieces) for each in piece]
    standing = {cause_of(each): _is_bolted(each) for each in normal.stepped_events["active"]["findings"]}

    def is_new(finding: Record) -> bool:
        """So is one that needs resistance in the normal topology, and none now."""
        return cause_of(finding) not in standing or _is_bolted(finding) > standing[cause_of(finding)]

    for result in (each.stepped_events[state] for each in audits for state in ("active", "advised")):
        result["findings"] = list(filter(is_new, result["findings"]))
    return [normal, *audits]


def _audit_piece(study: AuditStudy, piece: tuple[RelayKind, Sequence[Outage]]) -> list[OutageAudit]:
    kind, outages = piece
    normal, audits = Snapshot.normal(study.grid), []
    for outage in outages:
        settings = study.engine.compute(outage.applied(normal))
        simulator = Simulator(study.scheme, settings.network)
        faults = audit_faults(simulator, _near_switching(study, simulator, settings))
        outcomes = simulator.run(faults, study.active_groups, WITH_IDLE_GROUPS)
        advice = study.advisor.advise(settings, study.reported, study=outcomes)
        audits.append(_summary(outage.id, Audit(advice, simulator, outcomes), kind))
    return audits


def _near_switching(study: AuditStudy, simulator: Simulator, settings: DistanceSettings) -> Bools:
    """The elements within three branches of what is switched, or two of a relay whose calculated settings moved."""
    topology, bus = simulator.topology, study.grid.breakers.bus[study.scheme.port]
    near = Judge(simulator, study.engine.normal.network).near
    moved = np.flatnonzero(settings.changes.band > 1)
    return np.asarray(elements_near(topology, bus[near], 1) | elements_near(topology, bus[moved], 2))


def _summary(name: str | None, audit: Audit, kind: RelayKind) -> OutageAudit:
    advice = audit.of_kind(kind)
    ids, change, stuck = advice.ids, advice.change & advice.known, advice.no_adequate_group
    advisories = [advice.advisory(row) for row in np.flatnonzero(change | stuck).tolist()]
    return OutageAudit(
        id=name,
        tested=int((advice.known & ((advice.advised_group > 0) | stuck)).sum()),
        unsafe=ids[audit.unsafe(kind)].tolist(),
        advised=dict(zip(ids[change].tolist(), advice.advised_group[change].tolist(), strict=True)),
        no_adequate_group=[
            InadequateCase(each.relay, each.failed_check or "grading") for each in advisories if not each.advised_group
        ],
        advisories=[each.model_dump(mode="json") for each in advisories],
        return_before_closing={
            each.relay: each.return_before_closing for each in advisories if each.return_before_closing
        },
        refused=[
            {"relay": ids[row], "group": group, "harm": harm}
            for (row, group), harm in sorted(advice.judgement.harms.items())
        ],
        stepped_events=audit.stepped_events(),
    )


def _findings(simulator: Simulator, outcomes: Outcomes) -> Record:
    """Without margins: advice can alter those of a fault that it does not touch, and that is not simulated again."""
    found = finding_records(simulator, outcomes)
    for each in found:
        del each["example"]["margin_s"], each["example"]["margin_relay"]
    return {"counts": counts(outcomes), "findings": found}


def _is_bolted(finding: Record) -> bool:
    return not (finding["example"]["resistance_ohm"] or finding["example"]["arc"])
