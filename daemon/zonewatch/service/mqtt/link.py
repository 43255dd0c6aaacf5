"""The daemon's connection to the broker: it dials again, sends the outbox, and mends what the broker has retained."""

import asyncio
import heapq
import json
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

import aiomqtt
import structlog

from zonewatch.config.sections import BrokerOptions, Config
from zonewatch.inputs.errors import InputError
from zonewatch.messages.status import StatusMessage
from zonewatch.service.mqtt.client import Refusal
from zonewatch.service.mqtt.connection import open_client
from zonewatch.service.mqtt.retained import mend_retained
from zonewatch.service.mqtt.sender import Sender
from zonewatch.service.mqtt.sparkplug_host import announce_host
from zonewatch.service.mqtt.undelivered import Publication
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.tasks import until_first, woken
from zonewatch.telemetry.receipts import RebirthRequest

log = structlog.get_logger()

_RETRY_S = (0.2, 5.0)
_WINDOW = 20
_PASSING_LOSS_S = 5.0
_HOST_RETRY_S = 300.0


class Listener(Protocol):
    """What the link needs of the daemon."""

    config: Config
    concluded: asyncio.Event
    """Set once the alarms and advisories have been worked out afresh, so that all others are known to be stale."""

    def subscriptions(self) -> list[tuple[str, int]]: ...
    def receive(self, topic: str, payload: bytes, retained: bool) -> None: ...
    def connected(self) -> None: ...
    def disconnected(self) -> None: ...
    def publish_status(self) -> None: ...


