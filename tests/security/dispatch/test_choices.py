"""What the model's columns and the options do, on a grid small enough to work out by hand.

Units at 1, 2 and 3 feed 200 MW at bus 4, each over its own line. Unit 1 gives it all, over a line rated 120 MW.
"""

from dataclasses import replace

import pytest

from tests.support.linear_grids import changed, dispatched, drawn, three_buses
from tests.support.places import DEMO_SITE
from tests.support.pypsa_peer import pypsa_preventive, ratings_for_118
from zonewatch.grid.network import CostPoints
from zonewatch.grid.readers import read_grid
from zonewatch.inputs.errors import InputError, UnsolvedError


def star(loads=None, **generators):
    lines = [(1, 4, 0.1, 120), (2, 4, 0.1, 0), (3, 4, 0.1, 0)]
    grid = drawn(lines, [(1, 200, 300), (2, 0, 50), (3, 0, 100)], loads or {4: 200})
    return changed(grid, generators={"cost_per_mwh": [10, 20, 30]} | generators)


def outputs(grid, **options):
    return pytest.approx([unit["p_mw"] for unit in dispatched(grid, **options).generators], abs=0.02)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, [120, 50, 30]),
        ({"preference": [0, 2, 1]}, [120, 0, 80]),
        ({"preference": [0, 0, 1]}, [120, 0, 80]),
        ({"dispatchable": [True, False, True]}, [120, 0, 80]),
        ({"p_min_mw": [0, 0, 45]}, [120, 35, 45]),
    ],
)
def test_the_columns_of_a_unit_decide_who_moves(columns, expected):
    assert outputs(star(**columns)) == expected


def test_a_must_run_unit_is_not_lowered_to_save_cost():
    assert outputs(star(p_mw=[100, 0, 100]), objective="cost") == [120, 50, 30]
    assert outputs(star(p_mw=[100, 0, 100], must_run=[False, False, True]), objective="cost") == [100, 0, 100]


def test_quadratic_costs_end_at_equal_marginal_cost():
    """20 + 0.4 P2 = 30 + 0.1 P3 with P2 + P3 = 80."""
    assert outputs(star(cost_per_mw2h=[0, 0.2, 0.05]), objective="cost") == [120, 36, 44]


def test_piecewise_costs_end_at_a_corner():
    points = CostPoints.of(generator=[1, 1, 1], p_mw=[25, 0, 50], cost_per_h=[500, 0, 1500])
    result = dispatched(replace(star(), cost_points=points), objective="cost")
    assert [unit["p_mw"] for unit in result.generators] == pytest.approx([120, 25, 55])
    assert (result.cost, result.present_cost) == pytest.approx((1200 + 500 + 1650, 2000))


def test_least_cost_refuses_costs_that_are_missing_or_concave():
    with pytest.raises(InputError, match=r"G2-1: least cost needs a cost.*\n.*G3-1: least cost needs a convex"):
        dispatched(star(cost_per_mwh=[10, float("nan"), 30], cost_per_mw2h=[0, 0, -0.1]), objective="cost")


def test_shedding_comes_last_and_takes_the_cheapest_listed_load():
    grid = star({2: 60, 3: 100, 4: 140})
    grid = changed(grid, loads={"sheddable": [True, True, False], "shed_cost_per_mwh": [2, 1, 0.5]})
    result = dispatched(grid)
    assert [(load["id"], load["shed_mw"]) for load in result.shed] == [("L3", pytest.approx(30))]
    assert result.status == "secure" and "shed 30.0 MW at bus 3" in result.text


def test_unlisted_load_is_shed_only_if_allowed_and_with_a_note():
    grid = star({4: 300})
    shedding, least_bad = dispatched(grid), dispatched(grid, shedding="listed")
    assert shedding.shed_mw == pytest.approx(30) and "lists no load as sheddable" in shedding.notes[0]
    assert (least_bad.status, least_bad.shed_mw) == ("insecure", 0)
    assert [(row["element"], row["excess_mw"]) for row in least_bad.remaining] == [("1-4-1", pytest.approx(30))]
    assert "1-4-1 stays 30.0 MW beyond its limit" in least_bad.text


def test_too_little_generation_shows_at_the_reference():
    result = dispatched(changed(star({4: 500}), branches={"rating_mva": 0}), shedding="none")
    assert result.status == "insecure"
    assert [(row["element"], row["kind"], row["value"]) for row in result.remaining] == [("G1-1", "unit_limit", 350)]


