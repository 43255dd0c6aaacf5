"""The plot of time against distance."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from zonewatch.cli.coordination.wording import AIDED, path_title
from zonewatch.inputs.errors import import_extra
from zonewatch.inputs.printable import printable

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31")
_BANDS = {
    "slow": ("#f0e442", "slow"),
    "wrong_trip": ("#d55e00", "a wrong trip"),
    "uncleared": ("#555555", "never cleared"),
}
_NEAR_SHARE = 0.12
_MOST_OVER_CLEARING = 3.0
"""An inverse curve rises without bound, so the time axis ends at this many times the longest clearing."""


def time_distance_figure(path: dict[str, Any]) -> Any:
    """One panel for each direction. A relay that looks both ways is drawn in each, ahead of itself."""
    path = _with_gaps(path)
    figure = import_extra("matplotlib.figure", "plots").Figure((12, 7.5), dpi=110, layout="constrained")
    figure.suptitle(printable(path_title(path), 110), fontweight="bold", parse_math=False)
    distance = np.array([fault["distance"] for fault in path["faults"]])
    cleared_s = _finite([fault["cleared_s"] or np.inf for fault in path["faults"]])
    on_bus = [fault["position"] is None for fault in path["faults"]]
    longest_s = np.nanmax([0.5, *cleared_s])
    slowest_s = np.nanmax([longest_s, *(time for relay in path["relays"] for time in _finite(relay["operating_s"]))])
    names = [printable(bus["name"] or bus["id"], 20) + " (tap)" * bus["tap"] for bus in path["buses"]]
    at_buses = [bus["distance"] for bus in path["buses"]]

    panels = figure.subplots(2, 1, sharex=True, sharey=True)
    for panel, looks, towards in zip(panels, ("forward", "backward"), (names[-1], names[0]), strict=True):
        entries = _draw_relays(panel, path, looks, distance)
        entries.append((panel.plot(distance, cleared_s, "k--_", linewidth=1, markevery=on_bus)[0], "fault cleared"))
        entries += _draw_problems(panel, path, distance)
        legend = panel.legend(*zip(*entries, strict=True), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        for at in at_buses:
            panel.axvline(at, color="#999999", linewidth=0.8, zorder=0)
        panel.secondary_xaxis("top").set_xticks(at_buses, _staggered(names, at_buses), parse_math=False)
        panel.set_title(f"Relays that look towards {towards}", loc="left", parse_math=False)
        panel.set(ylabel="Time, s", ylim=(0, 1.08 * min(slowest_s, _MOST_OVER_CLEARING * longest_s)))
    panels[1].set_xlabel("Distance, km" if path["unit"] == "km" else "Reactance at the path's highest voltage, ohm")
    key = "Lines: operating time before any breaker opens. Dots: when the relay really trips."
    if any(stage in AIDED for relay in path["relays"] for stage in relay["stage"]):
        key += " Broad: by teleprotection or differential."
    if any(relay["main"] == 2 for relay in path["relays"]):
        key += " Dotted: Main 2."
    figure.supxlabel(key, size=10)
    return figure


def _with_gaps(path: dict[str, Any]) -> dict[str, Any]:
    """With an empty fault at each end of every branch that is not faulted, so that nothing is drawn across it."""
    faulted = {fault["element"] for fault in path["faults"] if fault["where"] == "line"}
    distance = [fault["distance"] for fault in path["faults"]]
    at: list[float] = []
    for branch, (near, far) in zip(path["branches"], pairwise(bus["distance"] for bus in path["buses"]), strict=True):
        if branch not in faulted:
            at += [near + (far - near) * share for share in (0.02, 0.98)]
    order = np.argsort([*distance, *at], kind="stable")

    def merged(values: list[Any], gaps: list[Any]) -> list[Any]:
        both = [*values, *gaps]
        return [both[row] for row in order]

    empty = [{"distance": each, "position": None, "cleared_s": np.inf, "outcome": ""} for each in at]
    relays = [
        relay | {key: merged(relay[key], [np.inf] * len(at)) for key in ("operating_s", "trip_s", "stage")}
        for relay in path["relays"]
    ]
    return path | {"faults": merged(path["faults"], empty), "relays": relays}


def _draw_relays(panel: Any, path: dict[str, Any], looks: str, distance: Any) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    dots = [fault["position"] is None or round(100 * fault["position"]) % 5 == 0 for fault in path["faults"]]
    for relay in path["relays"]:
        if relay["looks"] not in (looks, "both"):
            continue
        ahead = distance >= relay["distance"] if looks == "forward" else distance <= relay["distance"]
        shown = np.where(ahead | (relay["looks"] != "both"), 1.0, np.nan)
        colour = _COLOURS[len(entries) % len(_COLOURS)]
        (line,) = panel.plot(
            distance, _finite(relay["operating_s"]) * shown, ":" if relay["main"] == 2 else "-", color=colour
        )
        if any(aided := [stage in AIDED for stage in relay["stage"]]):
            aided_s = np.where(aided, _finite(relay["operating_s"]), np.nan) * shown
            panel.plot(distance, aided_s, color=colour, linewidth=6, alpha=0.3, solid_capstyle="butt")
        panel.plot(distance, _finite(relay["trip_s"]) * shown, "o", color=colour, markersize=3.5, markevery=dots)
        entries.append((line, printable(relay["relay"], 28)))
    return entries


def _draw_problems(panel: Any, path: dict[str, Any], distance: Any) -> list[tuple[Any, str]]:
    """Each fault's band reaches halfway to its neighbours."""
    outcomes = np.array([fault["outcome"] for fault in path["faults"]])
    edges = np.concatenate([distance[:1], (distance[1:] + distance[:-1]) / 2, distance[-1:]])
    entries = []
    for outcome, (colour, label) in _BANDS.items():
        runs = np.flatnonzero(np.diff(outcomes == outcome, prepend=False, append=False)).reshape(-1, 2)
        bands = [panel.axvspan(*edges[run], color=colour, alpha=0.3, linewidth=1, zorder=0) for run in runs]
        entries += [(band, label) for band in bands[:1]]
    return entries


def _staggered(names: list[str], at_buses: list[float]) -> list[str]:
    """A name that is near the one before it goes a line higher, up to three lines."""
    labels, height = names[:1], 0
    for name, (before, at) in zip(names[1:], pairwise(at_buses), strict=True):
        height = (height + 1) % 3 if at - before < _NEAR_SHARE * at_buses[-1] else 0
        labels.append(name + "\n" * height)
    return labels


def _finite(times_s: list[float]) -> Any:
    return np.where(np.isfinite(times_s), times_s, np.nan)
