"""What the intake costs per message and per point, beside the standard library's json.loads of the same bytes.

python -m tests.benchmarks.bench_intake [--quick] [case...]
"""

import json
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import QUICK, cases, report, timed  # isort: skip

import numpy as np
import psutil

from tests.support.places import matpower_grid
from zonewatch.grid.measurements import Points
from zonewatch.inputs.writing import write_csv
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.sparkplug.payload import Payload
from zonewatch_sim.traffic import Traffic

START = 1_800_000_000.0
ROUNDS = 3 if QUICK else 5
BATCH = 1000


def measure(study, case, intake, rounds, points, peer=json.loads):
    """`rounds` are lists of (time, topic, payload), each with this many points."""
    ours, theirs = [], []
    for messages in rounds:
        start = time.process_time()
        taken = sum(intake.receive(topic, payload, now).points for now, topic, payload, *_ in messages)
        ours.append(time.process_time() - start)
        assert taken == points, (study, taken, points)
        start = time.process_time()
        for _, _, payload, *_ in messages:
            peer(payload)
        theirs.append(time.process_time() - start)
    for who, seconds in (("zonewatch", ours), (f"{peer.__name__} alone", theirs)):
        report(study, case, who, seconds, note=f"{1e6 * np.median(seconds) / points:.2f} us per point")


def native(case, grid, names, random):
    traffic, intake = Traffic(grid.name), Intake(grid, TelemetryOptions(), "scada", START)
    states = dict.fromkeys(grid.breakers.id, "closed")

    def scan(at):
        return traffic.scans(
            at, states, dict(zip(names, random.normal(0, 99, len(names)).round(3).tolist(), strict=True))
        )

    measure("full scan", case, intake, (scan(START + n) for n in range(ROUNDS)), len(states) + len(names))
    picked = random.choice(names, 10_000).tolist()
    singles = (
        [traffic.report(START + 10 + n, "measurement", name, value=random.normal()) for name in picked]
        for n in range(ROUNDS)
    )
    measure("single measurements", case, intake, singles, len(picked))
    moved = grid.breakers.id[:500]
    changes = ([traffic.breaker(START + 20 + n, name, n % 2) for name in moved] for n in range(ROUNDS))
    measure("breaker changes", case, intake, changes, len(moved))
    report("observe", case, "zonewatch", [timed(intake.observe, START + 30)[1] for _ in range(200)])
    report("observe, source silent", case, "zonewatch", [timed(intake.observe, START + 99)[1] for _ in range(200)])
    for work in (intake.tick, intake.health, intake.input_alarms):
        report(work.__name__, case, "zonewatch", [timed(work, START + 99)[1] for _ in range(50)])
    resident = []
    for n in range(4 * ROUNDS):
        for entry in scan(START + 100 + n):
            intake.receive(entry.topic, entry.payload, entry.time)
        resident.append(psutil.Process().memory_info().rss / 2**20)
    print(f"resident memory over {len(resident)} more full scans: {resident[1]:.0f} MB, then {resident[-1]:.0f} MB")


def mapped(case, grid, names, random):
    def intake_for(topic, form):
        with tempfile.TemporaryDirectory() as folder:
            rows = [(topic, name, *name.rsplit("/", 1), form) for name in names]
            write_csv(Path(folder, "map.csv"), ("topic", "tag", "element", "quantity", "format"), rows)
            return Intake(grid, TelemetryOptions(point_map=Path(folder, "map.csv")), "scada", START)

    def kepware(at):
        values = [{"id": name, "v": random.normal(), "q": True, "t": int(at * 1000)} for name in names]
        return [
            (at, "kep", json.dumps({"values": values[n : n + BATCH]}).encode()) for n in range(0, len(names), BATCH)
        ]

    def sparkplug(seq):
        named = [{"name": name, "datatype": 10} if seq == 0 else {} for name in names]
        metrics = [{"alias": alias, "double_value": random.normal(), **more} for alias, more in enumerate(named)]
        payload = Payload(timestamp=int(START + seq) * 1000, seq=seq, metrics=metrics).SerializeToString()
        return [(START + seq, f"spBv1.0/g/{'NDATA' if seq else 'NBIRTH'}/n", payload)]

    measure("Kepware", case, intake_for("kep", "kepware"), (kepware(START + n) for n in range(ROUNDS)), len(names))
    intake = intake_for("spBv1.0/g/n", "sparkplug")
    measure("Sparkplug", case, intake, map(sparkplug, range(ROUNDS)), len(names), Payload.FromString)


if __name__ == "__main__":
    for case in cases("case1354pegase", "case9241pegase"):
        grid, random = matpower_grid(case), np.random.default_rng(1)
        names = Points(grid).names
        native(case, grid, names, random)
        mapped(case, grid, names[:20_000], random)
