"""Waveforms, records and plots of lines with several sections. The sites are drawn in `wave_sites`."""

import numpy as np
import pytest

from tests.support.relay_grids import settings_of
from tests.support.wave_sites import MIXED, TEE, written
from zonewatch.config.sections import Config
from zonewatch.faults.records.files import parse_record
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.line_view import sections_in_view
from zonewatch.protection.numerical.review import review_record
from zonewatch_sim.transients.recorder import fault_records

CONFIG = Config()


@pytest.fixture
def located(cli, tmp_path):
    def run(tables, *flags, both=False):
        folder, near, far = written(tmp_path / "site", tables), tmp_path / "near.cff", tmp_path / "far.cff"
        files = "--comtrade", near, "--far-comtrade", far
        assert cli("transient", folder, "at@a", "--step-us", 50, "--sample-hz", 4000, *files, *flags).code == 0
        return cli("record", near, "--grid", folder, "--relay", "at@a", *["--far", far] * both, "--json").json

    return run


@pytest.mark.parametrize(("km", "both"), [(15, False), (51, False), (51, True)])
def test_a_fault_is_found_on_the_overhead_line_and_on_the_cable(located, km, both):
    found = located(MIXED, "--position", km / 60, "--load-mw", 30, "--resistance-ohm", 2 * both, both=both)
    assert found["distance_km"] == pytest.approx(km, abs=0.5)
    assert not both or found["uncertainty_fraction"] < 0.03
    assert found["method"] == ("two_ended" if both else "one_ended")


def test_each_terminal_records_a_fault_on_a_section_that_is_entered_backwards(tmp_path):
    snapshot = Snapshot.normal(read_grid(written(tmp_path, MIXED)))
    made = fault_records(snapshot, "bt", "BC", 0.25)
    options = CONFIG.records, CONFIG.faults, CONFIG.protection
    after = snapshot.switched(["at", "bt"])
    found = {
        name: review_record(parse_record(cff, CONFIG.records), after, name, *options) for name, cff in made.items()
    }
    assert {name: each.finding.distance_km for name, each in found.items()} == pytest.approx(
        {"at@a": 55, "bt@b": 5}, abs=0.5
    )


def test_before_a_tee_the_distance_holds(located):
    found = located(TEE, "--position", 0.3, both=True)
    assert found["distance_km"] == pytest.approx(15, abs=0.3) and found["method"] == "one_ended"
    assert any("current at the tap" in note for note in found["assumed"])


def test_past_a_tee_there_is_no_distance(located):
    """12.5 km into the leg to c, b feeds as much as a does, so the fault reads as 25 + 2 * 12.5 km."""
    found = located(TEE, "--section", "tc", "--position", 0.25, "--fault", "BC")
    assert (found["status"], found["distance_km"], found["estimates"]) == ("unlocated", None, [])
    assert "leg is ambiguous" in found["text"] and "infeed there falsifies" in found["text"]
    assert "100% of the way to bus b" in found["text"] and "67% of the way to bus c" in found["text"]


def test_the_currents_of_a_tee_are_those_worked_by_hand(cli, tmp_path):
    """For a fault on bus c: a and b in parallel behind 20 ohm each, and then the 20 ohm of the leg."""
    flags = "--section", "tc", "--position", 1, "--fault", "ABC", "--step-us", 50, "--duration-ms", 200, "--json"
    ends = cli("transient", written(tmp_path, TEE), "at@a", *flags).json["ends"]
    leg_ka = 100 * np.sqrt(2 / 3) / abs(3 + 30j)
    expected = {"at@a": leg_ka / 2, "bt@b": leg_ka / 2, "tc@c": leg_ka}
    assert {end["end"]: end["final_ka"][0] for end in ends} == pytest.approx(expected, rel=0.005)


def test_what_does_not_fit_such_a_line_is_refused(cli, tmp_path):
    folder = written(tmp_path / "site", MIXED)
    assert "Those are at, bt" in cli("transient", folder, "at@a", "--section", "l2").err
    assert "bt is open" in cli("transient", folder, "at@a", "--open", "bt@b").err
    cli("transient", folder, "at@a", "--step-us", 100, "--comtrade", tmp_path / "near.cff")
    ran = cli("record", tmp_path / "near.cff", "--grid", folder, "--relay", "at@a", "--length-km", 60)
    assert ran.code == 2 and "has sections or taps" in ran.err


def test_the_plot_has_each_leg_at_its_apparent_impedance(cli, tmp_path):
    """Z = ZAT + (1 + IC/IA) ZTF, where the third terminal feeds through 30 ohm, or 20, against 20 from a."""
    folder = written(tmp_path, TEE | {"relays": "id,phase_shape\nat@a,memory_mho\nbt@b,\ntc@c,\n"})
    grid = read_grid(folder)
    seen = {each.id: each.seen_ohm[[5, 10]] for each in sections_in_view(settings_of(grid), grid.relays.index["at@a"])}
    for section, x_ohm in {"at": [5, 10], "bt": [10 + 25 / 3, 10 + 50 / 3], "tc": [30, 50]}.items():
        assert seen[section] == pytest.approx((0.1 + 1j) * np.array(x_ohm))
    assert cli("settings", folder, "--explain", "at@a", "--plot", tmp_path / "tee.svg").code == 0
    drawn = (tmp_path / "tee.svg").read_text()
    assert all(text in drawn for text in ("zone 1 with memory", "bus c as seen"))
