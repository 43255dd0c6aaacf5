"""Server-sent events. Each is the whole present value of its name, so a reader that misses some loses nothing."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

import structlog
from aiohttp import web

from zonewatch.inputs.jsontext import to_json
from zonewatch.service.clock import Clock
from zonewatch.service.tasks import woken
from zonewatch.service.web.view_model import ViewModel

log = structlog.get_logger()

MAX_READERS = 200
_PULSE_S = 1.0
_GATHER_S = 0.2
"""News waits this long, so that a burst is one event, and so that MQTT has had it first."""
_WRITE_LIMIT_S = 10.0


@dataclass(eq=False)
class _Subscriber:
    owed: dict[str, bytes] = field(default_factory=dict)
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class Events:
    def __init__(self, view: ViewModel, clock: Clock) -> None:
        self._clock = clock
        self._view, self._news = view, asyncio.Event()
        self._readers: set[_Subscriber] = set()
        self._frames: dict[str, tuple[str, bytes]] = {}
        self._closing = False
        view.on_news = self._news.set

    async def run(self) -> None:
        while True:
            await woken(self._news, _PULSE_S - _GATHER_S)
            await self._clock.sleep(_GATHER_S)
            await self._view.throttle.wait()
            self._news.clear()
            try:
                if self._readers:
                    self._tell()
            except Exception:  # Pages notice the silence, and say so.
                log.exception("the page's events failed")

    def close(self) -> None:
        self._closing = True
        for reader in self._readers:
            reader.wake.set()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._readers) >= MAX_READERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_READERS} readers are connected already")
        self._tell()
        reader = _Subscriber({"": b"retry: 1000\n\n"} | {name: frame for name, (_, frame) in self._frames.items()})
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        self._readers.add(reader)
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                while not self._closing:
                    data, reader.owed = b"".join(reader.owed.values()), {}
                    async with asyncio.timeout(_WRITE_LIMIT_S):
                        await response.write(data)
                    await woken(reader.wake)
        except TimeoutError:
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._readers.discard(reader)
        return response

    def _tell(self) -> None:
        """Queue what is new for all readers. The overview comes last, and so shows that all before it is current."""
        for name, payload in (self._view.payloads() | {"overview": to_json(self._view.overview())}).items():
            if name not in self._frames or self._frames[name][0] is not payload:
                frame = f"event: {name}\ndata: {payload}\n\n".encode()
                self._frames[name] = payload, frame
                for reader in self._readers:
                    reader.owed.pop(name, None)
                    reader.owed[name] = frame
                    reader.wake.set()
