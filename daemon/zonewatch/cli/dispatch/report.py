"""The results of `dispatch`, as tables, as a comparison and as a plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.cli.common.output import print_notes, print_rows, print_table, say
from zonewatch.inputs.errors import import_extra
from zonewatch.inputs.listing import counted
from zonewatch.inputs.printable import printable
from zonewatch.security.dispatch.result import Dispatch
from zonewatch.security.dispatch.wording import Record

_NAMES = {"base": "I base", "preventive": "II preventive", "corrective": "III corrective"}
_COLOURS = {"base": "#8a94a0", "preventive": "#b5402f", "corrective": "#3b6ea5"}
_MOVES = {"id": "Unit", "name": "Name", "from_mw": "From MW", "p_mw": "To MW", "change_mw": "Change MW:+.2f"}
_LIMITS = {"element": "Element", "contingency": "After outage", "value": "Value", "limit": "Limit", "unit": "Unit"}
_VOLTAGES = _LIMITS | {"element": "Bus", "value": "Value:.4f", "limit": "Limit:.4f"}
_PANELS = {
    "deviation_mw": "Moved now, MW",
    "shed_mw": "Shed now, MW",
    "planned_shed_mw": "Shed by a plan, MW",
    "cost": "Cost per hour",
}
_UNITS_DRAWN = 16
_MOVES_SHOWN = 8


def report(result: Dispatch, every: bool) -> None:
    figures = f"{result.deviation_mw:,.2f} MW moved, {result.shed_mw:,.2f} MW shed"
    if result.cost is not None:
        figures += f", cost {result.cost:,.2f} per hour (now {result.present_cost:,.2f})"
    say(f"Strategy {_NAMES[result.strategy]}, least {result.objective}: {result.status} in DC. {figures}.", "bold")
    say(result.text, _style(result))
    if result.status != "incomplete":
        named = any(move["name"] for move in result.moves)
        print_rows("Move now", {k: v for k, v in _MOVES.items() if named or k != "name"}, result.moves, every)
        print_rows("Shed now", {"id": "Load", "at": "At", "shed_mw": "Shed MW"}, result.shed, every)
        plans = [plan | {"then": _in_brief(plan, every)} for plan in result.plans]
        headings = {"contingency": "Outage", "deviation_mw": "Moved MW", "shed_mw": "Shed MW", "then": "Then, in MW"}
        print_rows("Plans, each for when its outage happens", headings, plans, every)
        print_rows("Violated at the present dispatch, and relieved", _LIMITS, result.relieves, every)
        print_rows("Still beyond their limits", _LIMITS | {"excess_mw": "Excess MW"}, result.remaining, every)
        print_rows("Overloaded in AC", _LIMITS, list(result.ac.overloads), every)
        title = "Voltages out of limits in AC, which redispatch does not treat"
        print_rows(title, _VOLTAGES, list(result.ac.voltages), every)
    say()
    say(_ac_line(result), _style(result))
    print_notes([*result.notes, *(f"in AC, {note}" for note in result.ac.notes)])


def _in_brief(plan: Record, every: bool) -> str:
    count = len(plan["moves"]) + len(plan["shed"])
    max_shown = count if every else _MOVES_SHOWN
    parts = [f"shed {load['shed_mw']:.2f} at {load['at']}" for load in plan["shed"][:max_shown]]
    moves = plan["moves"][: max_shown - len(parts)]
    parts += [f"{move['name'] or move['id']} {move['change_mw']:+.2f}" for move in moves]
    return ", ".join(parts) + (f" and {count - max_shown} more (--all)" if count > max_shown else "")


def _style(result: Dispatch) -> str:
    return "red" if result.status != "secure" else "green" if result.ac.verdict == "agrees" else "yellow"


def _ac_line(result: Dispatch) -> str:
    ac = result.ac
    if ac.verdict == "unchecked":
        return "Not checked in AC."
    outages = counted(result.outage_count, "outage")
    line = f"AC check of the dispatch and {ac.checked_outages} of {outages}: {ac.verdict}"
    if ac.rounds:
        line += f", after {counted(ac.rounds, 'round')} of tighter limits"
    if ac.unsolved:
        line += f"; no solution for {', '.join(name or 'the dispatch itself' for name in ac.unsolved)}"
    hint = ac.verdict == "disagrees" and result.status == "secure" and not ac.rounds
    return line + (". --ac tighten lowers the limits until it agrees, where active power can do that." if hint else ".")


def comparison(results: Sequence[Dispatch]) -> Record:
    """The saving is that of III over II; it is null unless both are secure."""
    _, preventive, corrective = results
    comparable = preventive.status == corrective.status == "secure"
    saving: dict[str, float | None] = {}
    for name in "cost", "deviation_mw", "shed_mw":
        one, other = getattr(preventive, name), getattr(corrective, name)
        saving[name] = one - other if comparable and one is not None else None
    return {"strategies": [result.record() for result in results], "saving": saving}


def report_comparison(results: Sequence[Dispatch], every: bool) -> None:
    headings = ["Strategy", "In DC", "In AC", "Moved MW", "Shed MW", "Cost per hour", "Plans", "Most shed by a plan MW"]
    rows = [
        [_NAMES[r.strategy], r.status, r.ac.verdict, r.deviation_mw, r.shed_mw, r.cost, len(r.plans), r.planned_shed_mw]
        for r in results
    ]
    title = f"Least {results[0].objective}; II and III against {counted(results[1].outage_count, 'outage')}"
    print_table(headings, rows, title)
    say()
    say(_saving(results), "bold")
    outputs = {"id": "Unit", "from_mw": "Now MW"} | {strategy: f"{name} MW" for strategy, name in _NAMES.items()}
    print_rows("Units that move", outputs, _outputs(results), every)
    if notes := list(dict.fromkeys(note for result in results for note in result.notes)):
        say()
        print_notes(notes)


def _saving(results: Sequence[Dispatch]) -> str:
    saving, preventive = comparison(results)["saving"], results[1]
    if saving["deviation_mw"] is None:
        return "II and III are not both secure, so no saving is given."
    parts = [f"{saving['deviation_mw']:,.2f} MW of movement"]
    if abs(saving["shed_mw"]) >= 0.005:
        parts.append(f"{saving['shed_mw']:,.2f} MW of shedding now")
    elif saving["cost"] is not None and preventive.cost:
        parts.append(f"{saving['cost']:,.2f} per hour ({100 * saving['cost'] / abs(preventive.cost):.1f}%)")
    later_mw = results[2].planned_shed_mw
    later = f", but a plan sheds up to {later_mw:,.2f} MW" if later_mw >= 0.005 else ""
    return f"III saves {' and '.join(parts)} over II{later}."


def _outputs(results: Sequence[Dispatch]) -> list[Record]:
    """One row for each unit that any result moves, with its output in each; those that move most come first."""
    rows = [
        units[0]
        | {result.strategy: unit["p_mw"] for result, unit in zip(results, units, strict=True)}
        | {"most": max_shown}
        for units in zip(*(result.generators for result in results), strict=True)
        if (max_shown := max(abs(unit["change_mw"]) for unit in units)) >= 0.005
    ]
    return sorted(rows, key=lambda row: -row["most"])


def plot(results: Sequence[Dispatch], grid_name: str, path: Path) -> None:
    figure = import_extra("matplotlib.figure", "plots").Figure((13, 4.6), layout="constrained")
    shown = (name for name in _PANELS if name == "deviation_mw" or any(getattr(r, name) for r in results))
    panels = {name: _PANELS[name] for name in shown}
    units, *others = figure.subplots(1, 1 + len(panels), width_ratios=[3, *[1] * len(panels)])
    title = f"Redispatch of {printable(grid_name, 60)}" + (f"\n{_saving(results)}" if len(results) > 1 else "")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    _draw_units(units, results)
    for panel, (name, heading) in zip(others, panels.items(), strict=True):
        labels, colours = [_NAMES[r.strategy].split()[0] for r in results], [_COLOURS[r.strategy] for r in results]
        panel.bar_label(panel.bar(labels, [getattr(r, name) for r in results], color=colours), fmt="{:,.1f}")
        panel.set(title=heading, yticks=[])
        panel.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _draw_units(panel: Any, results: Sequence[Dispatch]) -> None:
    rows, width = _outputs(results)[:_UNITS_DRAWN], 0.8 / len(results)
    for place, result in enumerate(results):
        label = _NAMES[result.strategy] + ("" if result.status == "secure" else f" ({result.status})")
        changes = [row[result.strategy] - row["from_mw"] for row in rows]
        at = np.arange(len(rows)) + (place + 0.5) * width - 0.4
        panel.bar(at, changes, width, label=label, color=_COLOURS[result.strategy])
    names = [printable(row["name"] or row["id"], 16) for row in rows]
    panel.set_xticks(range(len(rows)), names, rotation=45 * (len(rows) > 7), parse_math=False)
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set(title="Change of each unit, MW" if rows else "No unit moves")
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)
