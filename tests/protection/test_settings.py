from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.places import matpower_grid
from tests.support.relay_grids import double_circuit, drawn, record_of, settings_of
from zonewatch.grid.network import Switches
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.options import ProtectionOptions

TRANSFORMER = {"kind": "transformer", "x_pu": 0.05}


def test_a_relay_that_cannot_measure_has_a_status_and_no_number():
    #  Ga - a --ab-- b --bc-- c --cd-- d,  and ae beside a closed coupler
    coupler = Switches.of(id=["coupler"], from_bus=[0], to_bus=[4])
    grid = drawn({"ab": 0.1, "bc": 0.1, "cd": 0.1, "ae": 0.1}, {"a": 0.2}, switches=coupler)
    settings = settings_of(grid, ["bc@c"])
    found = {name: settings.record(row) for name, row in grid.relays.index.items()}
    expected = {"ab@a": "ok", "ab@b": "no_source", "bc@b": "open", "bc@c": "open", "cd@c": "dead", "ae@a": "bypassed"}
    assert {name: found[name]["status"] for name in expected} == expected
    for name in list(expected)[1:]:
        assert np.isnan([found[name][key] for key in ("i3ph_ka", "x1_ohm", "x2_ohm", "r2pe_ohm", "t2_s")]).all()
        assert [found[name][key] for key in ("rule", "band", "change_pct", "graded_by_time")] == [None] * 4
    assert found["ab@a"]["rule"] == "radial"


def test_infeed_lengthens_zone2_only_as_far_as_the_option_trusts_it():
    #  Ga - a --ab-- b --bc-- c,  with Gb feeding twice what the line does
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1, "b": 0.1})
    found = {infeed: record_of(grid, "ab@a", infeed=infeed) for infeed in ("present", "secure", "none")}
    assert found["present"]["x2_ohm"] == found["present"]["x2_rule_ohm"] == pytest.approx(10 + 3 * 5.725)
    assert [found["secure"]["x2_ohm"], found["none"]["x2_ohm"]] == pytest.approx([18.5 / 1.15] * 2)
    secure = found["secure"]
    assert (secure["limit"], secure["limit_element"], secure["limit_outage"]) == ("next_line", "bc", "Gb")


def test_zones_2_and_3_are_at_most_four_and_ten_times_the_line():
    found = record_of(drawn({"ab": 0.1, "bc": 1.0}, {"a": 0.1, "b": 0.1}), "ab@a")
    assert (found["x2_ohm"], found["limit"]) == (pytest.approx(40), "most")
    assert found["x3_ohm"] == pytest.approx(100)


def test_a_short_next_line_is_graded_by_time():
    found = record_of(drawn({"ab": 0.1, "bc": 0.01}, {"a": 0.1}), "ab@a")
    assert (found["x2_ohm"], found["t2_s"], found["graded_by_time"]) == (pytest.approx(12), 0.6, True)
    assert (found["limit"], found["limit_element"]) == ("least", "bc")


def test_grading_by_time_against_a_neighbour_that_is_as_slow_is_flagged():
    grid = drawn({"ab": 1.0, "bc": 0.1, "cd": 0.01}, {"a": 0.1})
    assert grid.relays.id[settings_of(grid).flags["neighbour_graded"]].tolist() == ["ab@a"]


def test_the_far_bus_of_a_double_circuit_is_seen_nearer_than_the_end_of_its_zone1():
    grid = drawn({"ab": 0.1, "bc1": 0.2, "bc2": 0.2}, {"a": 0.1, "b": 1.0, "c": 0.01})
    # With c faulted, Gb gives a sixth of the current in the two circuits, which are 10 ohm together.
    assert record_of(grid, "ab@a", infeed="present")["x2_ohm"] == pytest.approx((10 + 10 * 1.2) / 1.15)


def test_zone2_stops_short_of_transformers():
    grid = drawn({"ab": 0.1, "bc": 1.0, "bd": TRANSFORMER}, {"a": 0.1, "b": 0.1})
    found = record_of(grid, "ab@a")
    assert (found["x2_ohm"], found["limit"], found["limit_element"]) == (pytest.approx(14.5), "transformer", "bd")


