"""The JSON API. Ids go in the query, since they may hold any character."""

import asyncio
import json
from collections.abc import Callable
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

from zonewatch.inputs.errors import InputError
from zonewatch.messages.security import SecurityMessage
from zonewatch.service.daemon import Daemon
from zonewatch.service.requests import AlarmAction, History, WhatIf, parse_request, refusal
from zonewatch.service.web.board import BoardQuery
from zonewatch.service.web.channels import relay_place
from zonewatch.service.web.guard import Guard, reply
from zonewatch.service.web.view_model import ViewModel
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.topics import encode_id

_MAX_STUDIES_KEPT = 32

Query = TypeVar("Query", bound=BaseModel)


class Api:
    def __init__(self, daemon: Daemon, view: ViewModel, guard: Guard) -> None:
        self._daemon, self._view, self._guard = daemon, view, guard
        self._one_study = asyncio.Lock()
        self._studied_for: tuple[SecurityMessage, StudyInput | None] | None = None
        self._studies: dict[tuple[str, str], dict[str, Any]] = {}

    def routes(self) -> list[web.RouteDef]:
        reads = self.overview, self.board, self.history, self.network, self.search, self.relay, self.contingency
        return [
            *(web.get(f"/api/{handler.__name__}", handler) for handler in (*reads, self.record, self.token)),
            web.post("/api/what-if", self.what_if),
            web.post("/api/alarm", self.alarm),
        ]

    async def overview(self, _: web.Request) -> web.Response:
        topics = {topic: json.loads(payload) for topic, payload in self._view.payloads().items()}
        return reply(self._view.overview() | topics)

    async def board(self, request: web.Request) -> web.Response:
        await self._view.throttle.wait()
        return reply(self._view.board.page(_query(BoardQuery, request)))

    async def history(self, request: web.Request) -> web.Response:
        await self._view.throttle.wait()
        return reply(await self._daemon.requests.answer(_query(History, request)))

    async def network(self, request: web.Request) -> web.Response:
        await self._view.throttle.wait()
        return reply(await self._view.diagrams.around(request.query.get("focus", "")))

    async def search(self, request: web.Request) -> web.Response:
        return reply({"found": await asyncio.to_thread(self._view.diagrams.index.search, _needed(request, "q"))})

    async def relay(self, request: web.Request) -> web.Response:
        name = _needed(request, "id")
        is_overcurrent = name in self._daemon.site.grid.overcurrent_relays.index
        if not is_overcurrent and (alarm := self._retained("alarm/no_settings")):
            raise InputError(alarm["text"])
        if is_overcurrent:
            alarm = self._retained("alarm/" + encode_id(f"no_adequate_group:{name}"))
            study = {"inadequate": alarm and alarm["text"]}
        else:
            site = self._daemon.site
            study = await self._study(FastStudies.relay, name)
            study = study | relay_place(site.grid, site.study_input(), site.grid.relays.row_of(name))
        kinds = "closed_before_return", "return_before_closing"
        returns = (self._retained("alarm/" + encode_id(f"{kind}:{name}")) for kind in kinds)
        standing = {
            "advisory": self._retained(f"advisory/{encode_id(name)}"),
            "return_alarm": next(filter(None, returns), None),
            "pending": study.get("pending") or not self._daemon.monitor.advising.is_current,
            "failing": self._daemon.publisher.failing.get("advice"),
        }
        return reply(study | standing)

    async def contingency(self, request: web.Request) -> web.Response:
        name = _needed(request, "id")
        study = await self._study(FastStudies.contingency, name)
        return reply(study | {"alarms": self._view.board.after_outage(name)})

    async def record(self, request: web.Request) -> web.Response:
        return reply({"record": self._daemon.monitor.trips.record_of(_needed(request, "id"))})

    async def token(self, request: web.Request) -> web.Response:
        self._guard.need_token(request)
        return reply({"ok": True})

    async def what_if(self, request: web.Request) -> web.Response:
        return reply(await self._daemon.requests.answer(parse_request(WhatIf, await request.read())))

    async def alarm(self, request: web.Request) -> web.Response:
        self._guard.need_token(request)
        return reply(await self._daemon.requests.answer(parse_request(AlarmAction, await request.read())))

    def _retained(self, topic: str) -> Any:
        return json.loads(self._daemon.publisher.topics.payloads.get(topic, "null"))

    async def _study(self, method: Callable[[FastStudies, str], dict[str, Any]], name: str) -> dict[str, Any]:
        """Run a page's study in the fast worker: one at a time, and once for each screening result and advice."""
        await self._view.throttle.wait()
        async with self._one_study:
            security, key = self._daemon.publisher.security, (method.__name__, name)
            if security is None:
                raise OSError("the first study is still running")
            basis = security, self._daemon.monitor.advising.judged
            if basis != self._studied_for or len(self._studies) >= _MAX_STUDIES_KEPT:
                self._studied_for, self._studies = basis, {}
            if key not in self._studies:
                self._studies[key] = await self._daemon.site.fast.call(method, name)
            return self._studies[key]


def _needed(request: web.Request, name: str) -> str:
    if not request.query.get(name):
        raise InputError(f"the query needs {name}=...")
    return request.query[name]


def _query(model: type[Query], request: web.Request) -> Query:
    try:
        return model.model_validate(dict(request.query), strict=False)
    except ValidationError as error:
        raise refusal(error) from None
