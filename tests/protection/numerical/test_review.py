"""From a simulated recorder's bytes to what the daemon and `record` say."""

import json
import pickle
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from tests.support.places import DEMO_SITE
from zonewatch.config.sections import Config
from zonewatch.faults.records.files import parse_record
from zonewatch.faults.records.options import RecordOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.relays import Groups
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.jsontext import to_json
from zonewatch.protection.numerical.review import review_record
from zonewatch_sim.transients.recorder import fault_records

CONFIG = Config()
NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
LINE, NEAR, FAR, KM = "4-12-1", "4-12-1@4", "4-12-1@12", 61.72


@cache
def demo():
    return replace(read_grid(DEMO_SITE), groups=Groups.of()).with_default_relays()


@cache
def files(position=0.3):
    return fault_records(Snapshot.normal(demo()), LINE, "BG", position, 3.0, seed=5, at=NOON)


def record(relay=NEAR, position=0.3):
    return parse_record(files(position)[relay], CONFIG.records)


def review(given, relay=NEAR, grid=None, records=CONFIG.records, **more):
    tripped = Snapshot.normal(grid or demo()).switched([LINE])
    return review_record(given, tripped, relay, records, CONFIG.faults, CONFIG.protection, **more)


@pytest.mark.parametrize(("relay", "other", "km"), [(NEAR, FAR, 0.3 * KM), (FAR, NEAR, 0.7 * KM)])
def test_each_end_finds_the_fault_from_its_own_side(relay, other, km):
    alone, both = (review(record(relay), relay, remote=remote).record() for remote in (None, record(other)))
    assert (alone["method"], both["method"]) == ("one_ended", "two_ended")
    assert alone["distance_km"] == pytest.approx(km, abs=1) and both["distance_km"] == pytest.approx(km, abs=0.2)
    assert (both["fault_type"], both["should_trip"], both["zone"]) == ("BG", True, 1)
    assert abs((datetime.fromisoformat(both["inception"]) - NOON).total_seconds()) < 0.002
    assert any("z0" in note for note in alone["assumed"]) and not any("z0" in note for note in both["assumed"])
    assert alone["uncertainty_fraction"] > 0.15 * alone["fraction"]


def test_a_review_crosses_processes_and_fits_a_page():
    found = pickle.loads(pickle.dumps(review(record())))
    assert found.text.startswith("Phase B to earth fault 18.") and "from QATTENEH" in found.text
    shown = json.loads(to_json(found.waveforms))
    assert 100 < len(shown["time_ms"]) == len(shown["current_ka"][1]) <= 600 and shown["time_ms"][0] < 0


def test_a_line_of_unknown_length_gives_a_share():
    found = review(record(), grid=replace(demo(), branches=demo().branches.with_columns(length_km=np.nan)))
    assert found.record()["distance_km"] is None and "at 30% of the line" in found.text


def test_zone_2_is_judged_by_how_long_the_fault_lasted():
    lasting = record(position=0.95)
    whole, other = review(lasting).record(), review(record(FAR, 0.95), FAR).record()
    assert [(end["should_trip"], end["zone"]) for end in (whole, other)] == [(True, 2), (True, 1)]
    assert all(0.04 < end["duration_s"] - end["trip_s"] < 0.06 for end in (whole, other))
    cut = replace(lasting, time_s=lasting.time_s[:560], values=lasting.values[:, :560])
    assert [review(cut).record()[key] for key in ("should_trip", "zone", "duration_s")] == [None, 2, None]
    cleared = review(replace(lasting, values=lasting.values * (lasting.time_s < 0.12)))
    assert cleared.verdict.should_trip is False and "cleared before" in cleared.text


def test_a_fault_that_no_distance_relay_sees_is_cleared_by_the_backup():
    made = fault_records(Snapshot.normal(demo()), LINE, "AG", 0.5, 200.0)
    found = review(parse_record(made[NEAR], CONFIG.records)).record()
    assert found["should_trip"] is False and found["duration_s"] == pytest.approx(0.55, abs=0.01)


