import asyncio
import json
import subprocess
import sys
import time

import aiomqtt
import pytest

from tests.support.broker import free_port
from tests.support.places import DEMO_SITE, ROOT
from zonewatch.telemetry.journal import JournalEntry, header, line, read_journal
from zonewatch_sim.player import play
from zonewatch_sim.relays import follow_advisories
from zonewatch_sim.traffic import Traffic

HURRY = ("--speed", "max", "--settle", "0")


@pytest.fixture
async def listener(broker):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe("scada/#", qos=1)
        yield client


async def heard(listener, count):
    return [await anext(listener.messages) for _ in range(count)]


async def test_replay_publishes_an_event_file_in_the_present(cli, broker, listener, tmp_path):
    (tmp_path / "trip.csv").write_text("time,id,value\n0,1-12-1,open\n3600,G1-1/p_mw,500\n")
    before = time.time()
    arguments = ("replay", tmp_path / "trip.csv", "--grid", DEMO_SITE, "--name", "n/e", "--broker", broker.url, *HURRY)
    assert "Published 3 messages" in (await asyncio.to_thread(cli, *arguments)).out
    messages = await heard(listener, 3)
    paths = ["breaker/1-12-1@1", "breaker/1-12-1@12", "measurement/G1-1/p_mw"]
    assert [str(message.topic) for message in messages] == [f"scada/n%2Fe/{path}" for path in paths]
    assert all(before <= json.loads(message.payload)["ts"] <= time.time() for message in messages)


async def test_simulate_sends_what_its_journal_replays(cli, broker, listener, tmp_path):
    day = ("simulate", DEMO_SITE, "--duration", 20, "--scan-every", 10, "--seed", 3, "--no-records")
    assert " trips" in cli(*day, "--output", tmp_path / "day.jsonl").out
    count = sum(isinstance(read, JournalEntry) for read in read_journal(tmp_path / "day.jsonl"))
    runs = []
    for command in (day, ("replay", tmp_path)):
        ran = await asyncio.to_thread(cli, *command, "--name", "copy", "--broker", broker.url, *HURRY)
        assert f"Published {count} messages" in ran.out
        runs.append([(str(m.topic), json.loads(m.payload) | {"ts": 0}) for m in await heard(listener, count)])
    assert runs[0] == runs[1]


def test_a_gateways_messages_are_translated_or_skipped_unless_asked_for_raw(cli, tmp_path):
    manual = (ROOT / "docs" / "scada.md").read_text()
    (tmp_path / "points.csv").write_text(manual.split("```csv\n")[1].split("```")[0])
    (tmp_path / "site.toml").write_text(f"[grid]\npath = '{DEMO_SITE}'\n[telemetry]\npoint_map = 'points.csv'\n")
    messages = line(0, "scada/syria27/heartbeat", b"{}") + line(1, "nodered/thawra/volts", b"231500")
    (tmp_path / "day.jsonl").write_bytes(header("syria27", "scada") + messages)
    replay = ("replay", tmp_path / "day.jsonl", "--name", "review", "--dry-run")
    skipped = cli(*replay)
    assert "nodered" not in skipped.out and "1 of 2 messages" in skipped.err
    assert "nodered/thawra/volts  231500" in cli(*replay, "--raw").out
    translated = cli(*replay, "--config", tmp_path / "site.toml")
    assert translated.out.split()[2:] == ["scada/review/scan", '{"measurements":{"1/v_kv":231.5}}']


async def test_a_burst_of_mixed_qos_keeps_its_order(broker, listener):
    kinds = ("breaker", "breaker", "measurement")
    entries = [JournalEntry(0, f"scada/n/{kinds[n % 3]}/{n}", b"{}") for n in range(600)]
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await listener.subscribe("scada/#", qos=0)
        assert await play(entries, client) == 600
    assert [str(message.topic) for message in await heard(listener, 600)] == [entry.topic for entry in entries]


async def test_relays_follow_the_advice_that_stands(broker, listener):
    def advise(relay, state, group):
        advisory = json.dumps({"relay": relay, "state": state, "advised_group": group})
        return listener.publish(f"zonewatch/n/advisory/{relay}", advisory, qos=1, retain=True)

    await advise("cleared", "cleared", 3)
    await advise("groupless", "active", None)
    await advise("x@1", "active", 2)
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        following = asyncio.create_task(follow_advisories(client, Traffic("n"), "zonewatch/n/", 0.0, print))
        reports = await heard(listener, 1)
        await advise("x@1", "active", 2)
        await advise("x@1", "active", 1)
        reports += await heard(listener, 1)
        following.cancel()
    assert [(str(m.topic), json.loads(m.payload)["active_group"]) for m in reports] == [
        ("scada/n/relay/x@1", 2),
        ("scada/n/relay/x@1", 1),
    ]


@pytest.mark.parametrize(
    ("end", "code", "words"), [("interrupt", 0, "Published"), ("broker", 2, "lost the connection")]
)
async def test_an_endless_simulation_ends_without_a_traceback(broker, end, code, words):
    flags = ["--broker", broker.url, "--scan-every", "0.1", "--follow"]
    command = [sys.executable, "-m", "zonewatch", "simulate", DEMO_SITE, *flags]
    process = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    async with aiomqtt.Client("127.0.0.1", broker.port) as listener:
        await listener.subscribe("scada/#")
        await heard(listener, 1)
    process.send_signal(2) if end == "interrupt" else broker.kill()
    output = (await process.communicate())[0].decode()
    assert process.returncode == code and words in output.splitlines()[-1], output
    assert "Traceback" not in output and "exception" not in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("simulate", DEMO_SITE), "cannot connect to the broker at mqtt://127.0.0.1:"),
        (("replay", "trip.csv", "--name", "n"), "cannot connect to the broker"),
        (("replay", "trip.csv"), "Give --name or --grid"),
        (("replay", "absent.csv"), "absent.csv"),
        (("replay", "empty.jsonl"), "holds no messages"),
        (("replay", "bad.jsonl"), "bad.jsonl, line 2"),
        (("replay", "trip.csv", "--speed", "0"), "--speed"),
        (("replay", "trip.csv", "--speed", "nan"), "--speed"),
        (("simulate", DEMO_SITE, "--duration", "-1"), "--duration"),
        (("simulate", DEMO_SITE, "--trip-every", "1e-9"), "--trip-every"),
        (("simulate", DEMO_SITE, "--output", "day.jsonl"), "needs --duration"),
        (("simulate", DEMO_SITE, "--output", "bad.jsonl", "--duration", 1), "the file exists"),
        (("simulate", DEMO_SITE, "--wrong-breaker", "nope"), "no breaker"),
    ],
)
def test_a_mistake_is_a_clear_error(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trip.csv").write_text("time,id,value\n0,a@1,open\n")
    (tmp_path / "empty.jsonl").write_text("")
    (tmp_path / "bad.jsonl").write_text('{"time": 0, "topic": "t", "payload": "1"}\nnonsense\n')
    ran = cli(*arguments, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert ran.code == 2 and message in ran.err, ran.err
