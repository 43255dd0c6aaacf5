"""Contingency screening by the Zbus method: I' = I + L I_lost for a branch, and I + K dI for a generator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.security.ac.changes import OutageModeller
from zonewatch.security.ac.checks import LimitChecks
from zonewatch.security.ac.currents import ConstantCurrents, Phasors, Shift
from zonewatch.security.ac.islands import SolvedPart
from zonewatch.security.ac.results import OutageResults, screening_of, split_outages
from zonewatch.security.ac.solution import Flow
from zonewatch.security.limits import branch_limits, exceeds
from zonewatch.security.losses import loss_between
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Contingency, Outages
from zonewatch.security.screening import Screening
from zonewatch.security.violations import Violations

_PIECE = 128
_NOTE = (
    "the Zbus method holds every current constant: flows are estimates, and voltages after an outage are not checked"
)


def screen_zbus(flow: Flow, security: SecurityOptions, outages: Outages, runner: Runner = IN_PROCESS) -> Screening:
    """`flow` is the base case, in which at least one island must have a solution."""
    if not flow.converged:
        part = SolvedPart(flow, outages)
        return part.screening(screen_zbus(part.flow, security, part.outages, runner))
    study = _ZbusStudy(flow, outages, security)
    parts = runner.map(_run_piece, study, split_outages(outages, _PIECE))
    return screening_of("zbus", flow, security, outages, parts, _NOTE)


def screen_change(
    flow: Flow, security: SecurityOptions, name: str, after: Snapshot, shifts: Sequence[Shift]
) -> tuple[Screening, Phasors]:
    """One case, made of any switching and shifts at once, with its voltages and currents."""
    before, none = flow.snapshot, np.zeros(0, dtype=np.intp)
    opened = Contingency(name, "listed", tuple(np.flatnonzero(before.closed & ~after.closed).tolist()))
    study = _ZbusStudy(flow, Outages(before.grid, none, none, (opened,)), security)
    loss, state = loss_between(before, after, flow.generator_mva.real), study.currents.after(after, shifts)
    findings = OutageResults.of(0, *(np.array([value]) for value in (loss.islanding, loss.load_mw, loss.generation_mw)))
    findings.violations.append(study.overloads(np.array([0]), state.mva[study.checks.branches, None]))
    return screening_of("zbus", flow, security, study.outages, [findings], _NOTE), state


@dataclass(frozen=True, eq=False)
class _ZbusStudy:
    flow: Flow
    outages: Outages
    security: SecurityOptions

    @cached_property
    def checks(self) -> LimitChecks:
        grid = self.flow.snapshot.grid
        return LimitChecks(grid, branch_limits(grid, self.security).emergency_mva, None)

    @cached_property
    def modeller(self) -> OutageModeller:
        return OutageModeller(self.flow)

    @cached_property
    def currents(self) -> ConstantCurrents:
        return ConstantCurrents(self.flow)

    def overloads(self, cases: Ints, mva: Floats) -> Violations:
        branch, case = np.nonzero(exceeds(mva, self.checks.limit_mva[:, None]))
        return self.checks.overloads(cases[case], branch, mva[branch, case])


def _run_piece(study: _ZbusStudy, piece: range) -> OutageResults:
    outages = study.outages.take(np.isin(np.arange(len(study.outages)), piece))
    effects = study.modeller.describe(outages)
    findings = OutageResults.of(piece.start, effects.islanding, effects.lost_load_mw, effects.lost_generation_mw)
    change, by_factors = _voltage_changes(study, outages)
    mva = _flows(study, change)
    lost = np.isin(outages.branches, study.checks.branches)
    mva[np.searchsorted(study.checks.branches, outages.branches[lost]), np.flatnonzero(lost)] = 0
    cases = np.flatnonzero(by_factors)
    findings.violations.append(study.overloads(piece.start + cases, mva[:, cases]))
    for case in np.setdiff1d(np.arange(len(outages)), cases).tolist():
        try:
            state = study.currents.after(outages[case].apply(study.flow.snapshot))
        except UnsolvedError:
            findings.unsolved[case] = True
        else:
            mva = state.mva[study.checks.branches, None]
            findings.violations.append(study.overloads(np.array([piece.start + case]), mva))
    return findings


def _voltage_changes(study: _ZbusStudy, outages: Outages) -> tuple[Complexes, Bools]:
    """[electrical bus, single outage], and for which outages that is the whole story."""
    currents, topology, bridges = study.currents, study.flow.snapshot.topology, study.modeller.bridges
    zbus, rows, units = currents.zbus, outages.branches, outages.generators
    by_branch = zbus.outage_voltages(rows) * currents.series[rows]
    # A bridge to a single bus takes its current out of the near bus, like a generator.
    leaf = np.isin(rows, bridges.branch[bridges.stop - bridges.start == 1])
    near_is_from = bridges.position[topology.from_bus[rows[leaf]]] < bridges.position[topology.to_bus[rows[leaf]]]
    near = np.where(near_is_from, topology.from_bus[rows[leaf]], topology.to_bus[rows[leaf]])
    leaving = currents.series[rows[leaf]] * np.where(near_is_from, 1 / zbus.ratio[rows[leaf]].conj(), -1)
    by_branch[:, leaf] = zbus.columns(near) * leaving
    buses = topology.generator_bus[units]
    by_unit = -zbus.columns(buses) * currents.current_of(study.flow.generator_mva[units], buses)
    change = np.hstack([by_branch, by_unit])
    plain = topology.branch_on[rows] & (leaf | ~bridges.is_bridge[rows])
    plain = np.append(plain, ~np.isin(units, topology.reference_generator))
    return change, plain & np.isfinite(change).all(axis=0)


def _flows(study: _ZbusStudy, change: Complexes) -> Floats:
    """[checked branch, case], at the end where it is larger."""
    flow, checks, zbus = study.flow, study.checks, study.currents.zbus
    series = zbus.series[checks.branches, None] * (zbus.incidence[checks.branches] @ change)
    at_from = series / zbus.ratio[checks.branches, None].conj()
    current = flow.end_current_pu[checks.ends, None] + np.stack([at_from, -series])
    vm = np.abs(flow.voltage[:, None] + change)[flow.snapshot.topology.bus_of[checks.end_bus]]
    return np.asarray((vm * np.abs(current)).max(axis=0) * flow.snapshot.grid.base_mva)
