"""Every step that leads to one relay's settings, with its numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Complexes
from zonewatch.protection.distance.baseline import of_one_relay
from zonewatch.protection.distance.calculation import Calculation
from zonewatch.protection.distance.cautions import cautions
from zonewatch.protection.distance.compensation import k0_of, polar
from zonewatch.protection.distance.explain_tapped import rx, tapped_steps
from zonewatch.protection.distance.junctions import forward_reactance
from zonewatch.protection.distance.line_faults import LineFaults, Spots
from zonewatch.protection.distance.reach import RULES, Limit
from zonewatch.protection.distance.resistive import load_ohm
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.distance.stale import calculate_junctions, calculate_tapped
from zonewatch.protection.distance.tapped import TappedCalculation
from zonewatch.protection.distance.wording import relay_label
from zonewatch.protection.distance.zone_table import secondary_per_primary
from zonewatch.protection.layout import RelayStatus

_FAULT_PLACES = np.linspace(0, 1, 21)
_NO_SETTINGS = {
    RelayStatus.OPEN: "its line is open at its own end or at all others",
    RelayStatus.DEAD: "no source reaches its line",
    RelayStatus.BYPASSED: "closed switches join the two ends of its line",
    RelayStatus.NO_SOURCE: "no source stands behind it, so it carries no current for a fault at the far bus",
    RelayStatus.NO_BREAKER: "its line has no breaker there, as at a tap, so it has nothing to trip",
    RelayStatus.NO_BASE_KV: "its bus has no base kV",
}


@dataclass(frozen=True)
class NextElement:
    """A line or transformer at the far bus, and what the relay sees of three-phase faults there. Primary ohms."""

    id: str
    kind: str
    z_ohm: complex
    zone1_end: float
    """The share of it that its own zone 1 covers; 1 for a transformer."""
    seen_ohm: float
    """The least forward reactance from there on, with the present infeed."""
    worst_ohm: float
    without: str | None
    cap_ohm: float
    zone3_sees_far_bus: bool
    faults_ohm: list[complex]
    """At every 5% along a line, or at the far side of a transformer."""


@dataclass(frozen=True)
class Explanation:
    title: str
    steps: list[dict[str, str]]
    next_elements: list[NextElement]
    load_ohm: complex | None


def explain(settings: DistanceSettings, row: int) -> Explanation:
    layout, options = settings.layout, settings.options
    title = f"The {relay_label(settings, row)}"
    if not settings.ok[row]:
        why = _NO_SETTINGS[RelayStatus(settings.status[row])]
        return Explanation(title, [{"step": "Status", "text": f"It has no settings: {why}."}], [], None)
    load = float(load_ohm(layout, np.array([row]), options)[0])
    record = settings.record(row)
    difference = of_one_relay(settings.baseline, row)
    calculated = calculate_tapped(difference, options) or calculate_junctions(difference, options)
    if isinstance(calculated, TappedCalculation):
        reaches = tapped_steps(calculated, settings, record)
        next_elements = _next_to_tapped(calculated, difference.line_faults, float(layout.ohm[row]))
    else:
        reaches = {
            "Zone 1": f"X1 = {record['x1_ohm'] / record['line_ohm'].imag:.3g} XL = {record['x1_ohm']:.3f} ohm.",
            "Zone 2 by rule": _rule(calculated, settings, row),
            "Zone 2 as advised": _advised(settings, record),
            "Zone 3": f"X3 = {options.zone3_reach:g} times the larger of X2 and of XL plus the longest next line, "
            f"and at most {options.max_zone3_reach:g} XL: {record['x3_ohm']:.3f} ohm, after {record['t3_s']:g} s.",
        }
        next_elements = _next_elements(calculated, float(layout.ohm[row]))
    steps = {
        "Line": _line(settings, row, record),
        **({"Sections": _sections(record)} if len(record["sections"]) > 1 else {}),
        "Fault at the far bus": _fault(record),
        **reaches,
        **{f"Resistive reach, zone {zone + 1}": _resistive(calculated, settings, zone) for zone in range(3)},
        "Load": _load(settings, load, record),
        "Earth compensation": _compensation(settings, row, record),
        "Change from normal": _change(record),
    }
    if record["assumed"]:
        steps["Assumed"] = f"{'; '.join(settings.assumptions)}."
    if found := cautions(settings, row):
        steps["Cautions"] = " ".join(found)
    point = complex(load * np.exp(1j * np.radians(options.load_angle_deg))) if np.isfinite(load) else None
    listed = [{"step": step, "text": text} for step, text in steps.items()]
    return Explanation(title, listed, next_elements, point)


def _sections(record: dict[str, Any]) -> str:
    if not record["terminals"]:
        return f"{', '.join(record['sections'])}, with no other breaker. ZL is the way to the furthest point."
    return f"{', '.join(record['sections'])}. ZL is the way to {record['terminals'][0]}, the nearest other terminal."


def _line(settings: DistanceSettings, row: int, record: dict[str, Any]) -> str:
    layout, line = settings.layout, record["line_ohm"]
    text = (
        f"ZL = {rx(line)} ohm ({abs(line):.3f} at {np.angle(line, deg=True):.1f} degrees) and "
        f"Z0 = {rx(layout.line_z0[row] * layout.ohm[row])} ohm, at {layout.kv[row]:g} kV. All ohms here are primary"
    )
    ratio = secondary_per_primary(settings.grid.relays, np.array([row]))[0]
    return f"{text}; one is {ratio:.5g} secondary ohm." if np.isfinite(ratio) else f"{text}."


def _fault(record: dict[str, Any]) -> str:
    earth = "no source of earth-fault current" if np.isnan(record["zs0_ohm"]) else f"ZS0 = {rx(record['zs0_ohm'])} ohm"
    return (
        f"I3ph = {record['i3ph_ka']:.3f} kA, of which Ip-n = {record['ipn_ka']:.3f} kA flows in the line. Behind the "
        f"relay: ZS1 = {rx(record['zs1_ohm'])} ohm, which is {record['sir']:.2f} times the line, and {earth}."
    )


def _rule(calculated: Calculation, settings: DistanceSettings, row: int) -> str:
    by_rule, junctions, options, ohm = (
        calculated.reach.by_rule,
        calculated.junctions,
        settings.options,
        settings.layout.ohm[row],
    )
    rule, shortest = RULES[by_rule.rule[0]], by_rule.shortest[0]
    result = f"X2 = {calculated.quantities.x2_rule_ohm[0]:.3f} ohm."
    plain, a = f"Z2 = {options.min_zone2_reach:g} ZL", f"ZL + {options.next_line_reach:g} Zsh"
    if shortest < 0:
        return f"Rule radial, as there is no next line: {plain}, so {result}"
    b = f"{options.zone1_reach:g} (ZL + {options.zone1_reach:g} Zsh)"
    with_infeed = (
        f"= {rx(by_rule.zp[0] * ohm)} ohm is the longer one that fits. The infeed |I3ph - Ish-n| / |Ip-n| is "
        f"{by_rule.infeed[0]:.3f}, and Z2 = ZL + (Zp - ZL) times that"
    )
    why = {
        "radial": f"I3ph is within {options.radial_within:.0%} of Ip-n, hence {plain}",
        "short_next": f"Zsh is at most {options.short_next:g} ZL, hence Z2 = {a}",
        "A": f"Zp = {a} {with_infeed}",
        "B": f"Zp = {b} {with_infeed}",
        "C": f"neither {a} nor {b} fits between the line and the end of the next zone 1, hence {plain}",
    }[rule]
    return (
        f"The shortest next line is {settings.layout.name(junctions.end[shortest])}: Zsh = "
        f"{rx(junctions.length[shortest] * ohm)} ohm, with Ish-n = {calculated.quantities.ishn_ka[0]:.3f} kA. "
        f"Rule {rule}: {why}, so {result}"
    )


def _advised(settings: DistanceSettings, record: dict[str, Any]) -> str:
    options = settings.options
    element = f"{record['limit_element']}" + (f" with {record['limit_outage']} out" if record["limit_outage"] else "")
    why = {
        Limit.RULE: "the rule's reach breaks no cap",
        Limit.PARALLEL_TRANSFORMERS: f"it is held at {options.transformer_reach:.0%} of the transformers in parallel",
        Limit.NEXT_LINE: f"it is capped by the end of zone 1 on {element}",
        Limit.TRANSFORMER: f"it is capped by the far side of {element}",
        Limit.MOST: f"it is capped at {options.max_zone2_reach:g} XL",
        Limit.LEAST: f"it is raised to {options.min_zone2_reach:g} XL to cover the line",
    }[Limit[record["limit"].upper()]]
    graded = f" That breaks the cap of {element}, so it is graded by time." if record["graded_by_time"] else ""
    return f'X2 = {record["x2_ohm"]:.3f} ohm: {why} (infeed "{options.infeed}").{graded} t2 = {record["t2_s"]:g} s.'


def _resistive(calculated: Calculation | TappedCalculation, settings: DistanceSettings, zone: int) -> str:
    each, options, x = calculated.resistive, settings.options, calculated.zones.x_ohm[0, zone]
    max_pp, max_pe = options.max_rpp_over_x * x, options.max_rpe_over_x * x
    arc_pp, arc_pe = (
        f"{'at least ' if arc[0, zone] >= most else ''}{arc[0, zone]:.2f}"
        for arc, most in ((each.arc_pp_ohm, max_pp), (each.arc_pe_ohm, max_pe))
    )
    earth = "no earth-fault source" if np.isnan(calculated.quantities.zs0_ohm[0]) else f"{arc_pe} ohm to earth"
    return (
        f"The arc has {arc_pp} ohm between phases and {earth}, and F = {each.infeed[0, zone]:.2f}. "
        f"Rpp = {each.rpp_ohm[0, zone]:.3f} ohm (at most {max_pp:.2f}) and, with the tower, "
        f"Rpe = {each.rpe_ohm[0, zone]:.3f} ohm (at most {max_pe:.2f})."
    )


def _load(settings: DistanceSettings, load: float, record: dict[str, Any]) -> str:
    options = settings.options
    if np.isinf(load):
        return "The line has no rating, so load has not been checked."
    effect = "It narrows Rpp." if "load_limited" in record["flags"] else "It lies outside the phase zones."
    return (
        f"{options.load_over_rating:.0%} of the rating at {options.load_voltage_pu:g} pu is {load:.2f} ohm at "
        f"{options.load_angle_deg:g} degrees. {effect}"
    )


def _compensation(settings: DistanceSettings, row: int, record: dict[str, Any]) -> str:
    text = f"k0 = {polar(record['k0'])}, and KN = {record['kn']:.3f}"
    if not record["parallel"]:
        return f"{text}."
    layout, couplings = settings.layout, settings.grid.couplings
    z1, sections = layout.line_z1[row], layout.sections(row)
    on_a, on_b = np.isin(couplings.branch_a, sections), np.isin(couplings.branch_b, sections)
    other = np.where(on_a, couplings.branch_b, couplings.branch_a)
    mutuals = ", ".join(
        f"{abs(complex(couplings.rm_pu[each], couplings.xm_pu[each]) / (3 * z1)):.3f} with "
        f"{settings.grid.branches.id[other[each]]}"
        for each in np.flatnonzero(on_a | on_b)
    )
    return (
        f"{text}, with the coupled circuit {record['parallel'].replace('_', ' ')}. The line alone has k0 = "
        f"{polar(k0_of(layout.line_z1, layout.line_z0)[row])}, and the mutual factor |Zm/(3 Z1)| is {mutuals}."
    )


def _change(record: dict[str, Any]) -> str:
    if np.isnan(record["change_pct"]["x2_ohm"]):
        return f"It has no settings in the normal topology: band {record['band']}."
    changes = ", ".join(
        f"{name.removesuffix('_ohm').capitalize()} {pct:+.1f}%" for name, pct in record["change_pct"].items()
    )
    return f"{changes}: band {record['band']}."


def _next_to_tapped(calculated: TappedCalculation, faults: LineFaults, ohm: float) -> list[NextElement]:
    layout, onto, seen, elements = faults.layout, calculated.survey.next, calculated.seen, []
    for row, end in enumerate(onto.end.tolist()):
        if layout.is_line[end]:
            path = faults.paths.of(end)
            legs = Spots.at_far_ends(path.way_to(path.nearest))
            spots = legs.take(np.repeat(np.arange(len(legs)), len(_FAULT_PLACES))).at(np.tile(_FAULT_PLACES, len(legs)))
        else:
            spots = Spots.behind(onto.end[[row]])
        faults_ohm = faults.measured(calculated.survey.starts.repeat(len(spots)), spots).phase * ohm
        element = NextElement(
            id=layout.name(end),
            kind="line" if layout.is_line[end] else "transformer",
            z_ohm=complex(layout.length[end] * ohm),
            zone1_end=float(seen.zone1_x[row] / layout.length[end].imag),
            seen_ohm=float(seen.present[row] * ohm),
            worst_ohm=float(seen.worst[row] * ohm),
            without=None,
            cap_ohm=float(calculated.caps[row] * ohm),
            zone3_sees_far_bus=bool(0 < faults_ohm[-1].imag <= calculated.zones.x_ohm[0, 2]),
            faults_ohm=faults_ohm.tolist(),
        )
        elements.append(element)
    return sorted(elements, key=lambda element: element.cap_ohm)


def _next_elements(calculated: Calculation, ohm: float) -> list[NextElement]:
    junctions, caps = calculated.junctions, calculated.reach.caps
    pairs, layout = junctions.pairs, junctions.layout
    seen: Complexes = np.column_stack([junctions.seen(pairs, np.full(len(pairs), m)) for m in _FAULT_PLACES]) * ohm
    backed_up = (forward_reactance(seen[:, -1]) <= calculated.zones.x_ohm[0, 2]) & ~junctions.leads_back(pairs)
    elements = [
        NextElement(
            id=layout.name(junctions.end[f]),
            kind="line" if junctions.is_line[f] else "transformer",
            z_ohm=complex(junctions.length[f] * ohm),
            zone1_end=float(caps.m[pair]),
            seen_ohm=float(caps.present[pair] * ohm),
            worst_ohm=float(caps.worst[pair] * ohm),
            without=layout.name(junctions.end[caps.out[pair]]) if caps.out[pair] >= 0 else None,
            cap_ohm=float(caps.x2[pair] * ohm),
            zone3_sees_far_bus=bool(backed_up[pair]),
            faults_ohm=seen[pair, 0 if junctions.is_line[f] else -1 :].tolist(),
        )
        for pair, f in enumerate(pairs.f.tolist())
    ]
    return sorted(elements, key=lambda element: element.cap_ohm)
