"""Grids with schemes and breaker-failure protection: drawn ones, and seeded meshes with all mixed. 1 pu is 100 ohm."""

from dataclasses import replace

import numpy as np

from tests.support.relay_grids import drawn, with_groups
from tests.support.station_grids import built
from zonewatch.grid.network import Loads
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups, Relays
from zonewatch.protection.coordination.prefault import prefault_of
from zonewatch.security.ac.flow import solve_flow

BUSBARS = "ABCDEF"


def with_scheme(grid, line, **columns):
    """Its channel is CH."""
    row = {"id": "CH", "line": grid.branches.index[line], **columns}
    return replace(grid, relay_schemes=RelaySchemes.from_rows([row]))


def with_failure_protection(grid, groups=None, delay_s=0.15):
    """At every end. But for these groups, zone 2 reaches 12 ohm."""
    grid = with_groups(grid, {name: [{"x2_ohm": 12.0}] for name in grid.relays.id} | (groups or {}))
    return replace(grid, relays=Relays.of(id=grid.relays.id, breaker_failure_s=delay_s))


def double_circuit_with_pott(reversal_guard):
    """Ga - a ==ab1, ab2== b - Gb, all of 10 ohm. Only ab2 has the scheme, and zones 2 that see far."""
    groups = {name: [{"x2_ohm": 12.0}] for name in ("ab1@a", "ab1@b")}
    groups |= {"ab2@a": [{"x2_ohm": 15.0, "t2_s": 0.6}], "ab2@b": [{"x2_ohm": 45.0, "t2_s": 0.6}]}
    grid = with_groups(drawn({"ab1": 0.1, "ab2": 0.1}, {"a": 0.1, "b": 0.1}), groups)
    return with_scheme(grid, "ab2", kind="pott", reversal_guard=reversal_guard)


def outfeed_tee(cb_closed=True):
    """Ga - a --10 ohm-- t --10 ohm-- b, and t --2 ohm-- c: a tee with a blocking scheme. Line cb has 2 ohm."""
    lines = {
        "at": {"x_pu": 0.1, "device_at_to": "none"},
        "tb": {"x_pu": 0.1, "device_at_from": "none"},
        "tc": {"x_pu": 0.02, "device_at_from": "none"},
        "cb": {"x_pu": 0.02, "closed_from": cb_closed, "closed_to": cb_closed},
    }
    groups = {name: [{"x2_ohm": 25.0}] for name in ("at@a", "tb@b", "tc@c")}
    grid = with_groups(drawn(lines, {"a": 0.1}), groups | {name: [{"x2_ohm": 2.4}] for name in ("cb@c", "cb@b")})
    reverse = {"group": 1, "zone": 4, "shape": "mho", "direction": "reverse", "reach_ohm": 20.0, "trips": False}
    zones = RelayZones.from_rows([{"relay": grid.relays.index[name], **reverse} for name in groups])
    return with_scheme(replace(grid, relay_zones=zones), "at", kind="blocking")


def mixed_mesh(seed, stations=False):
    """A ring of six busbars with a double circuit, a tee and a spur to a transformer's lower side.

    With `stations`, busbar A is a breaker-and-a-half station, and C a ring of breakers.
    """
    random = np.random.default_rng(seed)
    pairs = [*zip(BUSBARS, BUSBARS[1:] + "A", strict=True), "AB", "AT", "CT", "ET", "DG", "CF"]
    switches, nodes = {}, {}
    if stations:
        links = ["A a1", "a1 a2", "a2 AA", "A a3", "a3 a4", "a4 AA", "c1 c2", "c2 c3", "c3 c4", "c4 c1"]
        switches = {f"CB{number}": link for number, link in enumerate(links, start=1)}
        nodes = {"A": ["a1", "a2", "a3", "a4"], "C": ["c1", "c2", "c3", "c4"]}
    lines = {}
    for number, pair in enumerate(pairs):
        x = random.uniform(0.04, 0.2)
        columns = {"x_pu": x, "r_pu": x * random.uniform(0.05, 0.3), "x0_pu": 3 * x, "r0_pu": 0.6 * x}
        if pair[1] == "T":
            columns["device_at_to"] = "none"
        if pair[1] == "G":
            columns |= {"kind": "transformer", "winding_from": "YN", "winding_to": "D"}
        lines[f"L{number}"] = " ".join(nodes[bus].pop() if bus in nodes else bus for bus in pair), columns
    grid = built(switches, lines, {bus: random.uniform(0.05, 0.6) for bus in ("BDG" if stations else "ABDG")})
    grid = replace(
        grid,
        generators=replace(grid.generators, p_mw=random.uniform(20, 150, len(grid.generators))),
        loads=Loads.of(
            id=["E", "F"], bus=[grid.buses.index[bus] for bus in "EF"], p_mw=random.uniform(40, 140, 2), q_mvar=20.0
        ),
    )
    return _with_protection(grid, random)


