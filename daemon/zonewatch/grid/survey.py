"""Notes on a valid grid, for `check`: what the studies will assume, leave out or find odd."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from zonewatch.grid.arrays import Bools, Texts
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.listing import some

# Beyond these, ohms have more likely been typed as per unit, or kilowatts as megawatts.
MAX_LIKELY_LINE_PU = 10.0
LIKELY_SET_POINTS_PU = (0.8, 1.2)
MAX_LIKELY_IMBALANCE = 0.25
# Beyond these, a number is more likely in percent, in ohms, or off by a factor of 1000.
LIKELY_X0_OVER_X1 = (0.2, 10.0)
MAX_LIKELY_ZONE_S = 8.0
MAX_LIKELY_SOURCE_PU = 2.0
MAX_LIKELY_LIMIT_PU = 2.0
MAX_LIKELY_KV = 1500.0
LIKELY_VT_OVER_BASE = (0.4, 1.5)

_Finding = tuple[Literal["assumed", "ignored", "warning"], Bools, str]


def counts(grid: Grid) -> dict[str, int]:
    """As a model's owner counts: busbars apart from nodes, and a three-winding transformer as one branch."""
    three_winding, lines = grid.branches.transformer, grid.lines
    return {
        "buses": int(np.sum(grid.buses.kind == "bus")),
        "branches": int(np.sum(three_winding == "")) + len(set(three_winding.tolist()) - {""}),
        "generators": int(grid.generators.is_source.sum()),
        "relays": len(grid.relays),
        "multi_section_lines": int(np.sum(np.bincount(lines.line_of) > 1)),
        "tees": int(np.sum(np.bincount(np.tile(lines.line_of, 2), lines.has_breaker) > 2)),
        "loads": len(grid.loads),
        "switches": len(grid.switches),
        "nodes": int(np.sum(grid.buses.kind == "node")),
        "star_points": int(np.sum(grid.buses.kind == "star")),
        "contingencies": len(set(grid.contingencies.contingency.tolist())),
    }


def survey(snapshot: Snapshot) -> list[Note]:
    """The readers' notes and ours: warnings first, then what is assumed, then what is ignored."""
    grid, topology = snapshot.grid, snapshot.topology
    notes = [*grid.notes, *_islands(topology), *_balance(snapshot), *_contingencies(grid)]
    for ids, what, findings in (
        (grid.buses.id, "buses", _buses(grid, topology)),
        (grid.branches.id, "branches", _branches(grid)),
        (grid.breakers.id[: 2 * len(grid.branches)], "branch ends", _line_ends(grid)),
        (grid.generators.id, "generators", _generators(grid)),
        (grid.switches.id, "switches", _switches(grid)),
        (grid.relays.id, "relays", _relays(grid)),
    ):
        notes += (Note(kind, f"{text} ({_which(ids, rows, what)})") for kind, rows, text in findings if rows.any())
    for name in ("buses", "branches", "generators", "loads", "shunts", "switches"):
        if marked := [text for text in getattr(grid, name).id.tolist() if text.startswith("#")]:
            notes.append(Note("warning", f"in use, as a comment needs a blank after its #: {name} {some(marked)}"))
    return sorted(notes, key=lambda note: ("warning", "assumed", "ignored").index(note.kind))


def _which(ids: Texts, rows: Bools, what: str) -> str:
    if rows.all() and len(ids) > 1:
        return f"all {len(ids)} {what}"
    return f"{rows.sum()} of {len(ids)} {what}: {some(ids[rows].tolist())}"


def _islands(topology: Topology) -> Iterator[Note]:
    ids = topology.grid.buses.id
    if not len(topology.reference_bus):
        yield Note("warning", "no generator is in service, so the whole grid is dead")
    elif len(topology.reference_bus) > 1:
        references = some(ids[topology.reference_bus].tolist())
        text = f"{len(topology.reference_bus)} islands, each solved by itself, around buses {references}"
        yield Note("warning", text)
    if len(chosen := topology.chosen_references):
        text = "no reference bus has a generator in service, so the largest generator's is chosen: bus "
        yield Note("assumed", text + some(ids[chosen].tolist()))


def _balance(snapshot: Snapshot) -> Iterator[Note]:
    topology = snapshot.topology
    load_mw = float(snapshot.p_mw.loads[topology.load_on].sum())
    fed_mw = float(snapshot.p_mw.generators[topology.generator_on].sum())
    if abs(fed_mw - load_mw) > MAX_LIKELY_IMBALANCE * max(abs(load_mw), abs(fed_mw)):
        text = f"{fed_mw:.1f} MW is scheduled for {load_mw:.1f} MW of load; the reference takes the rest"
        yield Note("warning", text)
    if snapshot.lost_load_mw:
        yield Note("warning", f"{snapshot.lost_load_mw:.1f} MW of load is at buses that no source reaches")


