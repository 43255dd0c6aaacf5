"""The deployment files, checked by the tools that will read them."""

import json
import re
import subprocess
import sys

import pytest
import yaml
from prometheus_client import generate_latest

from tests.support.places import ROOT, need_tool
from zonewatch.service.metrics import Metrics

DEPLOY = ROOT / "deploy"


def tool(name, *arguments, text=None):
    done = subprocess.run([need_tool(name), *map(str, arguments)], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_prometheus_accepts_its_files_and_the_rules_fire_for_a_dead_or_deaf_daemon():
    assert "SUCCESS" in tool("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in tool("promtool", "test", "rules", DEPLOY / "prometheus/rules_test.yml")


def test_the_metrics_follow_prometheus_conventions_and_include_all_that_is_queried():
    exposed = generate_latest(Metrics("grid").registry).decode()
    assert tool("promtool", "check", "metrics", text=exposed) == ""
    dashboard = json.loads((DEPLOY / "grafana/provisioning/dashboards/zonewatch.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    used = set(re.findall(r"zonewatch_\w+", " ".join(queries) + " " + (DEPLOY / "prometheus/rules.yml").read_text()))
    assert len(used) > 10 and used <= set(re.findall(r"^zonewatch_\w+", exposed, re.MULTILINE))


@pytest.mark.parametrize(
    ("alert", "receivers"),
    [("GridOverload", "control-room"), ("ZonewatchDead", "servers,control-room"), ("ZonewatchStorageFails", "servers")],
)
def test_alertmanager_routes_each_alert_to_those_who_can_act(alert, receivers):
    config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
    routed = tool("amtool", "--no-version-check", "config", "routes", "test", config, f"alertname={alert}")
    assert routed.splitlines()[0] == receivers


def test_systemd_accepts_the_unit_and_rates_it_well_hardened(tmp_path):
    unit = tmp_path / "zonewatch.service"
    text = (DEPLOY / "systemd/zonewatch.service").read_text()
    unit.write_text(text.replace("/opt/zonewatch/bin/zonewatch", f"{sys.executable} -m zonewatch"))
    assert "zonewatch.service" not in tool("systemd-analyze", "verify", unit)
    assert "OK" in tool("systemd-analyze", "security", "--offline=true", "--threshold=20", unit).splitlines()[-1]


def test_compose_publishes_on_loopback_only_and_mounts_what_exists():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert {port.split(":")[0] for service in services for port in service["ports"]} == {"127.0.0.1"}
    mounted = [volume.split(":")[0] for service in services for volume in service["volumes"] if volume[0] == "."]
    assert len(mounted) == 4 and all((DEPLOY / folder).is_dir() for folder in mounted)
