"""From a screening to its summary and its alarms: one for each element, with its worst outage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.alarms.options import AlarmOptions
from zonewatch.grid.labels import branch_label, outage_label
from zonewatch.inputs.listing import listed
from zonewatch.messages.security import ViolationSummary
from zonewatch.messages.wording import sentence, with_clause
from zonewatch.security.limits import TOLERANCE
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE, Quantity, Violations

WORST_SHOWN = 5
AC_LIMIT_SOURCES = ("ac.now", "ac.outage")
ON_ASSUMED = "this rests on assumed loads or generation"
_OVER_PCT = 100 * (1 + TOLERANCE)


def summary(screening: Screening) -> ViolationSummary:
    return ViolationSummary(
        violation_count=screening.violation_count,
        violated_elements=len(screening.worst),
        worst=screening.records(screening.worst.take(slice(WORST_SHOWN))),
        contingencies=screening.counts,
    )


@dataclass(frozen=True)
class LimitAlarms:
    screening: Screening
    options: AlarmOptions
    assumed: bool
    """Whether some injections are the model's."""

    def by_source(self) -> dict[str, list[AlarmCondition]]:
        """The conditions by source. Present and post-outage violations are apart, so that each has its own deadband."""
        screening, method = self.screening, self.screening.method
        later = screening.worst_after
        later = later.take(~later.pre_existing & (later.contingency != BASE_CASE) | ~(later.loading_pct > _OVER_PCT))
        return {
            f"{method}.now": self._conditions(Violations.joined([self._nearly_overloaded(), screening.base])),
            f"{method}.outage": self._conditions(later),
            f"{method}.unsolved": self._unsolved(),
        }

    def _nearly_overloaded(self) -> Violations:
        loading, limits = self.screening.loading_pct, self.screening.limits.normal_mva
        rows = np.flatnonzero((loading > 100 - self.options.deadband_pct) & (loading <= _OVER_PCT))
        quantity = Quantity.ACTIVE_POWER if self.screening.method == "dc" else Quantity.APPARENT_POWER
        return Violations.of(BASE_CASE, rows, loading[rows] * limits[rows] / 100, limits[rows], quantity)

    def _conditions(self, rows: Violations) -> list[AlarmCondition]:
        is_voltage = rows.quantity >= Quantity.LOW_VOLTAGE
        deadband_pct = np.where(is_voltage, 100 * self.options.deadband_pu, self.options.deadband_pct)
        near = rows.loading_pct > 100 - deadband_pct
        rows, deadband_pct = rows.take(near), deadband_pct[near]
        over = rows.loading_pct > _OVER_PCT
        columns = self.screening.records(rows), rows.element.tolist(), over, deadband_pct.tolist()
        return [self._condition(*row) for row in zip(*columns, strict=True)][::-1]

    def _condition(self, record: dict[str, Any], row: int, over: bool, deadband_pct: float) -> AlarmCondition:
        grid, outage = self.screening.snapshot.grid, record["contingency"]
        value, limit, unit = record["value"], record["limit"], record["unit"]
        if is_overload := record["kind"] == "overload":
            subject = branch_label(grid, row)
            amount = f"{record['loading_pct']:.0f}% of its limit ({value:.0f} of {limit:.0f} {unit})"
            remedy = "redispatch or switch"
        else:
            subject, amount = grid.bus_label(row), f"{value:.3f} pu (limit {limit:.3f})"
            remedy = f"{'raise' if record['kind'] == 'low_voltage' else 'lower'} the voltage there"
        if outage is None:
            text = f"{sentence(subject)} is at {amount}: {remedy if over else 'keep watching it'} now."
        else:
            text = f"The loss of {outage_label(grid, outage)} would put {subject} at {amount}: {remedy} beforehand."
        return condition(
            "overload" if is_overload else "voltage",
            record["element"],
            with_clause(text, ON_ASSUMED) if self.assumed else text,
            "high" if outage is None else "medium",
            details={"method": self.screening.method, "assumed": self.assumed}
            | {key: record[key] for key in ("contingency", "value", "limit", "unit", "loading_pct")},
            value=record["loading_pct"],
            deadband=deadband_pct,
            marginal=not over,
            revision=self.screening.snapshot.revision,
        )

    def _unsolved(self) -> list[AlarmCondition]:
        screening = self.screening
        if not (names := screening.outages.id[screening.unsolved].tolist()):
            return []
        labels = [outage_label(screening.snapshot.grid, name) for name in names[:3]]
        labels += names[3:]  # These are only counted.
        text = (
            f"The {screening.method.upper()} flow has no solution after the loss of {listed(labels, 3)}: "
            "treat that as insecure, since the voltage may collapse."
        )
        details = {"contingencies": names[:100], "count": len(names)}
        element = f"{screening.method}-outages"
        return [condition("unsolved", element, text, details=details, revision=screening.snapshot.revision)]
