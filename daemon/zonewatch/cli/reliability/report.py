"""The results of `zonewatch reliability`, for people."""

import math
from typing import Any

from zonewatch.cli.common.output import print_table, say
from zonewatch.inputs.listing import some
from zonewatch.reliability.automation import Automation
from zonewatch.reliability.open_points import INDEX_OF, OpenPoints
from zonewatch.reliability.study import ReliabilityAssessment

INDICES = {
    "saifi": ("SAIFI", ".4f", "interruptions a year, per customer"),
    "caifi": ("CAIFI", ".4f", "interruptions a year, per customer who has any"),
    "saidi_h": ("SAIDI h", ".4f", "hours out a year, per customer"),
    "caidi_h": ("CAIDI h", ".3f", "hours per interruption"),
    "asai": ("ASAI", ".6f", "share of the time with supply"),
    "asui": ("ASUI", ".6f", "share of the time without"),
    "ens_kwh": ("ENS kWh", ",.1f", "energy not supplied a year"),
    "aens_kwh": ("AENS kWh", ",.2f", "the same, per customer"),
    "cost_per_yr": ("Cost", ",.0f", "of outages a year, in the currency of the prices"),
}
METHODS = {"enumerate": "enumeration", "sample": "non-sequential Monte Carlo", "sequential": "sequential Monte Carlo"}


def show(found: ReliabilityAssessment, rings: OpenPoints | None, switches: Automation | None, top: int | None) -> None:
    _system(found)
    if rings:
        _open_points(rings, top)
    if switches:
        _automation(switches, top, moved=bool(rings and rings.moves))
    if not rings and not switches:
        _details(found, top)
    if found.notes:
        say()
    for note in found.notes:
        say(str(note), "yellow")


def _known(found: ReliabilityAssessment, *names: str) -> list[str]:
    return [name for name in names or INDICES if name != "cost_per_yr" or math.isfinite(found.system[name])]


def _shown(name: str, value: float) -> str:
    return format(value, INDICES[name][1]) if math.isfinite(value) else "-"


def _heading(name: str) -> str:
    return ":".join(INDICES[name][:2])


def _table(title: str, headings: list[str], rows: list[list[Any]], top: int | None = None) -> None:
    say()
    cut = f" ({top} of {len(rows):,}; --top 0 shows all)" if top and len(rows) > top else ""
    print_table(headings, rows[:top], title + cut)


def _system(found: ReliabilityAssessment) -> None:
    network, options, simulation = found.tree.network, found.options, found.simulation
    sources = network.parts.id[network.parts.is_source & ~network.parts.is_section]
    say(f"Reliability by {METHODS[found.method]}", "bold")
    say(
        f"Customers {found.customers:,}, load points {len(network.points):,}, feeders {len(found.feeders):,}, "
        f"ties {len(found.tree.ties):,}; fed from {some(sources)}."
    )
    remote_min = 60 * min(options.remote_switching_h, options.switching_h)
    counted = "every interruption counts" if options.predict_momentary else "momentary interruptions are left out"
    say(f"Switching takes {options.switching_h:g} h by hand and {remote_min:.3g} min by SCADA; {counted}.")
    headings = ["Index", "Value"]
    rows = {name: [INDICES[name][0], _shown(name, found.system[name])] for name in _known(found)}
    if simulation:
        say(f"{simulation.years:,} years, seed {options.seed}: coefficient of variation {100 * simulation.cov:.2f}%.")
        headings.append(f"{100 * options.confidence:g}% interval")
        for name, row in rows.items():
            row.append(" to ".join(_shown(name, end) for end in simulation.intervals[name]))
    say()
    print_table([*headings, "Meaning"], [[*row, INDICES[name][2]] for name, row in rows.items()])
    if simulation:
        spread = simulation.distribution
        names = [f"{key[1:]}%" if key != "std" else "Std dev" for key in spread["ens_kwh"]]
        columns = zip(names, *(values.values() for values in spread.values()), strict=True)
        _table("Single years, by percentile", ["", *map(_heading, spread)], [list(row) for row in columns])


def _details(found: ReliabilityAssessment, top: int | None) -> None:
    names = _known(found, "saifi", "saidi_h", "caidi_h", "ens_kwh", "cost_per_yr")
    headings = list(map(_heading, names))
    rows = [[feeder[key] for key in ("id", "customers", *names)] for feeder in found.feeders]
    _table("Feeders, worst first", ["Feeder", "Customers", *headings], rows, top)
    points = sorted(found.load_points, key=lambda point: -point["saidi_h"])
    rows = [[point[key] for key in ("id", "feeder", "customers", *names, "worst_component")] for point in points]
    _table("Load points, worst first", ["Load point", "Feeder", "Customers", *headings, "Most hours from"], rows, top)
    names.remove("caidi_h")
    total = sum(component["saidi_h"] for component in found.components)
    rows = [
        [*(component[key] for key in ("id", "feeder", *names)), 100 * component["saidi_h"] / (total or math.nan)]
        for component in found.components
    ]
    title = "Components that contribute most" + (", by enumeration" if found.simulation else "")
    _table(title, ["Component", "Feeder", *map(_heading, names), "% of SAIDI:.1f"], rows, top)


def _comparison(title: str, before: ReliabilityAssessment, after: ReliabilityAssessment, label: str) -> None:
    names = _known(before, "saifi", "saidi_h", "caidi_h", "ens_kwh", "cost_per_yr")
    rows = [[state, *(found.system[name] for name in names)] for state, found in (("Before", before), (label, after))]
    _table(title, ["", *map(_heading, names)], rows)


def _open_points(rings: OpenPoints, top: int | None) -> None:
    how = "every choice was tried" if rings.exhaustive else "no single move gains more, but not every choice was tried"
    title = f"Open points for the least {INDICES[INDEX_OF[rings.objective]][0].split()[0]}"
    if not rings.moves:
        say()
        verdict = f"leave them as they are ({how})." if rings.before.tree.ties else "there is no ring."
        say(f"{title}: {verdict}", "bold")
    else:
        _comparison(f"{title} ({how})", rings.before, rings.after, "Moved")
        rows = [[", ".join(move[key]) for key in ("feeders", "close", "open")] for move in rings.moves]
        _table("Moves", ["Feeders", "Close", "Open"], rows, top)
    if not rings.within_capacity:
        say("No choice that was tried is within capacity. This one has the least overload.", "red")


def _automation(study: Automation, top: int | None, moved: bool) -> None:
    title = "The gain from SCADA switching" + (", with the open points moved" if moved else "")
    _comparison(title, study.before, study.after, "All remote")
    index = INDEX_OF[study.objective]
    label, form, _ = INDICES[index]
    rows = [
        [switch["id"], "tie" if switch["is_tie"] else switch["feeder"], switch["alone"][index], switch["last"][index]]
        for switch in study.switches
    ]
    headings = ["Switch", "Feeder", f"If alone:{form}", f"If last of all:{form}"]
    _table(f"{label} saved by automating each switch", headings, rows, top)
