"""AC contingency analysis: a linear step screens every outage, and the full AC flow confirms those that it picks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.security.ac.changes import OutageChanges, OutageEffects, OutageModeller
from zonewatch.security.ac.checks import Encroachments, LimitChecks
from zonewatch.security.ac.chord import OutageBatch
from zonewatch.security.ac.compensation import Linearised
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.islands import SolvedPart
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.ac.results import OutageResults, joined, screening_of, split_outages
from zonewatch.security.ac.selection import OutageSelector
from zonewatch.security.ac.solution import Flow
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Outages, list_outages
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE

_PIECE = 2048
_PIECE_IN_FULL = 128
_SCREENED_TOGETHER = 256
_SOLVED_TOGETHER = 64
_USUAL_SIZE = 4


@dataclass(frozen=True, eq=False)
class AcAssessment:
    flow: Flow
    """The base case. Pass it as the next `start`."""
    screening: Screening | None
    """None where no island has a base solution. Where only some have none, their outages are unsolved."""
    confirmed: Bools
    """Per outage, whether its figures come from a full AC flow. Otherwise they are linear estimates, or absent."""
    encroachments: Encroachments


class Abandoned(Exception):
    """The assessment was given up, because the caller's `stop` returned True."""


def assess(
    snapshot: Snapshot,
    security: SecurityOptions,
    options: AcOptions,
    *,
    outages: Outages | None = None,
    start: Flow | Complexes | None = None,
    reach_ohm: Floats | None = None,
    full: bool = False,
    stop: Callable[[], bool] | None = None,
    runner: Runner = IN_PROCESS,
) -> AcAssessment:
    """Screen the outages, and solve in AC those that may violate a limit; with `full`, all of them.

    `reach_ohm` has a radius for each branch end (0 for none), and each load impedance inside it is reported. `stop` is
    asked between batches, where the work runs; once it is true, Abandoned is raised.
    """
    flow = solve_flow(snapshot, options, start)
    outages = list_outages(snapshot, security) if outages is None else outages
    if flow.all_failed:
        return AcAssessment(flow, None, np.zeros(len(outages), dtype=bool), Encroachments.joined([]))
    checks = LimitChecks(snapshot.grid, branch_limits(snapshot.grid, security).emergency_mva, reach_ohm)
    if flow.converged:
        return AcAssessment(flow, *_run(_AcStudy(flow, outages, checks, full, stop), security, runner))
    part = SolvedPart(flow, outages)
    screening, confirmed, found = _run(_AcStudy(part.flow, part.outages, checks, full, stop), security, runner)
    found = replace(found, contingency=part.numbers(found.contingency))
    return AcAssessment(flow, part.screening(screening), part.spread(confirmed, False), found)


def _run(study: _AcStudy, security: SecurityOptions, runner: Runner) -> tuple[Screening, Bools, Encroachments]:
    parts = runner.map(_run_piece, study, split_outages(study.outages, _PIECE_IN_FULL if study.full else _PIECE))
    now = study.checks.of_flow(study.flow, BASE_CASE)[1]
    return (
        screening_of("ac", study.flow, security, study.outages, parts),
        joined([part.confirmed for part in parts], bool),
        Encroachments.joined([now, *(found for part in parts for found in part.encroachments)]),
    )


