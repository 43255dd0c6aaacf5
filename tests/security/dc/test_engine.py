"""The engine against solving every outage again, densely and from nothing."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.support.linear_grids import awkward_grid, obvious_flow, rated
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc import table
from zonewatch.security.dc.engine import DcEngine, screen_dc
from zonewatch.security.losses import loss_between
from zonewatch.security.options import SecurityOptions
from zonewatch.security.violations import BASE_CASE

OPTIONS = SecurityOptions()


def pairs(rows):
    found = dict(zip(zip(rows.contingency.tolist(), rows.element.tolist(), strict=True), rows.value, strict=True))
    assert len(found) == len(rows)
    return found


def assert_same_pairs(found, expected):
    """As `pytest.approx` with an absolute tolerance, which takes seconds on so many."""
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[key] for key in expected], [*expected.values()], 0, 1e-6, equal_nan=False)


def assert_as_solved_again(screening):
    snapshot, limit = screening.snapshot, screening.limits.emergency_mva
    flow, generation = obvious_flow(snapshot)
    assert np.nan_to_num(screening.flow_mw) == pytest.approx(flow, abs=1e-6)
    expected = {(BASE_CASE, row): abs(flow[row]) for row in np.flatnonzero(abs(flow) > screening.limits.normal_mva)}
    highest = np.zeros(len(flow))
    for number, outage in enumerate(screening.outages):
        after = outage.apply(snapshot)
        value, loss = np.abs(obvious_flow(after)[0]), loss_between(snapshot, after, generation)
        highest = np.maximum(highest, value)
        expected |= {(number, row): value[row] for row in np.flatnonzero(value > limit)}
        status = "islanding" if loss.islanding else "violated" if (value > limit).any() else "secure"
        lost = screening.lost_load_mw[number], screening.lost_generation_mw[number]
        assert screening.status[number] == status, outage.id
        assert lost == pytest.approx((loss.load_mw, loss.generation_mw), abs=1e-6), outage.id
    assert pairs(screening.violations) == pytest.approx(expected, abs=1e-6)
    watched, near = screening.worst_after, np.maximum(highest, abs(flow)) > 0.9 * limit
    assert sorted(watched.element) == np.flatnonzero(near).tolist()
    named = watched.take(watched.contingency != BASE_CASE)
    assert named.value == pytest.approx(highest[named.element], abs=1e-4)
    assert (highest[watched.element] < watched.value + 0.0101 * watched.limit).all()


def assert_same(one, other):
    assert one.status.tolist() == other.status.tolist()
    assert_same_pairs(pairs(one.violations), pairs(other.violations))
    assert_same_pairs(pairs(one.worst_after), pairs(other.worst_after))
    assert one.lost_load_mw == pytest.approx(other.lost_load_mw)


def wander(snapshot, rng, steps, spread=0.3):
    """Trips, recloses, bus splits and merges, and new injections."""
    normal = snapshot
    for _ in range(steps):
        closed = snapshot.closed.copy()
        abnormal = np.flatnonzero(closed != normal.closed)
        closed[rng.integers(0, len(closed), 2)] ^= True
        if len(abnormal) and rng.random() < 0.5:
            closed[rng.choice(abnormal)] ^= True
        if len(normal.grid.switches) and rng.random() < 0.5:
            closed[normal.grid.breakers.switches.start + rng.integers(len(normal.grid.switches))] ^= True
        loads = normal.p_mw.loads * rng.normal(1, spread, len(normal.grid.loads))
        snapshot = replace(snapshot.with_closed(closed), p_mw=replace(normal.p_mw, loads=loads))
        yield snapshot


@pytest.mark.parametrize("seed", range(6))
def test_after_random_switching_every_outage_is_as_if_solved_again(seed):
    normal = Snapshot.normal(awkward_grid(seed))
    engine = DcEngine(normal, SecurityOptions(busbar_outages=seed % 2 == 0))
    for snapshot in wander(normal, np.random.default_rng(seed), 5):
        assert_as_solved_again(engine.screen(snapshot))


def test_a_public_case_is_as_if_solved_again():
    normal = Snapshot.normal(rated("case118", 1.6))
    assert_as_solved_again(DcEngine(normal, OPTIONS).screen(normal.switched(["23-25-1", "G69-1", "8-9-1@9"])))


@pytest.mark.parametrize("spread", [0.01, 0.5])
def test_incremental_results_equal_those_from_scratch(spread):
    normal = Snapshot.normal(rated("case300", 3.0))
    engine = DcEngine(normal, OPTIONS)
    for snapshot in wander(normal, np.random.default_rng(1), 8, spread):
        assert_same(engine.screen(snapshot), screen_dc(snapshot, OPTIONS))


def test_a_table_that_is_short_of_memory_loses_nothing(monkeypatch):
    normal = Snapshot.normal(rated("case118", 1.6))
    expected = screen_dc(normal, OPTIONS)
    monkeypatch.setattr(table, "_MAX_ENTRIES", 50)
    assert_same(screen_dc(normal, OPTIONS), expected)


def test_an_engine_goes_stale_with_switching_and_its_successor_is_fresh():
    normal = Snapshot.normal(rated("case300", 3.0))
    engine, ids = DcEngine(normal, OPTIONS), normal.grid.branches.id
    assert not engine.is_stale(normal.switched(ids[50:51]))
    for snapshot in normal.switched(ids[50::20]), normal.switched(ids[::3]):
        successor = engine.rebased(snapshot)
        assert engine.is_stale(snapshot) and not successor.is_stale(snapshot)
        assert_same(engine.screen(snapshot), successor.screen(snapshot))


def test_a_rebuild_pauses_between_its_blocks_and_the_new_engine_never_does():
    normal = Snapshot.normal(rated("case300", 3.0))
    ids, pauses = normal.grid.branches.id, []
    engine = DcEngine(normal, OPTIONS).rebased(normal, lambda: pauses.append(None))
    assert len(pauses) > len(ids) / table.BLOCK
    pauses.clear()
    for snapshot in normal, normal.switched(ids[::3]):
        assert_same(engine.screen(snapshot), screen_dc(snapshot, OPTIONS))
    assert not pauses


def test_threads_do_not_disturb_each_other():
    normal = Snapshot.normal(rated("case118", 2.0))
    engine, snapshots = DcEngine(normal, OPTIONS), list(wander(normal, np.random.default_rng(2), 6))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(engine.screen, snapshots * 4))
    for result, expected in zip(results, [screen_dc(each, OPTIONS) for each in snapshots] * 4, strict=True):
        assert_same(result, expected)


def test_an_engine_built_on_a_dead_grid_screens_it_once_it_is_live():
    normal = Snapshot.normal(awkward_grid(3))
    dark = normal.with_closed(np.zeros_like(normal.closed))
    engine = DcEngine(dark, OPTIONS)
    assert engine.screen(dark).violation_count == 0
    assert_as_solved_again(engine.screen(normal))
