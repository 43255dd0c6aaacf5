"""Delivers messages so that none which the broker refuses can hold up the others.

Many brokers refuse by closing the connection, which looks like an outage. So a message that was under way at a loss
is next sent alone. If that fails too, it is put on trial: the connection must first stand idle for a while and
deliver our status. Only a message that ends three such connections in a row is set aside.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import aiomqtt

from zonewatch.messages.shortening import shortened
from zonewatch.service.mqtt.client import Refusal, TooLarge, Unacceptable, reason_code
from zonewatch.service.mqtt.undelivered import HeldBack, Publication, SetAside
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.tasks import woken

_IDLE_BEFORE_TRIAL_S = (0.1, 0.5, 0.25)
"""These differ, as does the count of status messages, so that a connection of a fixed life cannot fail every trial."""
_BANNED_S = 600.0
_RETRY_DEFERRED_S = 0.5
_RETRY_DENIED_S = 5.0
_REFUSALS_PER_ROUND = 20
_OUTAGES = {0x89, 0x8B, 0x8D, 0x8E, 0x96, 0x97, 0x98, 0x9C, 0x9D, 0x9F, 0xA0}
"""The reason codes of DISCONNECT that blame no message: busy, shutting down, taken over, over a rate, and the like."""
_CLOSES = "the broker closes the connection on it; if it is too large, set broker.max_packet_bytes"


class _Losses(NamedTuple):
    """The connections that have ended while a message of one topic was under way."""

    in_a_row: int
    size: int
    """Of what was sent last, with its topic."""


class Sender:
    """It outlives the connections, and must be told of each loss."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._topics, self._clock = publisher, publisher.topics, publisher.clock
        self.set_aside = SetAside(publisher)
        self.held_back = HeldBack(publisher, self.set_aside)
        self._turn = asyncio.Lock()
        self._holds_more = asyncio.Event()
        self._under_way: Sequence[Publication] = ()
        self._losses: dict[str, _Losses] = {}
        self._banned: dict[str, tuple[int, float]] = {}
        """By topic, the size of the message that failed its trials, and when. None as large is sent for a while."""
        self._tried_bytes = 0
        """The size of the latest publication, with its topic."""
        self._proven_bytes = 0
        """The largest that the broker has taken."""
        self._cuts_until = 0.0
        """Until then, lists are cut to that size, since a larger message has failed its trials."""

    @property
    def has_suspects(self) -> bool:
        """Whether a message that was under way at a loss has yet to be sent again."""
        return bool(self._losses)

    async def send(self, client: aiomqtt.Client, messages: Sequence[Publication]) -> None:
        """Return once each message is delivered, held back or set aside. Raises MqttError if the connection fails."""
        async with self._turn:
            has_suspect = any(it.topic in self._losses for it in messages)
            for batch in [[it] for it in messages] if has_suspect else [messages]:
                await self._send_batch(client, batch)

    async def retry_held_back(self, client: aiomqtt.Client) -> None:
        """Try the held messages again and again, until it is cancelled."""
        held = self.held_back
        while True:
            if not held.queues:
                await woken(self._holds_more)
            await self._clock.sleep(_RETRY_DENIED_S if held.queues.keys() <= held.denied else _RETRY_DEFERRED_S)
            refusals = 0
            for topic in list(held.queues):
                refusals += not await self._retry_topic(client, topic)
                if refusals == _REFUSALS_PER_ROUND:
                    break

    def connection_ended(self, error: aiomqtt.MqttError | None) -> bool:
        """Count a loss against the messages under way, and return whether any was. None is a close of our own."""
        suspects, self._under_way = self._under_way, ()
        if error is None or reason_code(error) in _OUTAGES:
            return False
        for topic in {it.topic for it in suspects}:
            self._losses[topic] = _Losses(self._loss_count(topic) + 1, self._tried_bytes)
        return bool(suspects)

    async def _send_batch(self, client: aiomqtt.Client, batch: Sequence[Publication]) -> None:
        held = self.held_back
        free = [it for it in batch if it.topic not in held.queues]
        for message in batch:
            if message.topic in held.queues:
                held.add(message)
        for message, refusal in zip(free, await self._attempt(client, free), strict=True):
            # One that followed a refused message is sent again after it, so that the newest is the one retained.
            if refusal or message.topic in held.queues:
                held.add(message)
                self._holds_more.set()
            if refusal:
                held.note(message.topic, refusal)

    async def _retry_topic(self, client: aiomqtt.Client, topic: str) -> bool:
        held = self.held_back
        while topic in held.queues:
            async with self._turn:
                (refusal,) = await self._attempt(client, [held.queues[topic][0]])
                if refusal:
                    held.note(topic, refusal)
                    return False
                held.release(topic)
        return True

    async def _attempt(self, client: aiomqtt.Client, batch: Sequence[Publication]) -> list[Refusal | None]:
        """Publish messages at once. Returns for each why it has to wait, or None if it is done with."""
        if len(batch) == 1:
            await self._prepare_trial(client, batch[0])
        self._under_way = batch
        results = await asyncio.gather(*(self._deliver(client, it) for it in batch), return_exceptions=True)
        refusals: list[Refusal | None] = []
        for result in results:
            if result is not None and not isinstance(result, Refusal):
                raise result
            refusals.append(result)
        self._under_way = ()
        for message in batch:
            self._losses.pop(message.topic, None)
        return refusals

    async def _prepare_trial(self, client: aiomqtt.Client, message: Publication) -> None:
        """Show that the connection is sound before a suspect is sent, or ban one that has failed all its trials."""
        failed_trials = self._loss_count(message.topic) - 2
        if failed_trials >= len(_IDLE_BEFORE_TRIAL_S):
            self._ban(message)
        elif failed_trials >= 0:
            await self._clock.sleep(_IDLE_BEFORE_TRIAL_S[failed_trials])
            status = shortened("status", self._topics.payloads["status"], 0)
            for _ in range(failed_trials + 1):
                with suppress(Refusal):
                    await client.publish(self._topics.root + "status", status.encode(), 1, message.retain)

    def _loss_count(self, topic: str) -> int:
        return self._losses[topic].in_a_row if topic in self._losses else 0

    def _ban(self, message: Publication) -> None:
        now = self._clock.monotonic()
        size = self._losses.pop(message.topic).size
        self._banned[message.topic] = (size, now)
        self.set_aside.add(message, _CLOSES)
        if size > self._proven_bytes:
            self._cuts_until = now + _BANNED_S

    def _is_banned(self, topic: str, size: int) -> bool:
        if topic not in self._banned:
            return False
        banned_size, since = self._banned[topic]
        if self._clock.monotonic() - since > _BANNED_S:
            del self._banned[topic]
            return False
        return size >= banned_size

    async def _deliver(self, client: aiomqtt.Client, message: Publication) -> None:
        """Publish a message. One that the broker can never take is set aside, and its stand-in goes instead."""
        candidate: Publication | None = message
        while candidate:
            try:
                await self._publish(client, candidate)
                return
            except Unacceptable as refusal:
                if candidate is message:
                    self.set_aside.add(message, str(refusal))
                candidate = self._stand_in(candidate)

    async def _publish(self, client: aiomqtt.Client, message: Publication) -> None:
        topic, payload = message.topic, message.payload
        if self._clock.monotonic() < self._cuts_until:
            payload = self._topics.shorten(topic, payload, self._proven_bytes - len(topic))
        try:
            await self._publish_payload(client, message, payload)
        except TooLarge as refusal:
            payload = self._topics.shorten(topic, message.payload, refusal.max_payload_bytes)
            await self._publish_payload(client, message, payload)

    async def _publish_payload(self, client: aiomqtt.Client, message: Publication, payload: str) -> None:
        size = self._tried_bytes = len(message.topic) + len(payload)
        if self._is_banned(message.topic, size):
            raise Unacceptable(_CLOSES)
        await client.publish(message.topic, payload.encode(), 1, message.retain)
        self._proven_bytes = max(self._proven_bytes, size)
        self._publisher.metrics.published.inc()

    def _stand_in(self, message: Publication) -> Publication | None:
        """The shortest form of a message, or else the removal of the outdated result that the broker retains."""
        shortest = self._topics.shorten(message.topic, message.payload, 0)
        if len(shortest) < len(message.payload):
            return message._replace(payload=shortest)
        is_alarm = message.topic.removeprefix(self._topics.root).startswith(("alarm/", "group/"))
        return message._replace(payload="") if message.retain and message.payload and not is_alarm else None
