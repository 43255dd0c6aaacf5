"""The indices that a grid would have if it stayed as it is now switched."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.jsontext import plain
from zonewatch.reliability.from_grid import has_failure_data, network_of
from zonewatch.reliability.indices import INDICES
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.study import ReliabilityAssessment, assess
from zonewatch.reliability.supply import customers_out
from zonewatch.reliability.tree import Tree

__all__ = ["Prediction", "has_failure_data", "predict"]

FEEDERS_PUBLISHED = 10


@dataclass(frozen=True, eq=False)
class Prediction:
    status: Literal["ok", "no_data", "meshed", "no_supply"]
    text: str
    customers_out: int
    """Those without supply now. The indices leave them out."""
    assessment: ReliabilityAssessment | None = None

    def record(self) -> dict[str, Any]:
        found = self.assessment
        record = {
            "status": self.status,
            "text": self.text,
            **(found.system if found else dict.fromkeys((*INDICES, "cost_per_yr"))),
            "customers": found.customers if found else None,
            "customers_out": self.customers_out,
            "feeders": found.feeders[:FEEDERS_PUBLISHED] if found else [],
            "notes": [str(note) for note in found.notes] if found else [],
        }
        return dict(plain(record))


def predict(snapshot: Snapshot, options: ReliabilityOptions) -> Prediction:
    out = customers_out(snapshot)
    none = "No reliability is predicted"
    try:
        network = network_of(snapshot)
        if not network.points.customers.any():
            return Prediction("no_data", f"{none}: no load has a count of customers.", out)
        tree = Tree(network)
        if tree.loops:
            return Prediction("meshed", f"{none}: {tree.loop_problem(tree.loops[0]).rule}.", out)
        fed = network.points.take(tree.point_fed)
        if not fed.customers.any():
            return Prediction("no_supply", f"{none}: no customer has supply.", out)
        found = assess(replace(network, points=fed), options)
    except InputError as error:
        return Prediction("no_data", f"{none}: {error.problems[0].rule}.", out)
    text = (
        f"As now switched, a customer can expect {found.system['saifi']:.3f} interruptions and "
        f"{found.system['saidi_h']:.2f} h without supply a year"
    )
    return Prediction("ok", text + (f", leaving aside the {out:,} who are out." if out else "."), out, found)
