"""The requests that arrive over MQTT or HTTP, and their handler. None of them acts on the grid."""

import asyncio
import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from zonewatch.alarms.lifecycle import AlarmEvent
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.messages.base import MessagePart, rfc3339
from zonewatch.messages.replies import (
    AlarmActionAnswer,
    AlarmListAnswer,
    HistoryAnswer,
    HistoryItem,
    RestAnswer,
    WhatIfAnswer,
)
from zonewatch.messages.shortening import list_at
from zonewatch.service.jobs.site import Site
from zonewatch.service.publishing.alarms import alarm_summary
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.process import WorkerError

MAX_REQUEST_BYTES = 100_000

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]
ACTIONS = {
    "acknowledge": AlarmEvent.ACKNOWLEDGED,
    "shelve": AlarmEvent.SHELVED,
    "unshelve": AlarmEvent.UNSHELVED,
    "disable": AlarmEvent.REMOVED_FROM_SERVICE,
    "enable": AlarmEvent.RETURNED_TO_SERVICE,
}


class Request(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    request_id: Annotated[str, Field(min_length=1, max_length=100)] = "anonymous"
    """The answer goes to reply/REQUEST_ID."""


class AlarmAction(Request):
    """Acknowledge, shelve or disable alarms."""

    action: Literal["acknowledge", "shelve", "unshelve", "disable", "enable"]
    """`disable` takes an alarm out of service until `enable`."""
    by: Name
    """Who does it, for the history."""
    ids: list[Name] = []
    """The alarms."""
    group: Name | None = None
    """All alarms of this group too."""
    duration_s: float = 0.0
    """How long a shelve lasts."""
    note: Name | None = None
    """Why."""


class AlarmList(Request):
    """List the alarms that are not normal."""


class History(Request):
    """Read the history of alarms and advice, newest first."""

    limit: int = Field(100, ge=1, le=5000)
    """How many entries."""
    id: Name | None = None
    """Only those of this alarm or relay."""
    before: int | None = Field(None, ge=1, lt=2**62)
    """Only those before this `seq`."""


class Rest(Request):
    """Read on in a list that was cut to fit the broker's size limit."""

    topic: Name
    """The message's topic below `PREFIX/NAME/`, such as `security` or `reply/a1`."""
    field: Name
    """The list, as `omitted` names it."""
    offset: int = Field(0, ge=0)
    """How many of its items to pass over."""


class WhatIf(Request):
    """What would follow from switching. It changes nothing."""

    open: list[Name] = Field([], max_length=200)
    """Breakers, branches or generators to open, or channels to lose."""
    close: list[Name] = Field([], max_length=200)
    """Those to close."""


REQUESTS: dict[str, type[Request]] = {
    "alarm": AlarmAction,
    "alarms": AlarmList,
    "history": History,
    "rest": Rest,
    "what-if": WhatIf,
}

Parsed = TypeVar("Parsed", bound=Request)


def parse_request(model: type[Parsed], payload: bytes) -> Parsed:
    if len(payload) > MAX_REQUEST_BYTES:
        raise InputError(f"a request may have at most {MAX_REQUEST_BYTES} bytes")
    try:
        return model.model_validate_json(payload)
    except ValidationError as error:
        raise refusal(error) from None


def refusal(error: ValidationError) -> InputError:
    return InputError(*(Problem(it["msg"], place=".".join(map(str, it["loc"]))[:100]) for it in error.errors()[:5]))


class Requests:
    """The handler. `answer` raises InputError for a bad request, and OSError for one that cannot be served now."""

    def __init__(self, site: Callable[[], Site]) -> None:
        self._site = site
        self._one_what_if = asyncio.Lock()

    async def answer(self, request: Request) -> MessagePart:
        if isinstance(request, AlarmAction):
            return await self._act(request)
        if isinstance(request, History):
            return await self._history(request)
        if isinstance(request, Rest):
            return self._rest(request)
        if isinstance(request, WhatIf):
            return await self._what_if(request)
        return AlarmListAnswer(alarms=self._site().publisher.alarms.listed())

    async def _act(self, request: AlarmAction) -> AlarmActionAnswer:
        publisher = self._site().publisher
        grouped = [alarm.id for alarm in publisher.alarms.book.alarms.values() if alarm.cause.id == request.group]
        if not (names := request.ids + grouped):
            raise InputError(f"there is no group {request.group!r}" if request.group else "name alarms, or a group")
        changed = publisher.alarms.act(ACTIONS[request.action], names, request.by, request.note, request.duration_s)
        await publisher.store.flush()
        stored = publisher.store.path is not None and publisher.store.failure is None
        return AlarmActionAnswer(changed=[alarm_summary(alarm) for alarm in changed], stored=stored)

    async def _history(self, request: History) -> HistoryAnswer:
        entries = await self._site().publisher.store.history(request.limit, request.id, request.before)
        items = [
            HistoryItem(seq=seq, ts=rfc3339(ts), kind=kind, id=name, event=event, by=by, message=json.loads(payload))
            for seq, (ts, kind, name, event, by, payload) in entries
        ]
        return HistoryAnswer(history=items)

    def _rest(self, request: Rest) -> RestAnswer:
        payload = self._site().publisher.topics.whole(request.topic)
        if payload is None:
            raise InputError(f"no message on {request.topic!r} is kept: repeat the request that it answered")
        body = json.loads(payload)
        items = list_at(body, request.field)
        if items is None:
            raise InputError(f"the message on {request.topic!r} has no list {request.field!r}")
        return RestAnswer(message_ts=body["ts"], items=items[request.offset :])

    async def _what_if(self, request: WhatIf) -> WhatIfAnswer:
        if both := set(request.open) & set(request.close):
            raise InputError(f"{min(both)!r} cannot be both opened and closed")
        async with self._one_what_if:
            site, start = self._site(), time.perf_counter()
            inputs = site.study_input()
            try:
                result, lists = await site.fast.call_long(
                    FastStudies.progress, FastStudies.what_if, inputs, request.open, request.close
                )
            except WorkerError as error:
                site.publisher.metrics.failures.labels("what_if").inc()
                raise OSError(f"it could not be studied ({error})") from error
        site.publisher.metrics.studied("what_if", time.perf_counter() - start, site.clock.now())
        closed = inputs.closed.copy()
        closed[site.grid.breakers.resolve(request.close)] = True
        closed[site.grid.breakers.resolve(request.open)] = False
        warnings = site.publisher.returns.supposing(site.grid, replace(inputs, closed=closed))
        lists["alarms"][:0] = [{"id": it.id, "priority": it.priority, "text": it.text} for it in warnings]
        summary = site.security.qualified(inputs, result.state, result.summary)
        return WhatIfAnswer.of(summary, **lists, open=request.open, close=request.close)