def _contingencies(grid: Grid) -> Iterator[Note]:
    elements: dict[str, set[str]] = {}
    for name, element in zip(grid.contingencies.contingency, grid.contingencies.element, strict=True):
        elements.setdefault(name, set()).add(element)
    if hiding := [name for name, listed in elements.items() if name not in listed and grid.breakers.find(name)]:
        text = "contingencies that bear the id of an element which they do not take out, and are screened in its place"
        yield Note("warning", f"{text}: {some(hiding)}")


def _buses(grid: Grid, topology: Topology) -> Iterator[_Finding]:
    buses = grid.buses
    no_kv = (buses.base_kv == 0) & (buses.kind != "star")
    yield "warning", no_kv, "base kV is 0: flows work, but ohms and kA need base_kv in the buses table"
    yield "warning", ~topology.bus_live & (buses.kind == "bus"), "dead, as no source reaches them"
    yield "warning", buses.v_min_pu > buses.v_max_pu, "v_min_pu is above v_max_pu, so every voltage is a violation"
    not_pu = np.maximum(buses.v_min_pu, np.nan_to_num(buses.v_max_pu, posinf=0)) > MAX_LIKELY_LIMIT_PU
    yield "warning", not_pu, f"a voltage limit above {MAX_LIKELY_LIMIT_PU:g} pu: percent or kV given as per unit?"
    yield "warning", buses.base_kv > MAX_LIKELY_KV, f"base_kv is above {MAX_LIKELY_KV:g}: volts given as kV?"


def _branches(grid: Grid) -> Iterator[_Finding]:
    branches, base_kv = grid.branches, grid.buses.base_kv
    real, leg = ~branches.is_tie, branches.transformer != ""
    lines, transformers = branches.is_line & real, ~branches.is_line & real
    unrated = real & (branches.rating_mva == 0)
    no_windings = (branches.winding_from == "") | (branches.winding_to == "")
    lower_after_outage = (branches.emergency_rating_mva > 0) & (branches.emergency_rating_mva < branches.rating_mva)
    line_kv = base_kv[branches.from_bus]
    unlimited = unrated & (branches.emergency_rating_mva == 0)
    yield "warning", unlimited, "no rating, so unmonitored: no overload is reported"
    yield "warning", unrated & (branches.emergency_rating_mva > 0), "no normal rating, so unmonitored before an outage"
    yield "warning", lower_after_outage, "the emergency rating is below the normal one"
    capacitive = (branches.x_pu < 0) & ~leg
    yield "warning", capacitive, "negative reactance: solved, with no relay, and relays nearby are flagged"
    yield "warning", (branches.r_pu < 0) & ~leg, "negative resistance"
    yield "warning", real & (branches.x_pu == 0), "resistance but no reactance, which a DC flow cannot model truly"
    yield "warning", branches.is_tie, "zero impedance: their buses are merged while they are closed"
    yield "warning", branches.from_bus == branches.to_bus, "both ends are at one bus: no flow, and no relay"
    yield "warning", lines & (line_kv != base_kv[branches.to_bus]), "lines between buses of different base kV"
    too_large = lines & (line_kv >= 60) & (np.abs(branches.z_pu) * 100 / grid.base_mva > MAX_LIKELY_LINE_PU)
    yield "warning", too_large, "a very large impedance: a network equivalent, or ohms given as per unit"
    low, high = LIKELY_X0_OVER_X1
    odd = (branches.x_pu > 0) & ((branches.x0_pu < low * branches.x_pu) | (branches.x0_pu > high * branches.x_pu))
    yield "warning", lines & odd, f"x0 is not {low:g} to {high:g} times x1: are both in the unit of their columns?"
    yield "warning", ~(branches.closed_from & branches.closed_to), "normally open"
    yield "assumed", lines & np.isnan(branches.x0_pu), "no zero-sequence data of lines"
    yield "assumed", transformers & np.isnan(branches.x0_pu), "no zero-sequence data of transformers"
    yield "assumed", np.isfinite(branches.x0_pu) & np.isnan(branches.r0_pu), "x0 without r0, which follows from r1"
    yield "assumed", transformers & no_windings, "no winding connections"


