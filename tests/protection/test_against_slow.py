"""The settings and the checks, beside one relay at a time worked out from faults that are really put on the grid."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.relay_grids import engine_of, random_grid, switchings
from tests.support.slow_faults import SlowFaults
from zonewatch.faults.options import FaultOptions
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance.advice import advise

OHM, VOLTS, ARC_M = 100.0, 100e3, 3.0


def infeeds(slow, bus):
    """The current that each element brings to a fault at the bus, by its id."""
    solved, grid = slow.solve(bus), slow.grid
    currents = {grid.branches.id[row]: solved.current[row] * (-1 if here else 1) for row, _, here in slow.ends_at(bus)}
    for unit in np.flatnonzero(slow.topology.generator_on & (slow.topology.generator_bus == bus)):
        currents[grid.generators.id[unit]] = solved.z * slow.impedances.generator_y1[unit]
    return currents


def by_rule(zl, zsh, own, shortest):
    if zsh is None or abs(1 - abs(own)) <= 0.1 * abs(own):
        return "radial", 1.2 * zl, 1.0
    if abs(zsh) <= 0.2 * abs(zl):
        return "short_next", zl + 0.5 * zsh, 1.0
    offered = {"A": zl + 0.5 * zsh, "B": 0.85 * (zl + 0.85 * zsh)}
    fit = [rule for rule, z in offered.items() if 0.85 * abs(z) > abs(zl) and 1.15 * abs(z) < abs(zl + 0.85 * zsh)]
    if not fit:
        return "C", 1.2 * zl, 1.0
    rule = max(fit, key=lambda rule: abs(offered[rule]))
    return rule, offered[rule], abs(1 - shortest) / abs(own)


def slow_zone2(slow, relay):
    branches, line = slow.grid.branches, slow.grid.relay_branch[relay]
    (p, n), z, zl = slow.relay_buses(relay), branches.z_pu, branches.z_pu[line]
    currents, ends = infeeds(slow, n), [end for end in slow.ends_at(n) if end[0] != line]
    onward = sorted((row for row, far, _ in ends if branches.is_line[row] and far != p), key=lambda row: abs(z[row]))
    zsh, ish = (z[onward[0]], currents[branches.id[onward[0]]]) if onward else (None, None)
    rule, zp, infeed = by_rule(zl, zsh, currents[branches.id[line]], ish)
    x2 = x2_rule = (zl + (zp - zl) * infeed).imag
    y = sum(1 / z[row] for row, far, _ in ends if not branches.is_line[row] and far != p)
    if y and abs(zp) > abs(zl + 0.95 / y):
        x2 = min(x2, (zl + 0.9 / y * infeed).imag)
    cap = np.inf
    for end in ends:
        seen = slow.least_seen(relay, end, points=4)
        others = {name: abs(i) for name, i in currents.items() if name not in branches.id[[line, end[0]]]}
        if max(others.values(), default=0) > 1e-6:
            weakened = SlowFaults(slow.snapshot.switched([max(others, key=others.get)]))
            seen = min(seen, weakened.least_seen(relay, end))
        cap = min(cap, seen / 1.15 if branches.is_line[end[0]] else zl.imag + 0.9 * (seen - zl.imag))
    return rule, x2_rule * OHM, max(min(x2, cap, 4 * zl.imag), 1.2 * zl.imag) * OHM, cap < 1.2 * zl.imag


def slow_sources(slow, relay):
    p, n = slow.relay_buses(relay)
    for zero in (False, True):
        solved = slow.solve(n, zero=zero)
        current = slow.at_relay(relay, solved)[1]
        yield -solved.voltage[p] / current * OHM if abs(current) > 1e-6 and abs(solved.z) < 1e6 else np.nan


@pytest.mark.parametrize("seed", range(3))
def test_zone2_and_source_impedances(seed):
    grid = random_grid(seed, size=10)
    snapshot = list(switchings(grid, seed, 3))[-1]
    settings, slow = engine_of(grid).compute(snapshot), SlowFaults(snapshot)
    assert settings.ok.sum() > 8
    for relay in range(len(grid.relays)):
        record = settings.record(relay)
        if record["status"] == "no_source":
            assert np.isnan(next(slow_sources(slow, relay)))
        if record["status"] == "ok":
            rule, x2_rule, x2, graded = slow_zone2(slow, relay)
            assert (record["rule"], record["graded_by_time"]) == (rule, graded), record["id"]
            assert (record["x2_rule_ohm"], record["x2_ohm"]) == pytest.approx((x2_rule, x2)), record["id"]
            sources = [record["zs1_ohm"], record["zs0_ohm"]]
            assert sources == pytest.approx(list(slow_sources(slow, relay)), rel=1e-5, abs=1e-6, nan_ok=True)


def arc(loop, volts):
    resistance = 0.0
    for _ in range(50):
        resistance = min(28710 * ARC_M / (volts / abs(loop + resistance)) ** 1.4, 1e4)
    return resistance


def test_resistive_reach():
    grid = random_grid(4, size=10)
    grid = replace(grid, branches=grid.branches.with_columns(rating_mva=0.0))
    engine = engine_of(grid)
    slow, uncapped = SlowFaults(next(switchings(grid, 0, 1)).with_closed(grid.breakers.normally_closed)), 0
    for relay in np.flatnonzero(engine.normal.ok & ~engine.normal.flags["no_earth_source"]):
        record, line = engine.normal.record(relay), grid.relay_branch[relay]
        on_line = slow.solve(branch=line, from_end=0.85 if grid.relay_at_from[relay] else 0.15)
        at_far_bus = slow.solve(slow.relay_buses(relay)[1])
        shares = {2: abs(slow.at_relay(relay, at_far_bus)[1])}
        shares[1] = abs(on_line.current[line] if grid.relay_at_from[relay] else 1 - on_line.current[line])
        rpp = rpe = 0
        for zone in (1, 2):
            x, factor = record[f"x{zone}_ohm"], 1.2 * np.clip(1 / shares[zone], 1, 4)
            length = x / record["line_ohm"].imag
            loop = 2 * (record["zs1_ohm"] + length * record["line_ohm"])
            earth = (loop + record["zs0_ohm"] + length * slow.impedances.branch_z0[line] * OHM) / 3 + 10
            rpp = max(rpp, min(factor * arc(loop, VOLTS), 3 * x))
            rpe = max(rpe, min(factor * (arc(earth, VOLTS / 3**0.5) + 10), 4.5 * x))
            assert (record[f"r{zone}pp_ohm"], record[f"r{zone}pe_ohm"]) == pytest.approx((rpp, rpe), rel=1e-4)
            uncapped += rpp < 3 * x and rpe < 4.5 * x
    assert uncapped > 10


def slowly_safe(slow, relay, zones, group):
    """Whether a relay's `group` of zones passes, with its neighbours on `zones`. The lines have no ratings."""
    grid, (_, n) = slow.grid, slow.relay_buses(relay)
    (x1, x2, _), k0, xl = group.x_ohm[relay] / OHM, group.k0[relay], zones.line_ohm[relay].imag / OHM
    earth = slow.seen(relay, k0, bus=n).imag
    far_bus = [xl, earth] if earth > 0 else [xl]
    safe = 1.1 * x1 <= min(far_bus) and x2 >= 1.1 * max(far_bus)
    line, widest = zones.line_ohm[relay], 1.1 * max(group.rpp_ohm[relay, 1], group.rpe_ohm[relay, 1]) / OHM

    def in_sight(z):
        return np.angle(z, deg=True) < 120 and abs(z.real - z.imag * line.real / line.imag) <= widest

    for end in slow.ends_at(n):
        if end[0] == grid.relay_branch[relay]:
            continue
        if grid.branches.is_line[end[0]]:
            neighbour = grid.relay_breaker.tolist().index(end[0] + (0 if end[2] else len(grid.branches)))
            start = np.nan_to_num(zones.x_ohm[neighbour, 0] / zones.line_ohm[neighbour].imag, nan=0.85)
            limit = min(slow.least_seen(relay, end, start, kind, counts=in_sight) for kind in (None, k0)) / 1.1
            theirs = np.nan_to_num(zones.t_s[neighbour, 1], nan=0.35)
        else:
            stars = grid.branches.winding_from[end[0]] == grid.branches.winding_to[end[0]] == "YN"
            seen = min(slow.least_seen(relay, end, k0=kind, counts=in_sight) for kind in (None, k0 if stars else None))
            limit, theirs = xl + 0.95 * (seen - xl), 0.35
        safe &= x2 <= limit or group.t_s[relay, 1] >= theirs + 0.25 - 1e-9
    return safe


