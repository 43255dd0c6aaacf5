"""The operating state of the grid (Dy Liacco; Fink and Carlsen), with its reason."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from zonewatch.inputs.listing import some
from zonewatch.security.screening import Screening
from zonewatch.security.violations import Violations

State = Literal["normal", "alert", "emergency", "extreme", "restorative", "unknown"]
_GRAVITY = ("normal", "unknown", "alert", "restorative", "emergency", "extreme")


@dataclass(frozen=True)
class OperatingState:
    state: State
    reason: str
    dead_loads: int = 0
    """How many loads have lost their supply: when the next state has fewer, restoration has begun."""

    @property
    def gravity(self) -> int:
        """Higher for a worse state."""
        return _GRAVITY.index(self.state)


def operating_state(
    screening: Screening | None, previous: OperatingState | None = None, doubt: str = ""
) -> OperatingState:
    """Classify a screening. A `doubt`, which is a reason not to trust the inputs, makes the state unknown."""
    if screening is None or doubt:
        return OperatingState("unknown", doubt or "The grid has not been screened.")
    snapshot = screening.snapshot
    dead = snapshot.grid.loads.in_service & ~snapshot.topology.load_on & (snapshot.p_mw.loads > 0)
    if count := int(dead.sum()):
        lost = f"{snapshot.lost_load_mw:.1f} MW of load is without supply"
        if _is_recovering(previous, count) and not len(screening.base):
            return OperatingState("restorative", f"Supply is coming back; {lost}.", count)
        return OperatingState("extreme", f"{lost}.", count)
    if len(screening.base):
        return OperatingState("emergency", _describe(screening, screening.base.worst_first()))
    if len(screening.after):
        return OperatingState("alert", _describe(screening, screening.worst))
    if screening.unsolved.any():
        names = screening.outages.id[screening.unsolved]
        return OperatingState("unknown", f"The outage of {some(names, 1)} could not be solved.")
    return OperatingState("normal", _all_clear(screening))


def _is_recovering(previous: OperatingState | None, dead_loads: int) -> bool:
    if previous is None:
        return False
    return dead_loads < previous.dead_loads or (previous.state == "restorative" and dead_loads == previous.dead_loads)


def _describe(screening: Screening, rows: Violations) -> str:
    worst = screening.records(rows.take([0]))[0]
    if worst["kind"] == "overload":
        element, amount = worst["element"], f"{worst['loading_pct']:.0f}% of its limit"
    else:
        element, amount = f"bus {worst['element']}", f"{worst['value']:.3f} pu"
    others = f"; {len(rows)} elements in all" if len(rows) > 1 else ""
    if worst["contingency"] is None:
        return f"A limit is violated: {element} is at {amount}{others}."
    return f"The outage of {worst['contingency']} would put {element} at {amount}{others}."


def _all_clear(screening: Screening) -> str:
    reason = f"No limit is violated, now or after any of {len(screening.outages)} outages"
    if dropping := np.count_nonzero(screening.islanding & (screening.lost_load_mw > 0)):
        reason += f"; {dropping} of them would cut off load"
    if shortfall := screening.shortfall.text:
        reason += f"; but {shortfall}"
    if unmonitored := np.count_nonzero(screening.unmonitored):
        reason += f"; branches that are not monitored: {unmonitored}"
    return reason + "."
