import numpy as np
import pytest

from tests.reliability import obvious
from tests.reliability.networks import built, load, random_tables, section, tie
from zonewatch.reliability.effects import REPAIR, EffectAnalysis
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.study import assess
from zonewatch.reliability.tree import Tree

OPTIONS = ReliabilityOptions()


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_devices_and_ties_agrees_with_a_graph_search(tmp_path, seed):
    tables = random_tables(seed, ties=seed % 4, remote=(seed % 3) / 2.5, heads=("breaker", "breaker", "fuse", ""))
    network = built(tmp_path, **tables)
    found = assess(network, OPTIONS).outages
    count, hours = obvious.outage_hours(network, 1, 1 / 60)
    assert found.count == pytest.approx(count, abs=1e-12)
    assert found.hours == pytest.approx(hours, abs=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_a_transfer_is_always_feasible_and_with_one_tie_the_best(tmp_path, seed):
    ties = 1 + seed % 3
    network = built(tmp_path, **random_tables(seed, nodes=8, ties=ties, capacity=True))
    analysis, customers = EffectAnalysis(Tree(network)), network.points.customers
    for row, fault in enumerate(network.components.part):
        effects = analysis.effects(np.array([row]))
        supplied = set(range(len(customers))) - set(effects.point[effects.wait == REPAIR])
        feasible = list(obvious.feasible_restorations(network, fault))
        assert supplied in feasible
        if ties == 1:
            assert customers[list(supplied)].sum() == max(customers[list(points)].sum() for points in feasible)


def two_feeders(folder, ties, head_mw=""):
    """S -b- A -d- B -d- C, where only the first section fails; and S -b- X, S -b- Y."""
    sections = [
        section("S", "A", "breaker", "disconnector", rate=1),
        section("A", "B", "disconnector", rate=0),
        section("B", "C", "disconnector", rate=0),
        section("S", "X", "breaker", rate=0, capacity_mw=head_mw),
        section("S", "Y", "breaker", rate=0),
    ]
    return built(folder, sections=sections, load_points=[load(node) for node in "ABCX"], ties=ties)


@pytest.mark.parametrize(
    ("ties", "head_mw", "hours"),
    [
        ([], "", [5, 5, 5]),
        ([tie("C", "X")], "", [1, 1, 1]),
        ([tie("C", "X", capacity_mw=3)], "", [1, 1, 1]),
        ([tie("C", "X", capacity_mw=2.9)], "", [5, 1, 1]),
        ([tie("X", "C", capacity_mw=0.5)], "", [5, 5, 5]),
        ([tie("C", "X")], 2, [5, 5, 1]),
        ([tie("C", "X", capacity_mw=1), tie("A", "Y", capacity_mw=2)], "", [1, 1, 1]),
        ([tie("C", "X"), tie("A", "X")], 3, [1, 1, 5]),
    ],
)
def test_what_a_tie_and_the_feeder_behind_it_cannot_carry_waits_for_the_repair(tmp_path, ties, head_mw, hours):
    found = assess(two_feeders(tmp_path, ties, head_mw), OPTIONS).outages.hours[:3]
    assert list(found) == hours or (len(ties) == 2 and sorted(found) == hours)


def test_all_indices_and_the_cost_on_paper(tmp_path):
    sections = [section("S", "A", "breaker", rate=0.2, repair_h=4), section("A", "B", "disconnector", rate=0.1)]
    loads = [load("A", 300, 0.5, cost_per_kwh=2, cost_per_kw=10), load("B", 100, 1.0, cost_per_kwh=3)]
    found = assess(built(tmp_path, sections=sections, load_points=loads), OPTIONS)
    saidi_h = (300 * 0.9 + 100 * 1.3) / 400
    assert found.system == pytest.approx(
        {
            "saifi": 0.3,
            "caifi": 0.3 / (1 - np.exp(-0.3)),
            "saidi_h": saidi_h,
            "caidi_h": saidi_h / 0.3,
            "asai": 1 - saidi_h / 8760,
            "asui": saidi_h / 8760,
            "ens_kwh": 450 + 1300,
            "aens_kwh": 1750 / 400,
            "cost_per_yr": 2 * 450 + 10 * 500 * 0.3 + 3 * 1300,
        }
    )
    assert [(row["id"], row["saidi_h"]) for row in found.components] == [
        ("to-A", pytest.approx(0.8)),
        ("to-B", pytest.approx(0.2)),
    ]
    assert sum(row["cost_per_yr"] for row in found.components) == pytest.approx(found.system["cost_per_yr"])


def test_momentary_interruptions_can_be_left_out(tmp_path):
    sections = [section("S", "A", "breaker"), section("A", "B", "disconnector", remote_at_from="yes")]
    network = built(tmp_path, sections=sections, load_points=[load("A")])
    assert assess(network, OPTIONS).system["saifi"] == pytest.approx(0.2)
    sustained = assess(network, ReliabilityOptions(predict_momentary=False)).system
    assert (sustained["saifi"], sustained["saidi_h"]) == pytest.approx((0.1, 0.5))


def test_a_feeder_deeper_than_the_recursion_limit(tmp_path):
    sections = [section(f"N{n}", f"N{n + 1}", "" if n else "breaker", rate=0.001) for n in range(1500)]
    network = built(tmp_path, sections=sections, load_points=[load("N1500")])
    assert assess(network, OPTIONS).system["saidi_h"] == pytest.approx(7.5)