@pytest.mark.parametrize("seed", range(2))
def test_the_checks_of_stored_groups_with_coupled_lines_and_vector_groups(seed):
    grid, random = random_grid(seed, size=10), np.random.default_rng(seed)
    grid = replace(grid, branches=grid.branches.with_columns(rating_mva=0.0))
    normal = design_groups(grid, FaultOptions(), engine_of(grid).options, CoordinationOptions(), []).groups
    groups = normal.take(np.arange(len(normal)).repeat(2))
    groups = groups.with_columns(
        group=np.tile([1, 2], len(normal)),
        x1_ohm=groups.x1_ohm * random.uniform(0.7, 1.1, len(groups)),
        x2_ohm=groups.x2_ohm * random.uniform(0.9, 1.3, len(groups)),
        t2_s=random.choice([0.35, 0.6, 0.85], len(groups)),
    )
    engine, verdicts = engine_of(replace(grid, groups=groups)), []
    for snapshot in switchings(engine.layout.grid, seed, 3):
        active, slow = random.integers(1, 3, len(grid.relays)), SlowFaults(snapshot)
        advice, zones = advise(engine.compute(snapshot), active), engine.zones(active)
        followed = engine.zones(np.where(advice.change & engine.stored.known, advice.advised_group, active))
        for relay in np.flatnonzero(advice.settings.ok & engine.stored.known):
            verdicts.append(slowly_safe(slow, relay, zones, zones))
            assert advice.active_unsafe[relay] != verdicts[-1], grid.relays.id[relay]
            if advice.change[relay]:
                assert slowly_safe(slow, relay, zones, followed) and slowly_safe(slow, relay, followed, followed)
    assert 0.2 < np.mean(verdicts) < 0.8
