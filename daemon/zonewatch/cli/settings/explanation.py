"""zonewatch settings --explain: the steps for one relay, and its R-X plot."""

from __future__ import annotations

import textwrap
from dataclasses import asdict
from pathlib import Path

from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.cli.settings.plot import plot_relay
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.explain import explain
from zonewatch.protection.distance.settings import DistanceSettings


def show_explanation(settings: DistanceSettings, row: int, plot_file: Path | None, as_json: bool) -> None:
    explanation = explain(settings, row)
    if plot_file:
        if not settings.ok[row]:
            raise InputError(f"there is nothing to plot. {explanation.title}: {explanation.steps[0]['text']}")
        plot_relay(settings, row, explanation, plot_file)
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
