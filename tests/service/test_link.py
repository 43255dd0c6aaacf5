"""The link against Mosquitto with each limit, or behind a relay that enforces it. No study runs."""

import asyncio
import json
import signal
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiomqtt
import pytest

from tests.support.broker import Broker
from tests.support.live import ScadaScript
from tests.support.relay import CLOSE, Relay
from zonewatch.config.loading import load_config
from zonewatch.config.sections import BrokerOptions
from zonewatch.messages.shortening import LISTS, shortened
from zonewatch.messages.status import StatusMessage
from zonewatch.messages.topics import PUBLISHED
from zonewatch.service.clock import Clock
from zonewatch.service.mqtt.connection import open_client
from zonewatch.service.mqtt.link import Link
from zonewatch.service.mqtt.replies import Replies
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.requests import Requests
from zonewatch.service.storage.directory import StateDirectory
from zonewatch.service.tasks import stop

ROOT = "zonewatch/test/"
OPEN = "allow_anonymous true\nset_tcp_nodelay true\n"
SET_ASIDE = "alarm/message_set_aside"


class HurriedClock(Clock):
    """Its pauses are a fiftieth as long, and a test can put it forward."""

    def __init__(self):
        self.ahead_s = 0.0
        self.pauses_s = []

    def now(self):
        return super().now() + self.ahead_s

    def monotonic(self):
        return super().monotonic() + self.ahead_s

    async def sleep(self, duration_s):
        self.pauses_s.append(duration_s)
        await asyncio.sleep(duration_s / 50)


async def until(condition):
    async with asyncio.timeout(20):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return value


class Station(ScadaScript):
    """The least of a daemon that a link needs, and a subscriber's view of what it publishes."""

    def __init__(self, folder, url, telemetry=None, **options):
        super().__init__()
        flags = {
            "telemetry": telemetry or {},
            "broker": {"url": url, **options},
            "service": {"state_dir": folder / "state"},
        }
        self.config, self.clock, self.concluded = load_config(None, None, flags), HurriedClock(), asyncio.Event()
        self.directory = StateDirectory(self.config, "test", lambda _: [], Clock())
        self.publisher = Publisher("test", ROOT, self.config.alarms, self.directory, self.clock)
        self.store, self.link = self.publisher.store, Link(self, self.publisher)
        self.replies = Replies(Requests(lambda: SimpleNamespace(publisher=self.publisher)), self.publisher)
        self.connections = 0
        self.concluded.set()

    def subscriptions(self):
        return []

    def connected(self):
        self.connections += 1
        self.publish_status()

    def disconnected(self):
        pass

    def publish_status(self):
        self.publisher.topics.summarise("status", StatusMessage(ts=self.clock.timestamp(), state="online"))

    async def tick(self):
        while True:
            self.link.tick()
            self.publisher.tick()
            await asyncio.sleep(0.02)

    def raise_alarm(self, name, text="It fails."):
        self.publisher.trouble("study_failed", text, name)
        return f"alarm/study_failed:{name}"

    def has_alarm(self, kind):
        return any(it.kind == kind and it.state == "active" for it in self.publisher.alarms.listed())

    async def arrival(self, topic):
        return await until(lambda: self.standing.get(topic))

    async def request(self, kind, name, **fields):
        self.replies.receive(kind, json.dumps({"request_id": name, **fields}).encode(), retained=False)
        return await self.arrival(f"reply/{name}")

    async def fill_history(self, count):
        for number in range(count):
            last = self.raise_alarm(str(number))
        await self.arrival(last)


@asynccontextmanager
async def running(folder, broker, via=None, **options):
    station = Station(folder, (via or broker).url, **options)

    def hear(topic, payload, _retained):
        station.hear(topic, payload)

    async with open_client(BrokerOptions(url=broker.url), on_message=hear) as subscriber:
        await subscriber.subscribe(ROOT + "#", 0)
        jobs = (station.link.run(), station.store.run(), station.replies.run(), station.tick())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            yield station
            assert not any(task.done() for task in tasks)
        finally:
            await stop(*tasks)
            await station.store.close()
            station.directory._lock.close()
    station.check_models()


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    """It retains nothing, so no test sees another's messages."""
    with Broker(tmp_path_factory.mktemp("broker"), OPEN + "retain_available false") as broker:
        yield broker