def test_the_far_side_of_a_three_winding_transformer_is_not_its_star_point():
    legs = {"b*": -0.01, "d*": 0.09, "e*": 0.3}
    legs = {name: {"kind": "transformer", "x_pu": x, "transformer": "T"} for name, x in legs.items()}
    found = record_of(drawn({"ab": 0.1, "bc": 1.0, **legs}, {"a": 0.1, "b": 0.1}), "ab@a")
    assert (found["x2_ohm"], found["limit_element"]) == (pytest.approx(10 + 0.9 * 8), "T")
    assert not found["low_confidence"]


def test_a_transformer_beside_the_line_is_no_cap():
    found = record_of(drawn({"ab": 0.1, "ba": TRANSFORMER}, {"a": 0.1, "b": 0.1}), "ab@a")
    assert (found["x2_ohm"], found["graded_by_time"]) == (pytest.approx(12), False)


def test_changes_are_signed_and_banded_by_zone2():
    grid = matpower_grid("case118")
    normal, after = settings_of(grid), settings_of(grid, ["23-25-1"])
    assert set(normal.changes.band[normal.ok]) == {1}
    for row in np.flatnonzero(after.ok):
        old, new = normal.record(row), after.record(row)
        expected = {key: 100 * (new[key] - old[key]) / old[key] for key in new["change_pct"]}
        assert new["change_pct"] == pytest.approx(expected, abs=1e-6)
        zone1, zone2 = (max(abs(pct) for key, pct in expected.items() if key[1] == zone) for zone in "12")
        assert new["band"] == 1 + (zone2 >= 5) + (zone2 >= 10) + (zone2 >= 20)
        assert ("zone1_changed" in new["flags"]) == (zone1 > 5)
    assert set(after.changes.band) == {0, 1, 2, 3, 4}


def test_a_relay_that_gains_settings_is_in_the_widest_band():
    found = record_of(drawn({"ab": {"x_pu": 0.1, "closed_to": False}}, {"a": 0.1}), "ab@a", closed=["ab"])
    assert found["band"] == 4 and np.isnan(found["change_pct"]["x2_ohm"])


@pytest.mark.parametrize(
    ("opened", "closed", "state", "x0"),
    [([], [], "in_service", 30 + 15), (["ab2"], [], "open", 30), (["ab2"], ["Ea", "Eb"], "earthed", 30 - 15**2 / 30)],
)
def test_kn_in_the_three_states_of_a_parallel_circuit(opened, closed, state, x0):
    settings = settings_of(double_circuit(), opened, closed)
    found = settings.record(0)
    assert (found["parallel"], found["kn"]) == (state, pytest.approx((x0 - 10) / 30))
    seen = settings.quantities.far_ohm(settings.zones.k0[:, None])[0][..., 1].imag
    assert seen[0, 0] == pytest.approx(10)


def test_the_reach_of_a_relay_left_on_the_earthed_kn():
    grid = double_circuit()
    out = grid.branches.with_columns(closed_from=[True, False, True], closed_to=[True, False, True])
    grid = replace(grid, branches=out, earthing_switches=grid.earthing_switches.with_columns(closed=True))
    found, kn = record_of(grid, "ab1@a", ["Ea", "Eb"]), (30 - 15**2 / 30 - 10) / 30
    assert 1 + found["earth_reach_pct"] / 100 == pytest.approx((1 + kn) * 30 / (2 * 10 + 30))
    assert "zone1_changed" in found["flags"]


def test_load_stays_outside_every_phase_zone():
    grid = drawn({"ab": {"x_pu": 0.3, "r_pu": 0.06, "rating_mva": 150.0}}, {"a": 2.0, "b": 0.1})
    load = 0.85 * 100**2 / (1.5 * 150) * np.exp(1j * np.radians(np.linspace(-30, 30, 61)))
    rows = np.zeros(len(load), dtype=np.intp)
    settings = settings_of(grid)
    assert "load_limited" in settings.record(0)["flags"]
    assert not settings.zones.entered(rows, load).any()
    assert settings_of(grid, load_over_rating=0.1).zones.entered(rows, load).any()


