"""The real daemon in a process of its own, and a client that plays SCADA and hears all that it says."""

import json
import os
import subprocess
import sys
import threading
import urllib.error
import urllib.request
import uuid

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import free_port, wait_until
from zonewatch.messages.replies import REPLIES
from zonewatch.messages.topics import model_of
from zonewatch.telemetry.topics import encode_id


class LiveDaemon:
    """`config` is TOML. The grid's name is "test"."""

    def __init__(self, folder, broker, grid, config="", settle_s=0.0, environment=None, wrapper=()):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.state_dir, self.log, self.config = folder / "state", folder / "daemon.log", folder / "site.toml"
        self.config.write_text(config)
        self.environment = os.environ | (environment or {})
        self.command = [*wrapper, sys.executable, "-m", "zonewatch", "run", "--name=test", f"--grid={grid}"]
        self.command += [f"--config={self.config}", f"--broker={broker.url}", f"--http=127.0.0.1:{self.port}"]
        self.command += [f"--state-dir={self.state_dir}", f"--settle={settle_s}"]

    def start(self, wait=True):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.environment)
        if wait:
            self.wait_ready()
        return self

    def wait_ready(self):
        wait_until(lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200, "the daemon", 120)
        assert self.process.poll() is None, self.log.read_text()

    def get(self, path):
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                self.url + path, timeout=30
            ) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [it for family in families for it in family.samples if it.name == name]
        assert samples, f"no metric {name}"
        return sum(it.value for it in samples if labels.items() <= it.labels.items())

    def events(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, failed, *_):
        self.kill()
        if failed:
            print(self.log.read_text()[-8000:])


class ScadaScript:
    """What a test says as SCADA, and what it hears. A subclass gives `route` to publish and `until` to wait.

    `heard` is every message below zonewatch/test/ in order, and `standing` the latest of each topic.
    """

    def __init__(self, name="test"):
        self.heard, self.standing, self.name = [], {}, name
        self.root = f"zonewatch/{name}/"

    def hear(self, topic, payload):
        topic = topic.removeprefix(self.root)
        if not topic.startswith("request/"):
            body = json.loads(payload) if payload else None
            self.heard.append((topic, body))
            others = {key: value for key, value in self.standing.items() if key != topic}
            self.standing = others | ({topic: body} if body else {})

    def publish(self, topic, payload, retain=False):
        self.route(topic, payload if isinstance(payload, str | bytes) else json.dumps(payload), retain)

    def send(self, topic, payload, retain=False):
        self.publish(f"scada/{self.name}/{topic}", payload, retain)

    def breaker(self, name, state, **more):
        self.send(f"breaker/{encode_id(name)}", {"state": state, **more})

    def scan(self, grid, opened=(), measurements=None):
        """Every breaker, normal but for those opened. It reports no channel."""
        states = grid.breakers.normally_closed.copy()
        states[grid.breakers.resolve(opened)] = False
        breakers = {grid.breakers.id[n]: "closed" if states[n] else "open" for n in range(grid.breakers.channels.start)}
        self.send("scan", {"breakers": breakers, "measurements": measurements or {}})

    def ask(self, kind, **fields):
        name = uuid.uuid4().hex
        self.publish(f"{self.root}request/{kind}", {"request_id": name, **fields})
        return self.wait(f"reply/{name}")

    def wait(self, topic, condition=lambda _: True, **fields):
        """The message that stands on a topic, once it has these fields and meets the condition."""

        def fitting():
            body = self.standing.get(topic)
            return body is not None and fields.items() <= body.items() and condition(body) and body

        try:
            return self.until(fitting, f"{topic} with {fields}")
        except AssertionError as error:
            raise AssertionError(f"{error}; it has {self.standing.get(topic)}, beside {list(self.standing)}") from None

    def wait_gone(self, topic):
        self.until(lambda: topic not in self.standing, f"the end of {topic}")

    def below(self, family):
        return {t.partition("/")[2]: body for t, body in self.standing.items() if t.startswith(f"{family}/")}

    def check_models(self):
        """All that was heard must read back into its model, and come out the same."""
        for topic, body in self.heard:
            if body is not None and "ts" in body:
                models = [model_of(topic), *(REPLIES.values() if topic.startswith("reply/") else ())]
                model = max(models, key=lambda it: len(it.model_fields.keys() & body.keys()))
                assert json.loads(model.model_validate(body).payload()) == body


class Scada(ScadaScript):
    """A client of a real broker. On leaving, all that it heard is checked against the models."""

    until = staticmethod(wait_until)

    def __init__(self, broker, name="test", prepare=None):
        super().__init__(name)
        subscribed = threading.Event()
        self.client = mqtt.Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_connect = lambda *_: self.client.subscribe(self.root + "#", 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.hear(message.topic, message.payload)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        assert subscribed.wait(30)

    def route(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def __enter__(self):
        return self

    def __exit__(self, failed, *_):
        self.client.disconnect()
        self.client.loop_stop()
        if not failed:
            self.check_models()
