"""The setting sheet of one relay, as plain text for an engineer to check and sign."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from zonewatch.grid.arrays import Floats, Texts
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.grid.relays import K0_COLUMNS, NORMAL_GROUP
from zonewatch.inputs.printable import printable
from zonewatch.protection.design.groups import Design, UncoveredCase
from zonewatch.protection.design.shortfalls import SHORTFALLS, RelayShortfall
from zonewatch.protection.distance.cautions import cautions
from zonewatch.protection.distance.characteristic import REACH_NAMES
from zonewatch.protection.distance.resistive import tower_ohm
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
    grid = design.normal.grid
    relays, starts, counts = np.unique(design.groups.relay, return_index=True, return_counts=True)
    for relay, start, count in zip(relays.tolist(), starts.tolist(), counts.tolist(), strict=True):
        name, rows = grid.relays.id[relay], range(start, start + count)
        parts = (
            _heading(design, relay),
            _table(design, relay, rows),
            _zones(design, relay),
            _uses(design, rows, uncovered.get(name, [])),
            _shortfalls(shortfalls.get(grid.relays.main_1[relay] or name, [])),
            ["A proposal by zonewatch, which is advisory and not certified protection equipment."],
            ["Checked by: ______________________    Date: ______________"],
        )
        yield name, "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines) + "\n"


def _heading(design: Design, relay: int) -> list[str]:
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
    if (scheme := settings.grid.relay_scheme[relay]) >= 0:
        schemes = settings.grid.relay_schemes
        zone = "" if schemes.kind[scheme] == "differential" else ", tripping by zone 2 (forward_zone)"
        lines.append(f"Scheme: {SCHEME_WORDS[schemes.kind[scheme]]} over channel {schemes.id[scheme]}{zone}")
    for caution in _cautions(design, relay):
        lines += _wrapped(f"Caution: {caution}")
    if not settings.ok[relay]:
        lines += _wrapped(
            "Caution: it carries no current for a fault on the far bus, so simulated faults alone set its zones."
        )
    if settings.assumed[relay]:
        lines += _wrapped(f"Assumed: {'; '.join(settings.assumptions)}")
    return lines


def _cautions(design: Design, relay: int) -> list[str]:
    """They are about the calculated settings, whose reach to earth the design may have widened past the towers'."""
    settings = design.normal
    r2pe_ohm = design.stored.rpe_ohm[relay, 0, 1]
    covered = r2pe_ohm >= tower_ohm(settings.layout, np.array([relay]), settings.options)[0]
    return [each for each in cautions(settings, relay) if not (covered and "(tower_uncovered)" in each)]


def _table(design: Design, relay: int, rows: range) -> list[str]:
    columns = design.groups.arrays()
    names = ("group", *REACH_NAMES[:6], "t2_s", *REACH_NAMES[6:], "t3_s")
    names += K0_COLUMNS[design.normal.grid.relays.k0_form[relay]]
    names += ("load_ohm", "load_lag_deg")
    cells = {name: columns[name][rows.start : rows.stop] for name in names}
    lines = [_row(name, values) for name, values in cells.items() if not np.isnan(values).all()]
    if design.normal.grid.relay_scheme[relay] >= 0:
        lines.append(_row("teleprotection", design.groups.teleprotection[rows.start : rows.stop]))
    return lines


def _zones(design: Design, relay: int) -> list[str]:
    """Those that the first table cannot hold. Every group has the same ones."""
    own, lines = design.relay_zones.take(design.relay_zones.relay == relay), []
    for first in np.flatnonzero(own.group == NORMAL_GROUP).tolist():
        same = [column == column[first] for column in (own.zone, own.loop, own.shape)]
        alike = own.take(np.all(same, axis=0)).arrays()
        kind = f"{own.loop[first]}: {own.direction[first]} {own.shape[first].replace('_', ' ')}"
        lines.append(f"Zone {own.zone[first]}, {kind}{'' if own.trips[first] else ', for the scheme only'}")
        names = "reach_ohm", "angle_deg", "offset_ohm", "x_ohm", "r_ohm", "t_s"
        lines += [_row(f"  {name}", alike[name]) for name in names if not np.isnan(alike[name]).all()]
    return lines


def _row(name: str, values: Floats | Texts) -> str:
    cells = (value if isinstance(value, str) else f"{value:.10g}".replace("nan", "-") for value in values.tolist())
    return f"{name:<14}" + "".join(f"{cell:>11}" for cell in cells)


def _uses(design: Design, rows: range, uncovered: Sequence[UncoveredCase]) -> list[str]:
    lines = ["Group 1 is for the normal topology, and for every outage that is not named here."]
    for row in rows[1:]:
        use = f"the outage of: {', '.join(design.serves[row])}"
        if not design.serves[row]:
            use = "a lost channel, but makes some faults worse. It is left to an engineer, and never advised."
        lines += _wrapped(f"Group {design.groups.group[row]} is for {use}")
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
