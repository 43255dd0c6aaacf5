"""The steps that lead to the reaches of one relay on a tapped line, with their numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.tapped import LineSurvey, TappedCalculation
from zonewatch.protection.layout import RelayLayout


def rx(value: complex) -> str:
    """An impedance as R + jX."""
    return f"{value.real:.3f} {'-' if value.imag < 0 else '+'} j{abs(value.imag):.3f}"


def tapped_steps(calculated: TappedCalculation, settings: DistanceSettings, record: dict[str, Any]) -> dict[str, str]:
    layout, options, survey = settings.layout, settings.options, calculated.survey
    ohm, points = float(layout.ohm[calculated.relays[0]]), survey.points
    shown = points.is_leaf | points.bounds_zone1
    shown[calculated.zone2_point] = True
    steps = {
        f"Fault at {_place(layout, survey, point)}": _seen(layout, survey, point, ohm)
        for point in np.flatnonzero(shown).tolist()
    }

    share, bound = survey.zone1_share[0], survey.zone1_point[0]
    to = _place(layout, survey, bound) if bound >= 0 else "the furthest point"
    steps["Zone 1"] = (
        f"X1 = {share:.3g} of the {record['x1_ohm'] / share:.3f} ohm to {to} = {record['x1_ohm']:.3f} ohm. "
        "Infeed does not lengthen that, but outfeed shortens it."
    )
    furthest = calculated.zone2_point[0]
    steps["Zone 2 by rule"] = (
        f"Rule tapped: {options.min_zone2_reach:g} times the largest apparent reactance, which is "
        f"{calculated.cover_x[furthest] * ohm:.3f} ohm to {_place(layout, survey, furthest)}, "
        f"so X2 = {record['x2_rule_ohm']:.3f} ohm."
    )
    most = f"{options.max_zone3_reach:g} times the longest way along the line"
    why = f"it is capped at {most}" if record["limit"] == "most" else "no less covers the line"
    counted = "the present infeed" if options.infeed == "present" else "no infeed"
    graded = f"That breaks the cap of {record['limit_element']}, so it is graded by time"
    steps["Zone 2 as advised"] = (
        f"X2 = {record['x2_ohm']:.3f} ohm: {why}. {graded if record['graded_by_time'] else 'That breaks no cap'} "
        f"(caps count on {counted}). t2 = {record['t2_s']:g} s."
    )
    steps["Zone 3"] = (
        f"X3 = {options.zone3_reach:g} times the larger of X2 and of the longest way to the end of a next line, "
        f"and at most {most}: {record['x3_ohm']:.3f} ohm, after {record['t3_s']:g} s."
    )
    return steps


def _place(layout: RelayLayout, survey: LineSurvey, point: int) -> str:
    points, end = survey.points, survey.points.end[point]
    if not points.on_line[point]:
        return f"the far side of {layout.name(end)}"
    if points.is_open[point]:
        return f"the open end of {layout.name(end)}"
    return layout.grid.bus_label(layout.section_far_bus[end])


def _seen(layout: RelayLayout, survey: LineSurvey, point: int, ohm: float) -> str:
    way = f"The way there is {rx(survey.points.z[point] * ohm)} ohm"
    seen, earth = survey.measured.phase[point], survey.measured.earth(survey.k0)[point]
    if not seen.imag > 0:
        return f"{way}. The relay carries no forward current until another terminal has opened, and then sees that."
    to_earth = f" and {rx(earth * ohm)} ohm to earth" if earth.imag > 0 else ""
    text = f"{way}. The relay sees {rx(seen * ohm)} ohm between phases{to_earth}."
    first = layout.z[survey.starts[0]]
    if survey.points.end[point] == survey.starts[0]:
        return text
    rest = survey.points.z[point] - first
    return (
        f"{text} That is {rx(first * ohm)} ohm to the first tap, and the {rx(rest * ohm)} ohm "
        f"beyond it times {abs((seen - first) / rest):.3f} for the current that joins or leaves."
    )