def test_a_high_source_impedance_ratio_warns_or_shortens_zone1():
    grid = drawn({"ab": 0.01}, {"a": 0.61})
    warned, shortened = record_of(grid, "ab@a"), record_of(grid, "ab@a", shorten_zone1=True)
    assert (warned["sir"], warned["x1_ohm"]) == pytest.approx((61, 0.85)) and "high_sir" in warned["flags"]
    assert shortened["x1_ohm"] == pytest.approx(0.7)


def test_zone2_grades_with_a_neighbours_shortened_zone1():
    grid = drawn({"ab": 0.01, "bc": 0.01}, {"a": 1.21, "b": 1.22})
    found = record_of(grid, "ab@a", shorten_zone1=True)
    assert found["x2_ohm"] == pytest.approx((1 + record_of(grid, "bc@b", shorten_zone1=True)["x1_ohm"]) / 1.15)


def test_relays_fed_mostly_by_converters_have_low_confidence():
    #  converter - a --ab-- b - Gb,  b --bc-- c
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": {"kind": "converter", "fault_current_pu": 1.25}, "b": 0.1})
    settings = settings_of(grid)
    rows = [grid.relays.index[name] for name in ("ab@a", "ab@b", "bc@b")]
    assert settings.converter_share[rows] == pytest.approx([1, 0, 0.1])
    assert [settings.low_confidence(row) for row in rows] == [True, False, False]


def test_relays_beside_a_series_capacitor_are_flagged():
    grid = drawn({"ab": 0.1, "bc": 0.2, "cd": -0.05, "de": 0.2}, {"a": 0.1, "e": 0.1})
    flagged = grid.relays.id[settings_of(grid).flags["negative_reactance"]]
    assert flagged.tolist() == ["bc@b", "bc@c", "de@d", "de@e"]


def test_an_unearthed_section_has_settings_but_no_zero_sequence_source():
    found = record_of(drawn({"ab": 0.1}, {"a": {"x1_pu": 0.2, "earthed": False}}), "ab@a")
    assert np.isnan(found["zs0_ohm"]) and "no_earth_source" in found["flags"]
    assert found["r2pe_ohm"] == pytest.approx(4.5 * 12)


def test_grids_without_relays_or_without_base_kv():
    assert not len(settings_of(drawn({"ab": TRANSFORMER}, {"a": 0.1}), ["ab"]).status)
    assert not settings_of(drawn({"ab": 0.1}, {"a": 0.1}), ["Ga"]).ok.any()
    with pytest.raises(InputError, match="base kV of 0"):
        settings_of(matpower_grid("case14"))
    grid = drawn({"ab": 0.1, "bc": TRANSFORMER, "cd": 0.1}, {"a": 0.1})
    grid = replace(grid, buses=grid.buses.with_columns(base_kv=[100, 100, 0, 0]))
    assert [record_of(grid, name)["status"] for name in ("ab@a", "cd@c")] == ["ok", "no_base_kv"]


def test_entered_agrees_with_the_polygons():
    path = pytest.importorskip("matplotlib.path")
    settings = settings_of(matpower_grid("case118"))
    zones, elements = settings.zones, settings.elements
    points = np.random.default_rng(0).uniform(-0.6, 1.1, (400, 2))
    for row in (0, 2, 17, 40):
        scaled = points * zones.x_ohm[row, 2]
        expected = np.zeros(len(points), dtype=int)
        for zone in (3, 2, 1):
            corners = [(corner.real, corner.imag) for corner in elements.outline(elements.of_owner(row)[zone - 1])]
            expected[path.Path(corners).contains_points(scaled)] = zone
        assert zones.entered(np.full(len(points), row), scaled @ [1, 1j]).tolist() == expected.tolist()
        assert expected.any()
    assert not zones.entered(np.zeros(2, dtype=int), np.array([np.nan, np.inf], dtype=complex)).any()


@pytest.mark.parametrize(
    "given", [{"band_2_pct": 12.0}, {"zone1_reach": 0.95}, {"t3_s": 1.0}, {"max_zone2_reach": 1.1}]
)
def test_options_that_contradict_each_other_are_refused(given):
    with pytest.raises(ValidationError, match=r"must"):
        ProtectionOptions(**given)
