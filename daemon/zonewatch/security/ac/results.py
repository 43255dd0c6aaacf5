"""The results of the pieces of an AC or Zbus contingency study, and the `Screening` that they add up to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.ac.checks import Encroachments, LimitChecks
from zonewatch.security.ac.solution import Flow
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Outages
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE, Violations

_PIECE_OF_OTHERS = 64


def split_outages(outages: Outages, size: int) -> list[range]:
    """Pieces of work. Outages other than single ones cost far more each, so their pieces are short."""
    singles = outages.single_count
    edges = [*range(0, singles, size), *range(singles, len(outages), _PIECE_OF_OTHERS), len(outages)]
    return [range(start, stop) for start, stop in pairwise(edges)]


@dataclass(eq=False)
class OutageResults:
    """The results of one piece of the outages. Violations bear the numbers of the whole list."""

    first: int
    islanding: Bools
    lost_load_mw: Floats
    lost_generation_mw: Floats
    confirmed: Bools
    unsolved: Bools
    violations: list[Violations] = field(default_factory=list)
    encroachments: list[Encroachments] = field(default_factory=list)

    @classmethod
    def of(cls, first: int, islanding: Bools, lost_load_mw: Floats, lost_generation_mw: Floats) -> OutageResults:
        confirmed, unsolved = np.zeros((2, len(islanding)), dtype=bool)
        return cls(first, islanding, lost_load_mw, lost_generation_mw, confirmed, unsolved)

    def confirm(self, cases: Ints, found: tuple[Violations, Encroachments]) -> None:
        self.confirmed[cases] = True
        self.violations.append(found[0])
        self.encroachments.append(found[1])


def joined(arrays: Sequence[Any], dtype: type) -> Any:
    return np.concatenate([np.zeros(0, dtype), *arrays])


def screening_of(
    method: str, flow: Flow, security: SecurityOptions, outages: Outages, parts: Sequence[OutageResults], *notes: str
) -> Screening:
    """Join the pieces. Closed ties lie inside an electrical bus, where no flow is known: they count as unmonitored."""
    grid = flow.snapshot.grid
    limits = branch_limits(grid, security)
    known = np.where(grid.branches.is_tie & flow.snapshot.topology.branch_closed, np.nan, 1.0)
    mva = np.maximum(np.abs(flow.from_mva), np.abs(flow.to_mva)) * known
    return Screening(
        method=method,
        snapshot=flow.snapshot,
        outages=outages,
        limits=limits,
        flow_mw=flow.from_mva.real * known,
        loading_pct=np.where(np.isfinite(limits.normal_mva), 100 * mva / limits.normal_mva, np.nan),
        base=LimitChecks(grid, limits.normal_mva, None).of_flow(flow, BASE_CASE)[0],
        after=Violations.joined([found for part in parts for found in part.violations]),
        islanding=joined([part.islanding for part in parts], bool),
        unsolved=joined([part.unsolved for part in parts], bool),
        lost_load_mw=joined([part.lost_load_mw for part in parts], float),
        lost_generation_mw=joined([part.lost_generation_mw for part in parts], float),
        notes=(*flow.notes, *notes),
    )
