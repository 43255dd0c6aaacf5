"""zonewatch groups prove: the active and the advised group of one relay, tried on simulated waveforms."""

from __future__ import annotations

from collections import Counter
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.faults.records.lines import relay_row
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.errors import InputError, UnsolvedError
from zonewatch.protection.distance.advice import advise
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch_sim.transients import proving
from zonewatch_sim.transients.circuit import FAULT_TYPES

_PLACE = itemgetter("where", "element", "position", "resistance_ohm")
_PROBLEMS = {
    "not_cleared": "not cleared by zone 1 or 2",
    "reverse_trip": "tripped though behind the relay",
    "zone1_overreach": "tripped by zone 1 beyond the line",
    "zone2_race": "tripped in a race with the next relay's zone 2",
}


@with_flags
def prove(
    grid: GridArgument,
    relay: Annotated[str, typer.Argument(metavar="RELAY", help="The relay's id: LINE@BUS.")],
    flags: StateFlags,
    group: Annotated[int, typer.Option(min=1, metavar="N", help="The group that it is on.")] = NORMAL_GROUP,
    fault_types: Annotated[
        list[str] | None, typer.Option("--fault", metavar="TYPE", help="Repeats; by default AG, BC, BCG and ABC.")
    ] = None,
    resistances: Annotated[
        list[float] | None, typer.Option("--resistance-ohm", metavar="R", help="Of the fault. Repeats; by default 0.")
    ] = None,
    load_mw: Annotated[float, typer.Option(metavar="P", help="Load into the line at the relay.")] = 0.0,
    as_json: JsonOption = False,
) -> None:
    """Simulate faults along a relay's line and the next ones, and show which zone trips and when."""
    sweep = _sweep(fault_types, resistances, load_mw)
    study = flags.study(grid)
    config, row = study.config, relay_row(study.grid, relay)
    zones, about = _groups(study, row, group)
    step_s = config.protection.grading_step_s
    proof = proving.prove(study.snapshot, row, zones, sweep, config.faults, config.records, step_s)
    for name in zones:
        problems = Counter(fault[name]["problem"] for fault in proof.faults if fault[name]["problem"])
        about[name] |= {"settings": zones[name].record(row), "problems": dict(problems)}
    document = {"relay": relay, **about, "faults": proof.faults, "assumed": proof.assumed}
    if as_json:
        print_json(document)
    else:
        _show(document, study)


def _sweep(fault_types: list[str] | None, resistances: list[float] | None, load_mw: float) -> proving.FaultSweep:
    types = tuple(dict.fromkeys(name.upper() for name in fault_types or proving.USUAL_TYPES))
    if unknown := [name for name in types if name not in FAULT_TYPES]:
        raise InputError(f"--fault must be one of {', '.join(FAULT_TYPES)}, not {unknown[0]!r}")
    if not all(0 <= ohm <= 1e6 for ohm in resistances or ()):
        raise InputError("--resistance-ohm must be from 0 to 1000000")
    return proving.FaultSweep(types, tuple(dict.fromkeys(resistances or [0.0])), load_mw)


def _groups(study: Study, row: int, group: int) -> tuple[dict[str, Zones], dict[str, dict[str, Any]]]:
    """The zones of all relays: as they stand, the others on their normal groups; and once all advice is followed."""
    grid, engine = study.grid, DistanceEngine(study.grid, study.config.faults, study.config.protection)
    stored = grid.groups.group[grid.groups.relay == row].tolist()
    if group not in (stored or [NORMAL_GROUP]):
        raise InputError(f"the groups table holds no group {group} for relay {grid.relays.id[row]}")
    settings = engine.exactly(study.snapshot)
    if not settings.ok[row]:
        status = settings.record(row)["status"]
        raise UnsolvedError(f"relay {grid.relays.id[row]} has no settings in this topology: its status is {status}")
    numbers = np.zeros(len(grid.relays), dtype=np.intp)
    numbers[row] = group
    active = engine.zones(numbers)
    if not active.x_ohm[row, 0] > 0:
        raise UnsolvedError(f"relay {grid.relays.id[row]} has no stored group, and no settings in the normal topology")
    advice = advise(settings, numbers)
    advised_group = int(advice.advised_group[row])
    on_file = np.flatnonzero(engine.stored.known & (advice.advised_group > 0))
    advised = settings.zones.patched(on_file, engine.zones(advice.advised_group).take(on_file))
    source = "the settings needed now" + (", as no stored group is safe" if stored else "")
    source = f"stored group {advised_group}" if row in on_file else source
    about: dict[str, dict[str, Any]] = {
        "active": {"group": group, "source": f"stored group {group}" if stored else "the normal topology's settings"},
        "advised": {"group": advised_group or None, "source": source},
    }
    return {"active": active, "advised": advised}, about


def _show(document: dict[str, Any], study: Study) -> None:
    faults, switched = document["faults"], ", ".join(study.snapshot.abnormal_breakers)
    say(
        f"{document['relay']}: {len(faults)} simulated faults" + (f", with {switched} switched" if switched else ""),
        "bold",
    )
    for name in ("active", "advised"):
        group = document[name]
        reach = "X1 {x1_ohm:.2f} ohm, X2 {x2_ohm:.2f} ohm, t2 {t2_s:g} s".format(**group["settings"])
        verdict = "; ".join(f"{count} {_PROBLEMS[kind]}" for kind, count in group["problems"].items())
        say(f"{name.title():8}{group['source']} ({reach}): {verdict or 'no wrong answer'}", "red" if verdict else "")
    say()
    rows = []
    for (where, element, position, ohm), grouped in groupby(faults, _PLACE):
        here = list(grouped)
        place = {"behind": f"bus {element} (behind)", "far_bus": f"bus {element}"}.get(where, element)
        answers = [_answers(here, name) for name in ("active", "advised")]
        rows.append((place, position and 100 * position, ohm, *answers))
    print_table(["Fault on", "at %:.0f", "Ohm:g", "Active", "Advised"], rows)
    for note in document["assumed"]:
        say(note, "dim")


def _answers(faults: list[dict[str, Any]], name: str) -> str:
    """Such as "Z1 18-24 ms", or "Z2 371 ms (AG), no trip (BC ABC)" where the types differ. Wrong ones are marked."""
    parts = []
    zones = sorted({fault[name]["zone"] for fault in faults}, key=lambda zone: zone or np.inf)
    for zone in zones:
        alike = [fault for fault in faults if fault[name]["zone"] == zone]
        text = "no trip"
        if zone:
            times = sorted({round(1e3 * fault[name]["trip_s"]) for fault in alike})
            text = f"Z{zone} {times[0]}{f'-{times[-1]}' if len(times) > 1 else ''} ms"
        if len(zones) > 1:
            text += f" ({' '.join(dict.fromkeys(fault['type'] for fault in alike))})"
        parts.append(text + (" WRONG" if any(fault[name]["problem"] for fault in alike) else ""))
    return ", ".join(parts)
