import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.linear_grids import changed, drawn, obvious_flow, three_buses
from tests.support.places import DEMO_SITE
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.jsontext import to_json
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dc.engine import DcEngine
from zonewatch.security.dispatch.advice import advise
from zonewatch.security.dispatch.options import DispatchOptions
from zonewatch.security.options import SecurityOptions

OPTIONS = DispatchOptions(outages=("1-17-1", "12-17-1", "1-25-1"))


@cache
def syria():
    snapshot = Snapshot.normal(read_grid(DEMO_SITE))
    return DcEngine(snapshot, SecurityOptions()), snapshot


def advice_for(snapshot, previous=None, options=OPTIONS, **more):
    return advise(syria()[0], snapshot, options, AcOptions(), previous, **more)


def scaled(snapshot, loads, units):
    p_mw = snapshot.p_mw
    return replace(snapshot, p_mw=replace(p_mw, loads=p_mw.loads * loads, generators=p_mw.generators * units))


def followed(snapshot, record):
    output = snapshot.p_mw.generators.copy()
    for move in record["moves"]:
        output[snapshot.grid.generators.index[move["id"]]] = move["p_mw"]
    return replace(snapshot, p_mw=replace(snapshot.p_mw, generators=output))


@cache
def first_advice():
    return advice_for(syria()[1])


def test_advice_is_plain_data_that_names_what_it_relieves():
    record = json.loads(to_json(pickle.loads(pickle.dumps(first_advice())).record()))
    assert (record["status"], record["ac"]["verdict"], record["remaining"]) == ("secure", "agrees", [])
    assert {row["element"] for row in record["relieves"]} == {"1-17-1"}
    assert "lower THAWRA by" in record["text"]
    assert record["plans"][0]["breakers"] == ["12-17-1@12", "12-17-1@17"]
    assert b"Grid" not in pickle.dumps(first_advice())


def test_advice_stands_under_noise():
    rng, normal = np.random.default_rng(0), syria()[1]
    for _ in range(8):
        noisy = scaled(normal, rng.normal(1, 0.005, len(normal.grid.loads)), rng.normal(1, 0.005, 6))
        assert advice_for(noisy, first_advice()) is first_advice()


@pytest.mark.parametrize("share", [1.05, 0.94])
def test_advice_is_replaced_once_it_is_too_little_or_far_too_much(share):
    later = advice_for(scaled(syria()[1], share, share), first_advice())
    assert (later.dispatch.objective_value > first_advice().dispatch.objective_value) == (share > 1)
    assert later is not first_advice()


def test_advice_is_withdrawn_when_nothing_is_violated():
    assert advice_for(scaled(syria()[1], 0.7, 0.7), first_advice()) is None


def test_once_the_moves_are_made_only_the_plans_are_left():
    later = advice_for(followed(syria()[1], first_advice().record()), first_advice())
    assert later.dispatch.deviation_mw < 1 and later.dispatch.plans


def test_advice_for_another_topology_is_not_kept():
    assert advice_for(syria()[1].switched(["23-24-1"]), first_advice()) is not first_advice()


@pytest.mark.parametrize("opened", [["12-17-1"], ["12-17-1@17"]])
def test_a_plan_is_ready_when_its_outage_happens(opened):
    after = followed(syria()[1], first_advice().record()).switched(opened)
    plan = first_advice().plan_for(after)
    assert (plan["contingency"], plan["status"], plan["beyond_margin"]) == ("12-17-1", "secure", [])
    assert plan["text"].startswith("12-17-1 is out: lower THAWRA by")
    rating = after.grid.branches.rating_mva
    assert (np.abs(obvious_flow(after)[0]) > rating).any()
    assert (np.abs(obvious_flow(followed(after, plan))[0]) <= rating).all()


def test_a_plan_says_when_ignored_advice_or_a_higher_load_has_undone_it():
    plan = first_advice().plan_for(scaled(syria()[1], 1.1, 1.1).switched(["12-17-1"]))
    assert plan["status"] == "insecure" and plan["remaining"][0]["element"] == "1-17-1"
    assert "G4-1" in plan["beyond_margin"] and "beyond the margin of" in plan["text"]


