"""An MQTT client that keeps to the broker's limits, and raises where the broker refuses a publication.

paho ignores the limits in CONNACK (MQTT 5, section 3.2.2.3), and aiomqtt discards the reason code of PUBACK (3.4.2.1).
"""

import asyncio
import re
from typing import Any

import aiomqtt
from aiomqtt.types import PayloadType
from paho.mqtt.client import Client, ConnectFlags, _encode_payload
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

MAX_PACKET_BYTES = 268_435_455
_MAX_TOPIC_BYTES = 65_535
_HEADER_BYTES = 10
"""The most that a PUBLISH packet without properties has beside its topic and payload."""
_NON_CHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_NOT_IN_A_TOPIC = re.compile(f"[+#\0-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_NON_CHARACTERS}]")
"""Wildcards, and the characters for which a broker may close the connection (section 1.5.4)."""


class Refusal(aiomqtt.MqttError):
    """A publication that was not delivered, though the connection stands."""


class Denied(Refusal):
    """The broker's access rules forbid the topic."""


class Deferred(Refusal):
    """The broker cannot take it now, as when a quota is used up."""


class Unacceptable(Refusal):
    """The message itself is at fault, so sending it again cannot help."""


class TooLarge(Unacceptable):
    """The packet would pass the broker's limit. Nothing was sent."""

    def __init__(self, max_packet_bytes: int, max_payload_bytes: int) -> None:
        super().__init__(f"it passes the broker's limit of {max_packet_bytes} bytes")
        self.max_payload_bytes = max_payload_bytes


_REFUSALS = {0x87: Denied, 0x90: Unacceptable, 0x99: Unacceptable}


class LimitedClient(aiomqtt.Client):
    """A client for one connection. It lowers the QoS and drops the retain flag where the broker lacks them."""

    def __init__(self, *arguments: Any, max_packet_bytes: int | None, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._max_packet_bytes = max_packet_bytes or MAX_PACKET_BYTES
        self._max_qos = 2
        self._retains = True
        self._answers: dict[int, asyncio.Future[ReasonCode]] = {}

    async def publish(  # type: ignore[override]
        self,
        topic: str,
        payload: PayloadType = None,
        qos: int = 0,
        retain: bool = False,
        properties: Properties | None = None,
        *,
        timeout: float | None = None,  # noqa: ASYNC109
    ) -> None:
        """Publish, and above QoS 0 wait until the broker has the message. Raises `Refusal` if it will not have it."""
        payload = _encode_payload(payload)
        self._check(topic, len(payload))
        retain = retain and self._retains
        if qos == 0 or self._max_qos == 0:
            await super().publish(topic, payload, 0, retain, properties, timeout=timeout)
            if qos:
                # There is no PUBACK, but the answer to a later packet shows that the broker has read this one.
                await self.unsubscribe(f"{topic}/none", timeout=timeout)
            return
        sent = self._client.publish(topic, payload, min(qos, self._max_qos), retain, properties)
        if sent.rc:
            raise aiomqtt.MqttCodeError(sent.rc)
        answer = self._answers[sent.mid] = self._loop.create_future()
        try:
            code = await self._wait_for(answer, timeout)
        finally:
            del self._answers[sent.mid]
        if code.is_failure:
            raise _REFUSALS.get(code.value, Deferred)(str(code))

    def _check(self, topic: str, payload_bytes: int) -> None:
        if _NOT_IN_A_TOPIC.search(topic) or not 0 < len(topic.encode()) <= _MAX_TOPIC_BYTES:
            raise Unacceptable("MQTT does not allow its topic")
        room = self._max_packet_bytes - _HEADER_BYTES - len(topic.encode())
        if payload_bytes > room:
            raise TooLarge(self._max_packet_bytes, room)

    def _on_connect(
        self,
        client: Client,
        userdata: Any,
        flags: ConnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        self._max_packet_bytes = min(self._max_packet_bytes, getattr(properties, "MaximumPacketSize", MAX_PACKET_BYTES))
        self._max_qos = getattr(properties, "MaximumQoS", 2)
        self._retains = bool(getattr(properties, "RetainAvailable", True))
        # paho queues what passes this number, but its public setter refuses once the socket is open.
        client._max_inflight_messages = min(client.max_inflight_messages, getattr(properties, "ReceiveMaximum", 65535))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(
        self, client: Client, userdata: Any, mid: int, reason_code: ReasonCode, properties: Properties
    ) -> None:
        if (answer := self._answers.get(mid)) and not answer.done():
            answer.set_result(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: Client, userdata: Any, sock: Any) -> None:
        """As aiomqtt's, which fails with a traceback if the broker closes the socket before the loop's next turn."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)


def reason_code(error: BaseException) -> int | None:
    """The code with which the broker refused or ended a connection, if it gave one."""
    code = getattr(error.__cause__ or error, "rc", None)
    return code.value if isinstance(code, ReasonCode) else None
