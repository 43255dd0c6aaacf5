import json
from collections import defaultdict

import numpy as np
import pytest

from tests.support.places import DEMO_SITE, matpower_grid
from zonewatch.faults.records.files import parse_record
from zonewatch.faults.records.options import RecordOptions
from zonewatch.grid.measurements import Points
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch_sim.live import LiveGrid
from zonewatch_sim.metering import Meters, full_scan
from zonewatch_sim.options import Scenario

NORMAL = Snapshot.normal(read_grid(DEMO_SITE))
BUSY = {"duration_s": 300.0, "trip_every_s": 8.0, "repair_s": 15.0, "scan_s": 20.0, "records": False}


def observed(grid, entries):
    intake = Intake(grid, TelemetryOptions(), "scada", 0.0)
    for entry in entries:
        assert intake.receive(entry.topic, entry.payload, entry.time).rejections == []
    return intake.observe(entry.time)


def test_a_seed_fixes_the_messages_and_the_trips_do_not_depend_on_the_scans():
    def run(**changes):
        return list(LiveGrid(NORMAL, Scenario(**(BUSY | {"duration_s": 60.0} | changes))))

    def trips(entries):
        return [entry for entry in entries if "/breaker/" in entry.topic]

    assert run(seed=1) == run(seed=1)
    assert trips(run(seed=1)) == trips(run(seed=1, scan_s=7.0)) != trips(run(seed=2))


def test_the_intake_follows_the_truth_through_recloses_lockouts_and_generator_trips():
    story = defaultdict(list)
    live = LiveGrid(
        NORMAL, Scenario(**BUSY), tell=lambda time, text: story[text.split()[0]].append(text.split()[1].strip(":"))
    )
    intake, last = Intake(NORMAL.grid, TelemetryOptions(), "scada", 0.0), 0.0
    for entry in live:
        assert entry.time >= last
        last, receipt = entry.time, intake.receive(entry.topic, entry.payload, entry.time)
        assert receipt.rejections == []
        if entry.topic.endswith("/scan"):
            assert receipt.switchings == []
            assert np.array_equal(intake.observe(last).closed, live.snapshot.closed)
    told = " | ".join(map(" ".join, story.values()))
    assert "trips recloses locks is" in told and "trips recloses |" in told and "trips is" in told
    assert intake.input_alarms(last) == []


@pytest.mark.parametrize("case", ["case14", "case1354pegase"], ids=["no base kV", "batched"])
def test_a_scan_without_noise_is_the_power_flow(case):
    snapshot = Snapshot.normal(matpower_grid(case))
    entries = full_scan(snapshot, noise=0.0)
    seen, flow = observed(snapshot.grid, entries), solve_flow(snapshot, AcOptions())
    assert (len(entries) > 1) == (case != "case14")
    assert not seen.quality.any() and not seen.lost_measurements
    np.testing.assert_allclose(seen.measurements.from_ends[:, 0], flow.from_mva.real, atol=1e-4)
    np.testing.assert_allclose(snapshot.metered(seen.measurements).p_mw.loads, snapshot.p_mw.loads, atol=1e-3)


def test_the_noise_has_the_stated_size():
    flow, meters, random = solve_flow(NORMAL, AcOptions()), Meters(NORMAL.grid), np.random.default_rng(1)
    readings = [meters.read(flow, random) for _ in range(400)]
    true = dict(zip(Points(NORMAL.grid).names, flow.measurements().values, strict=True))
    for point, deviation in (
        ("1/v_kv", 0.002 * true["1/v_kv"]),
        ("G2-1/p_mw", np.hypot(0.005 * true["G2-1/p_mw"], 0.1)),
    ):
        errors = np.array([reading[point] - true[point] for reading in readings]) / deviation
        assert abs(errors.mean()) < 0.15 and 0.9 < errors.std() < 1.1


def test_the_load_follows_the_day():
    def load_mw(hour):
        scenario = Scenario(duration_s=1.0, noise=0.0, trip_every_s=0.0, start_hour=hour)
        return NORMAL.metered(observed(NORMAL.grid, LiveGrid(NORMAL, scenario)).measurements).p_mw.loads.sum()

    assert [load_mw(19.0), load_mw(4.0)] == pytest.approx(NORMAL.p_mw.loads.sum() * np.array([1, 0.62]))


def test_a_gross_error_and_a_wrong_breaker_touch_only_their_own_reports():
    def scan(**faults):
        return json.loads(next(iter(LiveGrid(NORMAL, Scenario(**faults)))).payload)

    sound, faulty = scan(), scan(gross_errors=("1/v_kv",), wrong_breakers=("1-12-1@12",))
    assert faulty["breakers"].items() - sound["breakers"].items() == {("1-12-1@12", "open")}
    ((point, value),) = faulty["measurements"].items() - sound["measurements"].items()
    assert (point, value) == ("1/v_kv", pytest.approx(1.1 * sound["measurements"]["1/v_kv"], rel=0.01))
    with pytest.raises(InputError, match="no meter at '1/v'"):
        scan(gross_errors=("1/v",))


def test_both_relays_of_a_tripped_line_send_a_record():
    entries = list(LiveGrid(NORMAL, Scenario(duration_s=20.0, scan_s=99.0, generator_share=0.0), start=1.8e9))
    tripped = {entry.topic.rpartition("/")[2] for entry in entries if "/breaker/" in entry.topic}
    records = {entry.topic.rpartition("/")[2]: entry.payload for entry in entries if "/record/" in entry.topic}
    assert records.keys() == tripped and len(tripped) == 2
    for payload in records.values():
        parse_record(payload, RecordOptions())