def load_before(snapshot, config):
    flow = solve_flow(snapshot, config.ac)
    assert flow.converged
    return prefault_of(snapshot.topology, flow.voltage, flow.end_current_pu, flow.generator_mva)


def _with_protection(grid, random):
    line_of = grid.lines.line_of[grid.relay_branch]
    doubled = [line for line in np.unique(line_of) if random.random() < 0.4]
    relays = [{"id": name} for name in grid.relays.id]
    relays += [{"id": f"{name}/2", "main_1": name} for name in grid.relays.id[np.isin(line_of, doubled)]]
    for relay in relays:
        relay["breaker_failure_s"] = random.choice([np.nan, 0.15, 0.31])
    places = [*((line, 1) for line in np.unique(line_of) if random.random() < 0.8), *((line, 2) for line in doubled)]
    schemes = [_scheme(random, line, main) for line, main in places]
    grid = replace(grid, relays=Relays.from_rows(relays), relay_schemes=RelaySchemes.from_rows(schemes))
    groups, zones = [], []
    for relay, branch in enumerate(grid.relay_branch):
        line_ohm = 100 * grid.branches.x_pu[grid.lines.line_of == grid.lines.line_of[branch]].sum()
        for group in (1, 2):
            key, plain = {"relay": relay, "group": group}, random.random() < 0.2
            groups.append(key | _group(random, line_ohm))
            zones += [] if plain else [key | zone for zone in _zones(random, line_ohm)]
    return replace(grid, groups=Groups.from_rows(groups), relay_zones=RelayZones.from_rows(zones))


def _scheme(random, line, main):
    return {
        "id": f"channel {line}/{main}",
        "line": line,
        "main": main,
        "kind": random.choice(["putt", "pott", "pott", "blocking", "differential"]),
        "in_service": random.random() < 0.85,
        "delay_s": random.choice([0.008, 0.015]),
        "forward_zone": random.choice([2, 2, 3]),
        "off_when_lost": random.random() < 0.5,
        "echo": random.choice(["none", "open", "weak"]),
        "reversal_guard": random.random() < 0.5,
        "pickup_a": random.choice([200.0, 3000.0]),
    }


def _group(random, line_ohm):
    group = {"teleprotection": random.choice(["on", "send_only", "off"], p=[0.8, 0.1, 0.1])}
    group |= {"t2_s": random.uniform(0.25, 0.5), "t3_s": random.uniform(0.7, 1.2)}
    for zone, share in enumerate((0.8, random.uniform(1.2, 1.8), 2.5), start=1):
        group |= {f"x{zone}_ohm": share * line_ohm, f"r{zone}pp_ohm": 8.0 * zone, f"r{zone}pe_ohm": 14.0 * zone}
    if random.random() < 0.5:
        group |= {"load_ohm": random.uniform(3, 20), "load_lag_deg": random.uniform(25, 50)}
        group |= {"load_lead_deg": random.choice([np.nan, 15.0]), "reverse_load_ohm": random.choice([np.nan, 8.0])}
    return group


def _zones(random, line_ohm):
    """Zones 1 to 3 look forward, and some keep the group's own columns. Zones 4 and 5 look any way."""
    for zone, share in enumerate((0.8, 1.5, 2.5, 1.2, 0.6), start=1):
        direction = "forward" if zone < 4 else random.choice(["reverse", "reverse", "both", "forward"])
        for loop in [["both"], ["phase", "earth"], ["phase"], ["earth"]][random.choice(4, p=[0.4, 0.4, 0.1, 0.1])]:
            row = {"zone": zone, "loop": loop, "direction": direction, "trips": zone < 4 or random.random() < 0.5}
            row["t_s"] = 0.0 if zone == 1 else random.uniform(0.12, 0.25) * zone
            if loop != "phase" and random.random() < 0.4:
                row |= {"k0": random.uniform(0.4, 1.0), "k0_deg": random.uniform(-15, 10)}
            shapes = ["quadrilateral", "mho", "memory_mho", "polygon"]
            for shape in random.choice(shapes, random.choice([1, 1, 1, 2]), replace=False):
                yield row | {"shape": shape} | _shape(random, shape, share * line_ohm * random.uniform(0.8, 1.2))


def _shape(random, shape, ohm):
    if shape == "quadrilateral":
        return {"x_ohm": ohm, "r_ohm": random.uniform(8, 40)}
    if shape == "polygon":
        corners = [0, 1.2 - 0.3j, 0.7 + 0.4j, 1.3 + 1j, -0.3 + 1.1j]
        return {"corners": " ".join(f"({ohm * each.real:.3f} {ohm * each.imag:.3f})" for each in corners)}
    mho = {"reach_ohm": ohm, "angle_deg": random.choice([np.nan, 65.0]), "r_ohm": random.choice([np.nan, ohm / 2])}
    return mho | ({"offset_ohm": random.choice([0.0, 0.0, 0.1 * ohm])} if shape == "mho" else {})