@pytest.fixture
def mosquitto(tmp_path):
    """Start Mosquitto with more lines of configuration."""
    started = []

    def start(lines=""):
        started.append(Broker(tmp_path, OPEN + lines))
        started[-1].start()
        return started[-1]

    yield start
    for broker in started:
        broker.kill()


async def retained(broker, topic):
    """What the broker holds on a topic, or None."""
    async with open_client(BrokerOptions(url=broker.url)) as client:
        await client.subscribe([(ROOT + topic, 0), ("end", 0)])
        await client.publish("end", b"end")
        message = await anext(client.messages)
        return json.loads(message.payload) if message.retain else None


@pytest.mark.parametrize(
    "topic", ["alarm/source_silent:a\nb", "alarm/\x85", "alarm/\uffff", "alarm/#", "x" * 70_000], ids=len
)
async def test_a_stored_message_with_a_forbidden_topic_is_set_aside(tmp_path, shared_broker, topic):
    earlier = Station(tmp_path, shared_broker.url)
    earlier.store.post(ROOT + topic, "{}", retain=True)
    behind = earlier.raise_alarm("behind")
    await earlier.store.close()
    earlier.directory._lock.close()
    async with running(tmp_path, shared_broker) as station:
        await station.arrival(behind)
        assert repr(topic[:100]) in (await station.arrival(SET_ASIDE))["text"]
        assert station.connections == 1


async def test_damaged_records_do_not_stop_the_link(tmp_path, shared_broker):
    async with running(tmp_path, shared_broker) as station:
        station.store.put("held_back", ROOT + "alarm/a", [])
        station.store.put("set_aside", "alarm/b", {"ts": "soon"})
    async with running(tmp_path, shared_broker) as station:
        await station.arrival(station.raise_alarm("behind"))
        assert len(station.store.losses) == 2


async def test_the_alarm_outlives_a_restart_and_ends_after_an_hour(tmp_path, shared_broker):
    async with running(tmp_path, shared_broker) as station:
        station.store.post(ROOT + "reply/\n", "{}", retain=False)
        await station.arrival(SET_ASIDE)
    async with running(tmp_path, shared_broker) as station:
        assert (await station.arrival(SET_ASIDE))["state"] == "active"
        station.clock.ahead_s = 3601
        await until(lambda: not station.has_alarm("message_set_aside"))


@pytest.mark.parametrize(("limit", "protocol"), [("max_packet_size", "3.1.1"), ("message_size_limit", "5")])
async def test_a_reply_over_a_limit_that_the_broker_does_not_state(tmp_path, mosquitto, limit, protocol):
    async with running(tmp_path, mosquitto(f"{limit} 3000"), protocol=protocol) as station:
        await station.fill_history(12)
        reply = await station.request("history", "large")
        assert len(reply["history"]) + reply["omitted"]["history"] == 12
        assert "reply/large" in (await station.arrival(SET_ASIDE))["text"]
        connections = station.connections
        assert (await station.request("history", "again"))["omitted"]
        await station.arrival(station.raise_alarm("behind"))
        assert station.connections == connections
        assert max(station.clock.pauses_s) <= 0.5


async def test_a_good_message_on_the_same_topic_does_not_shield_a_poisoned_one(tmp_path, mosquitto):
    broker = mosquitto("max_packet_size 3000")
    async with running(tmp_path, broker, protocol="3.1.1") as station:
        for text in ("outdated", "x" * 4000):
            station.store.post(ROOT + "advisory/R", json.dumps({"text": text}), retain=True)
        station.publisher.topics.payloads["advisory/R"] = json.dumps({"text": text})
        await station.arrival(station.raise_alarm("behind"))
        await station.arrival(SET_ASIDE)
        assert await retained(broker, "advisory/R") is None
        connections = station.connections
        station.publisher.topics.repeat({})
        await station.arrival(station.raise_alarm("later"))
        assert station.connections == connections
        station.clock.ahead_s = 3601
        station.link.tick()
        assert station.has_alarm("message_set_aside")


