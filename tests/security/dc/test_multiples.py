"""Outages of several elements, solved together, against solving each again."""

from dataclasses import replace

import numpy as np
import pytest

from tests.security.dc.test_engine import assert_as_solved_again, assert_same, wander
from tests.support.linear_grids import (
    awkward_grid,
    drawn,
    rated,
    with_bays,
    with_couplers,
    with_three_windings,
    with_towers,
)
from zonewatch.grid.network import Contingencies, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.dc import engine as engine_module
from zonewatch.security.dc.engine import DcEngine, screen_dc
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Contingency, Outages, list_outages

OPTIONS = SecurityOptions(busbar_outages=True)


@pytest.fixture
def one_by_one(monkeypatch):
    """The ids of the outages that were not solved together with the others."""
    names, solve = [], engine_module._solved_again

    def noted(flow, outages, number, *rest):
        names.append(outages[number].id)
        return solve(flow, outages, number, *rest)

    monkeypatch.setattr(engine_module, "_solved_again", noted)
    return names


def at_random(grid, rng, count):
    """Any few breakers or switches, and now and then a load."""
    others = (
        Contingency(
            f"any {n}",
            "listed",
            tuple(rng.integers(len(grid.breakers), size=rng.integers(1, 7)).tolist()),
            tuple(rng.integers(len(grid.loads), size=n % 2).tolist()),
        )
        for n in range(count)
    )
    return Outages(grid, np.arange(0), np.arange(0), tuple(others))


@pytest.mark.parametrize("seed", range(4))
def test_any_breakers_at_once_are_as_if_solved_again_while_the_grid_is_switched(seed, one_by_one):
    grid, rng = with_bays(awkward_grid(seed, 16)) if seed % 2 else awkward_grid(seed, 40), np.random.default_rng(seed)
    normal, outages = Snapshot.normal(grid), at_random(grid, rng, 30)
    engine = DcEngine(normal, OPTIONS)
    for snapshot in wander(normal, rng, 5):
        assert_as_solved_again(engine.screen(snapshot, outages))
    assert len(one_by_one) < 5 * len(outages) / 2


def test_only_what_moves_the_reference_is_solved_by_itself(one_by_one):
    normal = Snapshot.normal(with_towers(with_three_windings(with_couplers(rated("case118", 1.6), 3), 8), 20))
    outages = list_outages(normal, OPTIONS)
    assert_as_solved_again(screen_dc(normal, OPTIONS, outages.take(np.arange(len(outages)) >= outages.single_count)))
    assert one_by_one == ["bus:69"]


def test_what_is_remembered_of_them_never_changes_a_result():
    normal = Snapshot.normal(with_towers(with_three_windings(with_couplers(rated("case118", 1.6), 4), 8), 40))
    engine = DcEngine(normal, OPTIONS)
    for step, snapshot in enumerate(wander(normal, np.random.default_rng(3), 8)):
        assert_same(engine.screen(snapshot), screen_dc(snapshot, OPTIONS))
        engine = engine.rebased(snapshot) if step == 4 else engine


@pytest.mark.parametrize("at", [2, 3])
def test_a_chosen_reference_takes_the_mismatch_on_its_own_side_of_a_split(at):
    lines = [(1, 2, 0.1, 1), (1, 3, 0.2, 1), (2, 4, 0.1, 1), (3, 4, 0.1, 1)]
    coupler = Switches.of(id=["C"], from_bus=[1], to_bus=[2])
    table = Contingencies.of(contingency=["split"] * 2, element=["C", "G4-1"])
    grid = drawn(lines, [(at, 0, 400), (4, 30, 50)], {1: 70}, switches=coupler, contingencies=table)
    assert_as_solved_again(screen_dc(Snapshot.normal(grid), OPTIONS))


def test_one_that_leaves_a_resonance_is_unsolved():
    grid = drawn([(1, 2, x, 500) for x in (0.1, -0.1, 0.2, 0.5)], [(1, 0, 400)], {2: 100})
    table = Contingencies.of(contingency=["both"] * 2, element=["1-2-3", "1-2-4"])
    screening = screen_dc(Snapshot.normal(replace(grid, contingencies=table)), SecurityOptions())
    assert screening.outages.id[screening.unsolved].tolist() == ["both"]


def test_bus_splits_and_open_bays_do_not_build_the_factors_again():
    normal = Snapshot.normal(with_bays(with_couplers(rated("case118", 1.6), 4)))
    options, switches = SecurityOptions(rebuild_rank=200), normal.grid.switches.id
    engine, snapshot = DcEngine(normal, options), normal.switched([*switches[:4], *switches[9::70]])
    assert not engine.is_stale(snapshot)
    assert_same(engine.screen(snapshot), screen_dc(snapshot, options))
