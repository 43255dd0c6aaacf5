"""Readers that do not keep up."""

import asyncio
import socket
from contextlib import suppress
from types import SimpleNamespace

from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from zonewatch.service.clock import Clock
from zonewatch.service.tasks import stop
from zonewatch.service.web import events
from zonewatch.service.web.throttle import Throttle


async def test_a_reader_that_stops_reading_is_dropped_and_frees_its_place(monkeypatch):
    monkeypatch.setattr(events, "MAX_READERS", 1)
    monkeypatch.setattr(events, "_WRITE_LIMIT_S", 0.2)
    view = SimpleNamespace(payloads=dict, overview=lambda: {"bulk": "x" * 8_000_000}, throttle=Throttle(bool, Clock()))
    stream, application = events.Events(view, Clock()), web.Application()
    application.router.add_get("/", stream.serve)
    running = asyncio.create_task(stream.run())
    async with TestClient(TestServer(application)) as client:
        loop = asyncio.get_running_loop()
        with socket.socket() as stuck:
            stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stuck.setblocking(False)
            await loop.sock_connect(stuck, (client.host, client.port))
            await loop.sock_sendall(stuck, b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert await loop.sock_recv(stuck, 12) == b"HTTP/1.1 200"
            async with asyncio.timeout(60):
                while (answer := await client.get("/")).status == 503:  # noqa: ASYNC110 (only a request can tell)
                    await asyncio.sleep(0.05)
                with suppress(ConnectionResetError):
                    while await loop.sock_recv(stuck, 2**20):
                        pass
            assert answer.status == 200
            answer.close()
        stream.close()
    await stop(running)


async def test_readers_beyond_the_limit_are_turned_away(monkeypatch):
    monkeypatch.setattr(events, "MAX_READERS", 2)
    stream, application = events.Events(SimpleNamespace(payloads=dict, overview=dict), Clock()), web.Application()
    application.router.add_get("/", stream.serve)
    async with TestClient(TestServer(application)) as client:
        answers = [await client.get("/") for _ in range(3)]
        stream.close()
    assert [answer.status for answer in answers] == [200, 200, 503]
