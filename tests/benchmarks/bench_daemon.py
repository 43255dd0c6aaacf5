"""Breaker message to published security result, through Mosquitto and the real daemon with both workers running.

Lines are opened at one end and later closed, with up to eight out at once. The second run has four stored groups in
every relay and twenty bus couplers, and splits or merges a bus now and then. Background rebuilds are in both.
The peer computes from scratch; zonewatch updates what it has.
"""

from tests.benchmarks import harness  # isort: skip

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from tests.benchmarks.bench_settings import with_four_groups
from tests.benchmarks.peers import lightsim_dc_n1
from tests.support.broker import Broker
from tests.support.live import LiveDaemon, Scada
from tests.support.places import matpower_file, matpower_grid
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.writing import whole_grid
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions

MAX_OUT = 8
REST_S = 2.5


def memory_mb(daemon):
    """The peaks of the daemon and of its workers, added up, though they need not have come at once."""
    family = [psutil.Process(daemon.process.pid), *psutil.Process(daemon.process.pid).children()]
    lines = [line for it in family for line in Path(f"/proc/{it.pid}/status").read_text().splitlines()]
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def add_couplers(grid, folder):
    """Move half the from ends of twenty well-connected buses to a second busbar. Returns the couplers' ids."""
    folder.mkdir()
    branches, buses = grid.branches, grid.buses
    chosen = np.flatnonzero(np.bincount(branches.from_bus) >= 4)
    chosen = np.random.default_rng(0).permutation(chosen)[:20]
    write_csv(folder / "buses.csv", ["id", "base_kv"], [(f"{buses.id[b]}b", buses.base_kv[b]) for b in chosen])
    couplers = [(f"C{buses.id[b]}", buses.id[b], f"{buses.id[b]}b") for b in chosen]
    write_csv(folder / "switches.csv", ["id", "from_bus", "to_bus"], couplers)
    moved = [(branches.id[r], f"{buses.id[b]}b") for b in chosen for r in np.flatnonzero(branches.from_bus == b)[::2]]
    write_csv(folder / "branches.csv", ["id", "from_bus"], moved)
    return [name for name, *_ in couplers]


def changes(grid, couplers, count):
    chance, out = np.random.default_rng(1), []
    lines = grid.breakers.id[grid.breakers.to_ends][grid.branches.is_line & grid.branches.closed_to]
    for step in range(count):
        if len(out) >= MAX_OUT or (out and chance.random() < 0.4):
            yield out.pop(chance.integers(len(out))), "closed", out
        else:
            names = [name for name in (couplers if couplers and step % 5 == 0 else lines) if name not in out]
            out.append(names[chance.integers(len(names))])
            yield out[-1], "open", out


class Stopwatch(Scada):
    def hear(self, topic, payload):
        if topic.endswith(("/security", "/status")):
            arrived = time.perf_counter()
            super().hear(topic, payload)
            self.heard[-1][1]["arrived"] = arrived

    def check_models(self):
        """What it has heard holds the times of arrival too."""

    def latency_s(self, breaker, state, out):
        first, start = len(self.heard), time.perf_counter()
        self.breaker(breaker, state)
        self.wait("security", lambda it: "arrived" in it and set(it["open_breakers"]) == set(out))
        fitting = (
            it for topic, it in self.heard[first:] if topic == "security" and set(it["open_breakers"]) == set(out)
        )
        answer = next(fitting)
        assert answer["violation_count"] is not None and answer["relays_studied"], answer
        return answer["arrived"] - start


@contextmanager
def running(case, folder, tables=(), config=""):
    config = f"[grid]\ntables = {[str(path) for path in tables]}\n{config}"
    daemon_folder, grid = folder / "daemon", matpower_file(case)
    with Broker(folder) as broker, Stopwatch(broker) as scada:
        start = time.perf_counter()
        with LiveDaemon(daemon_folder, broker, grid, config, settle_s=2.0) as daemon:
            yield broker, daemon, scada, time.perf_counter() - start


def add_groups(case, folder, tables):
    """Four stored groups in every relay."""
    grid = with_four_groups(DistanceEngine(read_grid(matpower_file(case), tables), FaultOptions(), ProtectionOptions()))
    write_csv(folder / "groups.csv", *whole_grid(grid)["groups"])
    return folder / "groups.csv"


def measure(case, folder, in_full):
    grid, tables, couplers = matpower_grid(case), [], []
    if in_full:
        couplers = add_couplers(grid, folder / "couplers")
        tables.append(folder / "couplers")
        tables.append(add_groups(case, folder, tables))
    who = "with groups and splits" if in_full else "zonewatch"
    with running(case, folder, tables) as (_, daemon, scada, start_s):
        seconds = []
        for step, change in enumerate(changes(grid, couplers, 40 if harness.QUICK else 200)):
            # Now and then the grid rests, so that advice goes out and the slow worker starts again.
            time.sleep(REST_S if step % 40 == 0 else 0.05)
            seconds.append(scada.latency_s(*change))
        assert not daemon.metric("zonewatch_analysis_failures_total"), daemon.log.read_text()
        harness.report("daemon start", case, who, start_s)
        note = ", ".join(f"{study} {mean_ms(daemon, study):.1f} ms" for study in ("settings", "screening"))
        return harness.report("breaker to result", case, who, seconds, memory_mb(daemon), f"means: {note}")


def mean_ms(daemon, study):
    runs, total_s = (daemon.metric(f"zonewatch_analysis_duration_seconds_{it}", study=study) for it in ("count", "sum"))
    return 1e3 * total_s / max(runs, 1)


if __name__ == "__main__":
    for case in harness.cases(*harness.CASES, harness.LARGEST_CASE):
        ours_s = []
        for in_full in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                ours_s.append(measure(case, Path(folder), in_full))
        if case != harness.LARGEST_CASE:
            peer_s = [lightsim_dc_n1(case) for _ in range(3)]
            times = " and ".join(f"{np.median(peer_s) / it:.1f}" for it in ours_s)
            harness.report("DC N-1", case, "lightsim2grid", peer_s, note=f"{times} times ours")
