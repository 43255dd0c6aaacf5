"""The tutorial, followed line by line as the page gives it, against a real broker and daemon."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from tests.support.live import LiveDaemon, Scada
from tests.support.places import ROOT

PAGE = (ROOT / "docs/tutorial.md").read_text()
ADVISORY = "advisory/1-2-1@1"


def blocks(step, fence):
    section = PAGE.partition(f"\n## {step}. ")[2].partition("\n## ")[0]
    return re.findall(rf"^```(?:{fence})\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


def lines(step, program):
    found = [line for line in "".join(blocks(step, "sh|text")).splitlines() if line.startswith(f"{program} ")]
    assert found, f"step {step} does not run {program}"
    return found


def run(cli, step, *more):
    """Run a step's zonewatch commands, and return what the last one printed."""
    for line in lines(step, "zonewatch"):
        ran = cli(*shlex.split(line)[1:], *more)
        assert ran.code == 0, (line, ran.err)
    return ran.out


def publish(scada, *commands):
    """Send what these mosquitto_pub lines send. The daemon of the tests is named "test"."""
    for line in commands:
        words = shlex.split(line)
        flags = dict(zip(words[1::2], words[2::2], strict=True))
        scada.send(flags["-t"].removeprefix("scada/valley/"), flags.get("-m") or Path(flags["-f"]).read_text())


def test_it_leads_from_the_files_to_an_advisory_and_back(cli, broker, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config/examples/valley", tmp_path / "config/examples/valley")
    monkeypatch.chdir(tmp_path)
    assert run(cli, 1).startswith("valley ")
    run(cli, 2)
    subprocess.run(lines(3, "cp")[0], shell=True, check=True)
    run(cli, 3)
    for shown, table in zip(blocks(3, "csv"), ("relays", "groups"), strict=True):
        assert Path(f"site/tables/{table}.csv").read_text().startswith(shown)
    assert "-18.1" in run(cli, 4)

    daemon = LiveDaemon(tmp_path / "daemon", broker, "site", "[service]\nslow_lane = false")
    with Scada(broker) as scada, daemon:
        scada.wait("security", operating_state="unknown")
        publish(scada, *lines(6, "mosquitto_pub"))
        scada.wait("security", operating_state="normal", status="assumed", relays_to_change=0)

        publish(scada, *lines(7, "mosquitto_pub"))
        scada.wait(ADVISORY, **json.loads(blocks(7, "json")[0]))
        scada.wait("alarm/trip:2-4-1")
        run(cli, 7, "--name=test", f"--broker={broker.url}")
        scada.wait("alarm/trip:2-4-1", lifecycle="acknowledged")

        publish(scada, *lines(8, "mosquitto_pub"))
        scada.wait_gone(ADVISORY)

        close_line, report_group = lines(9, "mosquitto_pub")
        publish(scada, close_line)
        scada.wait(ADVISORY, active_group=2, advised_group=1)
        scada.wait_gone("alarm/trip:2-4-1")
        publish(scada, report_group)
        scada.wait_gone(ADVISORY)

        assert {topic for topic, _ in scada.heard if topic.startswith("advisory/")} == {ADVISORY}
