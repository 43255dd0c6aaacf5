"""The diagram index: search in one grid model, and the part of it to draw around an element."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.security.outages import BUSBAR_PREFIX
from zonewatch.service.web.layout import place

MAX_BUSES_WHOLE = 150
NEIGHBOURHOOD_BUSES = 30
MAX_FOUND = 20


@dataclass(frozen=True, eq=False)
class DiagramSheet:
    """Rows of the model's tables, and where the buses go."""

    buses: Ints
    points: Floats
    branches: Ints
    switches: Ints
    generators: Ints
    links_beyond: Ints
    """Per bus, how many of its branches and switches lead off the sheet."""


class DiagramIndex:
    """The index of one model. `sheet` and `search` take a while on a large grid: call them in a thread."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.is_whole = grid, len(grid.buses) <= MAX_BUSES_WHOLE
        tables = grid.branches, grid.switches
        self._ends = np.concatenate([np.column_stack([table.from_bus, table.to_bus]) for table in tables])
        self._degree = np.bincount(self._ends.ravel(), minlength=len(grid.buses))
        relays = grid.overcurrent_relays
        ends = relays.branch + len(grid.branches) * (relays.bus != grid.branches.from_bus[relays.branch])
        self._overcurrent_at = dict[str, str](zip(relays.id.tolist(), grid.breakers.id[ends].tolist(), strict=True))
        self._sheets = lru_cache(64)(self._draw)

    @property
    def hub(self) -> str:
        """The bus with most links."""
        return f"{BUSBAR_PREFIX}{self.grid.buses.id[self._degree.argmax()]}"

    def relays_at(self, breaker: str) -> list[str]:
        relays, twin = self.grid.relays, self.grid.relay_twin
        mains = [relays.index[breaker], twin[relays.index[breaker]]] if breaker in relays.index else []
        return [relays.id[row] for row in mains if row >= 0] + self._overcurrent_relays.get(breaker, [])

    def schemes_on(self, branch: int) -> list[int]:
        """The rows of the schemes of the line that this branch belongs to."""
        if not len(self.grid.relay_schemes):
            return []
        line_of = self.grid.lines.line_of
        return list(np.flatnonzero(line_of[self.grid.relay_schemes.line] == line_of[branch]).tolist())

    def buses_of(self, name: str) -> tuple[int, ...]:
        """Where a `bus:ID`, breaker, relay, branch, generator, switch, channel or listed outage is; else nothing."""
        grid, name = self.grid, self._overcurrent_at.get(name, name)
        if name in grid.relays.index:
            name = grid.breakers.id[grid.relay_breaker[grid.relays.index[name]]]
        elif name in grid.relay_schemes.index:
            name = grid.branches.id[grid.relay_schemes.line[grid.relay_schemes.index[name]]]
        if name.startswith(BUSBAR_PREFIX) and (bus := name.removeprefix(BUSBAR_PREFIX)) in grid.buses.index:
            return (grid.buses.index[bus],)
        listed = grid.contingencies.element[grid.contingencies.contingency == name].tolist()
        numbers = [number for element in listed or [name] for number in grid.breakers.find(element)]
        buses = {int(grid.breakers.bus[number]) for number in numbers}
        for number in numbers:
            if number < grid.breakers.to_ends.stop:
                buses.update(self._ends[number % len(grid.branches)].tolist())
        if name in grid.switches.index:
            buses.add(int(grid.switches.to_bus[grid.switches.index[name]]))
        return tuple(sorted(buses | {grid.buses.index[bus] for bus in listed if bus in grid.buses.index}))

    def sheet(self, around: tuple[int, ...]) -> DiagramSheet:
        return self._sheets(() if self.is_whole else around)

    def search(self, words: str) -> list[dict[str, str]]:
        """Exact ids and names first, then those that start with the words, then those that hold them all."""
        phrase, parts = words.casefold().strip(), words.casefold().split()
        entries = self._entries
        for part in parts[:8]:
            entries = [entry for entry in entries if part in entry[0]]
        exact, leading = f"\n{phrase}\n", f"\n{phrase}"
        ranked = sorted(entries, key=lambda entry: (exact not in entry[0], leading not in entry[0])) if parts else []
        return [{"kind": kind, "id": id_, "name": name} for _, kind, id_, name in islice(ranked, MAX_FOUND)]

    @cached_property
    def _overcurrent_relays(self) -> dict[str, list[str]]:
        by_breaker: dict[str, list[str]] = {}
        for relay, breaker in self._overcurrent_at.items():
            by_breaker.setdefault(breaker, []).append(relay)
        return by_breaker

    @cached_property
    def _entries(self) -> list[tuple[str, str, str, str]]:
        grid = self.grid
        tables = {"bus": grid.buses, "branch": grid.branches, "generator": grid.generators, "switch": grid.switches}
        named = {kind: (table.id, table.name) for kind, table in tables.items()}  # type: ignore[attr-defined]
        relay_buses = np.append(grid.breakers.bus[grid.relay_breaker], grid.overcurrent_relays.bus)
        named["relay"] = np.append(grid.relays.id, grid.overcurrent_relays.id), grid.buses.name[relay_buses]
        named["channel"] = grid.relay_schemes.id, grid.branches.name[grid.relay_schemes.line]
        return [
            (f"\n{id_}\n{name}\n".casefold(), kind, id_, name)
            for kind, (ids, names) in named.items()
            for id_, name in zip(ids.tolist(), names.tolist(), strict=True)
        ]

    def _draw(self, around: tuple[int, ...]) -> DiagramSheet:
        grid = self.grid
        buses = self._neighbourhood(around) if around else np.arange(len(grid.buses))
        row = np.full(len(grid.buses), -1)
        row[buses] = np.arange(len(buses))
        ends = row[self._ends]
        inside = (ends >= 0).all(axis=1)
        return DiagramSheet(
            buses=buses,
            points=place(np.column_stack([grid.buses.x[buses], grid.buses.y[buses]]), ends[inside]),
            branches=np.flatnonzero(inside[: len(grid.branches)]),
            switches=np.flatnonzero(inside[len(grid.branches) :]),
            generators=np.flatnonzero(row[grid.generators.bus] >= 0),
            links_beyond=self._degree[buses] - np.bincount(ends[inside].ravel(), minlength=len(buses)),
        )

    def _neighbourhood(self, around: tuple[int, ...]) -> Ints:
        """The nearest buses, ring by ring. It crosses open breakers too, so that switching moves nothing."""
        taken = np.zeros(len(self._degree), dtype=bool)
        taken[list(around)] = True
        room = MAX_BUSES_WHOLE - len(around)
        while room > 0:
            inside = taken[self._ends]
            ring = np.unique(self._ends[inside[:, ::-1] & ~inside])
            if not len(ring):
                break
            taken[ring[:room]] = True
            room = NEIGHBOURHOOD_BUSES - int(taken.sum())
        return np.flatnonzero(taken)
