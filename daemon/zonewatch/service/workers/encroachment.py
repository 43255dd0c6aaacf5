"""Load encroachment: load that would enter a relay's active zone, and so trip a healthy line."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.labels import line_label, outage_label
from zonewatch.grid.model import Grid
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.elements import Elements
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.rows import members
from zonewatch.security.ac.checks import Encroachments
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE


@dataclass(frozen=True, eq=False)
class PhaseZones:
    """The phase zones that can trip each relay in its active group."""

    plain: Zones
    """By relay. Those of a relay that is in `shaped` are empty."""
    shaped: Elements | None = None
    """Of the relays that have more than three quadrilaterals."""

    @classmethod
    def of(cls, engine: DistanceEngine, active_group: Ints) -> PhaseZones:
        stored, zones = engine.stored, engine.zones(active_group)
        rows = np.arange(len(active_group))
        rows = rows[stored.is_shaped[rows * stored.width + stored.column(rows, active_group)]]
        if not len(rows):
            return cls(zones)
        elements = stored.elements_in(rows, active_group[rows])
        elements = replace(elements, owner=rows[elements.owner])
        trips = np.isfinite(elements.t_s) | _trips_unless_blocked(engine.layout.grid, elements)
        return cls(zones.patched(rows, Zones.empty(zones.line_ohm[rows])), elements.take(trips & ~elements.earth))

    def radius_ohm(self) -> Floats:
        """Per relay, the radius of a circle about the origin that holds its zones."""
        radius = self.plain.radius_ohm()
        if self.shaped is not None:
            np.fmax.at(radius, self.shaped.owner, self.shaped.radius_ohm)
        return radius

    def entered(self, relay: Ints, ohms: Complexes) -> Ints:
        """The first zone of each of these relays that holds its impedance, or 0. Load is judged without memory."""
        zone = self.plain.entered(relay, ohms)
        if self.shaped is not None:
            pair, row = members(self.shaped.owner, relay)
            held = np.flatnonzero(self.shaped.holds(row, ohms[pair]))
            pairs, first = np.unique(pair[held], return_index=True)
            zone[pairs] = self.shaped.zone[row[held[first]]]
        return zone


def _trips_unless_blocked(grid: Grid, elements: Elements) -> Bools:
    """The overreaching zones of blocking schemes, which need neither a timer nor the far end's consent."""
    schemes = grid.relay_schemes
    zone = np.append(np.where(schemes.kind == "blocking", schemes.forward_zone, 0), 0)
    return np.asarray((elements.zone == zone[grid.relay_scheme[elements.owner]]) & ~elements.reverse)


def reach_ohm(grid: Grid, zones: PhaseZones) -> Floats:
    """Per branch end, the radius of a circle that holds its relays' phase zones."""
    radius = np.zeros(2 * len(grid.branches))
    np.maximum.at(radius, grid.relay_breaker, zones.radius_ohm())
    return radius


def encroachment_alarms(screening: Screening, near: Encroachments, zones: PhaseZones) -> list[AlarmCondition]:
    """One condition for each relay: for the grid as it is if the load is in a zone now, else for the worst outage."""
    grid = screening.snapshot.grid
    by_end = np.argsort(grid.relay_breaker, kind="stable")
    pairs, places = members(grid.relay_breaker[by_end], near.end)
    near, relay = near.take(pairs), by_end[places]
    zone = zones.entered(relay, near.impedance_ohm)
    order = np.lexsort((np.abs(near.impedance_ohm), zone, near.contingency != BASE_CASE))
    order = order[zone[order] > 0]
    found = []
    for pair in order[np.unique(relay[order], return_index=True)[1]].tolist():
        name, ohms = grid.relays.id[relay[pair]], complex(near.impedance_ohm[pair])
        outage = None if near.contingency[pair] == BASE_CASE else screening.outages.id[near.contingency[pair]]
        when = f"After the loss of {outage_label(grid, outage)} the load would enter" if outage else "The load is in"
        text = (
            f"{when} zone {zone[pair]} of relay {name} ({abs(ohms):.1f} ohm), which would trip the healthy "
            f"{line_label(grid, grid.relay_branch[relay[pair]])}: reduce its flow, or have the reach shortened."
        )
        found.append(
            condition(
                "load_encroachment",
                name,
                text,
                None if outage else "critical",
                details={"contingency": outage, "zone": int(zone[pair]), "impedance_ohm": [ohms.real, ohms.imag]},
                value=abs(ohms),
                deadband=0.05 * abs(ohms),
                revision=screening.snapshot.revision,
            )
        )
    return found
