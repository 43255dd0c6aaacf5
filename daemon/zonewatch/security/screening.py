"""The result of a contingency analysis, whatever its method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.jsontext import records
from zonewatch.security.limits import Limits, exceeds
from zonewatch.security.outages import Outages, branches_in_service
from zonewatch.security.shortfall import Shortfall
from zonewatch.security.violations import BASE_CASE, KINDS, UNITS, Violations

STATUSES = ("secure", "violated", "islanding", "unsolved")


@dataclass(frozen=True, eq=False, kw_only=True)
class Screening:
    method: str
    snapshot: Snapshot
    outages: Outages
    limits: Limits
    flow_mw: Floats
    """Per branch, before any outage, into its from end."""
    loading_pct: Floats
    """Per branch, before any outage, of its normal limit. NaN where it has none or its flow is not known."""
    base: Violations
    """The violations that exist now."""
    after: Violations
    """Every pair of an outage and a limit that is violated after it."""
    islanding: Bools
    unsolved: Bools
    lost_load_mw: Floats
    lost_generation_mw: Floats
    """These four are per outage. Lost is what goes out or is cut off from the main part of its island."""
    watched: Violations | None = None
    """Each element's worst outage, also where that leaves it a little below its limit; None if not worked out."""
    notes: tuple[str, ...] = ()
    """A shortfall of generation is added to those that are given."""

    def __post_init__(self) -> None:
        if text := self.shortfall.text:
            note = f"{text}; the flows assume that the difference is made up all the same"
            object.__setattr__(self, "notes", tuple(dict.fromkeys([*self.notes, note])))

    @cached_property
    def shortfall(self) -> Shortfall:
        return Shortfall(self.snapshot, self.outages, self.islanding)

    @cached_property
    def violations(self) -> Violations:
        """Every pair, the base case first, with `pre_existing` set."""
        return self._flagged(Violations.joined([self.base, self.after]))

    @property
    def violation_count(self) -> int:
        return len(self.base) + len(self.after)

    @cached_property
    def worst_after(self) -> Violations:
        """Each element's worst outage, worst first. Rows up to 100% are there for the deadbands of alarms."""
        return self._flagged(self.after.worst_per_element() if self.watched is None else self.watched.worst_first())

    @cached_property
    def worst(self) -> Violations:
        """One row per element: those that are violated now, then the worst outage of each of the others."""
        later = self.worst_after
        violated = (later.contingency != BASE_CASE) & (self.watched is None or exceeds(later.value, later.limit))
        return Violations.joined([self._flagged(self.base.worst_first()), later.take(violated & ~later.pre_existing)])

    @cached_property
    def status(self) -> Texts:
        """Per outage. One that leaves any limit violated is not secure, even if the violation exists already."""
        return np.array(STATUSES, dtype=object)[self._status_codes()]

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(STATUSES, np.bincount(self._status_codes(), minlength=len(STATUSES)).tolist(), strict=True))

    @cached_property
    def unmonitored(self) -> Bools:
        """Branches in service that nothing checks, for want of a limit or of a flow."""
        unchecked = ~self.limits.monitored | np.isnan(self.flow_mw)
        return branches_in_service(self.snapshot.topology) & unchecked

    def records(self, rows: Violations) -> list[dict[str, Any]]:
        """Rows of this result as they go into JSON."""
        outage = np.full(len(rows), None, dtype=object)
        later = rows.contingency != BASE_CASE
        outage[later] = self.outages.ids_of(rows.contingency[later])
        return records(
            contingency=outage,
            element=rows.element_ids(self.snapshot.grid),
            kind=KINDS[rows.quantity],
            value=rows.value,
            limit=rows.limit,
            unit=UNITS[rows.quantity],
            loading_pct=rows.loading_pct,
            pre_existing=rows.pre_existing,
        )

    def record(self) -> dict[str, Any]:
        """The whole result as it goes into JSON."""
        outages = records(
            id=self.outages.id,
            status=self.status,
            lost_load_mw=self.lost_load_mw,
            lost_generation_mw=self.lost_generation_mw,
        )
        for number in np.flatnonzero(self.shortfall.after_mw):
            outages[number]["shortfall_mw"] = float(self.shortfall.after_mw[number])
        return {
            "method": self.method,
            "counts": self.counts,
            "contingencies": outages,
            "violations": self.records(self.violations.worst_first()),
            "unmonitored": self.snapshot.grid.branches.id[self.unmonitored].tolist(),
            "notes": list(self.notes),
        }

    def _status_codes(self) -> Ints:
        code = np.zeros(len(self.outages), dtype=np.intp)
        code[self.after.contingency] = STATUSES.index("violated")
        code[self.islanding] = STATUSES.index("islanding")
        code[self.unsolved] = STATUSES.index("unsolved")
        return code

    def _flagged(self, rows: Violations) -> Violations:
        return replace(rows, pre_existing=np.isin(rows.key, self.base.key))
