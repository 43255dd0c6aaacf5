"""The compliance report for people: on a terminal, and as one HTML file to sign and keep."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from zonewatch import __version__
from zonewatch.cli.common.output import ROWS_SHOWN
from zonewatch.cli.coordination.blocks import Block, Listing, Paragraph, escaped
from zonewatch.cli.coordination.report import HEAD, SIGNING, html_section
from zonewatch.inputs.listing import some
from zonewatch.protection.compliance.loadability import CRITERIA
from zonewatch.protection.compliance.study import VERDICTS, Record

_LEVELS = {
    "id": "bus",
    "verdict": "verdict",
    "baseline_i3ph_ka": "3-phase kA was:.3f",
    "i3ph_ka": "is:.3f",
    "i3ph_change_pct": "change %:+.1f",
    "baseline_i1ph_ka": "earth kA was:.3f",
    "i1ph_ka": "is:.3f",
    "i1ph_change_pct": "change %:+.1f",
}


def terminal_blocks(document: Record, every: bool) -> list[Block]:
    blocks: list[Block] = [Paragraph(f"{document['grid']}, {_topology(document)}.")]
    for title, section in _sections(document, every).items():
        blocks += [Paragraph(), Paragraph(title, "bold"), *section]
    return blocks


def report_html(document: Record, model: Sequence[Path], baseline: Path | None) -> str:
    title = escaped(f"Relay compliance: {document['grid']}")
    scope = {
        "Model": ", ".join(map(str, model)),
        "Topology": _topology(document),
        "Baseline": str(baseline or "none"),
        "Made": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z} by zonewatch {__version__}",
    }
    parts = [HEAD, f"<title>{title}</title></head><body><h1>{title}</h1>"]
    parts.append(html_section("The study", [Listing("", ["item", "value"], list(scope.items()))]))
    parts += [html_section(heading, blocks) for heading, blocks in _sections(document, every=True).items()]
    return "\n".join([*parts, SIGNING.format("Prepared by"), SIGNING.format("Checked by"), "</body></html>\n"])


def _topology(document: Record) -> str:
    switched = document["switched"]
    return f"with {', '.join(switched)} switched" if switched else "in its normal topology"


def _sections(document: Record, every: bool) -> dict[str, list[Block]]:
    return {
        "PRC-023: loadability": _loadability(document["relays"], every),
        "PRC-026: stable power swings": _swings(document["relays"], every),
        "PRC-027: fault levels": _fault_levels(document["prc_027"], every),
        "Unchecked wording": [Paragraph(text, "yellow") for text in document["unchecked_wording"]],
        "Assumptions": [Paragraph(text, "yellow") for text in document["assumptions"]],
    }


def _loadability(settings: list[Record], every: bool) -> list[Block]:
    ranked = []
    for setting in settings:
        found = setting["prc_023"]
        margins = {each["criterion"]: each["margin_pct"] for each in found["criteria"]}
        best: Record = max(found["criteria"], key=lambda each: each["margin_pct"], default={})
        passed = ", ".join(str(each["criterion"]) for each in found["criteria"] if each["passed"])
        nearest = f"zone {best['zone']}, {best['load']}" if best.get("zone") else "no load trips it" if best else None
        cells = [passed or None, *map(margins.get, CRITERIA), best.get("trips_at_a"), nearest]
        ranked.append((setting, found, best.get("margin_pct", math.inf), cells))
    headings = ["by criterion", *(f"({number}) %:+.1f" for number in CRITERIA), "trips at A:.0f", "first"]
    legend = "A margin is how far the load that trips lies above a criterion's current. One criterion is enough."
    return _verdicts(ranked, headings, legend, every)


def _swings(settings: list[Record], every: bool) -> list[Block]:
    ranked = []
    for setting in settings:
        found = setting["prc_026"]
        zone = found["zone"] and f"zone {found['zone']}{', by teleprotection' * found['by_teleprotection']}"
        ranked.append((setting, found, found["margin_pct"], [found["margin_pct"], zone]))
    legend = "A margin is how far the tightest fast zone could grow inside the region. Swing blocking is not known."
    return _verdicts(ranked, ["margin %:+.1f", "tightest"], legend, every)


def _verdicts(
    ranked: list[tuple[Record, Record, float, list[Any]]], headings: list[str], legend: str, every: bool
) -> list[Block]:
    """Each entry is a setting, its result, its margin and its cells. The worst come first."""
    if not ranked:
        return [Paragraph("The grid has no distance relays.")]
    counts = Counter(found["verdict"] for _, found, _, _ in ranked)
    summary = ", ".join(f"{counts[verdict]:,} {_words(verdict)}" for verdict in VERDICTS)
    ranked.sort(key=lambda entry: (VERDICTS.index(entry[1]["verdict"]), entry[2]))
    rows = [
        [setting["id"], str(setting["group"] or "calculated"), _words(found["verdict"]), *cells, found["reason"]]
        for setting, found, _, cells in ranked
    ]
    table = _first_rows(["relay", "group", "verdict", *headings, "note"], rows, every)
    return [Paragraph(f"Of {len(rows):,} groups: {summary}."), Paragraph(legend, "dim"), *table]


def _fault_levels(changes: Record | None, every: bool) -> list[Block]:
    if changes is None:
        return [Paragraph("Not judged: give an earlier model with --baseline.")]
    buses = changes["buses"]
    counts = Counter(bus["verdict"] for bus in buses)
    summary = (
        f"Of {len(buses):,} buses that {changes['baseline']} has too: {counts['study']:,} to study again, being 15% "
        f"or more off, {counts['unknown']:,} unknown for want of a base kV, {counts['pass']:,} pass."
    )
    blocks: list[Block] = [Paragraph(summary), Paragraph("Both models are in their normal topology.", "dim")]
    shown = [bus for bus in buses if every or bus["verdict"] != "pass"]
    if rows := [[*map(bus.get, _LEVELS), ", ".join(bus["relays"])] for bus in shown]:
        blocks += _first_rows([*_LEVELS.values(), "relays there"], rows, every)
    for key, model in (("only_in_grid", "this model"), ("only_in_baseline", "the baseline")):
        if names := changes[key]:
            blocks.append(Paragraph(f"Only in {model}, so not compared: {(', '.join if every else some)(names)}."))
    if lacking := changes["baseline_assumptions"]:
        blocks.append(Paragraph(f"Fault data that the baseline lacks: {'; '.join(lacking)}.", "yellow"))
    return blocks


def _first_rows(headings: list[str], rows: list[list[Any]], every: bool) -> list[Block]:
    if every or len(rows) <= ROWS_SHOWN:
        return [Listing("", headings, rows)]
    rest = f"and {len(rows) - ROWS_SHOWN:,} more: --all prints them"
    return [Listing("", headings, rows[:ROWS_SHOWN]), Paragraph(rest, "dim")]


def _words(verdict: str) -> str:
    return verdict.replace("_", " ")