@dataclass(frozen=True, eq=False)
class _AcStudy:
    """The inputs that all pieces of the work share. Each worker builds the factors for itself."""

    flow: Flow
    outages: Outages
    checks: LimitChecks
    full: bool
    stop: Callable[[], bool] | None

    @cached_property
    def modeller(self) -> OutageModeller:
        return OutageModeller(self.flow)

    @cached_property
    def base(self) -> Linearised:
        return Linearised(self.flow)

    @cached_property
    def has_factors(self) -> bool:
        """Whether the base Jacobian has factors: not where all is dead, or where it is exactly singular."""
        try:
            return bool(self.flow.snapshot.topology.bus_on.any() and self.base)
        except (RuntimeError, np.linalg.LinAlgError):
            return False

    @cached_property
    def selector(self) -> OutageSelector:
        return OutageSelector(self.base, self.checks)

    @cached_property
    def end_currents(self) -> Any:
        return self.flow.admittance.ends[self.checks.ends.ravel()][:, self.base.equations.buses]

    def batches(self, cases: Ints, size: Ints, max_cases: int) -> Iterator[Ints]:
        """Cases of like size go together, and fewer of the large ones, since each is padded to the largest."""
        cases = cases[np.argsort(size[cases], kind="stable")]
        while len(cases):
            if self.stop and self.stop():
                raise Abandoned
            padded = size[cases[:max_cases]] * np.arange(1, len(cases[:max_cases]) + 1)
            count = max(1, np.count_nonzero(padded <= _USUAL_SIZE * max_cases))
            yield cases[:count]
            cases = cases[count:]


def _run_piece(study: _AcStudy, piece: range) -> OutageResults:
    outages = study.outages.take(np.isin(np.arange(len(study.outages)), piece))
    effects = study.modeller.describe(outages)
    part = OutageResults.of(piece.start, effects.islanding, effects.lost_load_mw, effects.lost_generation_mw)
    small = effects.small & study.has_factors
    cases, size = np.flatnonzero(small), effects.changes.size
    cases = cases[np.argsort(_lost_mva(study.flow, effects)[cases], kind="stable")]
    picked = cases if study.full else _screen(study, effects, cases, part)
    for batch in study.batches(picked, size, _SOLVED_TOGETHER):
        _confirm(study, effects.changes.take(batch), batch, part)
    left = np.union1d(np.flatnonzero(~small), picked[~part.confirmed[picked]])
    options = study.flow.options.model_copy(update={"tolerance_pu": study.flow.options.outage_tolerance_pu})
    for batch in study.batches(left, size, 1):
        after = solve_flow(outages[batch[0]].apply(study.flow.snapshot), options, study.flow)
        if after.converged:
            part.confirm(batch, study.checks.of_flow(after, part.first + batch[0]))
        else:
            part.unsolved[batch] = True
    return part


def _lost_mva(flow: Flow, effects: OutageEffects) -> Floats:
    """The power that each outage interrupts. Similar ones need similar work, and so share a batch."""
    branches = effects.changes.branches
    through = np.bincount(branches.case, np.abs(flow.from_mva[branches.branch]), effects.changes.count)
    return np.asarray(np.maximum(through, np.abs(effects.lost_generation_mw)))


def _screen(study: _AcStudy, effects: OutageEffects, cases: Ints, part: OutageResults) -> Ints:
    picked = [cases[:0]]
    for batch in study.batches(cases, effects.changes.size, _SCREENED_TOGETHER):
        chosen, estimated = study.selector.pick(part.first + batch, effects.changes.take(batch))
        picked.append(batch[chosen])
        part.violations.append(estimated)
    return np.concatenate(picked)


def _confirm(study: _AcStudy, changes: OutageChanges, cases: Ints, part: OutageResults) -> None:
    base, checks, batch = study.base, study.checks, OutageBatch(study.base, changes)
    solved = batch.solve()
    voltage, changed = batch.voltage.compress(solved, axis=1), changes.take(np.flatnonzero(solved)).branches
    current = (study.end_currents @ voltage).reshape(*checks.ends.shape, solved.sum())
    changed = changed.take(np.isin(changed.branch, checks.branches))
    added = changed.added @ voltage[base.branch_ends[changed.branch], changed.case[:, None], None]
    current[:, np.searchsorted(checks.branches, changed.branch), changed.case] += added[:, :, 0].T
    # Position -1 is that of the buses that were dead already.
    voltage = np.vstack([voltage, np.zeros(solved.sum())])
    position = base.equations.position[study.flow.snapshot.topology.bus_of]
    power = np.conjugate(current, out=current)
    power *= voltage[position[checks.end_bus]]
    part.confirm(cases[solved], checks.of_states(part.first + cases[solved], np.abs(voltage)[position], power))
