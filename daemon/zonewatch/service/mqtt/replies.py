"""Requests that arrive on `request/KIND`, answered in order on `reply/REQUEST_ID`."""

import asyncio
import json
from contextlib import suppress

from zonewatch.inputs.errors import InputError
from zonewatch.messages.replies import REPLIES, ReplyMessage
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.requests import MAX_REQUEST_BYTES, REQUESTS, Requests, parse_request
from zonewatch.service.tasks import until_first
from zonewatch.telemetry.topics import encode_id

MAX_REQUESTS_WAITING = 100


class Replies:
    def __init__(self, requests: Requests, publisher: Publisher) -> None:
        self._requests, self._publisher = requests, publisher
        # Two queues, so that an acknowledgement never waits behind a study.
        self._quick: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(MAX_REQUESTS_WAITING)
        self._studies: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(MAX_REQUESTS_WAITING)

    def receive(self, kind: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._reject("invalid", kind, "a retained request would act at every connection")
        elif payload:
            queue = self._studies if kind == "what-if" else self._quick
            try:
                queue.put_nowait((kind, payload[: MAX_REQUEST_BYTES + 1]))
            except asyncio.QueueFull:
                self._reject("rate_limit", kind, f"{MAX_REQUESTS_WAITING} are waiting already")

    async def run(self) -> None:
        await until_first(self._serve(self._quick), self._serve(self._studies))

    async def _serve(self, queue: asyncio.Queue[tuple[str, bytes]]) -> None:
        while True:
            kind, payload = await queue.get()
            name, timestamp = _request_id(payload), self._publisher.clock.timestamp
            try:
                if kind not in REQUESTS:
                    raise InputError(f"the kinds of request are {', '.join(REQUESTS)}")
                answer = await self._requests.answer(parse_request(REQUESTS[kind], payload))
                reply = REPLIES[kind].of(answer, ts=timestamp(), request_id=name, ok=True)
            except (InputError, OSError) as error:
                if isinstance(error, InputError):
                    self._reject("invalid", kind, str(error))
                reply = ReplyMessage(ts=timestamp(), request_id=name, ok=False, error=str(error))
            self._publisher.topics.send(f"reply/{encode_id(name)}", reply)

    def _reject(self, reason: str, kind: str, why: str) -> None:
        self._publisher.rejected(reason, f"request/{kind[:100]}: {why}")


def _request_id(payload: bytes) -> str:
    """The id of a request, even of one that is otherwise bad, so that its sender hears why."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        name = json.loads(payload)["request_id"]
        if isinstance(name, str) and 0 < len(name) <= 100 and name.isprintable():
            return name
    return "anonymous"