class Link:
    def __init__(self, listener: Listener, publisher: Publisher) -> None:
        self._listener, self._publisher = listener, publisher
        self._clock = publisher.clock
        self._status_topic = publisher.topics.root + "status"
        self._requests: deque[RebirthRequest] = deque(maxlen=1000)
        self._sender = Sender(publisher)
        self._has_new_suspect = False
        self._redial = asyncio.Event()
        self._held: dict[str, bytes] = {}
        self._lost_at = self._echo_at = self._clock.monotonic()
        self.reason = "no answer yet"
        self._denied: list[str] = []
        self.is_connected = False
        self.hears_itself = False

    def forward(self, requests: Sequence[RebirthRequest]) -> None:
        """Publish on the intake's behalf, such as a request for a rebirth."""
        self._requests.extend(requests)
        self._publisher.topics.summary_ready.set()

    def redial(self) -> None:
        self._redial.set()

    async def run(self) -> None:
        pause_s = _RETRY_S[0]
        while True:
            began = self._clock.monotonic()
            self._has_new_suspect = False
            try:
                await self._session(self._listener.config.broker)
            except (aiomqtt.MqttError, InputError, OSError) as error:
                reason = str(error.__cause__ or error)
                if reason != self.reason:
                    log.warning("no connection to the broker", broker=self._listener.config.broker.url, reason=reason)
                self.reason = reason
            pause_s = _RETRY_S[0] if self._clock.monotonic() - began > _RETRY_S[1] else min(1.5 * pause_s, _RETRY_S[1])
            # The grid is not watched between a suspect's trials, so they follow each other quickly.
            await self._clock.sleep(_RETRY_S[0] if self._has_new_suspect else pause_s)

    def tick(self) -> None:
        now, config = self._clock.monotonic(), self._listener.config
        if not self.is_connected and now - self._lost_at > _PASSING_LOSS_S:
            text = f"The broker is not connected ({self.reason}), so the grid is not watched: check it and our login."
            self._publisher.trouble("broker_lost", text)
        self._sender.set_aside.report()
        if not self.is_connected:
            return
        # Under MQTT 3.1.1, a publication that the broker's access rules deny looks like success. Only the echo tells.
        lacks_echo = now - self._echo_at > 3 * config.service.heartbeat_s + 2 * config.broker.keepalive_s
        if lacks_echo:
            self.hears_itself = False
        self._report_denial([self._status_topic] if lacks_echo else [])

    async def _session(self, options: BrokerOptions) -> None:
        self._redial.clear()
        will = aiomqtt.Will(self._status_topic, self._offline("the connection was lost"), qos=1, retain=True)
        identifier = self._publisher.topics.root.rstrip("/").replace("/", "-")
        async with open_client(options, identifier=identifier, will=will, on_message=self._on_message) as client:
            try:
                await until_first(_until_lost(client), self._serve(client), self._redial.wait())
            except aiomqtt.MqttError as error:
                self._has_new_suspect = self._sender.connection_ended(error)
                raise
            except BaseException:
                await self._take_leave(client)
                raise
            finally:
                self._sender.connection_ended(None)
                if self.is_connected:
                    self.is_connected = self.hears_itself = False
                    self._lost_at = self._clock.monotonic()
                    self._publisher.metrics.connected.set(0)
                    self._listener.disconnected()

    async def _serve(self, client: aiomqtt.Client) -> None:
        self._denied = []
        for topic, qos in [(self._status_topic, 1), *self._listener.subscriptions()]:
            (code,) = await client.subscribe(topic, qos)
            if getattr(code, "value", code) >= 0x80:
                self._denied.append(topic)
        self.is_connected, self._echo_at, self.reason = True, self._clock.monotonic(), "the connection was lost"
        log.info("connected", broker=self._listener.config.broker.url)
        self._publisher.metrics.connected.set(1)
        self._publisher.metrics.connections.inc()
        self._publisher.trouble("broker_lost", None)
        self._listener.connected()
        self._publisher.topics.repeat_summaries()
        await until_first(
            self._send_summaries(client),
            self._send_outbox(client),
            self._mend(client),
            self._sender.retry_held_back(client),
            self._announce_host(),
        )

    async def _announce_host(self) -> None:
        """Keep the Sparkplug host's STATE. If the broker refuses it, that is an alarm, and our own messages go on."""
        name = "the Sparkplug host's STATE"
        while True:
            try:
                await announce_host(self._listener.config, self._clock.now())
                return
            except Refusal:
                self._denied.append(name)
            await self._clock.sleep(_HOST_RETRY_S)
            self._denied.remove(name)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        root = self._publisher.topics.root
        if topic == self._status_topic:
            if payload and not retained:
                self._heard_status(payload)
        elif topic.startswith(root) and not topic.startswith("request/", len(root)):
            self._held[topic[len(root) :]] = payload
        else:
            self._listener.receive(topic, payload, retained)

    def _heard_status(self, payload: bytes) -> None:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            if json.loads(payload)["state"] != "offline":
                self.hears_itself, self._echo_at = True, self._clock.monotonic()
                return
        # The will of an earlier connection has come late, and has overwritten the truth.
        self._listener.publish_status()

    def _offline(self, reason: str) -> str:
        text = f"zonewatch is not watching: {reason}."
        return StatusMessage(ts=self._clock.timestamp(), state="offline", text=text).payload()

    def _report_denial(self, unheard: list[str]) -> None:
        held, text = self._sender.held_back, None
        if topics := list(dict.fromkeys([*self._denied, *unheard, *heapq.nlargest(3, held.denied)])):
            text = f"The broker does not let zonewatch use {', '.join(topics[:3])}: have its access rules corrected."
        elif reason := held.lasting_deferral():
            text = f"The broker keeps putting messages off ({reason}), so they come late: have its quotas raised."
        # After connecting, an old alarm stands until the echo has shown that it is over.
        if text or self.hears_itself:
            self._publisher.trouble("broker_denies", text)

    async def _send_summaries(self, client: aiomqtt.Client) -> None:
        topics = self._publisher.topics
        while True:
            await woken(topics.summary_ready)
            due, topics.summaries_due = sorted(topics.summaries_due), set()
            summaries = [Publication(topics.root + it, topics.payloads[it], retain=True, is_summary=True) for it in due]
            await self._sender.send(client, summaries)
            while self._requests:
                await self._publish_request(client, self._requests.popleft())

    async def _publish_request(self, client: aiomqtt.Client, request: RebirthRequest) -> None:
        try:
            await client.publish(*request)
            self._publisher.metrics.published.inc()
        except Refusal as refusal:
            self._sender.set_aside.add(Publication(request[0], "", retain=False), str(refusal))

    async def _send_outbox(self, client: aiomqtt.Client) -> None:
        while True:
            await self._drain_outbox(client)
            await woken(self._publisher.store.outbox_ready)

    async def _drain_outbox(self, client: aiomqtt.Client) -> None:
        store = self._publisher.store
        while messages := store.next_messages(1 if self._sender.has_suspects else _WINDOW):
            await self._sender.send(client, [Publication(it.topic, it.payload, it.retain) for it in messages])
            store.sent(messages[-1].seq)

    async def _mend(self, client: aiomqtt.Client) -> None:
        await self._listener.concluded.wait()
        self._held = {}
        await mend_retained(client, self._publisher.topics, self._held, self._clock)
        self._held = {}
        await asyncio.Event().wait()

    async def _take_leave(self, client: aiomqtt.Client) -> None:
        """Flush the outbox and publish `offline`, since a clean disconnection sends no will."""
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(0.7):
                self._publisher.store.release_all()
                await self._drain_outbox(client)
        with suppress(aiomqtt.MqttError):
            await client.publish(self._status_topic, self._offline("it was stopped"), qos=1, retain=True, timeout=0.7)


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass
