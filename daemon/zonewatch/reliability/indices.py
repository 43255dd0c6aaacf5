"""The indices, from what each load point suffers in a mean year.

With N customers at a load point that is interrupted f times and for U hours a year, and at least once with
probability p:

    SAIFI = sum(f N) / sum(N)     CAIFI = sum(f N) / sum(p N)     SAIDI = sum(U N) / sum(N)     CAIDI = SAIDI / SAIFI
    ASUI = SAIDI / 8760           ASAI = 1 - ASUI                 ENS = sum(load U)             AENS = ENS / sum(N)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.inputs.jsontext import records
from zonewatch.reliability.network import HOURS_PER_YEAR, LoadPoints

INDICES = ("saifi", "caifi", "saidi_h", "caidi_h", "asai", "asui", "ens_kwh", "aens_kwh")


@dataclass(frozen=True, eq=False)
class LoadPointOutages:
    """Per load point, in a mean year."""

    points: LoadPoints
    count: Floats
    hours: Floats
    hit: Floats
    """The probability of at least one interruption."""
    ens_kwh: Floats
    interrupted_kw: Floats

    def system(self) -> dict[str, float]:
        found = {name: float(values[0]) for name, values in self.grouped(np.zeros_like(self.points.part), 1).items()}
        if not self.points.customers.any():
            return found | {name: np.nan for name in INDICES if name != "ens_kwh"}
        return found

    def grouped(self, group: Ints, count: int) -> dict[str, Any]:
        """The indices of groups of load points. Those of a group without customers are a plain mean of its points."""

        def total(values: Any) -> Any:
            return np.bincount(group, values, count)

        points = self.points
        customers = total(points.customers)
        weight = np.where(customers[group] > 0, points.customers, 1)
        saifi, saidi_h, hit = (ratio(total(weight * x), total(weight)) for x in (self.count, self.hours, self.hit))
        ens_kwh = total(self.ens_kwh)
        cost = np.nan_to_num(points.cost_per_kwh) * self.ens_kwh
        cost += np.nan_to_num(points.cost_per_kw) * self.interrupted_kw
        return {
            "saifi": saifi,
            "caifi": ratio(saifi, hit),
            "saidi_h": saidi_h,
            "caidi_h": ratio(saidi_h, saifi),
            "asai": 1 - saidi_h / HOURS_PER_YEAR,
            "asui": saidi_h / HOURS_PER_YEAR,
            "ens_kwh": ens_kwh,
            "aens_kwh": ratio(ens_kwh, customers),
            "cost_per_yr": np.where(total(points.priced) > 0, total(cost), np.nan),
        }


def ratio(above: Any, below: Any) -> Any:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)


def rows(columns: dict[str, Any], worst: str = "") -> list[dict[str, Any]]:
    """Columns as one record per row; those with the largest value in the column `worst` first."""
    order = np.argsort(-columns[worst], kind="stable") if worst else slice(None)
    return records(**{name: np.asarray(values)[order] for name, values in columns.items()})
