"""Prediction and advice for a grid as it is switched."""

import itertools
import json
import math
from dataclasses import replace

import pytest

from tests.reliability.towns import added, behind_two_transformers, changed, town
from tests.support.places import matpower_grid
from zonewatch.grid.network import Branches, Buses, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.reliability.advice import advise_restoration
from zonewatch.reliability.ledger import Ledger
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.prediction import predict

OPTIONS = ReliabilityOptions()


def predicted(snapshot):
    return json.loads(json.dumps(predict(snapshot, OPTIONS).record(), allow_nan=False))


def test_the_prediction_follows_the_open_point():
    """Feeder A fails 0.4 times a year and B 0.8 times; every fault is switched out within the hour."""
    normal = predicted(town())
    assert (normal["status"], normal["saifi"], normal["saidi_h"]) == ("ok", pytest.approx(0.6), pytest.approx(0.6))
    moved = predicted(town().switched(["LA3@A3"], ["TIE"]))
    assert moved["saifi"] == pytest.approx((800 * 0.4 + 1200 * 0.8) / 2000)


def test_a_line_that_is_out_is_no_way_round():
    """With LA2 out, a fault waits for repair wherever it cuts customers off."""
    found = predicted(town().switched(["LA2"], ["TIE"]))
    rate_b = 0.2 + 0.2 + 0.3 + 0.1 + 0.1
    behind = 1500 * 0.2 + 900 * 0.2 + 600 * 0.3 + 500 * 0.1 + 300 * 0.1
    assert found["saidi_h"] == pytest.approx((500 * 0.2 * 4 + 1500 * rate_b + 3 * behind) / 2000)


def test_those_who_are_out_are_left_out_and_counted():
    found = predicted(town().switched(["LA1@SS"]))
    assert (found["customers"], found["customers_out"], found["saifi"]) == (1000, 1000, pytest.approx(0.8))


@pytest.mark.parametrize(
    ("snapshot", "status", "words"),
    [
        (lambda: town().switched(closed=["TIE"]), "meshed", "LA3"),
        (lambda: town().switched(["GRID"]), "no_supply", "no customer"),
        (lambda: Snapshot.normal(matpower_grid("case14")), "no_data", "no failure data"),
        (lambda: changed("branches", "LB2", repair_h=math.nan), "no_data", "LB2"),
        (lambda: behind_two_transformers(failures_per_yr=0.01, repair_h=9), "meshed", "closed loop"),
    ],
)
def test_what_cannot_be_predicted_has_a_status_and_no_numbers(snapshot, status, words):
    found = predicted(snapshot())
    assert (found["status"], found["saidi_h"]) == (status, None) and words in found["text"]


def test_a_meshed_supply_that_never_fails_is_a_source():
    found = predicted(behind_two_transformers())
    assert found["saidi_h"] == pytest.approx(0.6) and "meshed supply" in found["notes"][0]
    assert [feeder["id"] for feeder in found["feeders"]] == ["LB1", "LA1"]


def test_a_line_open_at_both_ends_is_one_tie_and_does_not_fail():
    both = changed("branches", "TIE", closed_from=False)
    assert (predicted(both)["saifi"], predicted(both)["saidi_h"]) == pytest.approx((0.55, 0.55))
    assert advise_restoration(both.switched(["LA2"])).tie == "TIE"
    assert advise_restoration(both.switched(["LA2"]), tripped=["TIE@A3"]).tie is None


@pytest.mark.parametrize(
    ("opened", "status", "restored"),
    [
        ([], "nothing_out", 0),
        (["LA1@SS"], "fault_not_isolated", 0),
        (["LA1@SS", "LA2@A1"], "fault_not_isolated", 0),
        (["LA1@SS", "LA2@A2"], "fault_not_isolated", 0),
        (["LA2@A1"], "fault_not_isolated", 0),
        (["LA1@SS", "LA2"], "advised", 500),
        (["LA2"], "advised", 500),
        (["LA1"], "advised", 1000),
        (["LA2", "LA3@A3"], "fault_not_isolated", 0),
        (["LA2", "LB1@SS"], "no_tie", 0),
        (["GRID"], "no_tie", 0),
    ],
)
def test_a_tie_is_advised_only_beyond_an_isolated_section(opened, status, restored):
    advice = advise_restoration(town().switched(opened))
    assert (advice.status, advice.customers_restored) == (status, restored)
    assert advice.tie == ("TIE@A3" if restored else None)
    assert json.loads(json.dumps(advice.record(), allow_nan=False))["text"].endswith(".")


