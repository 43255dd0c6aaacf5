"""The report of a coordination study: one HTML file that needs no other, and runs no script."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np

from zonewatch import __version__
from zonewatch.cli.coordination import wording
from zonewatch.cli.coordination.blocks import Block, Listing, Paragraph, escaped, inline_image
from zonewatch.config.sections import Config
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.inputs.jsontext import to_json
from zonewatch.inputs.listing import counted
from zonewatch.protection.coordination.faults import FAULT_TYPES, FaultPlan, taps
from zonewatch.protection.coordination.records import Record
from zonewatch.protection.coordination.study import CoordinationStudy

HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 14px/1.45 system-ui, sans-serif; color: #111; max-width: 62em; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 1px solid #888; margin-top: 1.6em; break-after: avoid; }
p { margin: .4em 0; overflow-wrap: anywhere; }
table { border-collapse: collapse; margin: .8em 0; }
caption { text-align: left; font-weight: 600; }
th, td { text-align: left; vertical-align: top; padding: .15em 1.2em .15em 0; border-bottom: 1px solid #ddd; }
tr { break-inside: avoid; }
img { max-width: 100%; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
.short { white-space: nowrap; } .long { overflow-wrap: anywhere; }
.bold { font-weight: 600; } .dim { color: #555; } .red { color: #b00020; }
.sign { display: flex; gap: 2em; margin-top: 4em; break-inside: avoid; }
.sign span { flex: 1; border-top: 1px solid #111; }
</style>"""
_METHOD = (
    "Each fault is solved in symmetrical components, with mutual coupling. Every relay's stages are timed from what it "
    "measures. When a breaker opens, the fault is solved again: a stage that stays picked up keeps its travel, and any "
    "other resets. This goes on until the fault is dead or nothing more moves. A trip command is not taken back.",
    "A fault's zone spreads over lines and busbars until it meets protection that looks towards the fault, and on past "
    "a failed relay or breaker, unless the other main or breaker-failure protection stands in for it. A trip outside "
    "that zone is wrong. A fault is slow if it lasts over {slow_s:g} s, or {overcurrent_slow_s:g} s where only "
    "overcurrent relays guard it; one that is left to backup is never slow. A fault counts once, under the gravest "
    "that applies. A margin is how much later an outside relay would trip than the one that forestalls it, and under "
    "{breaker_s:g} s both trip.",
    "A place on a line is given from its from bus. Ohms and amperes are primary.",
)
SIGNING = '<p class="sign"><span>{}</span><span>Signature</span><span>Date</span></p>'


def report_html(
    document: Record, study: CoordinationStudy, plan: FaultPlan, config: Config, model: Path, png: bytes | None
) -> str:
    title = escaped(f"Protection coordination: {document['grid']}")
    parts = [HEAD, f"<title>{title}</title></head><body><h1>{title}</h1>"]
    parts.append(html_section("The study", [_scope(document, study, plan, config, model)]))
    parts.append(html_section("Summary", wording.summary_blocks(document, every=True)))
    parts.append(html_section("Assumptions", map(Paragraph, document["assumptions"])))
    parts.append(html_section("Findings by relay", [_findings(document)]))
    if "trace" in document:
        parts.append(html_section("The fault", wording.trace_blocks(document["trace"], every=False)))
    if "path" in document:
        parts.append(html_section("Time against distance", wording.path_blocks(document["path"], every=False)))
    if png:
        parts.append(inline_image(png, wording.path_title(document["path"])))
    if left_out := [list(each.values()) for each in document["not_simulated"]]:
        parts.append(html_section("Not faulted", [Listing("", ["kind", "id", "it is"], left_out)]))
    parts.append(html_section("Method", (Paragraph(text.format(**study.options.model_dump())) for text in _METHOD)))
    parts.append(html_section("Options", [_options(study, config)]))
    parts += [SIGNING.format("Prepared by"), SIGNING.format("Checked by"), "</body></html>\n"]
    return "\n".join(parts)


