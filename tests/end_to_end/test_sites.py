"""The daemon as sites set it up: TLS, strict brokers, node-breaker models, journals and bursts."""

import json
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.broker import Broker, free_port, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import DEMO_SITE, matpower_file, matpower_grid, need_tool, public_file
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.metering import positions

FAST_ONLY = "[service]\nslow_lane = false\nheartbeat_s = 0.2\n"


def certificates(folder):
    def make(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        command = [need_tool("openssl"), "req", "-x509", *key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    make("ca", "-addext", "keyUsage=keyCertSign")
    for name in ("broker", "zonewatch"):
        leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
        make(name, "-CA", "ca.pem", "-CAkey", "ca.key", *leaf)


def test_tls_with_a_client_certificate_and_a_broker_that_denies_our_status(tmp_path, cli):
    certificates(tmp_path)
    port, acl = free_port(), tmp_path / "acl"
    acl.write_text("topic readwrite #\nuser zonewatch\ntopic read #\ntopic write zonewatch/test/alarm/#\n")
    settings = f"allow_anonymous true\nacl_file {acl}\nlistener {port} 127.0.0.1\nrequire_certificate true\n"
    settings += f"use_identity_as_username true\ncafile {tmp_path}/ca.pem\n"
    settings += f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key"
    config = '[broker]\nkeepalive_s = 1\nca_file = "ca.pem"\ncert_file = "zonewatch.pem"\nkey_file = "zonewatch.key"\n'
    secure = SimpleNamespace(url=f"mqtts://127.0.0.1:{port}")
    with Broker(tmp_path, settings) as broker, Scada(broker) as scada:
        daemon = LiveDaemon(tmp_path, secure, DEMO_SITE, config + FAST_ONLY).start(wait=False)
        try:
            assert "zonewatch/test/status" in scada.wait("alarm/broker_denies")["text"]
            assert daemon.get("/readyz")[0] == 503
            scada.breaker("12-17-1@12", "open")
            scada.wait("alarm/trip:12-17-1")
        finally:
            daemon.kill()
        distrusting = cli("alarms", "--name", "test", "--broker", secure.url)
        assert distrusting.code == 2 and "CERTIFICATE_VERIFY_FAILED" in distrusting.err


def test_a_whole_retained_snapshot_a_burst_and_the_journals_replay(tmp_path, cli):
    """Mosquitto is left at its defaults, under which a careless client gets 1,020 retained messages."""
    need_tool("mosquitto")
    grid, file = matpower_grid("case_ACTIVSg500"), matpower_file("case_ACTIVSg500")
    burst = grid.breakers.id[np.sort(grid.breakers.resolve(grid.branches.id[-250:]))].tolist()
    with Broker(tmp_path) as broker, Scada(broker) as scada:
        for name, state in positions(grid, grid.breakers.normally_closed).items():
            sent = scada.client.publish(f"scada/test/breaker/{name}", json.dumps({"state": state}), qos=1, retain=True)
        sent.wait_for_publish(60)
        with LiveDaemon(tmp_path / "first", broker, file, FAST_ONLY, settle_s=1.0) as daemon:
            scada.wait("status", lambda it: it["inputs"]["breakers"]["heard"] == len(grid.breakers))
            for name in burst:
                scada.client.publish(f"scada/test/breaker/{name}", '{"state": "open"}', qos=1)
            count = scada.wait("security", open_breakers=burst)["relays_to_change"]
            wait_until(lambda: len(scada.below("advisory")) == count, "the advisories")
            assert daemon.stop() == 0
        told = [body for topic, body in scada.heard if topic.startswith("advisory/")]
        assert len(told) == count > 20 and len({body["revision"] for body in told}) == 1
    with (
        Broker(tmp_path / "review") as broker,
        Scada(broker) as review,
        LiveDaemon(tmp_path / "review", broker, file, FAST_ONLY, settle_s=1.0),
    ):
        assert cli("replay", daemon.state_dir / "test.journal", "--broker", broker.url, "--speed", "10").code == 0
        wait_until(lambda: advice(review) == advice(scada), "the same advisories")


def advice(scada):
    return {relay: (it["advised_group"], it["text"]) for relay, it in scada.below("advisory").items()}


def test_a_bus_split_is_followed_live_and_a_sparkplug_host_announces_itself(tmp_path, broker, cli):
    file = public_file("psse/v35_ieee14_node_breaker.raw")
    normal = Snapshot.normal(read_grid(file))
    splits = [name for name in normal.grid.switches.id if not normal.switched([name]).topology.branch_open_ended.any()]
    coupler = next(name for name in splits if normal.switched([name]).topology.bus_on.sum() > 14)
    expected = cli("screen", file, "--open", coupler, "--json").json
    config, states = FAST_ONLY + '[telemetry]\nsparkplug_host_id = "watch"', []
    with Scada(broker) as scada:
        scada.client.message_callback_add("spBv1.0/STATE/watch", lambda *it: states.append(json.loads(it[2].payload)))
        scada.client.subscribe("spBv1.0/STATE/watch", 1)
        with LiveDaemon(tmp_path, broker, file, config):
            scada.breaker(coupler, "open")
            scada.wait("security", open_breakers=[coupler], contingencies=expected["counts"])
            scada.wait(f"alarm/trip:{coupler}")
            scada.breaker(coupler, "closed")
            scada.wait_gone(f"alarm/trip:{coupler}")
            wait_until(lambda: states, "the host's birth")
        wait_until(lambda: len(states) == 2, "the host's will")
    assert [it["online"] for it in states] == [True, False] and states[0]["timestamp"] == states[1]["timestamp"]


@pytest.mark.parametrize(
    ("flag", "rule"),
    [
        ("--broker=mqtt://me:hunter2@127.0.0.1:1", "a login does not go into the broker's URL"),
        ("--http=nowhere", "HOST:PORT"),
        ("--settle=-1", "settle_s"),
    ],
)
def test_bad_flags_are_refused_without_repeating_a_secret(cli, flag, rule):
    refused = cli("run", "--grid", "no-such-grid", flag)
    assert refused.code == 2 and rule in refused.err and "hunter2" not in refused.err