def _line_ends(grid: Grid) -> Iterator[_Finding]:
    branches, lines = grid.branches, grid.lines
    bus, line = np.append(branches.from_bus, branches.to_bus), np.tile(lines.line_of, 2)
    on_line = np.tile(branches.is_line & ~branches.is_tie, 2)
    unstated = on_line & lines.has_breaker & (np.append(branches.device_at_from, branches.device_at_to) == "")
    remedy = "at a tap, set device_at_from or _to to none"
    shared = unstated & (lines.lines_in_bay > 1) & (grid.buses.kind[bus] == "node")
    yield "warning", shared, f"lines meet with no breaker between them, yet each end keeps a relay: {remedy}"
    others = [bus[~on_line], grid.switches.from_bus, grid.switches.to_bus]
    others += [table.bus for table in (grid.generators, grid.loads, grid.shunts, grid.motors)]
    lone = unstated & np.isin(lines.lines_in_bay, (2, 3)) & ~np.isin(bus, np.concatenate(others)) & ~shared
    yield "assumed", lone, f"a breaker and a relay where two or three lines meet and nothing else: {remedy}"
    terminals = np.bincount(line, lines.has_breaker)[line]
    yield "warning", terminals == 0, "no breaker at any end of their line, so no relay protects it"
    unrelayed = lines.has_breaker & np.tile(~lines.is_plain & (branches.x_pu <= 0), 2)
    yield "warning", unrelayed, "a terminal whose first section has no positive reactance, and so no relay"


def _generators(grid: Grid) -> Iterator[_Finding]:
    generators = grid.generators
    machines = np.isin(generators.kind, ["synchronous", "feeder"])
    no_positive = machines & np.isnan(generators.x1_pu) & np.isnan(generators.fault_mva)
    no_zero = machines & generators.earthed & np.isnan(generators.x0_pu) & np.isnan(generators.x0_over_x1)
    running = generators.closed & generators.is_source
    low, high = LIKELY_SET_POINTS_PU
    odd_set_point = running & generators.holds_voltage & ((generators.v_set_pu < low) | (generators.v_set_pu > high))
    crossed = (generators.p_min_mw > generators.p_max_mw) | (generators.q_min_mvar > generators.q_max_mvar)
    outside = (generators.p_mw > generators.p_max_mw + 0.01) | (generators.p_mw < generators.p_min_mw - 0.01)
    yield "warning", crossed, "a lower limit is above its upper one"
    yield "warning", running & outside & ~crossed, "scheduled outside their own limits"
    yield "warning", odd_set_point, f"a voltage set point outside {low} to {high} pu"
    yield "warning", _disagreeing(grid), "different voltage set points at one bus, where only one can hold"
    not_pu = (generators.x1_pu > MAX_LIKELY_SOURCE_PU) & (generators.kind == "synchronous")
    yield "warning", not_pu, f"x1_pu is above {MAX_LIKELY_SOURCE_PU:g}: percent given as per unit?"
    yield "ignored", (generators.fault_mva > 0) & np.isfinite(generators.x1_pu), "x1_pu, as fault_mva is given too"
    yield "warning", ~generators.closed, "normally off"
    yield "assumed", no_positive, "no subtransient reactance or fault level"
    yield "assumed", no_zero, "no zero-sequence data of sources"
    yield "assumed", ~generators.is_source, "terminals, as of DC links, keep their scheduled power and feed no fault"


def _disagreeing(grid: Grid) -> Bools:
    generators = grid.generators
    holding = generators.closed & generators.holds_voltage
    lowest, highest = np.full(len(grid.buses), np.inf), np.full(len(grid.buses), -np.inf)
    np.minimum.at(lowest, generators.bus[holding], generators.v_set_pu[holding])
    np.maximum.at(highest, generators.bus[holding], generators.v_set_pu[holding])
    return np.asarray(holding & (highest - lowest > 1e-4)[generators.bus])


def _switches(grid: Grid) -> Iterator[_Finding]:
    switches, base_kv = grid.switches, grid.buses.base_kv
    yield "warning", base_kv[switches.from_bus] != base_kv[switches.to_bus], "they join buses of different base kV"
    yield "warning", switches.from_bus == switches.to_bus, "both sides are at one bus"


def _relays(grid: Grid) -> Iterator[_Finding]:
    base_v, primary_v = 1000 * grid.buses.base_kv[grid.breakers.bus[grid.relay_breaker]], grid.relays.vt_primary_v
    low, high = LIKELY_VT_OVER_BASE
    odd = (base_v > 0) & ((primary_v < low * base_v) | (primary_v > high * base_v))
    yield "warning", odd, "vt_primary_v is far from the bus's voltage: kV given as volts?"
    zones = grid.relay_zones
    slow = np.isin(np.arange(len(grid.relays)), zones.relay[zones.t_s > MAX_LIKELY_ZONE_S])
    yield "warning", slow, f"a t_s in relay_zones is above {MAX_LIKELY_ZONE_S:g} s: cycles given as seconds?"