def test_the_active_group_decides():
    reaches = dict.fromkeys(("r1pp_ohm", "r1pe_ohm", "r2pp_ohm", "r2pe_ohm"), 30.0)
    groups = Groups.of(
        relay=[demo().relays.index[NEAR]] * 2, group=[1, 2], x1_ohm=[22, 3], x2_ohm=[32, 5], t2_s=0.3, **reaches
    )
    unknown, short = (review(record(), grid=replace(demo(), groups=groups), active_group=n) for n in (None, 2))
    assert unknown.verdict.should_trip and "group 1 is assumed" in unknown.record()["assumed"][-1]
    assert short.verdict.should_trip is False and "none of the relay's zones" in short.text


def test_secondary_values_give_no_distance():
    found = review(replace(record(), values=record().values / 2000)).record()
    assert (found["distance_km"], found["should_trip"]) == (None, None) and "on a 230 kV line" in found["text"]


def test_secondary_values_take_the_relays_ratios_where_it_has_them():
    ratios = {"vt_primary_v": 230e3, "vt_secondary_v": 115.0, "ct_primary_a": 1200.0, "ct_secondary_a": 5.0}
    grid = replace(demo(), relays=demo().relays.with_columns(**ratios))
    secondary = replace(record(), values=record().values / np.repeat([2000, 240], 3)[:, None])
    found = review(secondary, grid=grid).record()
    assert found["distance_km"] == pytest.approx(review(record(), grid=grid).record()["distance_km"])
    assert "secondary values" in found["assumed"][0]


def test_configured_channels_are_used():
    turned = RecordOptions(voltages={NEAR: (2, 3, 1)}, currents={NEAR: (5, 6, 4)})
    assert review(record(), records=turned).record()["fault_type"] == "AG"
    with pytest.raises(InputError, match="no distance relay"):
        review(record(), "4-12-1@5")


@pytest.fixture
def near(tmp_path):
    (tmp_path / "far.cff").write_bytes(files()[FAR])
    (tmp_path / "near.cff").write_bytes(files()[NEAR])
    return tmp_path / "near.cff"


def test_the_command_takes_the_line_from_the_grid_and_flags_over_it(cli, near):
    relay = "--grid", DEMO_SITE, "--relay", NEAR
    ran = cli("record", near, *relay, "--far", near.with_name("far.cff"), "--plot", near.with_suffix(".png"))
    assert "18.5 km" in ran.out and "should have tripped in zone 1" in ran.out and near.with_suffix(".png").exists()
    doubled = cli("record", near, *relay, "--z1", "0.157,0.84", "--z0", "0.47,2.52", "--json").json
    assert doubled["distance_km"] == pytest.approx(0.15 * KM, abs=0.5)
    assert doubled["uncertainty_fraction"] < 0.03
    assert cli("record", near, "--list", "--json").json["channels"][3]["name"] == "IA"


def test_a_channel_taken_against_its_label_is_noted(cli, near):
    assert cli("record", near, "--currents", "4,5,6", "--json").json["assumed"] == []
    notes = cli("record", near, "--currents", "5,4,6", "--json").json["assumed"]
    assert notes[0] == "Channel 5 was taken as phase A, but the record labels it B."


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--currents", "4,5,9"), "no analog channel 9"),
        (("--currents", "4,5"), "three channel numbers"),
        (("--currents", "4,4,5"), "three different channels"),
        (("--currents", "1,2,3"), "none of the currents"),
        (("--z1", "0.1,0.4"), "needs both --length-km and --z1"),
        (("--z1", "0.4", "--length-km", 5), "takes R,X"),
        (("--z1", "4.8,26", "--length-km", 61.72), "--z1 is per km"),
        (("--length-km", "nan"), "must be above 0"),
        (("--relay", NEAR), "needs --grid"),
        (("--grid", DEMO_SITE), "need --relay"),
    ],
)
def test_wrong_flags_are_refused(cli, near, flags, said):
    ran = cli("record", near, *flags)
    assert ran.code == 2 and said in ran.err
