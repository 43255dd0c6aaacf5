"""Takes messages off the broker's socket in bulk. Every other packet goes on to paho, in its turn.

paho spends three system calls, a turn of the event loop and a table of MQTT 5's properties on each message: several
times what the intake needs. The layout of a PUBLISH packet is in section 3.3 of both MQTT 3.1.1 and MQTT 5.
"""

from collections.abc import Callable

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import MQTTErrorCode

OnMessage = Callable[[str, bytes, bool], None]
"""It takes the topic, the payload, and whether the broker had retained the message."""

_BYTES_PER_TURN = 16_384
"""A few milliseconds of single messages, so that a backlog does not hold up a screening result."""
_RETAIN, _QOS_1, _DUPLICATE, _PUBLISH = 0x01, 0x02, 0x08, 0x30


class _Malformed(Exception):
    """Nothing after it can be read, so the connection must end."""


class Reader:
    """A shim between a paho client and its socket. Install it before the client connects."""

    def __init__(self, client: Client, on_message: OnMessage) -> None:
        self._client, self._on_message = client, on_message
        self._has_properties = client.protocol == MQTTv5
        self._unread, self._for_paho = bytearray(), bytearray()
        self._ended = False
        self._receive, self._paho_reads = client._sock_recv, client.loop_read
        client._sock_recv, client.loop_read = self._hand_over, self._read  # type: ignore[method-assign]
        client.on_message = self._from_paho

    def _read(self, max_packets: int = 1) -> MQTTErrorCode:
        is_open = self._fill()
        try:
            while self._unread and self._client.socket() and self._take_packet():
                pass
        except _Malformed:
            is_open = False
        if is_open:
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        self._ended = True
        return self._paho_reads()

    def _fill(self) -> bool:
        """Read what has come, and return whether the connection is open. Under TLS that takes several reads."""
        room = _BYTES_PER_TURN
        try:
            while room and (data := self._receive(room)):
                self._unread += data
                room -= len(data)
        except BlockingIOError:
            return True
        except OSError:
            return False
        return not room

    def _take_packet(self) -> bool:
        """Handle the next packet, and return whether a whole one was there."""
        unread = self._unread
        length, start = _variable_integer(unread, 1)
        if (end := start + length) > len(unread):
            return False
        packet = bytes(unread[:end])
        del unread[:end]
        if packet[0] & ~(_RETAIN | _QOS_1 | _DUPLICATE) == _PUBLISH:
            self._publication(packet, start)
        else:
            self._for_paho += packet
            while self._for_paho and self._client.socket():
                self._paho_reads()
        return True

    def _publication(self, packet: bytes, start: int) -> None:
        topic_end = start + 2 + int.from_bytes(packet[start : start + 2])
        payload_start = id_end = topic_end + 2 if packet[0] & _QOS_1 else topic_end
        if self._has_properties:
            payload_start = sum(_variable_integer(packet, id_end))
        if payload_start > len(packet):
            raise _Malformed
        try:
            topic = packet[start + 2 : topic_end].decode()
        except UnicodeDecodeError:
            raise _Malformed from None
        self._on_message(topic, packet[payload_start:], bool(packet[0] & _RETAIN))
        if packet[0] & _QOS_1:
            self._client._send_puback(int.from_bytes(packet[topic_end:id_end]))

    def _hand_over(self, bufsize: int) -> bytes:
        if not self._for_paho and not self._ended:
            raise BlockingIOError
        data = bytes(self._for_paho[:bufsize])
        del self._for_paho[:bufsize]
        return data

    def _from_paho(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        """Pass on a message of QoS 2, whose handshake is paho's."""
        self._on_message(message.topic, bytes(message.payload), message.retain)


def _variable_integer(data: bytes | bytearray, start: int) -> tuple[int, int]:
    """Decode a variable byte integer: its value and its end, which lies beyond the data if it is cut short."""
    value = 0
    for place in range(start, start + 4):
        digit = data[place] if place < len(data) else 0
        value |= (digit & 0x7F) << 7 * (place - start)
        if digit < 0x80:
            return value, place + 1
    raise _Malformed