def test_no_order_of_isolating_a_fault_ever_leads_to_closing_onto_it():
    for line, breaker in (
        ("LA1", "LA1@SS"),
        ("LA2", "LA1@SS"),
        ("LA3", "LA1@SS"),
        ("LB2", "LB1@SS"),
        ("LB3", "LB1@SS"),
    ):
        grid = town().grid
        ends = grid.breakers.id[grid.breakers.find(line)]
        for order in itertools.permutations(ends):
            for steps in range(3):
                now = town().switched([breaker, *order[:steps]])
                advice = advise_restoration(now, tripped=[breaker])
                assert (advice.tie is not None) == ({*ends} <= {breaker, *order[:steps]})
                assert advice.isolated == ((line,) if advice.tie else ())


def test_a_tie_that_has_tripped_is_not_advised_again():
    assert advise_restoration(town().switched(["LA2"]), tripped=["TIE@A3"]).status == "fault_not_isolated"


def test_a_known_fault_is_stated_and_never_energised():
    sure = advise_restoration(town().switched(["LA1@SS", "LA2@A1"]), faulted=["LA1"])
    assert (sure.tie, sure.fault_assumed, sure.customers_restored) == ("TIE@A3", False, 500)
    assert advise_restoration(town().switched(["LA2"])).fault_assumed
    assert advise_restoration(town().switched(["LA2"]), faulted=["LA3"]).tie is None


def test_an_earthed_line_is_never_energised():
    grid = town().grid
    earth = {"id": "E", "branch": grid.branches.index["LA3"], "bus": grid.buses.index["A3"]}
    start = Snapshot.normal(added(town(), "earthing_switches", earth)).switched(["LA2"])
    assert advise_restoration(start).tie and not advise_restoration(start.switched(closed=["E"])).tie


@pytest.mark.parametrize(("line", "rating_mva"), [("TIE", 1.0), ("LB1", 3.0), ("LA3", 0.6)])
def test_every_rating_on_the_new_path_counts(line, rating_mva):
    advice = advise_restoration(changed("branches", line, rating_mva=rating_mva).switched(["LA2"]))
    assert (advice.status, advice.tie) == ("over_capacity", None) and line in advice.text and advice.spare_mva < 0


def test_of_several_ties_the_one_with_most_customers_that_fits():
    buses = town().grid.buses.index
    other = {"id": "X", "from_bus": buses["B2"], "to_bus": buses["A2"], "closed": False, "kind": "disconnector"}
    start = Snapshot.normal(added(town(), "switches", other))
    assert advise_restoration(start.switched(["LA2", "LA3"]), faulted=["LA2", "LA3"]).tie == "X"
    assert advise_restoration(changed("branches", "TIE", start, rating_mva=0.5).switched(["LA2"])).tie == "X"


def test_a_meshed_supply_is_said_to_be_unchecked():
    advice = advise_restoration(behind_two_transformers().switched(["LA2"]))
    assert advice.tie == "TIE@A3" and "not checked" in advice.text


def test_a_node_breaker_model():
    """SS -CB- 1 --L1-- 2 -D1- 3 --L2-- 4 -D2- 5 -T(open)- SS, with loads at 2, 4 and 5."""
    grid = town().grid
    grid = replace(
        grid,
        buses=Buses.of(id=["SS", *"12345"]),
        branches=Branches.of(
            id=["L1", "L2"], from_bus=[1, 3], to_bus=[2, 4], x_pu=0.1, failures_per_yr=1, repair_h=4
        ).with_columns(device_at_from="none"),
        switches=Switches.of(
            id=["CB", "D1", "D2", "T"], from_bus=[0, 2, 4, 5], to_bus=[1, 3, 5, 0], closed=[True, True, True, False]
        ).with_columns(kind=["breaker", "disconnector", "disconnector", "breaker"], remote=[True, True, False, False]),
        loads=grid.loads.take([0, 1, 2]).with_columns(bus=[2, 4, 5]),
    )
    start = Snapshot.normal(grid)
    hours = [point["saidi_h"] for point in predict(start, OPTIONS).assessment.load_points]
    assert hours == pytest.approx([4 + 1 / 60, 1 + 4, 1 + 1])
    assert advise_restoration(start.switched(["CB", "D1", "D2"])).tie is None
    assert advise_restoration(start.switched(["D1", "D2"])).tie == "T"


def with_generator(bus, **values):
    return Snapshot.normal(added(town(), "generators", {"id": "DG", "bus": town().grid.buses.index[bus]} | values))


def test_solar_panels_do_not_keep_a_tripped_feeder_supplied():
    cut = with_generator("A3", kind="converter").switched(["LA2"])
    assert (advise_restoration(cut).tie, predicted(cut)["customers_out"]) == ("TIE@A3", 500)
    ledger = Ledger(OPTIONS)
    ledger.observe(0, cut)
    assert ledger.summary(1)["customers_out"] == 500


@pytest.mark.parametrize(("p_max_mw", "status"), [(2.5, "over_capacity"), (4, "advised")])
def test_an_island_on_its_own_machine_gives_only_what_that_can(p_max_mw, status):
    assert advise_restoration(with_generator("B1", p_max_mw=p_max_mw).switched(["LB1", "LA2"])).status == status
