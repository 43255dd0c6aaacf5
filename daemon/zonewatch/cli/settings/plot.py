"""zonewatch settings --explain --plot: one relay's zones, its line and its neighbours in the R-X plane."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Complexes
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.inputs.errors import import_extra
from zonewatch.inputs.printable import printable
from zonewatch.protection.distance.elements import MEMORY_MHO, Elements
from zonewatch.protection.distance.explain import Explanation
from zonewatch.protection.distance.line_view import SectionView, sections_in_view
from zonewatch.protection.distance.settings import DistanceSettings

ZONE_COLOURS = ("#1b7f4b", "#2c66b0", "#8a8a8a", "#7a4fc2", "#b07a12", "#1d9aa3")
NEXT_COLOURS = ("#c4622d", "#8e4fa8", "#a88b1b", "#1d9aa3", "#b03a62", "#6b5a48")
LOAD_COLOUR = "#b5402f"
_LEG_MARKERS = "x+1234"


def plot_relay(settings: DistanceSettings, row: int, explanation: Explanation, path: Path) -> None:
    """The calculated zones; and beside them the stored group 1, if the table relay_zones holds any of it."""
    panels, table = {"Calculated": settings.elements.take(settings.elements.of_owner(row))}, settings.grid.relay_zones
    if ((table.relay == row) & (table.group == NORMAL_GROUP)).any():
        panels["Stored group 1"] = settings.stored.elements_in(np.array([row]), np.array([NORMAL_GROUP]))
    figure = import_extra("matplotlib.figure", "plots").Figure((9.5 * len(panels), 7), layout="constrained")
    sections, outlines = sections_in_view(settings, row), []
    parts = figure.subfigures(1, len(panels), squeeze=False)[0]
    for part, (name, elements) in zip(parts, panels.items(), strict=True):
        axes = part.subplots()
        outlines += _draw_zones(axes, elements)
        outlines += _draw_memory(axes, elements, settings, row)
        outlines += _draw_line(axes, sections)
        _draw_neighbours(axes, explanation, sections)
        _draw_load(axes, elements, explanation.load_ohm)
        axes.set_title(printable(explanation.title) + f"\n{name}" * (len(panels) > 1), parse_math=False)
        for text in axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False).get_texts():
            text.set_parse_math(False)
    if (load := explanation.load_ohm) is not None and abs(load) < 3 * max(map(abs, outlines)):
        outlines.append(load)
    for axes in figure.axes:
        _frame(axes, outlines)
    figure.savefig(path, dpi=110, bbox_inches="tight")


def _frame(axes: Any, points: list[complex]) -> None:
    room = 0.15 * max(map(abs, points))
    axes.set_xlim(np.real(points).min() - room, np.real(points).max() + room)
    axes.set_ylim(np.imag(points).min() - room, np.imag(points).max() + room)
    axes.set(xlabel="R, primary ohm", ylabel="X, primary ohm", aspect="equal")
    axes.grid(alpha=0.3)


def _draw_zones(axes: Any, elements: Elements) -> list[complex]:
    """Phase zones are filled, and earth zones dotted. An earth zone is named where no phase zone is like it."""
    points, named = [], set()
    for row in range(len(elements)):
        outline, colour = elements.outline(row), ZONE_COLOURS[elements.zone[row] - 1]
        name, closed = _zone_name(elements, row), [*outline, *outline[:1]]
        label = None if name in named else name + ", earth" * bool(elements.earth[row])
        if not elements.earth[row]:
            axes.fill(np.real(outline), np.imag(outline), color=colour, alpha=0.08)
        _draw(axes, closed, label, color=colour, linestyle=":" if elements.earth[row] else "-")
        named.add(name)
        points += outline
    _draw(axes, [], "earth loops" if elements.earth.any() else None, color=ZONE_COLOURS[2], linestyle=":")
    return points


def _zone_name(elements: Elements, row: int) -> str:
    delay = f"{elements.t_s[row]:g} s" if math.isfinite(elements.t_s[row]) else "no trip"
    return f"zone {elements.zone[row]}{' reverse' * bool(elements.reverse[row])}, {delay}"


def _draw_memory(axes: Any, elements: Elements, settings: DistanceSettings, row: int) -> list[complex]:
    """The circles from -ZS to the reach, of the forward zones that act at once: by no delay, or by a scheme.

    An earth loop's source is (2 ZS1 + ZS0)/(3 (1 + k0)), which is exact where this end alone feeds the fault.
    """
    grid, points = settings.grid, []
    zs1_ohm, zs0_ohm = settings.quantities.zs1_ohm[row], settings.quantities.zs0_ohm[row]
    scheme = grid.relay_scheme[row]
    aided = scheme >= 0 and grid.relay_schemes.kind[scheme] != "differential"
    at_once = (elements.t_s == 0) | (elements.zone == (grid.relay_schemes.forward_zone[scheme] if aided else 0))
    for each in np.flatnonzero((elements.shape == MEMORY_MHO) & ~elements.reverse & at_once).tolist():
        earth, zone = bool(elements.earth[each]), elements.zone[each]
        source_ohm = (2 * zs1_ohm + zs0_ohm) / (3 * (1 + elements.k0[each])) if earth else zs1_ohm
        if np.isfinite(source_ohm):
            circle = _memory_circle(elements, each, source_ohm)
            style = {"linestyle": "-." if earth else "--", "linewidth": 0.7 if earth else 1.1}
            _draw(axes, circle, f"zone {zone} with memory{', earth' * earth}", color=ZONE_COLOURS[zone - 1], **style)
            # A weak source makes a circle that would dwarf the zones.
            points += circle[np.abs(circle) < 2 * elements.radius_ohm.max()].tolist()
    return points


def _memory_circle(elements: Elements, row: int, source_ohm: complex) -> Complexes:
    """NaN where a blinder cuts it off."""
    reach_ohm = elements.reach_ohm[row]
    centre, radius = (reach_ohm - source_ohm) / 2, (reach_ohm + source_ohm) / 2
    around = np.exp(1j * np.linspace(0, 2 * np.pi, 721))
    just_inside = centre + 0.999 * radius * around
    held = elements.holds(np.array(row), just_inside, just_inside + source_ohm)
    return np.where(held, centre + radius * around, np.nan)


def _draw_line(axes: Any, sections: list[SectionView]) -> list[complex]:
    """With the apparent impedances of those sections that infeed moves."""
    points: list[complex] = []
    for place, section in enumerate(sections):
        end_ohm = section.ends_ohm[1]
        _draw(axes, section.ends_ohm, None if place else "protected line", color="black", linewidth=2.5)
        if len(sections) > 1:
            _draw(axes, [end_ohm], None, color="black", marker="o", markerfacecolor="white", zorder=3)
            _name(axes, end_ohm, section.end_bus, -1)
        if not np.isclose(section.seen_ohm[-1], end_ohm, rtol=0.01):
            style = {"linestyle": "", "marker": _LEG_MARKERS[(place - 1) % len(_LEG_MARKERS)], "markersize": 7}
            _draw(axes, section.seen_ohm, f"{section.id}: faults as seen", color="black", **style)
            _name(axes, section.seen_ohm[-1], f"{section.end_bus} as seen", 1)
        points += [end_ohm, *section.seen_ohm[np.abs(section.seen_ohm) < 10 * abs(end_ohm)]]
    return points


def _draw_neighbours(axes: Any, explanation: Explanation, sections: list[SectionView]) -> None:
    """Where the line has several sections, they begin at different buses, and only their faults are drawn."""
    line_ohm = sections[0].ends_ohm[1]
    for place, each in enumerate(explanation.next_elements):
        colour = NEXT_COLOURS[place % len(NEXT_COLOURS)]
        if len(sections) == 1:
            _draw(axes, [line_ohm, line_ohm + each.z_ohm], None, color=colour, linewidth=1)
        label = f"{each.id}: faults as seen" if place < len(NEXT_COLOURS) else None
        _draw(axes, each.faults_ohm, label, color=colour, linestyle="", marker="o", markersize=3.5)


def _draw_load(axes: Any, elements: Elements, load_ohm: complex | None) -> None:
    if load_ohm is not None:
        wedge = _wedge(abs(load_ohm), float(np.angle(load_ohm)), float(np.angle(load_ohm)))
        _draw(axes, wedge, f"load, {abs(load_ohm):.1f} ohm", color=LOAD_COLOUR)
    for way, (sign, name) in enumerate(((1, "load blinder"), (-1, "load blinder for import"))):
        for row in np.flatnonzero(np.isfinite(elements.load_ohm[:, way]))[:1]:
            ohm = elements.load_ohm[row, way]
            wedge = sign * _wedge(ohm, elements.load_lag[row, way], elements.load_lead[row, way])
            _draw(axes, wedge, f"{name}, {ohm:.1f} ohm", color=LOAD_COLOUR, linewidth=0.8, linestyle=(0, (6, 3)))


def _wedge(ohm: float, lag: float, lead: float) -> Complexes:
    arc = ohm * np.exp(1j * np.linspace(-lead, lag, 31))
    return np.array([10 * arc[0], *arc, 10 * arc[-1]])


def _name(axes: Any, point: complex, text: str, side: int) -> None:
    """To the left of the point for a `side` of -1, and to the right for 1."""
    where = {"xytext": (9 * side, 0), "textcoords": "offset points", "ha": "left" if side > 0 else "right"}
    axes.annotate(printable(text), (point.real, point.imag), parse_math=False, va="center", **where)


def _draw(axes: Any, points: Any, label: str | None, **style: Any) -> None:
    axes.plot(np.real(points), np.imag(points), label=label and printable(label), **style)