def test_the_reference_must_have_room_for_a_lost_unit():
    grid = changed(star(p_mw=[50, 50, 100], p_max_mw=[120, 100, 100]), branches={"rating_mva": 0})
    assert outputs(grid, strategy="preventive", outages=("G3-1",)) == [20, 80, 100]
    plan = dispatched(grid, outages=("G3-1",), margin_pct=50.0).plans[0]
    moves = {move["id"]: (move["from_mw"], move["p_mw"]) for move in plan["moves"]}
    assert moves == {"G1-1": pytest.approx((150, 120), abs=1e-3), "G2-1": pytest.approx((50, 80), abs=1e-3)}


def test_a_reference_hands_back_its_pick_up_whatever_its_margin():
    """Without unit 3, line 1-4 lets unit 1 give 120 MW, so unit 2 must reach 80: 30 now and its margin of 50 later."""
    grid = star(p_mw=[100, 0, 100], p_max_mw=[300, 100, 100], margin_mw=[0, 50, 0])
    result = dispatched(grid, outages=("G3-1",), shedding="none")
    assert [unit["p_mw"] for unit in result.generators] == pytest.approx([70, 30, 100], abs=1e-3)
    assert {move["id"]: move["p_mw"] for move in result.plans[0]["moves"]} == pytest.approx(
        {"G1-1": 120, "G2-1": 80}, abs=1e-3
    )


def test_a_margin_of_nothing_makes_the_corrective_strategy_preventive():
    grid, options = read_grid(DEMO_SITE), {"outages": ("12-17-1", "25-27-1"), "shedding": "none"}
    rigid = dispatched(changed(grid, generators={"margin_mw": 0}), **options)
    assert rigid.deviation_mw == pytest.approx(
        dispatched(grid, strategy="preventive", **options).deviation_mw, abs=0.01
    )


def test_ac_disagrees_until_the_limits_are_tightened():
    checked, tightened = (dispatched(three_buses(), ac=True, tighten=each, strategy="base") for each in (False, True))
    assert (checked.ac.verdict, checked.ac.overloads[0]["element"]) == ("disagrees", "1-2-1")
    assert "but in AC 1-2-1 stays" in checked.text
    assert (tightened.ac.verdict, tightened.status) == ("agrees", "secure")
    assert checked.deviation_mw < tightened.deviation_mw < checked.deviation_mw + 30


def test_a_dispatch_without_an_ac_solution_says_so():
    result = dispatched(changed(star(), branches={"x_pu": 5.0}), ac=True)
    assert (result.ac.verdict, result.ac.unsolved) == ("unsolved", (None,))
    assert "the AC flow has no solution" in result.text


def test_a_dead_grid_is_not_secure():
    with pytest.raises(UnsolvedError, match="no generator"):
        dispatched(star(closed=False))


def test_the_preventive_cost_equals_pypsas():
    grid = ratings_for_118()
    result = dispatched(grid, strategy="preventive", objective="cost", shedding="none")
    assert result.status == "secure"
    assert result.cost > 1.01 * dispatched(grid, strategy="base", objective="cost").cost
    assert result.cost == pytest.approx(pypsa_preventive(grid), rel=1e-7)


@pytest.mark.parametrize("strategy", ["base", "preventive", "corrective"])
def test_the_least_bad_dispatch_keeps_the_reference_above_its_minimum(strategy):
    result = dispatched(star(p_min_mw=[150, 0, 0]), strategy=strategy)
    assert [unit["p_mw"] for unit in result.generators] == pytest.approx([150, 50, 0])
    assert [(row["element"], row["excess_mw"]) for row in result.remaining] == [("1-4-1", pytest.approx(30))]


@pytest.mark.parametrize(("strategy", "p_mw"), [("preventive", 300), ("corrective", 325.97)])
def test_no_dispatch_and_no_plan_takes_the_reference_below_its_minimum_to_relieve_branches(strategy, p_mw):
    """Either of its two lines carries 200 MW, and it cannot give less than 300."""
    result = dispatched(changed(three_buses(), generators={"p_min_mw": [300, 0]}), strategy=strategy)
    assert (result.status, result.generators[0]["p_mw"]) == ("insecure", pytest.approx(p_mw, abs=0.01))
    assert {row["kind"] for row in result.remaining} == {"overload"}
    assert max(row["excess_mw"] for row in result.remaining) == pytest.approx(100, abs=1e-3)


def test_a_reference_passes_its_minimum_only_as_far_as_the_balance_needs():
    result = dispatched(star(p_min_mw=[190, 40, 0]))
    assert [unit["p_mw"] for unit in result.generators] == pytest.approx([160, 40, 0])
    assert (result.status, result.shed_mw) == ("insecure", 0)
    assert any(note.endswith("are moved back: 1") for note in result.notes)


def test_crossed_limits_are_bad_input():
    with pytest.raises(InputError, match="G2-1: its least power, 60 MW, is above its greatest, 50 MW"):
        dispatched(star(p_min_mw=[0, 60, 0]))
