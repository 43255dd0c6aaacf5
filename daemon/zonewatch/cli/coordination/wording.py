"""The document of `coordination`, put for people."""

from __future__ import annotations

import math
import shlex
from typing import Any

from zonewatch.cli.coordination.blocks import Block, Listing, Paragraph
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.inputs.listing import counted, listed, some
from zonewatch.protection.coordination.records import Record

PROBLEMS = {"uncleared": "does not trip", "wrong_trip": "trips wrongly", "slow": "is slow"}
_TITLES = {
    "uncleared": "Never cleared: the relay that should trip",
    "wrong_trip": "Wrong trips: the relay that should not",
    "slow": "Slow: the relay that trips last",
}
_PLACES = {"line": "lines", "tap": "taps", "bus": "busbars", "behind_transformer": "behind transformers"}
_COUNTS = {
    "faults": "faults",
    "cleared": "cleared",
    "slow": "slow",
    "wrong_trip": "wrong trips",
    "uncleared": "uncleared",
    "no_current": "no current",
}
_SENDS = {
    "permission": "sends a permission",
    "late_permission": "has reset, but its permission lingers",
    "echo": "echoes",
    "block": "sends a block",
}
AIDED = ("teleprotection", "differential")
_FINDINGS_SHOWN = 8
_TABLE_POSITIONS = (None, 0.02, 0.25, 0.5, 0.75, 0.98)


def conditions_words(document: Record) -> str:
    groups = [f"{relay} in group {group}" for relay, group in document["active_groups"].items()]
    switched = {"opened": opened_breakers(document), "closed": document["closed"]}
    parts = [f"{some(names)} {state}" for state, names in switched.items() if names] or ["normal topology"]
    if lost := document["lost_channels"]:
        parts.append(f"channel{'s' * (len(lost) > 1)} {some(lost)} lost")
    parts.append(some(groups) or "normal groups")
    return f"{document['grid']}: {'; '.join(parts + ['with the load flow'] * document['load_flow'])}."


def opened_breakers(document: Record) -> list[str]:
    return [name for name in document["opened"] if name not in document["lost_channels"]]


def summary_blocks(document: Record, every: bool) -> list[Block]:
    total = document["counts"]
    failing = f", each with a {document['failing']} failed" if document["failing"] else ""
    keys = [key for key in _COUNTS if key != "no_current" or total[key]]
    rows = [[resistance_words(row), _PLACES[row["where"]], *(row[key] for key in keys)] for row in document["summary"]]
    blocks: list[Block] = [
        Paragraph(f"{counted(total['faults'], 'fault')}{failing}: {wrong_counts(total)}.", "bold"),
        Listing("", ["resistance", "on", *(_COUNTS[key] for key in keys)], rows),
        Paragraph(),
    ]
    if behind := document["behind_transformers"]:
        blocks.append(Paragraph(f"Busbars behind transformers: {some(behind, len(behind) if every else 8)}."))
    if nearest := document["least_margin"]:
        where = f"at {nearest['margin_relay']}, for {nearest['text']}{_failure_words(nearest)}"
        blocks.append(Paragraph(f"Least margin short of a wrong trip: {nearest['margin_s']:.3f} s {where}."))
    return blocks


def wrong_counts(counts: Record) -> str:
    return f"{counts['wrong_trip']:,} with a wrong trip, {counts['uncleared']:,} uncleared, {counts['slow']:,} slow"


def findings_blocks(document: Record, every: bool) -> list[Block]:
    blocks: list[Block] = []
    for problem, title in _TITLES.items():
        alike = [each for each in document["findings"] if each["problem"] == problem]
        shown = alike if every else alike[:_FINDINGS_SHOWN]
        if shown:
            rows = [[each["relay"] or "none", *finding_cells(each)] for each in shown]
            blocks.append(Listing(title, ["relay", "faults on", "faults", "for example"], rows))
        if len(shown) < len(alike):
            blocks.append(Paragraph(f"and {len(alike) - len(shown):,} more: --all prints them", "dim"))
    if document["findings"]:
        flags = trace_flags(document["findings"][0]["example"], document["summary"])
        blocks += [Paragraph(), Paragraph(f"To follow the first, choose the fault with: {flags}", "dim")]
    return blocks


