"""Screening where some islands have no base solution: the others are screened, and of these nothing is claimed."""

from dataclasses import replace
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.solution import Flow
from zonewatch.security.outages import Outages
from zonewatch.security.screening import Screening
from zonewatch.security.state import OperatingState, operating_state
from zonewatch.security.violations import BASE_CASE


class SolvedPart:
    """The solved islands of a flow: `flow` has the others dead, and `outages` are those that do not touch them."""

    def __init__(self, whole: Flow, outages: Outages) -> None:
        snapshot, grid = whole.snapshot, whole.snapshot.grid
        self._whole, self._all, failed = whole, outages, np.isnan(whole.voltage)
        at_breakers, at_loads = failed[grid.breakers.bus], failed[grid.loads.bus]
        closed = snapshot.closed.copy()
        closed[grid.breakers.generators] &= ~at_breakers[grid.breakers.generators]
        self.flow = solve_flow(snapshot.with_closed(closed), whole.options, whole)
        at_ends = at_breakers & snapshot.closed
        self._branches: Bools = at_ends[grid.breakers.from_ends] | at_ends[grid.breakers.to_ends]
        others = [at_ends[list(other.breakers)].any() or at_loads[list(other.loads)].any() for other in outages.others]
        units = at_ends[grid.breakers.generators][outages.generators]
        self._kept: Bools = ~np.concatenate([self._branches[outages.branches], units, np.array(others, dtype=bool)])
        self.outages = outages.take(self._kept)

    def numbers(self, cases: Ints) -> Ints:
        """The numbers of these outages in the whole list. BASE_CASE, being -1, indexes the last entry."""
        return np.asarray(np.append(np.flatnonzero(self._kept), BASE_CASE)[cases])

    def spread(self, values: Any, elsewhere: bool | float) -> Any:
        """From one value per outage of this part to one per outage of the whole list."""
        result = np.full(len(self._all), elsewhere)
        result[self._kept] = values
        return result

    def screening(self, part: Screening) -> Screening:
        doubt = f"an island has no AC solution ({self._whole.failure}): nothing in it is checked"
        short = part.shortfall.text  # The whole screening adds its own note of this.
        return replace(
            part,
            snapshot=self._whole.snapshot,
            outages=self._all,
            flow_mw=np.where(self._branches, np.nan, part.flow_mw),
            loading_pct=np.where(self._branches, np.nan, part.loading_pct),
            after=replace(part.after, contingency=self.numbers(part.after.contingency)),
            islanding=self.spread(part.islanding, False),
            unsolved=self.spread(part.unsolved, True),
            lost_load_mw=self.spread(part.lost_load_mw, np.nan),
            lost_generation_mw=self.spread(part.lost_generation_mw, np.nan),
            notes=(doubt, *(note for note in part.notes if not (short and note.startswith(short)))),
        )


def state_of(screening: Screening, failure: str, previous: OperatingState | None = None) -> OperatingState:
    """The operating state. With a `failure` of the base flow, anything short of an emergency is unknown."""
    state = operating_state(screening, previous)
    if not failure or state.state in ("emergency", "extreme"):
        return state
    return replace(state, state="unknown", reason=f"The AC flow of an island has no solution ({failure}).")
