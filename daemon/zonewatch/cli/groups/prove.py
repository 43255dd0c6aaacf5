"""zonewatch groups prove: the active and the advised group of one relay, on waveforms and by stepped events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, with_flags
from zonewatch.cli.common.audit_report import print_findings
from zonewatch.cli.common.groups_arguments import audit_study, relay_index
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.cli.coordination.command import FaultTypesOption
from zonewatch.cli.coordination.wording import PROBLEMS
from zonewatch.faults.records.lines import relay_row
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.errors import InputError, UnsolvedError
from zonewatch.inputs.listing import some
from zonewatch.protection.advisor import Advice
from zonewatch.protection.audit import AuditStudy, audit_topology
from zonewatch.protection.coordination.faults import ABC, AG, BC, BCG
from zonewatch.protection.distance.compensation import Parallel
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.proof import elements_around, groups_in_use, proof_faults, stepped_proof
from zonewatch_sim.transients import proving
from zonewatch_sim.transients.circuit import FAULT_TYPES

_PLACE = itemgetter("where", "element", "position", "resistance_ohm")
_PROBLEMS = {
    "not_cleared": "not cleared by zone 1 or 2",
    "reverse_trip": "tripped though behind the relay",
    "zone1_overreach": "tripped by zone 1 beyond the line",
    "zone2_race": "tripped in a race with the next relay's zone 2",
    "scheme_overreach": "tripped by the scheme, at one end or more, though outside the line",
}


@with_flags
def prove(
    grid: GridArgument,
    relay: Annotated[str, typer.Argument(metavar="RELAY", help="The relay's id: LINE@BUS.")],
    flags: StateFlags,
    group: Annotated[int, typer.Option(min=1, metavar="N", help="The group that it is on.")] = NORMAL_GROUP,
    fault_types: FaultTypesOption = None,
    resistances: Annotated[
        list[float] | None,
        typer.Option("--resistance-ohm", metavar="R", help="Of the fault. Repeats; by default 0, and the towers'."),
    ] = None,
    load_mw: Annotated[float, typer.Option(metavar="P", help="Load into the line at the relay.")] = 0.0,
    as_json: JsonOption = False,
) -> None:
    """Simulate faults along a relay's line and the next ones, and show which zone trips and when."""
    sweep = _sweep(fault_types, resistances, load_mw)
    study = flags.study(grid)
    config, row = study.config, relay_row(study.grid, relay)
    audited = _on_group(study, row, group)
    elements = elements_around(audited, row)
    advice = audit_topology(audited, elements=elements).advice
    held, about = _groups(audited, advice, row)
    proof = proving.prove(study.snapshot, row, held, sweep, config)
    types = list(dict.fromkeys(map(_symmetrical_type, sweep.types)))
    faults = proof_faults(audited, elements, types, sweep.resistances_ohm if resistances else ())
    for name, groups in (("active", advice.active), ("advised", advice.followed)):
        problems = Counter(fault[name]["problem"] for fault in proof.faults if fault[name]["problem"])
        events = stepped_proof(audited, row, faults, held[name], groups)
        own = held[name].elements_in(np.array([row]), np.array([NORMAL_GROUP]))
        about[name] |= {
            "settings": held[name].zones.record(row),
            "elements": [own.record(element) for element in range(len(own))],
            "problems": dict(problems),
            "stepped_events": events,
            "passed": not (problems or events["findings"]),
        }
    assumed = [*proof.assumed, *["The stepped events start from no load."] * bool(load_mw)]
    document = {"relay": relay, **about, "faults": proof.faults, "assumed": assumed}
    if as_json:
        print_json(document)
    else:
        _show(document, study, coupled=bool(audited.settings.quantities.parallel[row] > Parallel.NONE))


def _sweep(fault_types: list[str] | None, resistances: list[float] | None, load_mw: float) -> proving.FaultSweep:
    types = tuple(dict.fromkeys(name.upper() for name in fault_types or proving.USUAL_TYPES))
    if unknown := [name for name in types if name not in FAULT_TYPES]:
        raise InputError(f"--fault must be one of {', '.join(FAULT_TYPES)}, not {unknown[0]!r}")
    if not all(0 <= ohm <= 1e6 for ohm in resistances or ()):
        raise InputError("--resistance-ohm must be from 0 to 1000000")
    return proving.FaultSweep(types, tuple(dict.fromkeys(resistances or [0.0])), load_mw)


def _symmetrical_type(name: str) -> int:
    """Stepped events fault phase A, or B and C. On transposed lines the other phases fare alike."""
    if name == "ABC":
        return ABC
    if name.endswith("G"):
        return AG if len(name) == 2 else BCG
    return BC


def _on_group(study: Study, row: int, group: int) -> AuditStudy:
    """The study with this relay in that group, and the others in their normal ones."""
    grid, name = study.grid, study.grid.relays.id[row]
    if group not in (grid.groups.group[grid.groups.relay == row].tolist() or [NORMAL_GROUP]):
        raise InputError(f"the groups table holds no group {group} for relay {name}")
    numbers = np.zeros(len(relay_index(grid)), dtype=np.intp)
    numbers[row] = group
    audited = audit_study(study, numbers)
    if not audited.settings.ok[row]:
        status = audited.settings.record(row)["status"]
        raise UnsolvedError(f"relay {name} has no settings in this topology: its status is {status}")
    if not len(audited.engine.stored.elements_in(np.array([row]), np.array([group]))):
        raise UnsolvedError(f"relay {name} has no stored group, and no settings in the normal topology")
    return audited