def finding_cells(finding: Record) -> list[Any]:
    """The faulted element, the number of faults, and the example."""
    example = finding["example"]
    place = "" if example["position"] is None else f" at {100 * example['position']:g}%"
    fault = f"{example['type']}{place}, {resistance_words(example)}{_failure_words(example)}"
    own = [trip for trip in example["trips"] if trip["relay"] == finding["relay"]]
    result = f": {own[0]['stage']} at {own[0]['time_s']:.2f} s" if own else ""
    return [_place_words(example), finding["faults"], fault + result]


def trace_flags(fault: Record, summary: list[Record]) -> str:
    flags = ["--trace", f"--{fault['where']}", fault["element"], "--fault", fault["type"]]
    if fault["position"] is not None:
        flags += ["--at", str(fault["position"])]
    if fault["resistance_ohm"] or fault["arc"]:
        by_tower = any(row["tower"] for row in summary)
        flags += ["--resistance-ohm", f"{fault['resistance_ohm']:g}"] * (not by_tower) + ["--arc"] * fault["arc"]
    for kind in ("relay", "breaker"):
        if fault[f"failed_{kind}"]:
            flags += [f"--fail-{kind}", fault[f"failed_{kind}"]]
    return shlex.join(flags)


def resistance_words(record: Record) -> str:
    parts = ["arc"] * record["arc"] + ["tower"] * record.get("tower", False)
    return " and ".join(parts + [f"{record['resistance_ohm']:g} ohm"] * (record["resistance_ohm"] > 0)) or "bolted"


def assumptions_blocks(document: Record) -> list[Block]:
    return [
        Paragraph(),
        Paragraph("Assumed", "bold"),
        *(Paragraph(f"- {it}", "yellow") for it in document["assumptions"]),
    ]


def trace_blocks(trace: Record, every: bool) -> list[Block]:
    """Without `every`, a relay at rest is shown only if it guards the fault's zone."""
    blocks: list[Block] = [Paragraph(f"Step by step, {trace['text']}{_failure_words(trace)}.", "bold")]
    headings = ["relay", "group", "guards", "loop", "A:.0f", "R ohm", "X ohm", "state", "due s:.3f"]
    for step in trace["steps"]:
        until = f"to {step['end_s']:.3f} s" if math.isfinite(step["end_s"]) else "on"
        current = f": {step['fault_ka']:.2f} kA in the fault" if math.isfinite(step["fault_ka"]) else ""
        title = f"From {step['start_s']:.3f} s {until}{current}"
        rows = [_relay_cells(each) for each in step["relays"] if every or each["guards"] or each["state"] != "at_rest"]
        blocks += [Listing(title, headings, rows)] if rows else [Paragraph(), Paragraph(title, "bold")]
        blocks += [Paragraph(_scheme_words(each)) for each in step["schemes"]]
        blocks += _trip_paragraphs(step["trips"], trace["failed_breaker"])
        if step["opened"]:
            also = f", which also cuts off {listed(step['cut_off'])}" if step["cut_off"] else ""
            blocks.append(Paragraph(f"{step['end_s']:.3f} s: {_opening_words(step['opened'])}{also}."))
    if trace["opened_later"]:
        blocks.append(Paragraph(f"After the fault has gone, {_opening_words(trace['opened_later'])} too."))
    return [*blocks, Paragraph(), Paragraph(f"Outcome: {_outcome_words(trace)}.", "bold")]


def _scheme_words(scheme: Record) -> str:
    """Such as "POTT on channel C1: A sends a permission; B echoes; A may trip"."""
    said = [f"{end['relay']} {_SENDS[end['sends']]}" for end in scheme["relays"] if end["sends"]]
    held = "lacks the permission to trip"
    if scheme["kind"] == "blocking":
        held = "is switched off with it" if scheme["lost"] else "is blocked"
    for end in (each for each in scheme["relays"] if each["picked_up"]):
        state = "may trip" if end["released"] else held if end["enabled"] else "does not trip by it in its group"
        said.append(f"{end['relay']} {state}")
    kind, lost = SCHEME_WORDS[scheme["kind"]], ", which is lost" * scheme["lost"]
    return f"{kind[0].upper()}{kind[1:]} on channel {scheme['channel']}{lost}: {'; '.join(said)}."


