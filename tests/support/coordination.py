"""Designed groups, their advice, and a check of that advice which shares none of the judge's choices."""

from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np

from tests.support.places import ROOT
from zonewatch.config.sections import Config
from zonewatch.grid.readers import read_grid
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.grid.relays import Relays
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.advisor import Advisor
from zonewatch.protection.coordination.faults import FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.sweep import Outage, with_relay_outages

DEFAULTS = Config()
OTHER_RESISTANCES = [*(FaultResistance(ohm) for ohm in (0.0, 1.5, 7.0, 10.0, 17.0)), FaultResistance(4.0, arc=True)]


def single_outages(grid):
    names = [*grid.branches.id, *grid.generators.id[grid.generators.closed]]
    outages = [Outage(name, tuple(grid.breakers.find(name))) for name in names]
    return with_relay_outages(grid, outages) if len(grid.relay_schemes) else outages


def uncoordinated_demo():
    """The demo with up to four groups a relay that suit bolted faults only, so that much goes wrong."""
    return read_grid(ROOT / "config/demo", [ROOT / "tests/support/uncoordinated_demo_groups.csv"], None)


def with_mixed_protection(grid, seed=0):
    """Seeded shapes, schemes and second mains for a grid's lines. Some buses without a generator become taps."""
    random, branches = np.random.default_rng(seed), grid.branches
    bus, is_line = np.append(branches.from_bus, branches.to_bus), np.tile(branches.is_line, 2)
    lines_at, taps = np.bincount(bus, is_line), []
    for tap in random.permutation(np.flatnonzero(np.isin(lines_at, (2, 3)) & (lines_at == np.bincount(bus)))):
        beside = np.roll(bus, len(branches))[bus == tap]
        if tap not in grid.generators.bus and not np.isin(beside, taps).any() and random.random() < 0.5:
            taps.append(tap)
    at_from, at_to = np.where(np.isin(bus, taps), "none", "").reshape(2, -1).tolist()
    grid = replace(grid, branches=branches.with_columns(device_at_from=at_from, device_at_to=at_to))
    grid = grid.with_default_relays()
    line, firsts = np.unique(grid.lines.line_of[grid.relay_branch], return_inverse=True)
    kind = random.choice(["", "", "putt", "pott", "blocking", "differential"], len(line))
    schemes = RelaySchemes.of(id=[f"K{each}" for each in line], line=line, kind=kind.tolist()).take(kind != "")
    seconds = grid.relays.id[(random.random(len(line)) < 0.15)[firsts]]
    ids, main_1 = [*grid.relays.id, *(seconds + "-M2")], [*grid.relays.main_1, *seconds]
    phase, earth = random.choice(["quadrilateral", "mho", "memory_mho"], (2, len(ids))).tolist()
    relays = Relays.of(id=ids, main_1=main_1, phase_shape=phase, earth_shape=earth)
    return replace(grid, relays=relays, relay_schemes=schemes)


def designed_grid(grid):
    design = design_groups(grid, DEFAULTS.faults, DEFAULTS.protection, DEFAULTS.coordination, single_outages(grid))
    return replace(grid, groups=design.groups, relay_zones=design.relay_zones)


def advisor_of(grid, closer=False, **protection):
    engine = DistanceEngine(grid, DEFAULTS.faults, ProtectionOptions(**protection))
    return Advisor(engine, DEFAULTS.faults, DEFAULTS.overcurrent, CoordinationOptions(advise_closer=closer))


def advice_of(advisor, opened=(), active=None, previous=None, closed=()):
    """`active` is {relay: group}; the others have not reported."""
    snapshot = Snapshot.normal(advisor.scheme.grid).switched(opened, closed)
    reported = np.array([(active or {}).get(name, 0) for name in advisor.scheme.ids], dtype=np.intp)
    return advisor.advise(advisor.engine.compute(snapshot), reported, previous)


def states(grid, names):
    """The grid as it is; and for each outage, live from either end and back. With each, the breakers closed last.

    An outage is an id, or several.
    """
    outages = [[name] if isinstance(name, str) else name for name in names]
    now = Snapshot.normal(grid).switched(chain(*outages))
    yield now, []
    for ids in outages:
        breakers = grid.breakers.resolve(ids).tolist()
        if len(breakers) > 1:
            yield from ((now.with_breaker(number, True), []) for number in breakers)
        yield now.switched(closed=ids), breakers


def ended(outcomes, row):
    trips = outcomes.trips_of(row)
    return set(trips.port[trips.wrong].tolist()), outcomes.endings.cleared_s[row], outcomes.endings.slow_s[row]


def got_worse(before, after, row):
    (was_wrong, was_s, slow_s), (is_wrong, is_s, _) = ended(before, row), ended(after, row)
    return bool(is_wrong - was_wrong or is_s > max(slow_s, was_s + 0.1 * (was_s > slow_s)))


def harm_done(advisor, advice, names):
    """Counts of the faults tried, made worse, made later and mended by following all the advice.

    A relay that is told to return before a closing has done so. A delay that the advice states is counted apart,
    and so is a fault that only a lost channel had made better, and that now ends as it did with the channel.
    """
    grid, random, counts = advisor.scheme.grid, np.random.default_rng(len("".join(chain(*names)))), Counter()
    moved = np.flatnonzero(advice.followed != advice.active)
    warned = [kind.return_before(row) for kind in advice.kinds for row in range(len(kind.ids))]
    stated_s = max((advice.distance.advisory(row).delay_s for row in moved if row < len(grid.relays)), default=0)
    buses = grid.breakers.bus[advisor.scheme.port[moved]]
    for snapshot, closing in states(grid, names) if len(moved) else ():
        groups = np.where([bool(set(each) & set(closing)) for each in warned], advice.active, advice.followed)
        simulator = Simulator(advisor.scheme, advisor.engine.compute(snapshot).network)
        channels_back = advisor.engine.compute(snapshot.switched(closed=grid.relay_schemes.id))
        with_channels = Simulator(advisor.scheme, channels_back.network)
        elements = np.flatnonzero(elements_near(snapshot.topology, buses, 3) & live_elements(snapshot.topology))
        plan = FaultPlan([0.02, 0.98, *random.uniform(0, 1, 5)], resistances=OTHER_RESISTANCES)
        faults = plan.faults(elements, advisor.scheme.tower_ohm)
        before, after = simulator.run(faults, advice.active), simulator.run(faults, groups)
        wrong = [
            np.bincount(each.wrong_trips.fault, each.wrong_trips.port + 1, len(faults)) for each in (before, after)
        ]
        counts.update(tried=len(faults), worse=0, later=0)
        for row in np.flatnonzero((before.endings.cleared_s != after.endings.cleared_s) | (wrong[0] != wrong[1])):
            (was_wrong, was_s, slow_s), (is_wrong, is_s, _) = ended(before, row), ended(after, row)
            if got_worse(before, after, row):
                restored = not got_worse(
                    with_channels.run(faults.take([row]), advice.active), after.of_rows(np.array([row])), 0
                )
                counts["as with the channel" if restored else "worse"] += 1
            elif was_wrong - is_wrong or was_s > max(slow_s, is_s + 0.1):
                counts["mended"] += 1
            elif is_s > was_s + 0.1:
                counts["later as stated" if is_s <= was_s + stated_s + 1e-3 else "later"] += 1
    return counts
