"""Everything that SCADA can report as open or closed, in one numbering."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.inputs.errors import InputError, Problem, did_you_mean

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid


class Breakers:
    """In order: from ends, to ends, generators, switches, earthing switches and channels. A slice picks each part.

    The channel of a teleprotection scheme counts as closed while it works, so its loss is a switching like any other.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._branches = branches = grid.branches
        parts = [
            (branches.id + "@" + grid.buses.id[branches.from_bus], branches.closed_from, branches.from_bus),
            (branches.id + "@" + grid.buses.id[branches.to_bus], branches.closed_to, branches.to_bus),
            (grid.generators.id, grid.generators.closed, grid.generators.bus),
            (grid.switches.id, grid.switches.closed, grid.switches.from_bus),
            (grid.earthing_switches.id, grid.earthing_switches.closed, grid.earthing_switches.bus),
            (grid.relay_schemes.id, grid.relay_schemes.in_service, branches.from_bus[grid.relay_schemes.line]),
        ]
        ends = np.cumsum([0, *(len(ids) for ids, _, _ in parts)]).tolist()
        slices = map(slice, ends, ends[1:])
        self.from_ends, self.to_ends, self.generators, self.switches, self.earthing, self.channels = slices
        self.id: Texts = np.concatenate([ids for ids, _, _ in parts])
        self.normally_closed = np.concatenate([closed for _, closed, _ in parts])
        self.normally_closed.flags.writeable = False
        self.bus: Ints = np.concatenate([bus for _, _, bus in parts])

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def second_ids(self) -> list[tuple[int, str]]:
        """Other names that branch ends answer to. Results always use the first."""
        names = [*self._branches.breaker_from.tolist(), *self._branches.breaker_to.tolist()]
        return [(number, name) for number, name in enumerate(names) if name]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in (*self.second_ids, *enumerate(self.id.tolist()))}

    @cached_property
    def channel_index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.id[self.channels].tolist(), self.channels.start)}

    @cached_property
    def switchgear_index(self) -> dict[str, int]:
        """As `index`, without the channels."""
        if not self.channel_index:
            return self.index
        return {name: number for name, number in self.index.items() if number < self.channels.start}

    @cached_property
    def is_switchgear(self) -> Bools:
        """What SCADA may be expected to report as open or closed: no channel, and no line end without a breaker."""
        real: Bools = np.arange(len(self)) < self.channels.start
        real[: self.to_ends.stop] = self._grid.lines.has_breaker
        return real

    def without_channels(self, closed: Bools) -> Bools:
        """These states with every channel in its normal one, for the studies that no channel affects."""
        if not self.channel_index:
            return closed
        return np.append(closed[: self.channels.start], self.normally_closed[self.channels])

    def moved_ids(self, closed: Bools) -> list[str]:
        """The breakers that are not in their normal state, without the channels."""
        return list(self.id[self.without_channels(closed) != self.normally_closed])

    def lost_channel_ids(self, closed: Bools) -> list[str]:
        return list(self.id[self.channels][~closed[self.channels]])

    def find(self, name: str) -> list[int]:
        """The breakers that an id stands for: itself, both ends of a branch, or all ends of a three-winding unit."""
        if name in self.index:
            return [self.index[name]]
        if name in self._branches.index:
            rows = [self._branches.index[name]]
        else:
            rows = np.flatnonzero(self._branches.transformer == name).tolist() if name else []
        return [*rows, *(row + self.to_ends.start for row in rows)]

    def resolve(self, names: Iterable[str]) -> Ints:
        """As `find`, for several ids, refusing all that are unknown."""
        found = {name: self.find(name) for name in names}
        if unknown := [name for name, numbers in found.items() if not numbers]:
            raise InputError(*(self._unknown(name, suggest=place < 3) for place, name in enumerate(unknown)))
        return np.array([number for numbers in found.values() for number in numbers], dtype=np.intp)

    def _unknown(self, name: str, suggest: bool) -> Problem:
        remedy = did_you_mean(name, [*self._branches.index, *self.index]) if suggest else ""
        kinds = "breaker, branch, generator or channel" if self.channel_index else "breaker, branch or generator"
        return Problem(f"the grid has no {kinds} {name!r}", remedy=remedy)
