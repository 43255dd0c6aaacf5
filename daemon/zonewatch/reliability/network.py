"""A distribution network as the reliability studies see it: parts, the links between them, and what can fail.

A part is a node or the body of a section. A link joins two parts, and is where a device stands. So a section is one
part with a link at each end, and it makes no difference which way power flows through it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.columns import Table, flag, integer, number, ref, text
from zonewatch.grid.model import Note
from zonewatch.inputs.errors import InputError, Problem, did_you_mean

HOURS_PER_YEAR = 8760.0
PROTECTIVE = ("breaker", "fuse")


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Table):
    id: Texts = text("The node's or section's id.", required=True)
    is_section: Bools = flag("Whether it is a section, not a node.", False)
    is_source: Bools = flag("Whether it is a source.", False)
    capacity_mw: Floats = number("The most that may flow through it.", math.inf)
    feeder: Texts = text("The name that it gives to a feeder which starts here.")


@dataclass(frozen=True, eq=False, repr=False)
class Links(Table):
    id: Texts = text("The id of the device.", required=True)
    a: Ints = ref("The part on one side.", "parts")
    b: Ints = ref("The part on the other.", "parts")
    device: Texts = text("A breaker, fuse or disconnector; empty for a solid joint.")
    closed: Bools = flag("Its state. An open link is a tie.", True)
    remote: Bools = flag("Whether SCADA can work it.", False)

    @property
    def is_switch(self) -> Bools:
        """Those that are made to be opened and closed, unlike a fuse."""
        return np.asarray((self.device == "breaker") | (self.device == "disconnector"), dtype=bool)


@dataclass(frozen=True, eq=False, repr=False)
class Components(Table):
    id: Texts = text("What fails.", required=True)
    part: Ints = ref("Where it is.", "parts")
    failures_per_yr: Floats = number("How often it fails.", required=True)
    repair_h: Floats = number("Mean time to repair.", required=True)
    failure_shape: Floats = number("Weibull shape of the time to failure.", 1.0)
    repair_shape: Floats = number("Weibull shape of the time to repair.", 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class LoadPoints(Table):
    id: Texts = text("The load point's id.", required=True)
    part: Ints = ref("Its node.", "parts")
    customers: Ints = integer("How many it serves.")
    average_mw: Floats = number("The load that counts for energy.", required=True)
    peak_mw: Floats = number("The load that counts against capacities.", required=True)
    cost_per_kwh: Floats = number("Price of energy not supplied.")
    cost_per_kw: Floats = number("Price of each interruption, per kW of load.")
    curve: Texts = text("Its load curve; empty for a constant load.")

    @property
    def priced(self) -> Bools:
        return np.asarray(~np.isnan(self.cost_per_kwh) | ~np.isnan(self.cost_per_kw))


@dataclass(frozen=True, eq=False)
class RadialNetwork:
    parts: Parts
    links: Links
    components: Components
    points: LoadPoints
    curves: Mapping[str, Floats] = field(default_factory=dict)
    """Hourly values from the start of the year, which repeat. Only their shape counts."""
    notes: tuple[Note, ...] = ()

    def with_links(self, **changed: Bools) -> RadialNetwork:
        return replace(self, links=self.links.with_columns(**changed))

    def switched(self, opened: Iterable[str] = (), closed: Iterable[str] = ()) -> RadialNetwork:
        """After opening and closing switches, by id."""
        links, states = self.links, self.links.closed.copy()
        switches = {links.id[row]: row for row in np.flatnonzero(links.is_switch).tolist()}
        for state, names in ((True, closed), (False, opened)):
            for name in names:
                if name not in switches:
                    rule = f"there is no tie, breaker or disconnector {name!r}"
                    raise InputError(Problem(rule, remedy=did_you_mean(name, switches) or "Write SECTION@NODE."))
                states[switches[name]] = state
        return self.with_links(closed=states)

    def piece(self, parts: Ints, links: Ints) -> RadialNetwork:
        """The network of some parts and some links between them, in the order given."""
        row = np.full(len(self.parts), -1)
        row[parts] = np.arange(len(parts))
        kept = self.links.take(links)
        components = self.components.take(row[self.components.part] >= 0)
        points = self.points.take(row[self.points.part] >= 0)
        return RadialNetwork(
            self.parts.take(parts),
            kept.with_columns(a=row[kept.a], b=row[kept.b]),
            components.with_columns(part=row[components.part]),
            points.with_columns(part=row[points.part]),
        )
