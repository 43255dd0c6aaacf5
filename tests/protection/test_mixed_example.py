"""The example with mixed shapes, schemes and a tee: its design, its tables, and the worth of its advice."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.coordination import DEFAULTS, advice_of, advisor_of, harm_done, single_outages
from tests.support.places import ROOT
from tests.support.relay_grids import drawn
from zonewatch.grid.overcurrent import OvercurrentRelays
from zonewatch.grid.readers import read_grid
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.protection.coordination.faults import BC, BOLTED, FaultPlan, FaultResistance, live_elements
from zonewatch.protection.coordination.outcomes import CLEARED
from zonewatch.protection.coordination.scheme import TELEPROTECTION
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.design.sheets import setting_sheets
from zonewatch.protection.distance.elements import SHAPE_NAMES
from zonewatch.protection.distance.resistive import load_ohm

GRID = read_grid(ROOT / "config/examples/mixed", [], None)


@pytest.fixture(scope="module")
def advisor():
    return advisor_of(GRID)


@pytest.mark.parametrize("with_schemes", [True, False])
def test_every_bolted_fault_is_cleared_rightly_with_the_channels_and_without(advisor, with_schemes):
    network = advisor.engine.normal.network
    plan = FaultPlan([0.03, 0.2, 0.5, 0.8, 0.97], resistances=[BOLTED])
    faults = plan.faults(np.flatnonzero(live_elements(network.topology)), advisor.scheme.tower_ohm)
    outcomes = Simulator(advisor.scheme, network, with_schemes=with_schemes).run(faults, np.ones(len(GRID.relays), int))
    assert (outcomes.verdict == CLEARED).all()
    on_two_ends = np.isin(faults.element, [GRID.branches.index[name] for name in ("NC1", "CE", "ES")])
    assert (outcomes.endings.cleared_s[on_two_ends].max() < 0.2) == with_schemes


@pytest.mark.parametrize("outage", ["CE-carrier", "NC2"])
def test_its_advice_mends_faults_and_makes_none_worse(advisor, outage):
    assert not advice_of(advisor).distance.change.any()
    advice = advice_of(advisor, [outage])
    counts = harm_done(advisor, advice, [outage])
    assert advice.distance.change.any() and counts["worse"] == counts["later"] == 0
    assert counts["mended"] > 0


def test_a_tripped_tee_is_one_line_in_the_advice(advisor):
    advice = advice_of(advisor, ["WT@W", "TS@S", "TP@P"]).distance
    text = advice.zone1_text(GRID.relays.index["CS@C"])
    assert "with line West - South - Plant (WT and 2 more) open," in text


def test_a_design_keeps_each_relays_shapes_clear_of_load_and_gives_the_blocking_ends_what_they_need():
    outages = [each for each in single_outages(GRID) if each.id == "CE-carrier"]
    design = design_groups(GRID, DEFAULTS.faults, DEFAULTS.protection, DEFAULTS.coordination, outages)
    stored, index = design.stored, GRID.relays.index
    rows = np.flatnonzero(design.has_groups)
    elements = stored.elements_in(rows, np.ones_like(rows))
    relay = rows[elements.owner]
    stated = np.where(elements.earth, GRID.relays.earth_shape[relay], GRID.relays.phase_shape[relay])
    forward = ~elements.reverse
    assert [SHAPE_NAMES[each] for each in elements.shape[forward]] == [it or "quadrilateral" for it in stated[forward]]
    heavy_load = load_ohm(design.normal.layout, relay, DEFAULTS.protection) * np.exp(1j * np.radians(30))
    assert not elements.holds(np.arange(len(relay)), heavy_load)[~elements.earth].any()
    assert np.isfinite(design.groups.load_ohm).any()
    assert set(GRID.relays.id[relay[elements.reverse]]) == {"CE@C", "CE@E", "WT@W", "TS@S", "TP@P"}
    assert stored.teleprotection[[index["CE@C"], index["CE@E"]], 1].tolist() == ["send_only"] * 2
    first, second = (stored.rpp_ohm[index[name], 0] for name in ("ES@S", "ES@S-M2"))
    assert first == pytest.approx(second)
    assert "Zone 4, earth: reverse quadrilateral, for the scheme only" in dict(setting_sheets(design))["CE@C"]


def test_an_overcurrent_relay_may_stand_beside_relays_with_tabled_zones(advisor):
    place = {"branch": GRID.branches.index["ER"], "bus": GRID.buses.index["E"]}
    relays = OvercurrentRelays.of(id=["OC"], ct_primary_a=400.0, curve="iec_si", **place)
    advice = advice_of(advisor_of(replace(GRID, overcurrent_relays=relays)), ["CE-carrier"])
    assert advice.overcurrent.status(0) == "ok"
    assert advice.distance.advised_group.tolist() == advice_of(advisor, ["CE-carrier"]).distance.advised_group.tolist()


def test_a_mho_is_not_lengthened_for_resistive_faults_until_it_overlaps_the_next_line():
    """A 10 ohm fault at the end of ab asks for a circle of 15 ohm or more. Zone 1 of bc ends at 15.1."""
    grid = drawn({"ab": 0.1, "bc": 0.06}, {"a": 0.1})
    grid = replace(grid, relays=grid.relays.with_columns(phase_shape="mho", earth_shape="mho"))
    stored = design_groups(grid, DEFAULTS.faults, DEFAULTS.protection, DEFAULTS.coordination, []).stored
    assert 12 <= stored.x_ohm[0, 0, 1] <= 15.1 / 1.1


def test_a_relay_without_memory_blocks_all_that_the_far_ends_memory_takes_in():
    schemes = RelaySchemes.of(id=["K"], line=0, kind="blocking")
    grid = drawn({"ab": 0.1, "bc": 0.4}, {"a": 0.4, "c": 2.0}, relay_schemes=schemes)
    grid = replace(grid, relays=grid.relays.with_columns(phase_shape=["memory_mho", "mho", "", ""]))
    advisor = advisor_of(grid)
    plan = FaultPlan([0.02, 0.1], [BC], [FaultResistance(ohm) for ohm in range(0, 60, 2)])
    faults = plan.faults(np.array([1]), advisor.scheme.tower_ohm)
    outcomes = Simulator(advisor.scheme, advisor.engine.normal.network).run(faults, np.ones(4, int))
    assert TELEPROTECTION not in outcomes.trips.stage
