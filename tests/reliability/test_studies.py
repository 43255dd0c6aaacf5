import itertools

import numpy as np
import pytest

from tests.reliability import obvious
from tests.reliability.networks import EXAMPLES, built, load, random_tables, section, tie
from zonewatch.reliability.automation import rank_switches
from zonewatch.reliability.open_points import INDEX_OF, best_open_points
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.reading import read_network
from zonewatch.reliability.study import assess

OPTIONS = ReliabilityOptions()


def every_arrangement(network):
    """Open any so many switches as there are ties, and keep what is radial, supplied and within capacity."""
    links = network.links
    for opened in itertools.combinations(np.flatnonzero(links.is_switch), np.count_nonzero(~links.closed)):
        closed = set(range(len(links))) - set(opened)
        if len(obvious.reached(network, closed)) == len(network.parts) and obvious.within_capacity(network, closed):
            yield network.with_links(closed=np.isin(np.arange(len(links)), list(closed)))


@pytest.mark.parametrize("seed", range(12))
def test_open_points_equal_exhaustive_search(tmp_path, seed):
    objective, heads = ("saidi", "saifi", "ens")[seed % 3], ("breaker", "breaker", "disconnector")
    network = built(tmp_path, **random_tables(seed, 8, 1 + seed % 3, 0.3, capacity=seed % 2, heads=heads))
    found = best_open_points(assess(network, OPTIONS), objective)
    best = min(assess(other, OPTIONS).system[INDEX_OF[objective]] for other in every_arrangement(network))
    assert found.exhaustive and found.within_capacity
    assert found.after.system[INDEX_OF[objective]] == pytest.approx(best, rel=1e-9)


def ring(folder, left_mw="", right_mw=""):
    """S - A - B - C - D - E : Z - S, opened far from its middle."""
    nodes = "SABCDE"
    sections = [section(a, b, "disconnector") for a, b in itertools.pairwise(nodes)]
    sections[0] = section("S", "A", "breaker", capacity_mw=left_mw)
    sections.append(section("S", "Z", "breaker", capacity_mw=right_mw))
    return built(folder, sections=sections, load_points=[load(node) for node in "ABCDEZ"], ties=[tie("E", "Z")])


@pytest.mark.parametrize(("right_mw", "opened"), [("", "to-D@C"), (2, "to-E@D"), (1, "E-Z")])
@pytest.mark.parametrize("limit", [1, 5000])
def test_the_open_point_moves_as_far_as_capacity_lets_it(tmp_path, right_mw, opened, limit):
    before = assess(ring(tmp_path, right_mw=right_mw), ReliabilityOptions(exhaustive_limit=limit))
    found = best_open_points(before, "saifi")
    assert list(found.record()["open"]) == [opened]
    assert found.exhaustive == (limit > 1) and bool(found.moves) == (opened != "E-Z")


def test_an_overload_is_cured_first_and_told_where_it_cannot_be(tmp_path):
    cured = best_open_points(assess(ring(tmp_path, left_mw=1), OPTIONS))
    assert cured.within_capacity and list(cured.record()["open"]) == ["to-B@A"]
    assert not best_open_points(assess(ring(tmp_path, left_mw=2, right_mw=2), OPTIONS)).within_capacity


def test_scada_lowers_saidi_and_leaves_saifi():
    network = read_network(EXAMPLES / "rbts-bus2")
    study = rank_switches(assess(network, OPTIONS))
    assert study.after.system["saifi"] == pytest.approx(study.before.system["saifi"])
    assert study.after.system["saidi_h"] < study.before.system["saidi_h"]
    assert study.after.system == pytest.approx(
        assess(network, ReliabilityOptions(switching_h=1 / 60)).system, nan_ok=True
    )


@pytest.mark.parametrize("seed", range(8))
def test_each_switchs_saving_equals_a_whole_study_with_it(tmp_path, seed):
    network = built(tmp_path, **random_tables(seed, 10, 3, 0.4, capacity=seed % 2, heads=("breaker", "disconnector")))
    study, links = rank_switches(assess(network, OPTIONS), "ens"), network.links
    assert study.switches
    for switch in study.switches:
        this = links.id == switch["id"]
        alone = assess(network.with_links(remote=links.remote | this), OPTIONS).system
        without = assess(network.with_links(remote=links.is_switch & ~this), OPTIONS).system
        for name in ("saidi_h", "ens_kwh"):
            assert switch["alone"][name] == pytest.approx(study.before.system[name] - alone[name], abs=1e-9)
            assert switch["last"][name] == pytest.approx(without[name] - study.after.system[name], abs=1e-9)
    saved = [switch["alone"]["ens_kwh"] for switch in study.switches]
    assert saved == sorted(saved, reverse=True)
