"""What the result of a coordination study rests on, in sentences."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.stations import stations_of
from zonewatch.inputs.listing import counted, listed, some
from zonewatch.protection.coordination.faults import NONE, element_id, is_tap
from zonewatch.protection.coordination.outcomes import Outcomes
from zonewatch.protection.coordination.places import why_not_faulted
from zonewatch.protection.coordination.scheme import ASSUMED, BREAKER_FAILURE, DIFFERENTIAL, TELEPROTECTION
from zonewatch.protection.coordination.study import CoordinationStudy
from zonewatch.protection.distance.elements import MEMORY_MHO

_NAMED = 3
_PLURALS = {"line": "Lines", "bus": "Busbars", "tap": "Taps"}


def assumptions(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    options, data = study.options, study.simulator.network.networks.impedances.assumptions
    found = [
        *_about_relays(study),
        *_about_faults(study, outcomes),
        *_about_schemes(study, outcomes),
        *_about_breakers(study, outcomes),
        f"A relay operates in {1e3 * options.relay_s:g} ms, and a breaker opens in {1e3 * options.breaker_s:g} ms.",
    ]
    if study.prefault is None:
        found.append("No load flows before the fault, and every voltage is 1 pu.")
    else:
        found.append("The fault is added to the load flow, with nominal ratios and loads of fixed current.")
        found.append("A relay that feeds only load stays at rest, and a load that is cut off draws nothing.")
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
    at_tap = np.zeros(len(scheme.ids), dtype=bool)
    at_tap[: scheme.distance_count] = ~study.grid.lines.has_breaker[study.grid.relay_breaker]
    has_kv = study.grid.buses.base_kv[study.grid.breakers.bus[scheme.port]] > 0
    about = {
        "Relays whose groups are unknown are taken at the calculated settings of the normal topology": unknown,
        "So are these, though they are given another group": unknown & (study.active_groups != NORMAL_GROUP),
        "Distance relays without groups are left out of networks that overcurrent relays protect": (
            ~scheme.present & has_kv & ~at_tap
        ),
        "Relays at line ends with no breaker are left out": at_tap,
        "Distance relays without a base kV are left out": ~scheme.present & ~has_kv & ~at_tap,
    }
    return [f"{what}: {some(scheme.ids[rows].tolist(), _NAMED)}." for what, rows in about.items() if rows.any()]


def _about_schemes(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    grid, schemes, elements = study.grid, study.grid.relay_schemes, study.scheme.shaped.elements
    lacking = ["teleprotection"] * (len(schemes) == 0) + ["busbar protection"]
    lacking += ["breaker-failure protection"] * (not (grid.relays.breaker_failure_s > 0).any())
    words = " or ".join(filter(None, [", ".join(lacking[:-1]), lacking[-1]]))
    found = [f"There is no {words}: remote relays clear a busbar."]
    if len(schemes):
        kinds = [f"{count} {SCHEME_WORDS[kind]}" for kind, count in Counter(schemes.kind.tolist()).items()]
        aided = np.unique(outcomes.trips.fault[np.isin(outcomes.trips.stage, [TELEPROTECTION, DIFFERENTIAL])])
        found.append(
            f"Schemes: {listed(kinds)}. A channel that works loses no signal and makes none up. "
            f"They trip in {counted(len(aided), 'fault')}."
        )
    lost = ~study.closed[grid.breakers.channels]
    unblocked = lost & (schemes.kind == "blocking") & ~schemes.off_when_lost
    about = {
        "With their channels lost, these schemes trip nothing": lost & ~unblocked,
        "With their channels lost, these blocking schemes trip for all that their overreaching zones see": unblocked,
    }
    found += [f"{what}: {some(schemes.id[rows].tolist(), _NAMED)}." for what, rows in about.items() if rows.any()]
    if (elements.shape == MEMORY_MHO).any():
        found.append(
            f"A mho's memory serves teleprotection and zones with no delay, in the steps that start within "
            f"{study.options.memory_s:g} s."
        )
    if (grid.relay_twin >= 0).any():
        found.append("Main 1 and Main 2 measure alike, trip the same breakers, and never fail together.")
    return found


def _about_breakers(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    grid, openings, found = study.grid, study.simulator.openings, []
    stations = stations_of(grid)
    if study.failure and study.failure.breaker and (openings.failure_s > 0).any():
        acted = np.unique(outcomes.trips.fault[outcomes.trips.stage == BREAKER_FAILURE])
        found.append(
            "Breaker-failure protection starts with a distance relay's trip, and trips the adjoining breakers, and the "
            f"far ends of a circuit that has none, at one time. This acts in {counted(len(acted), 'fault')}."
        )
        ends = np.unique(grid.relay_breaker[study.scheme.present[: len(grid.relays)]])
        if bare := grid.breakers.id[ends[np.isnan(openings.failure_s[ends])]].tolist():
            found.append(f"These line ends have no breaker-failure protection: {some(bare, _NAMED)}.")
    if len(grid.switches):
        found.append("A branch end in a bay trips the switches around that bay. Any other has a breaker of its own.")
    joined = outcomes.endings.joined_port[outcomes.endings.joined_port != NONE]
    by_station: Counter[str] = Counter()
    for port, count in Counter(joined.tolist()).items():
        by_station[stations.name_of(port)] += count
    for name, count in sorted(by_station.items()):
        found.append(
            f"At {name}, openings split the station into two live parts, or leave a tripped circuit joined to another. "
            f"One part is kept, and the other circuits are taken as open there: {counted(count, 'fault')} may end "
            "otherwise than shown."
        )
    return found


def _about_faults(study: CoordinationStudy, outcomes: Outcomes) -> list[str]:
    grid, options, trips, found = study.grid, study.options, outcomes.trips, []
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
        tap = each["where"] == "bus" and is_tap(grid, len(grid.branches) + grid.buses.index[each["element"]])
        left_out.setdefault(("tap" if tap else each["where"], each["reason"]), []).append(each["element"])
    for (where, reason), ids in left_out.items():
        found.append(f"{_PLURALS[where]} not faulted, being {reason}: {some(ids, _NAMED)}.")
    return found


def _elements(study: CoordinationStudy, elements: Ints) -> str:
    return some([element_id(study.grid, element) for element in np.unique(elements).tolist()], _NAMED)
