"""Long studies on a real Dask scheduler with two worker processes, all on loopback, against their local results."""

import gc
import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.places import ROOT, Peer, matpower_file
from zonewatch import parallel
from zonewatch.cli.common import workers

distributed = Peer("distributed")

RBTS = ROOT / "config/examples/rbts-bus2"
MONTE_CARLO = "reliability", RBTS, "--method", "sequential", "--years", 100_000, "--json"


class Site(ExitStack):
    """The scheduler runs in a thread of this process. No nanny restarts a worker."""

    def __init__(self, folder, count):
        super().__init__()
        quiet = {
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        }
        cluster = self.enter_context(distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", **quiet))
        self.cluster, self.address, self.folder = cluster, cluster.scheduler_address, folder
        self.client = self.enter_context(distributed.Client(cluster, set_as_default=False))
        self.workers = [self._start() for _ in range(count)]

    def _start(self):
        flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *flags.split()]
        log = self.enter_context((self.folder / "workers.log").open("ab"))
        worker = subprocess.Popen([*command, "--local-directory", self.folder], stdout=log, stderr=log, cwd=self.folder)
        self.callback(worker.wait)
        self.callback(worker.kill)
        return worker

    def refill(self):
        self.workers = [worker if worker.poll() is None else self._start() for worker in self.workers]
        self.client.wait_for_workers(len(self.workers), timeout=120)
        return self


def kill(processes):
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("cluster"), 2) as running:
        yield running


@pytest.fixture(autouse=True)
def no_dead_clients():
    """One that is collected in a new client's thread, while that starts, waits for the lock that its starter holds."""
    yield
    gc.collect()


@pytest.fixture
def site(started):
    return started.refill()


@pytest.fixture
def progress(monkeypatch):
    """Each (done, total) that the bar is told. `progress.midway` is called when the first piece is done."""

    class Told(list):
        def midway(self):
            pass

    def watched(address, show):
        def tell(done, total):
            told.append((done, total))
            if done == 1:
                told.midway()
            show(done, total)

        return parallel.Cluster(address, tell)

    told = Told()
    monkeypatch.setattr(workers, "Cluster", watched)
    return told


@pytest.mark.parametrize("flags", ["--method ac --full", "--n-2 --most-pairs 20"])
def test_screening_equals_the_local_result(cli, site, progress, flags):
    command = "screen", matpower_file("case_ACTIVSg200"), *flags.split(), "--json"
    spread = cli(*command, "--cluster", site.address).json
    assert spread == cli(*command, "--workers", 1).json
    assert progress and len(spread["contingencies"]) > 200


def test_group_design_equals_the_local_result(cli, site, progress, tmp_path):
    command = "groups", "design", ROOT / "config/demo", "--out"
    assert cli(*command, tmp_path / "spread", "--cluster", site.address).code == 0
    assert cli(*command, tmp_path / "local", "--workers", 1).code == 0
    spread, local = (
        {file.name: file.read_bytes() for file in (tmp_path / name).rglob("*.csv")} for name in ("spread", "local")
    )
    assert progress and spread["groups.csv"] and spread == local


def test_coordination_equals_the_local_result(cli, site, progress):
    command = "coordination", matpower_file("case_ACTIVSg200"), "--open", "110-193-1", "--load-flow", "--json"
    spread = cli(*command, "--cluster", site.address).json
    assert spread == cli(*command, "--workers", 1).json
    assert progress[0][1] > 1 and spread["least_margin"]


def test_monte_carlo_survives_a_worker_that_is_killed_midway(cli, site, progress):
    progress.midway = lambda: kill(site.workers[:1])
    spread = cli(*MONTE_CARLO, "--cluster", site.address).json
    assert site.workers[0].poll() is not None and progress[0][1] >= 8
    assert spread == cli(*MONTE_CARLO, "--workers", 1).json


def test_a_cluster_that_loses_all_its_workers_is_not_awaited_for_ever(cli, started, progress, monkeypatch):
    monkeypatch.setattr(parallel, "_WITHOUT_WORKERS_S", 0.5)
    if all(worker.poll() is not None for worker in started.workers):
        started.refill()
    progress.midway = lambda: kill(started.workers)
    ran = cli(*MONTE_CARLO, "--cluster", started.address)
    assert (ran.code, json.loads(ran.out)["status"]) == (1, "unsolved") and "no workers" in ran.err


def test_a_scheduler_that_goes_away_midway_is_reported(cli, tmp_path, progress):
    with Site(tmp_path, 1) as site:
        progress.midway = site.refill().cluster.close
        ran = cli(*MONTE_CARLO, "--cluster", site.address)
    assert (ran.code, json.loads(ran.out)["status"]) == (1, "unsolved") and "the cluster" in ran.err


def test_a_scheduler_without_workers_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_FIRST_WORKER_S", 0.1)
    with Site(tmp_path, 0) as empty:
        ran = cli(*MONTE_CARLO, "--cluster", empty.address)
    assert (ran.code, ran.out) == (2, "") and "has no workers" in ran.err


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "nothing://127.0.0.1:{}", "tcp://127.0.0.1:port"])
def test_a_scheduler_that_is_not_there_is_named(cli, monkeypatch, address):
    monkeypatch.setattr(parallel, "_CLUSTER_PATIENCE_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = address.format(reserved.getsockname()[1])
        ran = cli(*MONTE_CARLO, "--cluster", address)
    assert (ran.code, ran.out) == (2, "") and f"--cluster {address}: no Dask scheduler answers" in ran.err


def test_a_malformed_address_leaves_no_traceback_at_exit():
    command = [sys.executable, "-m", "zonewatch", *map(str, MONTE_CARLO), "--cluster", "tcp://127.0.0.1:port"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 2 and "no Dask scheduler answers" in ran.stderr and "Traceback" not in ran.stderr
