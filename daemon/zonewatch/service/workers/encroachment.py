"""Load encroachment: load that would enter a relay's active zone, and so trip a healthy line."""

import numpy as np

from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.grid.arrays import Floats
from zonewatch.grid.labels import branch_label, outage_label
from zonewatch.grid.model import Grid
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.security.ac.checks import Encroachments
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE


def reach_ohm(grid: Grid, zones: Zones) -> Floats:
    """Per branch end, the radius of a circle that holds its relay's phase zones."""
    radius = np.zeros(2 * len(grid.branches))
    radius[grid.relay_breaker] = zones.radius_ohm()
    return radius


def encroachment_alarms(screening: Screening, near: Encroachments, zones: Zones) -> list[AlarmCondition]:
    """One condition for each relay: for the grid as it is if the load is in a zone now, else for the worst outage."""
    grid = screening.snapshot.grid
    relay_at = np.full(2 * len(grid.branches), -1)
    relay_at[grid.relay_breaker] = np.arange(len(grid.relays))
    relay = relay_at[near.end]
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
            f"{branch_label(grid, grid.relay_branch[relay[pair]])}: reduce its flow, or have the reach shortened."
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
