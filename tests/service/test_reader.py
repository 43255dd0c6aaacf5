"""The reader beside paho's own decoding on real brokers, and alone against bytes that no real broker would send."""

import asyncio
import sys
from contextlib import asynccontextmanager

import aiomqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.broker import Broker
from tests.support.packets import counted, packet, string
from tests.support.places import need_tool
from zonewatch.config.sections import BrokerOptions
from zonewatch.service.mqtt.connection import open_client

# Around the sizes at which a packet's length takes one more byte, and at which it takes more than one read.
SIZES = [0, 1, *range(105, 130), *range(16_360, 16_390), 2_097_200]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


@pytest.mark.parametrize(("embedded", "protocol"), [(False, "5"), (False, "3.1.1"), (True, "3.1.1")])
async def test_it_hears_what_paho_hears(tmp_path, embedded, protocol):
    broker, heard, properties = Broker(tmp_path), [], None
    if embedded:
        broker.command = [sys.executable, "-m", "zonewatch_sim.broker", str(broker.port)]
    else:
        need_tool("mosquitto")
    if protocol == "5":
        properties = Properties(PacketTypes.PUBLISH)
        properties.UserProperty = ("long enough for two bytes", "x" * 200)
    options = BrokerOptions(url=broker.url, protocol=protocol)
    with broker:
        async with open_client(options, on_message=lambda *it: heard.append(it)) as ours, open_client(options) as peer:
            await peer.publish("t/kept", b"before", qos=1, retain=True)
            for client in (ours, peer):
                await client.subscribe("t/#", 1)
            for n, size in enumerate(SIZES):
                await peer.publish(f"t/حماة/{n}", bytes([n]) * size, n % 2, properties=properties if n % 3 else None)
            theirs = [await anext(aiter(peer.messages)) for _ in range(len(SIZES) + 1)]
            await until(lambda: len(heard) == len(theirs))
    assert sorted(heard) == sorted((it.topic.value, it.payload, it.retain) for it in theirs)
    assert heard[0][:2] == ("t/kept", b"before")


@asynccontextmanager
async def scripted(on_message):
    """A client, and the two ends of a broker that has only accepted it."""
    ends = asyncio.Queue()

    async def accept(reader, writer):
        await reader.read(1000)
        writer.write(packet(0x20, b"\0\0\0"))
        await ends.put((reader, writer))

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        options = BrokerOptions(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}", protocol="5")
        async with open_client(options, on_message=on_message) as client:
            reader, writer = await ends.get()
            try:
                yield client, reader, writer
            finally:
                writer.close()


def publication(topic, payload=b"", flags=0, packet_id=b""):
    return packet(0x30 | flags, string(topic) + packet_id + counted(b"") + payload)


@pytest.mark.parametrize("piece", [1, 7, 10_000])
async def test_packets_keep_their_order_however_they_are_cut(piece):
    heard = []
    stream = [
        publication(b"a", b"x" * 200, flags=0b0001),
        packet(0xD0),
        publication(b"twice", b"2", flags=0b0100, packet_id=b"\0\7"),
        packet(0x62, b"\0\7"),
        publication(b"again", b"1", flags=0b1010, packet_id=b"\1\2"),
        publication(b"empty"),
    ]
    async with scripted(lambda *it: heard.append(it)) as (_, reader, writer):
        data = b"".join(stream)
        for start in range(0, len(data), piece):
            writer.write(data[start : start + piece])
            await asyncio.sleep(0.001)
        await until(lambda: len(heard) == 4)
        assert await reader.readexactly(12) == packet(0x50, b"\0\7") + packet(0x70, b"\0\7") + packet(0x40, b"\1\2")
    assert heard == [("a", b"x" * 200, True), ("twice", b"2", False), ("again", b"1", False), ("empty", b"", False)]


@pytest.mark.parametrize(
    "ending",
    [
        pytest.param(None, id="closed"),
        pytest.param(packet(0xE0, b"\x8b\0"), id="disconnected by the broker"),
        pytest.param(b"\x30\xff\xff\xff\xff\x01", id="a length of five bytes"),
        pytest.param(packet(0x30, b"\0\x09short"), id="a topic beyond the packet"),
        pytest.param(packet(0x30, string(b"t")), id="no properties"),
        pytest.param(packet(0x30, string(b"t") + b"\x09short"), id="properties beyond the packet"),
        pytest.param(publication(b"\xff"), id="not UTF-8"),
    ],
)
async def test_the_connection_ends_after_the_last_good_message(ending):
    heard = []
    async with scripted(lambda topic, *_: heard.append(topic)) as (client, _, writer):
        writer.write(publication(b"good") + (ending + publication(b"after") if ending else b"\x30\x09cut"))
        if ending is None:
            writer.close()
        with pytest.raises(aiomqtt.MqttError):
            await asyncio.wait_for(anext(aiter(client.messages)), 30)
    assert heard == ["good"]


async def test_a_message_that_was_not_handled_is_not_acknowledged():
    def fail(*_):
        raise RuntimeError

    async with scripted(fail) as (client, reader, writer):
        writer.write(publication(b"t", flags=0b0010, packet_id=b"\0\1"))
        with pytest.raises(aiomqtt.MqttError):
            await asyncio.wait_for(anext(aiter(client.messages)), 30)
        await client.publish("mark")
        assert await reader.read(1000) == publication(b"mark")
