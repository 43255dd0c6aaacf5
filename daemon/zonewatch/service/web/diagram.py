"""The network diagram as data: a sheet of the diagram index, with the real-time states and flows on it."""

import asyncio
from collections.abc import Callable
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.jsontext import to_json
from zonewatch.messages.security import SecurityMessage
from zonewatch.service.jobs.site import Site
from zonewatch.service.web.channels import channel_record
from zonewatch.service.web.diagram_index import DiagramIndex, DiagramSheet
from zonewatch.service.web.flows import Flows, FlowSource
from zonewatch.service.web.throttle import Throttle
from zonewatch.telemetry.receipts import PointQuality
from zonewatch.telemetry.topics import encode_id

_MAX_KEPT = 32


class Diagrams:
    """A cache of diagrams. Each is drawn once for a set of flows, however many pages are open."""

    def __init__(self, site: Site, throttle: Throttle, changes: Callable[[], int]) -> None:
        self.site, self.index = site, DiagramIndex(site.grid)
        self._flows, self._changes = FlowSource(site, throttle), changes
        self._one_drawing = asyncio.Lock()
        self._drawn_for: tuple[object, ...] = ()
        self._drawn: dict[str, bytes] = {}

    async def around(self, focus: str) -> bytes:
        """The diagram around an element, as JSON; by default the worst violation, or a breaker that has moved."""
        security = self.site.publisher.security
        if focus and not self.index.buses_of(focus):
            raise InputError(f"the grid has no element {focus[:100]!r}")
        focus = focus or next(filter(self.index.buses_of, _of_interest(security)), self.index.hub)
        flows = await self._flows.newest()
        drawn_for = self._changes(), self.site.intake.topology_revision, flows or security
        async with self._one_drawing:
            if drawn_for != self._drawn_for or len(self._drawn) >= _MAX_KEPT:
                self._drawn_for, self._drawn = drawn_for, {}
            if focus not in self._drawn:
                sheet = await asyncio.to_thread(self.index.sheet, self.index.buses_of(focus))
                head = {"focus": focus, "whole": self.index.is_whole, "bus_count": len(self.site.grid.buses)}
                drawing = _Drawing(self.site, self.index, sheet, flows).record()
                self._drawn[focus] = to_json(head | {"revision": flows and flows.revision} | drawing).encode()
            return self._drawn[focus]


def _of_interest(security: SecurityMessage | None) -> list[str]:
    return (
        [*(row.element for row in security.worst), *security.open_breakers[:1], *security.lost_channels[:1]]
        if security
        else []
    )


class _Drawing:
    def __init__(self, site: Site, index: DiagramIndex, sheet: DiagramSheet, flows: Flows | None) -> None:
        self._index, self._grid, self._sheet, self._flows = index, site.grid, sheet, flows
        self._inputs, self._standing = site.study_input(), site.publisher.topics.payloads

    def record(self) -> dict[str, Any]:
        sheet = self._sheet
        return {
            "buses": [self._bus(*row) for row in zip(sheet.buses, sheet.points, sheet.links_beyond, strict=True)],
            "branches": [self._branch(row) for row in sheet.branches],
            "switches": [self._switch(row) for row in sheet.switches],
            "generators": [self._generator(row) for row in sheet.generators],
        }

    def _bus(self, row: int, point: Floats, links_beyond: int) -> dict[str, Any]:
        buses = self._grid.buses
        return _named(buses, row) | {
            "base_kv": buses.base_kv[row],
            "x": float(point[0]),
            "y": float(point[1]),
            "live": self._flows.bus_live[row] if self._flows else None,
            "links_beyond": links_beyond,
        }

    def _branch(self, row: int) -> dict[str, Any]:
        branches, breakers, flows = self._grid.branches, self._grid.breakers, self._flows
        return self._link(branches, row) | {
            "flow_mw": np.round(flows.flow_mw[row], 2) if flows else None,
            "loading_pct": np.round(flows.loading_pct[row], 2) if flows and branches.rating_mva[row] else None,
            "breakers": [self._breaker(row), self._breaker(breakers.to_ends.start + row)],
            "channels": [channel_record(self._grid, self._inputs, it) for it in self._index.schemes_on(row)],
        }

    def _switch(self, row: int) -> dict[str, Any]:
        number = self._grid.breakers.switches.start + row
        return self._link(self._grid.switches, row) | {"breakers": [self._breaker(number)]}

    def _generator(self, row: int) -> dict[str, Any]:
        grid = self._grid
        return _named(grid.generators, row) | {
            "bus": grid.buses.id[grid.generators.bus[row]],
            "breakers": [self._breaker(grid.breakers.generators.start + row)],
        }

    def _link(self, table: Any, row: int) -> dict[str, Any]:
        ids = self._grid.buses.id
        return _named(table, row) | {"from_bus": ids[table.from_bus[row]], "to_bus": ids[table.to_bus[row]]}

    def _breaker(self, number: int) -> dict[str, Any]:
        breakers, doubt = self._grid.breakers, PointQuality(self._inputs.quality[number])
        if doubt is PointQuality.UNHEARD and not breakers.is_switchgear[number]:
            doubt = PointQuality.GOOD
        name = breakers.id[number]
        relays = self._index.relays_at(name)
        return {
            "id": name,
            "closed": self._inputs.closed[number],
            "normally_closed": breakers.normally_closed[number],
            "fitted": breakers.is_switchgear[number],
            "doubt": doubt.name.lower() if doubt else None,
            "relays": relays,
            "advised": [relay for relay in relays if f"advisory/{encode_id(relay)}" in self._standing],
        }


def _named(table: Any, row: int) -> dict[str, Any]:
    return {"id": table.id[row], "name": table.name[row], "kind": table.kind[row]}
