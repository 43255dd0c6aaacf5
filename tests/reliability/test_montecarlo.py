import math
import pickle

import numpy as np
import pytest

from tests.reliability.networks import EXAMPLES, built, load, random_tables, section, tie
from zonewatch.inputs.jsontext import to_json
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.reading import read_network
from zonewatch.reliability.study import assess

OPTIONS = ReliabilityOptions(confidence=0.999)
METHODS = ("sample", "sequential")


def one_line(folder, **line):
    return built(folder, sections=[section("S", "A", "breaker", **line)], load_points=[load("A")])


def holds(found, **expected):
    intervals = found.simulation.intervals
    return all(intervals[name][0] <= value <= intervals[name][1] for name, value in expected.items())


@pytest.mark.parametrize("method", METHODS)
def test_intervals_hold_the_exact_value_as_often_as_they_claim(tmp_path, method):
    network = built(tmp_path, **random_tables(3, remote=0.5, capacity=True))
    exact = assess(network, OPTIONS).system
    runs = [assess(network, ReliabilityOptions(seed=seed, confidence=0.8), method, 500) for seed in range(150)]
    for name in ("saifi", "caifi", "saidi_h", "caidi_h", "ens_kwh"):
        assert 0.7 <= np.mean([holds(run, **{name: exact[name]}) for run in runs]) <= 0.9, name
    rate = assess(network, OPTIONS).outages.count
    low, high = np.moveaxis([run.simulation.point_intervals["saifi_interval"] for run in runs], -1, 0)
    assert 0.74 <= np.mean((low <= rate) & (rate <= high)) <= 0.86


class Backwards:
    def map(self, work, shared, pieces):
        return [work(pickle.loads(pickle.dumps(shared)), piece) for piece in reversed(pieces)][::-1]


@pytest.mark.parametrize("method", METHODS)
def test_the_result_depends_on_the_seed_and_not_on_who_runs_the_pieces(method):
    network = read_network(EXAMPLES / "rbts-bus2")
    options = ReliabilityOptions(target_cov=0.015)
    here = assess(network, options, method)
    assert to_json(here.record()) == to_json(assess(network, options, method, runner=Backwards()).record())
    assert here.system != assess(network, ReliabilityOptions(target_cov=0.015, seed=2), method).system


def test_it_stops_near_the_years_that_theory_asks_for(tmp_path):
    """Yearly hours are a Poisson sum of exponential times, whose squared variation is 2 / rate."""
    found = assess(one_line(tmp_path, rate=0.5), OPTIONS, "sample").simulation
    assert found.converged and found.cov <= 0.01
    assert found.years == pytest.approx(2 / 0.5 / 0.01**2, rel=0.2)


def test_it_says_when_the_years_ran_out(tmp_path):
    found = assess(one_line(tmp_path, rate=1e-9), ReliabilityOptions(max_years=5000), "sequential")
    assert (found.simulation.years, found.simulation.converged) == (5000, False)
    assert "coefficient of variation" in str(found.notes[-1])


@pytest.mark.parametrize("method", METHODS)
def test_a_network_that_never_fails(tmp_path, method):
    found = assess(one_line(tmp_path, rate=0), OPTIONS, method)
    assert found.simulation.converged and found.system["saifi"] == 0 and math.isnan(found.system["caidi_h"])


@pytest.mark.parametrize("shape", [0.5, 1, 4])
def test_weibull_times_keep_the_mean_and_change_the_spread(tmp_path, shape):
    found = assess(one_line(tmp_path, rate=20, failure_shape=shape, repair_shape=shape), OPTIONS, "sequential", 4000)
    assert holds(found, saifi=20, saidi_h=100)
    # Renewal theory: the variance of the count tends to its mean times the squared variation of a cycle.
    variation = math.gamma(1 + 2 / shape) / math.gamma(1 + 1 / shape) ** 2 - 1
    assert found.simulation.by_year["saifi"].var() == pytest.approx(20 * variation, rel=0.2)


def test_equipment_that_outlives_a_run_still_fails_at_its_rate(tmp_path):
    assert holds(assess(one_line(tmp_path, rate=0.02, failure_shape=5), OPTIONS, "sequential", 50_000), saifi=0.02)


def test_a_customer_who_is_out_cannot_be_interrupted_again(tmp_path):
    """Two sections in series, each down a quarter of the time."""
    sections = [section("S", "A", "breaker", rate=10, repair_h=219), section("A", "B", rate=10, repair_h=219)]
    found = assess(built(tmp_path, sections=sections, load_points=[load("B")]), OPTIONS, "sequential", 2000)
    assert holds(found, asai=0.75**2, saifi=2 * 10 * 0.75)


def test_load_curves_decide_the_energy_and_whether_a_tie_suffices(tmp_path):
    """The load is 0.5 MW for 18 hours and 2.5 MW for 6, and the tie carries 2 MW."""
    network = built(
        tmp_path,
        sections=[
            section("S", "A", "breaker", "disconnector", rate=1, repair_h=0.02, repair_shape=50),
            section("S", "X", "breaker", rate=0),
        ],
        load_points=[load("A", curve="homes")],
        ties=[tie("A", "X", capacity_mw=2)],
        load_curves=[{"curve": "homes", "hour": hour, "load_pu": 0.2 if hour < 18 else 1} for hour in range(24)],
    )
    found = assess(network, ReliabilityOptions(confidence=0.999, switching_h=0.01), "sequential", 20_000)
    assert holds(found, saidi_h=0.75 * 0.01 + 0.25 * 0.02, ens_kwh=0.75 * 0.01 * 500 + 0.25 * 0.02 * 2500)
    assert not holds(found, ens_kwh=1000 * found.system["saidi_h"])
