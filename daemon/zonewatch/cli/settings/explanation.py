"""zonewatch settings --explain: the steps for one relay, and its R-X plot."""

from __future__ import annotations

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.inputs.errors import InputError, import_extra
from zonewatch.inputs.printable import printable
from zonewatch.protection.distance.explain import Explanation, explain
from zonewatch.protection.distance.settings import DistanceSettings

ZONE_COLOURS = ("#1b7f4b", "#2c66b0", "#8a8a8a")
NEXT_COLOURS = ("#c4622d", "#8e4fa8", "#a88b1b", "#1d9aa3", "#b03a62", "#6b5a48")
LOAD_COLOUR = "#b5402f"


def show_explanation(settings: DistanceSettings, row: int, plot_file: Path | None, as_json: bool) -> None:
    explanation = explain(settings, row)
    if plot_file:
        if not settings.ok[row]:
            raise InputError(f"there is nothing to plot. {explanation.title}: {explanation.steps[0]['text']}")
        _plot(settings, row, explanation, plot_file)
    if as_json:
        details = {"relays": [settings.record(row)], "assumptions": settings.assumptions}
        print_json(details | {"explanation": asdict(explanation)})
        return
    say(explanation.title, "bold")
    for step in explanation.steps:
        say()
        say(step["step"], "bold")
        for line in textwrap.wrap(step["text"], 100, break_on_hyphens=False):
            say(f"  {line}")
    if explanation.next_elements:
        say()
        print_table(
            ["element", "kind", "X", "from %:.0f", "seen", "at worst", "without", "cap on X2", "zone 3 sees its end"],
            (
                [
                    *(each.id, each.kind, each.z_ohm.imag, 100 * each.zone1_end),
                    *(each.seen_ohm, each.worst_ohm, each.without, each.cap_ohm, each.zone3_sees_far_bus),
                ]
                for each in explanation.next_elements
            ),
            "The least reactance seen for faults beyond the far bus (- is behind the relay, or unseen)",
        )


def _plot(settings: DistanceSettings, row: int, explanation: Explanation, path: Path) -> None:
    figure = import_extra("matplotlib.figure", "plots").Figure((9.5, 7), layout="constrained")
    axes, zones, line = figure.subplots(), settings.zones, settings.layout.line_ohm[row]
    corners: list[complex] = []
    for zone, colour in enumerate(ZONE_COLOURS, start=1):
        phase, earth = zones.polygon(row, zone), zones.polygon(row, zone, earth=True)
        axes.fill(np.real(phase), np.imag(phase), color=colour, alpha=0.08)
        _draw(axes, [*phase, 0], f"zone {zone}, {zones.t_s[row, zone - 1]:g} s", color=colour)
        _draw(axes, [*earth, 0], "earth loops" if zone == 3 else None, color=colour, linestyle=":")
        corners += phase + earth
    _draw(axes, [0, line], "protected line", color="black", linewidth=2.5)
    for place, each in enumerate(explanation.next_elements):
        colour = NEXT_COLOURS[place % len(NEXT_COLOURS)]
        _draw(axes, [line, line + each.z_ohm], None, color=colour, linewidth=1)
        label = f"{each.id}: faults as seen" if place < len(NEXT_COLOURS) else None
        _draw(axes, each.faults_ohm, label, color=colour, linestyle="", marker="o", markersize=3.5)
    if (load := explanation.load_ohm) is not None:
        arc = abs(load) * np.exp(1j * np.linspace(-1, 1, 31) * np.angle(load))
        _draw(axes, [10 * arc[0], *arc, 10 * arc[-1]], f"load, {abs(load):.1f} ohm", color=LOAD_COLOUR)
        corners += [load] if abs(load) < 3 * max(map(abs, corners)) else []
    room = 0.15 * max(map(abs, corners))
    axes.set_xlim(np.real(corners).min() - room, np.real(corners).max() + room)
    axes.set_ylim(np.imag(corners).min() - room, np.imag(corners).max() + room)
    axes.set(xlabel="R, primary ohm", ylabel="X, primary ohm", aspect="equal")
    axes.set_title(printable(explanation.title), parse_math=False)
    axes.grid(alpha=0.3)
    for text in figure.legend(loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=110)


def _draw(axes: Any, points: list[complex], label: str | None, **style: Any) -> None:
    axes.plot(np.real(points), np.imag(points), label=label and printable(label), **style)
