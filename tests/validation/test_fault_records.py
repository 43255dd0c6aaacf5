"""Other people's records, and seeded faults."""

import comtrade
import numpy as np
import pytest

from tests.support.line_faults import survey
from tests.support.places import public_file
from zonewatch.faults.records.files import read_record
from zonewatch.faults.records.options import RecordOptions

RECORDS = {
    "keating_1999.CFG": ("no_fault", None),
    "line220_xtz.cfg": ("unlocated", "AG"),
    "line330_reclose.cfg": ("unlocated", "BG"),
    "relay_1991.cfg": ("no_fault", None),
    "sample_ascii.cfg": ("too_short", None),
    "sample_ascii.cff": ("too_short", None),
    "sample_iso8859-1.cfg": ("too_short", None),
    "sepam.CFG": ("no_fault", None),
    "sim_feeder_b_earth.cfg": ("unlocated", "BG"),
}
LINE_220 = "--length-km", 52.27, "--z1", "0.0422,0.3084", "--z0", "0.1795,0.6269"


@pytest.mark.parametrize("name", RECORDS)
def test_every_public_record_opens_with_the_values_that_the_comtrade_package_reads(cli, name):
    path = public_file(f"comtrade/{name}")
    result = cli("record", path, "--json").json
    assert (result["status"], result["fault_type"]) == RECORDS[name]
    ours = read_record(path, RecordOptions())
    theirs = comtrade.load(str(path), encoding="latin-1", ignore_warnings=True, use_double_precision=True)
    ratios = [c.primary / c.secondary if c.pors.upper() == "S" else 1 for c in theirs.cfg.analog_channels]
    np.testing.assert_allclose(ours.values, np.array(theirs.analog) * np.array(ratios)[:, None], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(ours.time_s, np.array(theirs.time) - theirs.time[0], atol=1e-6)


def test_the_220_kv_field_record(cli):
    """The recorder's own report: phase A to earth at 32.85 km, from sample 674, cleared after 40 ms."""
    path = public_file("comtrade/line220_xtz.cfg")
    result = cli("record", path, "--voltages", "5,6,7", "--currents", "33,34,35", *LINE_220, "--json").json
    assert result["fault_type"] == "AG"
    assert result["distance_km"] == pytest.approx(32.3, abs=1.5)
    assert result["inception_s"] == pytest.approx(674 / 3200, abs=1e-3)
    assert result["duration_s"] == pytest.approx(0.04, abs=2e-3)


def test_no_distance_rests_on_a_guess_between_bays(cli):
    ran = cli("record", public_file("comtrade/line220_xtz.cfg"), *LINE_220, "--voltages", "5,6,7", "--encoding", "gbk")
    assert ran.code == 2 and "33,34,35 (220kVxgx_214开关_Ia" in ran.err


def test_a_record_that_states_the_wrong_frequency(cli):
    result = cli("record", public_file("comtrade/sim_feeder_b_earth.cfg"), "--currents", "7,8,9", "--json").json
    assert result["inception_s"] == pytest.approx(0.1524, abs=1e-3)
    assert result["current_ka"] == pytest.approx(10.7, rel=0.05)
    assert any("60 Hz" in note for note in result["assumed"])


def test_500_seeded_faults():
    found = survey(500, seed=1)
    assert found.type_right.mean() >= 0.99
    assert found.two_ended.max() < 0.01
    assert found.overreaches == 0
    assert found.reverse_trips == 0
    assert len(found.zone1_s) > 100 and found.zone1_s.max() < 0.04
    assert found.within_doubt.mean() >= 0.99
