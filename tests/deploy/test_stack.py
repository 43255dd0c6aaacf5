"""The shipped Mosquitto, Prometheus and Alertmanager settings around a real daemon, all on loopback."""

import json
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress

from tests.support.broker import Broker, free_port, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import DEMO_SITE, ROOT, need_tool

DEPLOY = ROOT / "deploy"


@contextmanager
def server(folder, name, *arguments):
    with (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen([need_tool(name), *arguments], stdout=log, stderr=log)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def alerts(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), opener.open(f"http://127.0.0.1:{port}/api/v2/alerts", timeout=10) as reply:
        return {it["labels"]["alertname"]: it for it in json.load(reply)}
    return {}


def shipped_broker(folder):
    need_tool("mosquitto_passwd")
    subprocess.run([DEPLOY / "make-secrets", folder / "secrets"], check=True, capture_output=True)
    settings = (DEPLOY / "mosquitto/mosquitto.conf").read_text().replace("listener 1883\n", "")
    places = {"/run/secrets": folder / "secrets", "/mosquitto/config": DEPLOY / "mosquitto", "/mosquitto/data": folder}
    for inside, here in places.items():
        settings = settings.replace(inside, str(here))
    return Broker(folder, settings)


def prometheus_config(folder, daemon_port, manager_port):
    text = (DEPLOY / "prometheus/prometheus.yml").read_text().replace(": 5s", ": 200ms")
    text = text.replace("zonewatch:9477", f"127.0.0.1:{daemon_port}")
    text = text.replace("alertmanager:9093", f"127.0.0.1:{manager_port}")
    (folder / "prometheus.yml").write_text(text.replace("rules.yml", str(DEPLOY / "prometheus/rules.yml")))
    return folder / "prometheus.yml"


def test_an_overload_reaches_alertmanager_and_systemd_is_kept_informed(tmp_path):
    manager_port, secrets = free_port(), tmp_path / "secrets"
    with shipped_broker(tmp_path) as broker, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0zonewatch-test-{manager_port}")
        systemd.settimeout(60)
        config = (
            f'[broker]\nusername = "zonewatch"\npassword_file = "{secrets}/zonewatch"\n[service]\nslow_lane = false'
        )
        environment = {"NOTIFY_SOCKET": f"@zonewatch-test-{manager_port}"}
        daemon = LiveDaemon(tmp_path, broker, DEMO_SITE, config, environment=environment)
        with (
            server(
                tmp_path,
                "prometheus-alertmanager",
                f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}",
                f"--storage.path={tmp_path / 'alerts'}",
                f"--web.listen-address=127.0.0.1:{manager_port}",
                "--cluster.listen-address=",
            ),
            server(
                tmp_path,
                "prometheus",
                f"--config.file={prometheus_config(tmp_path, daemon.port, manager_port)}",
                f"--storage.tsdb.path={tmp_path / 'series'}",
                f"--web.listen-address=127.0.0.1:{free_port()}",
                "--rules.alert.resend-delay=500ms",
            ),
            daemon,
            Scada(
                broker, prepare=lambda it: it.username_pw_set("scada", (secrets / "scada").read_text().strip())
            ) as scada,
        ):
            assert systemd.recv(999) == b"READY=1"
            assert systemd.recv(999).startswith(b"WATCHDOG=1\nSTATUS=")
            assert "GridOverload" not in alerts(manager_port)
            scada.breaker("12-17-1@12", "open")
            overload = wait_until(lambda: alerts(manager_port).get("GridOverload"), "the alert")
            assert overload["receivers"] == [{"name": "control-room"}]
            assert (secrets / "zonewatch").read_text().strip() not in daemon.log.read_text()
