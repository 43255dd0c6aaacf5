from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import matpower_grid, public_file
from tests.support.relay_grids import engine_of, random_grid, switchings
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance import engine as engine_module
from zonewatch.protection.distance.advice import advise


@pytest.fixture
def always_incremental(monkeypatch):
    monkeypatch.setattr(engine_module, "FEW_RELAYS", 0)


def assert_same(found, expected, rtol):
    np.testing.assert_array_equal(found.status, expected.status)
    for name in ("rule", "graded_by_time", "parallel"):
        np.testing.assert_array_equal(getattr(found.quantities, name), getattr(expected.quantities, name))
    for name in ("i3ph_ka", "ipn_ka", "zs1_ohm", "zs0_ohm", "x2_rule_ohm"):
        np.testing.assert_allclose(getattr(found.quantities, name), getattr(expected.quantities, name), rtol, 1e-7)
    np.testing.assert_allclose(found.zones.reaches(), expected.zones.reaches(), rtol)
    np.testing.assert_allclose(found.zones.k0, expected.zones.k0, rtol)


def follow(grid, seed, steps, rtol, **options):
    """From the base, from the last result and after a rebase, each beside the result from scratch."""
    engine, last, statuses = engine_of(grid, **options), None, set()
    active = np.ones(len(grid.relays), dtype=np.intp)
    for step, snapshot in enumerate(switchings(grid, seed, steps)):
        expected, last = engine.exactly(snapshot), engine.compute(snapshot, last)
        for found in (engine.compute(snapshot), last):
            assert_same(found, expected, rtol)
            np.testing.assert_array_equal(advise(found, active).active_unsafe, advise(expected, active).active_unsafe)
        statuses |= set(expected.status.tolist())
        if step == steps // 2:
            engine = engine.rebased(snapshot)
    return statuses


@pytest.mark.usefixtures("always_incremental")
def test_random_switching_equals_from_scratch():
    statuses = set()
    for seed in range(4):
        grid = random_grid(seed)
        grid = replace(
            grid, groups=design_groups(grid, FaultOptions(), engine_of(grid).options, CoordinationOptions(), []).groups
        )
        statuses |= follow(grid, seed, 16, rtol=1e-6, tolerance=1e-10)
    assert statuses == {0, 1, 2, 3, 4}


@pytest.mark.usefixtures("always_incremental")
@pytest.mark.parametrize("name", ["psse/v35_ieee14_node_breaker.raw", "psse/v33_three_winding.raw"])
def test_node_breaker_and_three_winding_models_equal_from_scratch(name):
    follow(read_grid(public_file(name)), 3, 15, rtol=1e-6, tolerance=1e-10)


def test_relays_that_are_left_as_they_were_stay_within_the_stated_bound():
    grid = matpower_grid("case1354pegase")
    engine, last, kept = engine_of(grid), None, []
    for snapshot in switchings(grid, 1, 12):
        before, last = last or engine.normal, engine.compute(snapshot, last)
        kept.append(np.mean(last.quantities.i3ph_ka == before.quantities.i3ph_ka))
    exact = engine.exactly(snapshot)
    assert np.median(kept) > 0.3
    np.testing.assert_array_equal(last.status, exact.status)
    shares = [each.quantities.ipn_ka / each.quantities.i3ph_ka for each in (last, exact)]
    np.testing.assert_allclose(*shares, rtol=0, atol=engine.options.tolerance)
    np.testing.assert_allclose(last.quantities.i3ph_ka, exact.quantities.i3ph_ka, rtol=engine.options.tolerance)
    np.testing.assert_allclose(last.zones.reaches(), exact.zones.reaches(), rtol=5e-3)


def test_a_rebase_is_wanted_once_updates_pile_up_and_not_after_it():
    grid = matpower_grid("case118")
    engine, normal, last = engine_of(grid), Snapshot.normal(grid), None
    lines = grid.branches.id[::3].tolist()
    for count in range(1, len(lines)):
        last = engine.compute(normal.switched(lines[:count]), last)
        if last.wants_rebase:
            break
    assert 10 < count < len(lines) - 1
    rebased = engine.rebased(normal.switched(lines[: count - 2]))
    assert not rebased.compute(normal.switched(lines[: count + 1]), last).wants_rebase
    assert rebased.compute(normal, last) is engine.normal


def test_a_result_of_another_engine_is_no_starting_point():
    grid = matpower_grid("case118")
    snapshot = Snapshot.normal(grid).switched(["23-25-1"])
    other, engine = engine_of(grid, zone1_reach=0.8).compute(snapshot), engine_of(grid)
    assert_same(engine.compute(snapshot, other), engine.exactly(snapshot), 1e-9)


def test_threads_share_an_engine():
    grid = matpower_grid("case118")
    engine, snapshots = engine_of(grid), list(switchings(grid, 2, 12))
    with ThreadPoolExecutor(4) as pool:
        for snapshot, found in zip(snapshots, pool.map(engine.compute, snapshots), strict=True):
            assert_same(found, engine.exactly(snapshot), 1e-6)
