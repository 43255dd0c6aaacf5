"""What the result of a coordination study rests on, in sentences."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.listing import counted, some
from zonewatch.protection.coordination.faults import element_id
from zonewatch.protection.coordination.outcomes import Outcomes
from zonewatch.protection.coordination.places import why_not_faulted
from zonewatch.protection.coordination.scheme import ASSUMED
from zonewatch.protection.coordination.study import CoordinationStudy

_NAMED = 3


def assumptions(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    options, data = study.options, study.simulator.network.networks.impedances.assumptions
    found = [
        *_about_relays(study),
        *_about_faults(study, outcomes),
        "There is no teleprotection, busbar protection or breaker-failure protection: remote relays clear a busbar.",
        f"A relay operates in {1e3 * options.relay_s:g} ms, and a breaker opens in {1e3 * options.breaker_s:g} ms.",
    ]
    if study.prefault is None:
        found.append("No load flows before the fault, and every voltage is 1 pu.")
    else:
        found.append("The fault is added to the load flow, with nominal ratios and loads of fixed current.")
    if len(study.grid.switches):
        found.append("Each branch end has a breaker of its own, whatever switches the station has.")
    if data:
        found.append(f"Fault data that the model lacks: {'; '.join(data)}.")
    return found + [f"In reading the model: {note.text}." for note in study.grid.notes if note.kind == "assumed"]


def not_simulated(study: CoordinationStudy) -> list[dict[str, Any]]:
    """The lines and busbars of the study that cannot be faulted in its topology."""
    grid, reasons = study.grid, why_not_faulted(study.topology)
    wanted = np.append(grid.branches.is_line, grid.buses.kind == "bus")
    if study.elements is not None:
        wanted &= np.isin(np.arange(len(wanted)), study.elements)
    return [
        {
            "where": "line" if element < len(grid.branches) else "bus",
            "element": element_id(grid, element),
            "reason": str(reasons[element]),
        }
        for element in np.flatnonzero(wanted & (reasons != "")).tolist()
    ]


def _about_relays(study: CoordinationStudy) -> list[str]:
    scheme = study.scheme
    unknown = scheme.present & ~scheme.known
    has_kv = study.grid.buses.base_kv[study.grid.breakers.bus[scheme.port]] > 0
    about = {
        "Relays whose groups are unknown are taken at the calculated settings of the normal topology": unknown,
        "So are these, though they are given another group": unknown & (study.active_groups != NORMAL_GROUP),
        "Distance relays without groups are left out of networks that overcurrent relays protect": (
            ~scheme.present & has_kv
        ),
        "Distance relays without a base kV are left out": ~scheme.present & ~has_kv,
    }
    return [f"{what}: {some(scheme.ids[rows].tolist(), _NAMED)}." for what, rows in about.items() if rows.any()]


def _about_faults(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    options, trips, found = study.options, outcomes.trips, []
    if helped := len(np.unique(trips.fault[trips.stage == ASSUMED])):
        backup = f" ({options.assumed_backup_s:g} s past a failure)" if study.failure else ""
        found.append(
            f"Transformers and generators with no relay in the tables trip after {options.assumed_main_s:g} s{backup} "
            f"for a fault on their bus, and a line's fuse or breaker with no relay at once. "
            f"This acts in {counted(helped, 'fault')}."
        )
    if len(idle := outcomes.faults.element[outcomes.endings.cleared_s == 0]):
        found.append(
            f"No current flows in {counted(len(idle), 'fault')}, as for AG on an unearthed network, and nothing trips: "
            f"on {_elements(study, idle)}."
        )
    left_out: dict[tuple[str, str], list[str]] = {}
    for each in not_simulated(study):
        left_out.setdefault((each["where"], each["reason"]), []).append(each["element"])
    for (where, reason), ids in left_out.items():
        found.append(f"{'Lines' if where == 'line' else 'Busbars'} not faulted, being {reason}: {some(ids, _NAMED)}.")
    return found


def _elements(study: CoordinationStudy, elements: Ints) -> str:
    return some([element_id(study.grid, element) for element in np.unique(elements).tolist()], _NAMED)
