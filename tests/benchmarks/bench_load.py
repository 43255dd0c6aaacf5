"""Ten minutes of heavy SCADA traffic on case9241pegase, with breakers switching all the while.

`scans` is 50,000 points a second in batches, and `singles` is 5,000 messages a second of one point each. Both lanes
run, and the journal is written. --minutes=N shortens it.
"""

from tests.benchmarks import harness  # isort: skip

import itertools
import json
import multiprocessing
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.benchmarks.bench_daemon import changes, mean_ms, running
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.metering import full_scan

POINTS_PER_S = {"scans": 50_000, "singles": 5_000}
SENDS_PER_S = 50


def packet(kind, body):
    """An MQTT 3.1.1 packet. A client library would take much of the machine that the daemon is to be measured on."""
    length, digits = len(body), bytearray()
    while not digits or length:
        length, digit = divmod(length, 128)
        digits.append(digit | (128 if length else 0))
    return bytes([kind]) + digits + body


def publication(topic, body):
    topic = f"scada/test/{topic}".encode()
    return packet(0x30, len(topic).to_bytes(2) + topic + json.dumps(body).encode())


def bursts(case, mode):
    """Two noisy scans of every meter, so that each value differs from the one before it."""
    snapshot, size = Snapshot.normal(matpower_grid(case)), POINTS_PER_S[mode] // SENDS_PER_S
    scans = [json.loads(entry.payload) for seed in (1, 2) for entry in full_scan(snapshot, seed=seed)]
    points = [item for scan in scans for item in scan.get("measurements", {}).items()]
    parts = [points[start : start + size] for start in range(0, len(points) - size, size)]
    if mode == "scans":
        return [publication("scan", {"measurements": dict(part)}) for part in parts]
    return [b"".join(publication(f"measurement/{name}", {"value": value}) for name, value in part) for part in parts]


def flood(port, packets, seconds):
    with socket.create_connection(("127.0.0.1", port)) as line:
        line.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\4load"))
        line.recv(4)
        start = time.monotonic()
        for count, burst in zip(range(int(seconds * SENDS_PER_S)), itertools.cycle(packets)):
            time.sleep(max(0.0, start + count / SENDS_PER_S - time.monotonic()))
            line.sendall(burst)


def resident_mb(daemon):
    main = psutil.Process(daemon.process.pid)
    return [it.memory_info().rss / 2**20 for it in (main, *main.children())]


def measure(case, mode, seconds, folder):
    grid, packets = matpower_grid(case), bursts(case, mode)
    with running(case, folder) as (broker, daemon, scada, _):
        sequence, sent = changes(grid, [], 10**6), itertools.count(1)

        def switch():
            time.sleep(2.5 if next(sent) % 20 == 0 else 0.2)
            return scada.latency_s(*next(sequence))

        idle_s = harness.report("breaker to result", case, "no traffic", [switch() for _ in range(60)])
        before = daemon.metric("zonewatch_points_received_total")
        sender = multiprocessing.get_context("spawn").Process(target=flood, args=(broker.port, packets, seconds))
        sender.start()
        latencies, memory = [], []
        while sender.is_alive():
            latencies.append(switch())
            memory.append(resident_mb(daemon))
        points = daemon.metric("zonewatch_points_received_total") - before - len(latencies)
        lost = next(sent) - 1 - daemon.metric("zonewatch_breaker_changes_total")
        note = (
            f"{np.median(latencies) / idle_s:.2f} times idle; {points / seconds:.0f} points/s; {lost:.0f} changes lost"
        )
        harness.report("breaker to result", case, mode, latencies, note=note)
        fifths = np.array([np.median(part, axis=0) for part in np.array_split(memory, 5)]).round()
        print(f"  MB in each fifth of the run: daemon {fifths[:, 0]}, fast lane {fifths[:, 1]}, slow {fifths[:, 2]}")
        studies = ("settings", "screening", "estimate", "ac", "redispatch")
        print("  means:", ", ".join(f"{study} {mean_ms(daemon, study):.0f} ms" for study in studies))
        assert not lost and not daemon.metric("zonewatch_analysis_failures_total"), daemon.log.read_text()[-3000:]


if __name__ == "__main__":
    minutes = next(
        (float(word[10:]) for word in sys.argv if word.startswith("--minutes=")), 0.5 if harness.QUICK else 10
    )
    for case in harness.cases("case9241pegase"):
        for mode in [word for word in sys.argv if word in POINTS_PER_S] or POINTS_PER_S:
            with tempfile.TemporaryDirectory() as folder:
                measure(case, mode, 60 * minutes, Path(folder))
