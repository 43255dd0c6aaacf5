"""Ten minutes of heavy SCADA traffic on case9241pegase, with breakers switching all the while, and then a burst.

`scans` is 50,000 points a second in batches, and `singles` is 5,000 messages a second of one point each. Every breaker
has been reported, both workers run, and the state and the journal are written. --minutes=N changes the length.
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

from tests.benchmarks.bench_daemon import REST_S, changes, running
from tests.support.broker import wait_until
from tests.support.packets import packet, string
from tests.support.places import matpower_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.telemetry.topics import encode_id
from zonewatch_sim.metering import full_scan

TRAFFIC = {"scans": (50, 1000), "singles": (500, 10)}
"""Writes a second, and the points in each."""
QUIET_CHANGES = 20 if harness.QUICK else 200
BURST = 500
SOME_TIME = 1111111111111


def publication(topic, **fields):
    return packet(0x30, string(f"scada/test/{topic}".encode()) + json.dumps({"ts": SOME_TIME, **fields}).encode())


def writes(grid, mode):
    """Two noisy scans of every meter, so that each value differs from the one before it."""
    snapshot, (_, size) = Snapshot.normal(grid), TRAFFIC[mode]
    scans = [json.loads(entry.payload) for seed in (1, 2) for entry in full_scan(snapshot, seed=seed)]
    points = [item for scan in scans for item in scan.get("measurements", {}).items()]
    parts = [points[start : start + size] for start in range(0, len(points) - size, size)]
    if mode == "scans":
        return [publication("scan", measurements=dict(part)) for part in parts]
    return [b"".join(publication(f"measurement/{name}", value=value) for name, value in part) for part in parts]


def flood(port, data, per_s, count):
    """A client library would take much of the machine that the daemon is to be measured on."""
    with socket.create_connection(("127.0.0.1", port)) as line:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        line.sendall(packet(0x10, string(b"MQTT") + b"\4\2\0\0" + string(b"load")))
        line.recv(4)
        start = time.monotonic()
        for number, write in zip(range(count), itertools.cycle(data)):
            time.sleep(max(0.0, start + number / per_s - time.monotonic()))
            line.sendall(write.replace(b"%d" % SOME_TIME, b"%d" % (1000 * time.time())))


class Switcher:
    """Five changes a second, and after twenty a rest in which advice goes out."""

    def __init__(self, grid, scada, daemon):
        self._sequence, self._scada, self.sent, self.out = changes(grid, [], 10**7), scada, 0, []
        self._family = [main := psutil.Process(daemon.process.pid), *main.children()]

    def measure(self, turns):
        """The latencies, the three processes' memory at each, and a note on who had the processors."""
        latencies, memory_mb = [], []
        psutil.cpu_times_percent(), self._family[0].cpu_percent()
        for _ in turns:
            self.sent += 1
            time.sleep(REST_S if self.sent % 20 == 0 else 0.2)
            breaker, state, self.out = next(self._sequence)
            latencies.append(self._scada.latency_s(breaker, state, self.out))
            memory_mb.append([it.memory_info().rss / 2**20 for it in self._family])
        own, stolen = self._family[0].cpu_percent(), psutil.cpu_times_percent().steal
        return latencies, np.array(memory_mb), f"intake {own:.0f}% of a core, {stolen:.0f}% stolen by the host"


def burst(case, grid, scada, daemon, out):
    """Breakers open all through one second. They must be one change of topology."""

    def settled():
        return [event for event in daemon.events() if event["event"] == "topology changed"]

    time.sleep(2 * REST_S)
    lines = grid.breakers.id[grid.breakers.from_ends][grid.branches.is_line & grid.branches.closed_from]
    names, before = np.random.default_rng(2).permutation(lines)[:BURST].tolist(), len(settled())
    start = time.perf_counter()
    for number, name in enumerate(names[:-1]):
        time.sleep(max(0.0, start + number / len(names) - time.perf_counter()))
        scada.client.publish(f"scada/test/breaker/{encode_id(name)}", '{"state": "open"}', qos=1)
    verdict_s, last = scada.latency_s(names[-1], "open", [*out, *names]), start + 1
    wait_until(lambda: settled()[before:], "the settled answer")
    note = f"advice after {time.perf_counter() - last:.1f} s"
    time.sleep(4 * REST_S)
    answers = len(settled()) - before
    harness.report(f"{len(names)} in a second", case, "last to result", verdict_s, note=f"{note}; {answers} answer(s)")
    assert answers == 1


def measure(case, mode, seconds, folder):
    grid, (per_s, size) = matpower_grid(case), TRAFFIC[mode]
    data, count = writes(grid, mode), int(seconds * per_s)
    with running(case, folder) as (broker, daemon, scada, _):
        scada.scan(grid)
        switcher = Switcher(grid, scada, daemon)
        latencies, memory_mb, shares = switcher.measure(range(QUIET_CHANGES))
        quiet_s = harness.report("breaker to result", case, "no traffic", latencies, memory_mb[-1].sum(), shares)
        sender = multiprocessing.get_context("spawn").Process(target=flood, args=(broker.port, data, per_s, count))
        sender.start()
        latencies, memory_mb, shares = switcher.measure(iter(sender.is_alive, False))
        times = np.percentile(latencies, 50) / quiet_s
        harness.report("breaker to result", case, mode, latencies, memory_mb[-1].sum(), f"{times:.2f} times; {shares}")
        tenths = np.array([np.median(part, axis=0) for part in np.array_split(memory_mb, 10)])
        for who, column in zip(
            ("intake", "fast worker", "slow worker", "all"), (*tenths.T, tenths.sum(1)), strict=True
        ):
            print(f"  MB in each tenth, {who:<9}", *(f"{mb:5.0f}" for mb in column))
        sent = len(grid.breakers) + switcher.sent + count * size
        lost_points = sent - daemon.metric("zonewatch_points_received_total")
        lost = switcher.sent - daemon.metric("zonewatch_breaker_changes_total")
        print(f"  lost: {lost:.0f} of {switcher.sent} changes, {lost_points:.0f} of {sent} points", flush=True)
        burst(case, grid, scada, daemon, switcher.out)
        assert not lost and not daemon.metric("zonewatch_analysis_failures_total"), daemon.log.read_text()[-3000:]


if __name__ == "__main__":
    minutes = next(
        (float(word[10:]) for word in sys.argv if word.startswith("--minutes=")), 0.5 if harness.QUICK else 10
    )
    for case in harness.cases("case9241pegase"):
        for mode in [word for word in sys.argv if word in TRAFFIC] or TRAFFIC:
            with tempfile.TemporaryDirectory() as folder:
                measure(case, mode, 60 * minutes, Path(folder))