def _trip_paragraphs(trips: list[Record], failed: str | None) -> list[Block]:
    """All that breaker-failure protection trips is one sentence."""
    backup = [trip for trip in trips if trip["stage"] == "breaker failure"]
    blocks: list[Block] = []
    for trip in (each for each in trips if each not in backup[1:]):
        who = f"{trip['relay']} ({trip['stage']})" if trip["relay"] else "assumed protection"
        breakers = trip["breakers"]
        if trip in backup:
            who = f"breaker-failure protection, started by {trip['relay']},"
            breakers = [each["breaker"] for each in backup]
        remark = ", WRONGLY" * trip["wrong"]
        if failed in breakers:
            remark += f", of which {failed} fails" if len(breakers) > 1 else ", which fails"
        text = f"{trip['time_s']:.3f} s: {who} trips breaker{'s' * (len(breakers) > 1)} {listed(breakers)}{remark}."
        blocks.append(Paragraph(text, "red" if trip["wrong"] else ""))
    return blocks


def path_title(path: Record) -> str:
    fault = path["faults"][0]
    return f"{fault['type']} faults, {resistance_words(path)}, along {', '.join(path['branches'])}"


def path_blocks(path: Record, every: bool) -> list[Block]:
    """Without `every`, five places on each line, and each place where the outcome changes."""
    rows, before = [], None
    for row, fault in enumerate(path["faults"]):
        if every or fault["position"] in _TABLE_POSITIONS or fault["outcome"] != before:
            share = None if fault["position"] is None else 100 * fault["position"]
            times = [_quickest(path, row, away) for away in ("backward", "forward")]
            rows.append([_place_words(fault), share, fault["distance"], *times, _outcome_words(fault)])
        before = fault["outcome"]
    headings = ["fault on", "at %:.0f", path["unit"], "forward, s", "backward, s", "outcome"]
    note = "The times are those of the two quickest relays each way, before any breaker opens."
    return [Listing(path_title(path), headings, rows), Paragraph(note, "dim")]


def _quickest(path: Record, row: int, away: str) -> str:
    """Of the relays that do not look `away`. One that looks both ways counts on the side where the fault is."""
    times = []
    for relay in path["relays"]:
        ahead = path["faults"][row]["distance"] >= relay["distance"]
        looks = ("forward" if ahead else "backward") if relay["looks"] == "both" else relay["looks"]
        if looks != away and math.isfinite(relay["operating_s"][row]):
            stage = relay["stage"][row]
            times.append((relay["operating_s"][row], relay["relay"], f" ({stage})" if stage in AIDED else ""))
    return ", ".join(f"{relay} {time_s:.2f}{stage}" for time_s, relay, stage in sorted(times)[:2]) or "-"


def _place_words(fault: Record) -> str:
    return f"{'tap' if fault['tap'] else fault['where']} {fault['element']}"


def _relay_cells(relay: Record) -> list[Any]:
    seen = relay["seen_ohm"]
    ohms = [seen.real, seen.imag] if math.isfinite(abs(seen)) else [None, None]
    state = relay["stage"] or relay["state"].replace("_", " ")
    guards = "yes" if relay["guards"] else ""
    return [relay["relay"], relay["group"], guards, relay["loop"], relay["current_a"], *ohms, state, relay["due_s"]]


def _opening_words(breakers: list[str]) -> str:
    return f"{listed(breakers)} open{'s' * (len(breakers) == 1)}"


def _failure_words(fault: Record) -> str:
    return "".join(f", {kind} {name} failed" for kind in ("relay", "breaker") if (name := fault[f"failed_{kind}"]))


def _outcome_words(fault: Record) -> str:
    if fault["outcome"] == "no_current":
        return "no current flows"
    ending = f"cleared at {fault['cleared_s']:.2f} s" if math.isfinite(fault["cleared_s"]) else "NEVER CLEARED"
    wrong = list(dict.fromkeys(trip["relay"] for trip in fault["trips"] if trip["wrong"]))
    if wrong:
        return f"{ending}, WRONG TRIP of {listed(wrong, 3)}"
    return f"{ending}, SLOW" if fault["outcome"] == "slow" else ending