async def test_a_topic_for_which_the_broker_disconnects_holds_up_no_other(tmp_path, shared_broker):
    relay = Relay(shared_broker, lambda topic, _: topic.endswith(":bad") and CLOSE)
    async with relay, running(tmp_path, shared_broker, relay) as station:
        topics = [station.raise_alarm(name) for name in ("before", "bad", "behind")]
        await station.arrival(topics[2])
        assert topics[0] in station.standing
        assert "study_failed:bad" in (await station.arrival(SET_ASIDE))["text"]
        assert list(station.store.get("set_aside")) == [topics[1]]


@pytest.mark.parametrize("passing", [0, 1, 2])
async def test_an_outage_sets_nothing_aside(tmp_path, shared_broker, passing):
    """Twelve connections in a row end after the same number of publications."""
    seen = []

    def judge(*_):
        seen.append(station.connections)
        return station.connections <= 12 and seen.count(seen[-1]) > passing and CLOSE

    async with Relay(shared_broker, judge) as relay, running(tmp_path, shared_broker, relay) as station:
        await station.arrival(station.raise_alarm("waiting"))
        await until(lambda: station.store.outbox_size == 0)
        assert station.connections == 13
        assert station.store.get("set_aside") == {}


async def test_receive_maximum(tmp_path, mosquitto):
    broker = mosquitto()
    async with Relay(broker, receive_maximum=10) as relay, running(tmp_path, broker, relay) as station:
        await station.fill_history(40)
        assert (len(station.below("alarm")), station.connections) == (40, 1)
        assert relay.subscriptions and not any(b"/#" in it for it in relay.subscriptions)


@pytest.mark.parametrize("options", [{}, {"protocol": "3.1.1", "max_packet_bytes": 3000}], ids=["stated", "configured"])
async def test_what_fits_is_sent_and_the_rest_on_request(tmp_path, mosquitto, options):
    async with running(tmp_path, mosquitto("max_packet_size 3000"), **options) as station:
        await station.fill_history(20)
        reply = await station.request("history", "large")
        items = reply["history"]
        assert 2000 < len(json.dumps(reply, separators=(",", ":"))) < 3000
        assert len(items) + reply["omitted"]["history"] == 20
        while "omitted" in reply:
            reply = await station.request(
                "rest", f"r{len(items)}", topic="reply/large", field="history", offset=len(items)
            )
            items = items + reply["items"]
        assert [it["id"] for it in items] == [f"study_failed:{n}" for n in reversed(range(20))]
        assert "is kept" in (await station.request("rest", "a", topic="reply/other", field="history"))["error"]
        assert "no list" in (await station.request("rest", "b", topic="status", field="state"))["error"]
        assert (station.connections, station.store.get("set_aside")) == (1, {})


def test_the_command_does_not_take_a_cut_list_for_an_empty_one(cli, monkeypatch):
    async def cut_reply(*_):
        return {"ok": True, "alarms": [], "omitted": {"alarms": 7}}

    monkeypatch.setattr("zonewatch.cli.alarms._ask", cut_reply)
    result = cli("alarms", "--name", "test")
    assert "7 more" in result.err and "No alarms" not in result.out


def test_shortening_fits_every_limit_and_counts_what_it_cuts():
    body = {"operating_state": "alert", "open_breakers": ["حماة"] * 12, "ac": {"worst": [{"id": "x" * 30}] * 5}}
    payload = json.dumps(body, separators=(",", ":"))
    assert shortened("security", payload, len(payload)) == shortened("advisory/R", payload, 0) == payload
    for limit in range(len(shortened("security", payload, 0)), len(payload)):
        short = shortened("security", payload, limit)
        cut = json.loads(short)
        assert limit - 60 < len(short.encode()) <= limit
        assert len(cut["open_breakers"]) + cut["omitted"].get("open_breakers", 0) == 12
        assert len(cut["ac"]["worst"]) + cut["omitted"].get("ac.worst", 0) == 5
    assert LISTS.keys() <= {pattern.partition("/")[0] for pattern in PUBLISHED}