@pytest.mark.parametrize("opened", [[], ["1-17-1"], ["12-17-1", "23-24-1"]])
def test_there_is_no_plan_for_anything_else(opened):
    assert first_advice().plan_for(syria()[1].switched(opened)) is None


def test_a_search_that_is_stopped_advises_nothing():
    advice = advice_for(syria()[1], stop=lambda: True)
    record = advice.record()
    assert (record["status"], record["moves"], record["plans"]) == ("incomplete", [], [])
    assert record["text"].startswith("No redispatch can be advised")


def test_the_losses_that_a_metered_reference_covers_use_up_its_range():
    """Unit 2 must give up 50 MW. The reference is metered at 90 of its 100 MW, and the DC model needs only 50."""
    lines = [(1, 4, 0.1, 0), (2, 4, 0.1, 100), (3, 4, 0.1, 0)]
    grid = drawn(lines, [(1, 90, 100), (2, 150, 200), (3, 0, 200)], {4: 200})
    snapshot = Snapshot.normal(changed(grid, generators={"cost_per_mwh": [1, 2, 3]}))
    options = DispatchOptions(strategy="base", ac_rounds=0, reserve_pct=0.0)
    moves = advise(DcEngine(snapshot, SecurityOptions()), snapshot, options, AcOptions()).dispatch.moves
    assert {move["id"]: move["change_mw"] for move in moves} == pytest.approx(
        {"G1-1": 10, "G2-1": -50, "G3-1": 40}, abs=1e-3
    )


def test_the_reserve_is_given_up_before_load_is_shed():
    grid = changed(three_buses(), branches={"rating_mva": [200, 200, 245], "r_pu": 0, "b_pu": 0})
    snapshot, options = Snapshot.normal(grid), DispatchOptions(strategy="base", ac_rounds=0)
    advice = advise(DcEngine(snapshot, SecurityOptions()), snapshot, options, AcOptions())
    assert (advice.dispatch.status, advice.dispatch.shed_mw) == ("secure", 0)


def reactive_grid(lines, load_mw=95):
    """95 MW and 40 Mvar are within a rating of 100 in DC, and beyond it in AC."""
    grid = changed(drawn(lines, [(1, load_mw, 300), (2, 0, 100)], {2: load_mw}), loads={"q_mvar": 40})
    return Snapshot.normal(changed(grid, generators={"q_min_mvar": [-99, 0], "q_max_mvar": [99, 0]}))


def advice_with_ac(snapshot, previous=None, **options):
    screening = assess(snapshot, SecurityOptions(generator_outages=False), AcOptions()).screening
    engine, options = DcEngine(snapshot, SecurityOptions()), DispatchOptions(**options)
    return advise(engine, snapshot, options, AcOptions(), previous, ac_screening=screening)


@pytest.mark.parametrize("count", [1, 2], ids=["now", "after an outage"])
def test_an_overload_that_only_ac_sees_gets_a_remedy(count):
    snapshot = reactive_grid([(1, 2, 0.01, 100)] * count)
    assert advise(DcEngine(snapshot, SecurityOptions()), snapshot, DispatchOptions(), AcOptions()) is None
    record = advice_with_ac(snapshot, strategy="preventive").record()
    assert (record["status"], record["ac"]["verdict"]) == ("secure", "agrees")
    assert [row["unit"] for row in record["relieves"]] == ["MVA"] * count
    # 98 MVA with 41 Mvar at the sending end leave 89 MW.
    assert record["deviation_mw"] == pytest.approx(2 * (95 - 89), abs=0.6)
    assert advice_with_ac(followed(snapshot, record), strategy="preventive") is None


def test_advice_for_an_ac_overload_stands_until_ac_is_clearly_within_the_limit():
    lines = [(1, 2, 0.01, 100)]
    first = advice_with_ac(reactive_grid(lines, 92))
    assert advice_with_ac(reactive_grid(lines, 91)) is None
    assert advice_with_ac(reactive_grid(lines, 91), first) is first
    assert advice_with_ac(reactive_grid(lines, 88), first) is None


def test_an_ac_overload_after_an_outage_that_is_not_listed_gets_no_advice():
    assert advice_with_ac(reactive_grid([(1, 2, 0.01, 100)] * 2), strategy="base") is None
