"""Distance settings against reference values, a relay maker's example, PRC-023, and an independent judge.

case118-relays.csv was computed by dense inversion of MATPOWER's case118 with the default assumptions. Its values are
not published ones.
"""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support.coordination import single_outages
from tests.support.dense_checks import DenseJudge, followed
from tests.support.places import matpower_grid
from tests.support.relay_grids import drawn, engine_of, record_of, settings_of
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.network import Couplings
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance.explain import explain
from zonewatch.protection.distance.stored_groups import to_table

REFERENCE = list(csv.DictReader((Path(__file__).parent / "case118-relays.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['relay']} {row['open']}")
def test_case118_relays(row):
    grid = matpower_grid("case118")
    settings, relay = settings_of(grid, row["open"].split()), grid.relays.index[row["relay"]]
    found = settings.record(relay)
    at_85 = [each.faults_ohm[17].imag for each in explain(settings, relay).next_elements if each.kind == "line"]
    found["x_seen_at_next_zone1_end_ohm"] = min((x for x in at_85 if x > 0), default=np.nan)
    found["line_x_ohm"] = found["line_ohm"].imag
    assert found["rule"] == row["rule"]
    for key in row.keys() - {"relay", "open", "rule"}:
        assert found[key] == pytest.approx(float(row[key] or "nan"), abs=6e-5, nan_ok=True), key


def makers_grid(lines, **tables):
    """The worked example of the MiCOM P44x manual: 230 kV, CT 1200/5, VT 230000/115."""
    z1, z0 = (0.089 + 0.476j) / 529, (0.426 + 1.576j) / 529
    per_km = {"r_pu": z1.real, "x_pu": z1.imag, "r0_pu": z0.real, "x0_pu": z0.imag}
    branches = {name: {key: km * value for key, value in per_km.items()} for name, km in lines.items()}
    grid = drawn(branches, {"a": 0.02, "c": 0.02}, kv=230.0, **tables)
    ratios = {"ct_primary_a": 1200, "ct_secondary_a": 5, "vt_primary_v": 230000, "vt_secondary_v": 115}
    return replace(grid, relays=grid.relays.with_columns(**ratios, ohms="secondary"))


def test_the_makers_example_in_secondary_ohms():
    grid = makers_grid({"ab": 100, "bc": 60})
    engine = engine_of(grid, zone1_reach=0.8, grading_margin=1.1)
    rows = np.array([grid.relays.index["ab@a"]])
    group = to_table(engine.layout, rows, np.array([1]), engine.normal.zones.take(rows), engine.options)
    line = engine.normal.record(rows[0])["line_ohm"]
    along_the_line = np.array([group.x1_ohm[0], group.x2_ohm[0], group.x3_ohm[0]]) / np.sin(np.angle(line))
    assert engine.normal.record(rows[0])["rule"] == "A"
    assert (abs(line) * 0.12, np.angle(line, deg=True)) == pytest.approx((5.81, 79.4), rel=3e-3)
    assert along_the_line == pytest.approx([4.64, 7.56, 11.15], rel=3e-3)
    assert engine.normal.zones.k0[rows[0]] == pytest.approx(0.79 * np.exp(1j * np.radians(-6.5)), rel=3e-3)


def test_the_makers_mutual_factor():
    coupling = Couplings.of(branch_a=[0], branch_b=[1], rm_pu=10.7 / 529, xm_pu=57.1 / 529)
    grid = makers_grid({"ab1": 100, "ab2": 100, "bc": 60}, couplings=coupling)
    assert abs(record_of(grid, "ab1@a")["k0"] - record_of(grid, "ab1@a", ["ab2"])["k0"]) == pytest.approx(
        0.40, rel=3e-3
    )


def test_the_load_point_of_prc_023():
    grid = drawn({"ab": {"x_pu": 0.1, "rating_mva": 3**0.5 * 230 * 1.2}}, {"a": 0.2}, kv=230.0)
    load = explain(settings_of(grid), 0).load_ohm
    assert (abs(load), np.angle(load, deg=True)) == pytest.approx((62.71, 30), abs=0.005)


@pytest.mark.parametrize("case", ["case9", "case24_ieee_rts"])
def test_no_advised_group_is_unselective_or_short_in_any_single_outage(case):
    grid = matpower_grid(case)
    outages, judge = single_outages(grid), DenseJudge(grid)
    options = engine_of(grid, infeed="present").options
    design = design_groups(grid, FaultOptions(), options, CoordinationOptions(), outages)
    engine, wrong_if_fixed = engine_of(replace(grid, groups=design.groups)), 0
    assert not design.uncovered
    for outage in outages:
        judge.open(outage.id)
        advice, groups = followed(engine, outage.id)
        assert not advice.no_adequate_group.any(), outage.id
        assert not judge.judge(engine.zones(groups)).any(), outage.id
        fixed = judge.judge(engine.zones(np.ones_like(groups)))
        assert advice.active_unsafe[fixed].all(), outage.id
        wrong_if_fixed += fixed.sum()
    assert wrong_if_fixed > 0