def _groups(study: AuditStudy, advice: Advice, row: int) -> tuple[dict[str, StoredGroups], dict[str, dict[str, Any]]]:
    """All distance relays' groups as they stand, and once all advice is followed; and where this relay's are from.

    The calculated settings stand in for unknown groups, and for this relay's if none is adequate.
    """
    engine, settings, distance = study.engine, study.settings, advice.distance
    known, group, advised_group = distance.known[row], int(distance.active_group[row]), int(distance.advised_group[row])
    calculated = settings.ok & ~distance.known
    calculated[row] |= distance.no_adequate_group[row]
    rows = np.flatnonzero(calculated)
    advised = groups_in_use(engine.stored, advice.followed[: len(calculated)], rows, settings.zones)
    source = f"stored group {advised_group}"
    if calculated[row]:
        source = "the settings needed now" + (", as no stored group is adequate" if known else "")
    about: dict[str, dict[str, Any]] = {
        "active": {"group": group, "source": f"stored group {group}" if known else "the normal topology's settings"},
        "advised": {
            "group": advised_group or None,
            "source": source,
            "return_before_closing": distance.advisory(row).return_before_closing,
        },
    }
    return {
        "active": groups_in_use(engine.stored, distance.active_group, rows[:0], settings.zones),
        "advised": advised,
    }, about


def _show(document: dict[str, Any], study: Study, coupled: bool) -> None:
    faults, switched = document["faults"], ", ".join(study.snapshot.abnormal_breakers)
    tried = (
        f"{len(faults)} faults on waveforms and {document['active']['stepped_events']['faults']:,} by stepped events"
    )
    say(f"{document['relay']}: {tried}" + (f", with {switched} switched" if switched else ""), "bold")
    for name in ("active", "advised"):
        group = document[name]
        reach = _reaches(group)
        verdict = _verdict(group, document["relay"])
        say(f"{name.title():8}{group['source']} ({reach}): {verdict}", "" if group["passed"] else "red")
    if coupled:
        say("The waveforms leave this line's coupling out: for earth faults, go by the stepped events.", "yellow")
    if breakers := document["advised"]["return_before_closing"]:
        say(f"Return it to group 1 before closing {', '.join(breakers)}.", "yellow")
    say()
    rows = []
    for (where, element, position, ohm), grouped in groupby(faults, _PLACE):
        here = list(grouped)
        place = {"behind": f"bus {element} (behind)", "far_bus": f"bus {element}"}.get(where, element)
        answers = [_answers(here, name) for name in ("active", "advised")]
        rows.append((place, position and 100 * position, ohm, *answers))
    print_table(["Fault on", "at %:.0f", "Ohm:g", "Active", "Advised"], rows, "On waveforms")
    for name in ("active", "advised"):
        print_findings(f"By stepped events, {name}", document[name]["stepped_events"]["findings"])
    for note in document["assumed"]:
        say(note, "dim")


def _reaches(group: dict[str, Any]) -> str:
    """The outer measures, after the shapes unless all are quadrilaterals."""
    shapes = list(dict.fromkeys(element["shape"].replace("_", " ") for element in group["elements"]))
    forms = {"x1_ohm": "X1 {:.2f} ohm", "x2_ohm": "X2 {:.2f} ohm", "t2_s": "t2 {:g} s"}
    measures = [form.format(value) for key, form in forms.items() if np.isfinite(value := group["settings"][key])]
    return ", ".join(shapes * (shapes != ["quadrilateral"]) + measures)


def _place(finding: dict[str, Any]) -> str:
    return f"{finding['where']} {finding['element']}"


def _verdict(group: dict[str, Any], relay: str) -> str:
    parts = [f"{count} {_PROBLEMS[kind]}" for kind, count in group["problems"].items()]
    findings = group["stepped_events"]["findings"]
    for problem, words in PROBLEMS.items():
        if own := [_place(each) for each in findings if (each["problem"], each["relay"]) == (problem, relay)]:
            parts.append(f"it {words} for some faults on {some(own, 3)}")
    if others := dict.fromkeys(each["relay"] or "other protection" for each in findings if each["relay"] != relay):
        parts.append(f"faults on or near its line go wrong at {some(others, 3)}")
    return "; ".join(parts) or "no wrong answer"


def _answers(faults: list[dict[str, Any]], name: str) -> str:
    """Such as "Z1 18-24 ms", or "Z2 371 ms (AG), no trip (BC ABC)" where the types differ. Wrong ones are marked."""
    parts = []
    zones = sorted({fault[name]["zone"] for fault in faults}, key=lambda zone: zone or np.inf)
    for zone in zones:
        alike = [fault for fault in faults if fault[name]["zone"] == zone]
        text = "no trip"
        if zone:
            text = f"Z{zone} {_span_ms(fault[name]['trip_s'] for fault in alike)}"
        if len(zones) > 1:
            text += _types(alike)
        parts.append(text + " WRONG" * any(fault[name]["problem"] for fault in alike))
    if aided := [fault for fault in faults if fault[name]["scheme_trip_s"]]:
        span = _span_ms(fault[name]["scheme_trip_s"] for fault in aided)
        parts.append(f"scheme {span}{_types(aided) if len(aided) < len(faults) else ''}")
    return ", ".join(parts)


def _span_ms(times_s: Iterable[float]) -> str:
    times = sorted({round(1e3 * time_s) for time_s in times_s})
    return f"{times[0]}{f'-{times[-1]}' if len(times) > 1 else ''} ms"


def _types(faults: list[dict[str, Any]]) -> str:
    return f" ({' '.join(dict.fromkeys(fault['type'] for fault in faults))})"
