"""A relay on loopback in front of a test's broker, which enforces the limits that Mosquitto does not."""

import asyncio
from contextlib import suppress

from tests.support.packets import packet

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE = 1, 2, 3, 4, 8
CLOSE = "close"


async def _read_packet(reader):
    first_byte, length = (await reader.readexactly(1))[0], 0
    for shift in range(0, 28, 7):
        (digit,) = await reader.readexactly(1)
        length |= (digit & 0x7F) << shift
        if digit < 0x80:
            break
    return first_byte, await reader.readexactly(length)


class Relay:
    """`judge(topic, size)` may answer a publication with a reason code, or CLOSE. `refusals` are CONNACKs by level.

    With `receive_maximum` it announces that number, and closes the connection of a client that passes it.
    """

    def __init__(self, broker, judge=lambda *_: None, receive_maximum=None, refusals=None):
        self._port, self.judge, self._receive_maximum = broker.port, judge, receive_maximum
        self._refusals = refusals or {}
        self.levels, self.subscriptions, self._sessions = [], [], set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._sessions:
            task.cancel()
        await asyncio.gather(*self._sessions)

    async def _serve(self, from_client, to_client):
        self._sessions.add(asyncio.current_task())
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._port)
        unconfirmed = set()
        down = asyncio.create_task(self._pass_down(from_broker, to_client, unconfirmed))
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await self._pass_up(from_client, to_client, to_broker, unconfirmed)
        down.cancel()
        to_client.close()
        to_broker.close()

    async def _pass_up(self, from_client, to_client, to_broker, unconfirmed):
        while True:
            first_byte, body = await _read_packet(from_client)
            if first_byte >> 4 == CONNECT:
                self.levels.append(body[6])
                if body[6] in self._refusals:
                    to_client.write(packet(0x20, self._refusals[body[6]]))
                    return
            elif first_byte >> 4 == SUBSCRIBE:
                self.subscriptions.append(body)
            elif first_byte >> 4 == PUBLISH:
                topic_end = 2 + int.from_bytes(body[:2])
                packet_id = body[topic_end : topic_end + 2]
                verdict = self.judge(body[2:topic_end].decode(), len(body))
                if verdict == CLOSE or len(unconfirmed) == self._receive_maximum:
                    return
                if verdict:
                    to_client.write(packet(0x40, packet_id + bytes([verdict])))
                    continue
                unconfirmed.add(packet_id)
            to_broker.write(packet(first_byte, body))

    async def _pass_down(self, from_broker, to_client, unconfirmed):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                first_byte, body = await _read_packet(from_broker)
                if first_byte >> 4 == CONNACK and self._receive_maximum:
                    body = b"\0\0\3\x21" + self._receive_maximum.to_bytes(2)
                elif first_byte >> 4 == PUBACK:
                    unconfirmed.discard(body[:2])
                to_client.write(packet(first_byte, body))
        to_client.close()