@pytest.mark.parametrize("limits", ["max_qos 0", "retain_available false", "max_qos 0\nretain_available false"])
async def test_maximum_qos_and_retain_available_also_for_the_will(tmp_path, mosquitto, limits):
    broker = mosquitto(limits)
    async with Relay(broker) as relay, running(tmp_path, broker, relay) as station:
        topic = station.raise_alarm("one")
        await station.arrival(topic)
        assert (station.connections, set(relay.levels)) == (1, {5})
        assert (await retained(broker, topic) is None) == ("retain" in limits)
        relay.judge = lambda *_: CLOSE
        topic = station.raise_alarm("two")
        await until(lambda: any(body and "connection was lost" in body.get("text", "") for _, body in station.heard))
        assert station.store.outbox_size > 0
        relay.judge = lambda *_: None
        await station.arrival(topic)


async def test_a_denied_message_is_kept_across_a_restart_and_arrives_once_allowed(tmp_path, mosquitto):
    rules = tmp_path / "acl"
    rules.write_text(f"topic readwrite #\ntopic deny {ROOT}alarm/study_failed:denied\n")
    broker = mosquitto(f"acl_file {rules}")
    async with running(tmp_path, broker) as station:
        topic = station.raise_alarm("denied")
        station.raise_alarm("denied", None)
        await station.arrival(station.raise_alarm("behind"))
        assert topic in (await station.arrival("alarm/broker_denies"))["text"]
    async with running(tmp_path, broker) as station:
        station.concluded.clear()  # Else the mending may hear the late alarm, and announce its end a second time.
        await until(lambda: station.link.hears_itself)
        rules.write_text("topic readwrite #\n")
        broker.process.send_signal(signal.SIGHUP)
        await until(lambda: (topic, None) in station.heard and not station.has_alarm("broker_denies"))
        assert [body and body["state"] for it, body in station.heard if it == topic] == ["active", "cleared", None]
        await until(lambda: not station.store.get("held_back"))  # We may hear it before the broker confirms it.
        assert station.store.get("set_aside") == {}


async def test_a_denied_sparkplug_state_does_not_end_the_link(tmp_path, shared_broker):
    relay = Relay(shared_broker, lambda topic, _: topic.startswith("spBv1.0/STATE/") and 0x87)
    async with relay, running(tmp_path, shared_broker, relay, telemetry={"sparkplug_host_id": "watch"}) as station:
        assert "Sparkplug" in (await station.arrival("alarm/broker_denies"))["text"]
        assert station.connections == 1


async def test_a_quota_loses_nothing_and_is_an_alarm_only_if_it_lasts(tmp_path, shared_broker):
    refused = []

    def judge(topic, _):
        return topic.endswith(":late") and (refused.append(topic) or 0x97)

    async with Relay(shared_broker, judge) as relay, running(tmp_path, shared_broker, relay) as station:
        topic = station.raise_alarm("late")
        await until(lambda: len(refused) > 8)
        assert not station.has_alarm("broker_denies")
        station.clock.ahead_s = 61
        station.publish_status()
        await until(lambda: "Quota exceeded" in station.standing.get("alarm/broker_denies", {}).get("text", ""))
        relay.judge = lambda *_: None
        await station.arrival(topic)
        await until(lambda: not station.has_alarm("broker_denies"))
        assert (station.connections, station.store.get("set_aside")) == (1, {})


@pytest.mark.parametrize(
    ("refusals", "levels", "reason"),
    [
        ({5: b"\0\x8a\0"}, [5], "Banned"),
        ({5: b"\0\x80\0", 4: b"\0\5"}, [5, 4], "MQTT 5: .*Unspecified error; with MQTT 3.1.1: .*Not authorized"),
    ],
)
async def test_the_fall_back_does_not_hide_the_brokers_reason(shared_broker, refusals, levels, reason):
    async with Relay(shared_broker, refusals=refusals) as relay:
        with pytest.raises(aiomqtt.MqttError, match=reason):
            async with open_client(BrokerOptions(url=relay.url)):
                pass
        assert relay.levels == levels


async def test_a_broker_without_mqtt_5_gets_3_1_1(shared_broker):
    async with Relay(shared_broker, refusals={5: b"\0\1"}) as relay, open_client(BrokerOptions(url=relay.url)):
        assert relay.levels == [5, 4]