def html_section(title: str, blocks: Iterable[Block]) -> str:
    return "\n".join([f"<h2>{title}</h2>", *(block.html() for block in blocks)])


def _scope(document: Record, study: CoordinationStudy, plan: FaultPlan, config: Config, model: Path) -> Block:
    grid, scheme, failure = study.grid, study.scheme, study.failure
    groups = [f"{relay} in group {group}" for relay, group in document["active_groups"].items()]
    distance = int(scheme.present[: scheme.distance_count].sum())
    places = "every live line and busbar"
    if study.elements is not None:
        names = [
            *("line " + grid.branches.id),
            *(np.where(taps(grid)[len(grid.branches) :], "tap ", "bus ").astype(object) + grid.buses.id),
        ]
        places = ", ".join(names[element] for element in study.elements)
    failed = "nothing" if failure is None else f"each {document['failing']} that guards the fault, in turn"
    if failure and failure.only is not None:
        failed = f"{document['failing']} {(grid.breakers.id if failure.breaker else scheme.ids)[failure.only]}"
    rows = {
        "Model": ", ".join(map(str, [model, *config.grid.tables])),
        "Size": f"{len(grid.buses):,} buses, {len(grid.branches):,} branches",
        "Relays": f"{distance:,} distance, {len(grid.overcurrent_relays):,} overcurrent; "
        f"{scheme.known.sum():,} with known groups",
        "Opened": ", ".join(wording.opened_breakers(document)) or "nothing beyond the normal topology",
        "Closed": ", ".join(document["closed"]) or "nothing beyond the normal topology",
        **_scheme_rows(document, study),
        "Groups": ", ".join([*groups, "all others in group 1" if groups else "all in group 1"]),
        "Faults on": places,
        "Along a line": ", ".join(f"{100 * share:g}%" for share in plan.positions),
        "Types": ", ".join(FAULT_TYPES[kind] for kind in plan.types),
        "Resistance": "; ".join(dict.fromkeys(map(wording.resistance_words, document["summary"]))),
        "Failing": failed,
        "Before the fault": "the AC load flow" if document["load_flow"] else "no load",
        "Made": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %z} by zonewatch {__version__}",
    }
    return Listing("", ["item", "value"], list(rows.items()))


def _scheme_rows(document: Record, study: CoordinationStudy) -> dict[str, str]:
    """Only those that the grid has."""
    grid = study.grid
    kinds = Counter(grid.relay_schemes.kind.tolist())
    seconds, backed_up = (grid.relays.main_1 != "").sum(), (study.simulator.openings.failure_s > 0).sum()
    rows = {
        "Schemes": ", ".join(f"{count:,} {SCHEME_WORDS[kind]}" for kind, count in kinds.items()),
        "Channels lost": ", ".join(document["lost_channels"]),
        "Main 2": f"at {counted(seconds, 'line end')}" if seconds else "",
        "Breaker-failure protection": f"at {counted(backed_up, 'line end')}" if backed_up else "",
    }
    return {item: value for item, value in rows.items() if value}


def _findings(document: Record) -> Block:
    rows = [
        [each["relay"] or "none", wording.PROBLEMS[each["problem"]], *wording.finding_cells(each)]
        for each in sorted(document["findings"], key=lambda each: each["relay"] or "")
    ]
    if not rows:
        return Paragraph("No simulated fault trips a wrong breaker, is slow, or stays uncleared.")
    return Listing("", ["relay", "problem", "faults on", "faults", "for example"], rows)


def _options(study: CoordinationStudy, config: Config) -> Block:
    sections = ["coordination", "faults", "protection"]
    sections += ["overcurrent"] * bool(len(study.grid.overcurrent_relays)) + ["ac"] * (study.prefault is not None)
    rows = []
    for name in sections:
        values = getattr(config, name).model_dump(mode="json")
        rows.append([f"[{name}]", "; ".join(f"{key} = {to_json(value)}" for key, value in values.items())])
    return Listing("", ["section", "values"], rows)
