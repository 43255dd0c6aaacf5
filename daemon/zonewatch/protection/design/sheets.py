"""The setting sheet of one relay, as plain text for an engineer to check and sign."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from zonewatch.grid.relays import K0_COLUMNS
from zonewatch.inputs.printable import printable
from zonewatch.protection.design.groups import Design, UncoveredCase
from zonewatch.protection.design.shortfalls import SHORTFALLS, RelayShortfall
from zonewatch.protection.distance.cautions import cautions
from zonewatch.protection.distance.characteristic import REACH_NAMES
from zonewatch.protection.distance.resistive import tower_ohm
from zonewatch.protection.distance.stored_groups import from_table
from zonewatch.protection.distance.wording import relay_label
from zonewatch.protection.distance.zone_table import secondary_per_primary

TITLE = "Setting sheet for the"
_WIDTH = 100


def setting_sheets(design: Design) -> Iterator[tuple[str, str]]:
    """The id and the sheet of each relay that has groups."""
    uncovered: dict[str, list[UncoveredCase]] = {}
    for each in design.uncovered:
        uncovered.setdefault(each.relay, []).append(each)
    shortfalls: dict[str, list[RelayShortfall]] = {}
    for shortfall in design.shortfalls:
        shortfalls.setdefault(shortfall.relay, []).append(shortfall)
    relays, starts, counts = np.unique(design.groups.relay, return_index=True, return_counts=True)
    for relay, start, count in zip(relays.tolist(), starts.tolist(), counts.tolist(), strict=True):
        name, rows = design.normal.grid.relays.id[relay], range(start, start + count)
        parts = (
            _heading(design, relay, start),
            _table(design, relay, rows),
            _uses(design, rows, uncovered.get(name, [])),
            _shortfalls(shortfalls.get(name, [])),
            ["A proposal by zonewatch, which is advisory and not certified protection equipment."],
            ["Checked by: ______________________    Date: ______________"],
        )
        yield name, "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines) + "\n"


def _heading(design: Design, relay: int, normal_row: int) -> list[str]:
    settings = design.normal
    relays, line = settings.grid.relays, settings.layout.line_ohm[relay]
    ratio = secondary_per_primary(relays, np.array([relay]))[0]
    lines = [
        f"{TITLE} {relay_label(settings, relay)}",
        f"Grid: {settings.grid.name}, {settings.layout.kv[relay]:g} kV",
        f"Line: {line.real:.3f} + j{line.imag:.3f} primary ohm, at {np.angle(line, deg=True):.1f} degrees",
    ]
    if not math.isnan(ratio):
        ct = f"{relays.ct_primary_a[relay]:g}/{relays.ct_secondary_a[relay]:g} A"
        vt = f"{relays.vt_primary_v[relay]:g}/{relays.vt_secondary_v[relay]:g} V"
        lines.append(f"CT {ct}, VT {vt}: the line is {abs(line) * ratio:.3f} secondary ohm")
    units = f"{relays.ohms[relay]} ohms, resistance per {relays.resistance[relay]}"
    lines.append(f"Settings in {units}, in steps of {relays.step_ohm[relay]:g}")
    for caution in _cautions(design, relay, normal_row):
        lines += _wrapped(f"Caution: {caution}")
    if not settings.ok[relay]:
        lines += _wrapped(
            "Caution: it carries no current for a fault on the far bus, so simulated faults alone set its zones."
        )
    if settings.assumed[relay]:
        lines += _wrapped(f"Assumed: {'; '.join(settings.assumptions)}")
    return lines


def _cautions(design: Design, relay: int, normal_row: int) -> list[str]:
    """They are about the calculated settings, whose reach to earth the design may have widened past the towers'."""
    settings = design.normal
    r2pe_ohm = from_table(settings.layout, design.groups.take(np.array([normal_row]))).rpe_ohm[0, 1]
    covered = r2pe_ohm >= tower_ohm(settings.layout, np.array([relay]), settings.options)[0]
    return [each for each in cautions(settings, relay) if not (covered and "(tower_uncovered)" in each)]


def _table(design: Design, relay: int, rows: range) -> list[str]:
    columns = design.groups.arrays()
    names = ("group", *REACH_NAMES[:6], "t2_s", *REACH_NAMES[6:], "t3_s")
    names += K0_COLUMNS[design.normal.grid.relays.k0_form[relay]]
    cells = ((name, columns[name][rows.start : rows.stop].tolist()) for name in names)
    return [f"{name:<10}" + "".join(f"{value:>11.10g}" for value in values) for name, values in cells]


def _uses(design: Design, rows: range, uncovered: Sequence[UncoveredCase]) -> list[str]:
    lines = ["Group 1 is for the normal topology, and for every outage that is not named here."]
    for row in rows[1:]:
        lines += _wrapped(
            f"Group {design.groups.group[row]} is for the outage of: {', '.join(design.serves[row]) or '-'}"
        )
    if uncovered:
        gaps = (f"{each.outage or 'the normal topology'} ({each.check})" for each in uncovered)
        lines += _wrapped(f"NO GROUP IS SAFE for: {', '.join(gaps)}")
    return lines


def _shortfalls(shortfalls: Sequence[RelayShortfall]) -> list[str]:
    lines = ["WHAT DISTANCE PROTECTION CANNOT ACHIEVE HERE, in the normal topology"] if shortfalls else []
    for kind, (problem, remedy) in SHORTFALLS.items():
        if alike := [each for each in shortfalls if each.kind == kind]:
            elements = ", ".join(each.element for each in alike)
            lines += _wrapped(f"- On {elements}: {problem}. For example, {alike[0].example}. Remedy: {remedy}.")
    return lines


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) if len(text) > _WIDTH else [text]
