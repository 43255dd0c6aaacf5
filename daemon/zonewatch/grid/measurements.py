"""Every quantity that SCADA can measure, in one numbering, and a set of values for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.model import Grid

BUS_QUANTITIES = ("p_mw", "q_mvar", "v_kv")
END_QUANTITIES = ("p_mw", "q_mvar", "i_ka")


class Points:
    """Three points for each bus, from end, to end and generator, in that order. A point's name is `ID/QUANTITY`."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._end_count: int = grid.breakers.generators.stop

    def __len__(self) -> int:
        return 3 * (len(self.grid.buses) + self._end_count)

    def injection(self, bus: int) -> slice:
        """The P and the Q of a bus."""
        return slice(3 * bus, 3 * bus + 2)

    @cached_property
    def bus(self) -> Ints:
        """Where each row of three points is metered."""
        return np.append(np.arange(len(self.grid.buses)), self.grid.breakers.bus[: self._end_count])

    @cached_property
    def names(self) -> list[str]:
        ends = self.grid.breakers.id[: self._end_count].tolist()
        at_buses = [f"{bus}/{quantity}" for bus in self.grid.buses.id.tolist() for quantity in BUS_QUANTITIES]
        return at_buses + [f"{end}/{quantity}" for end in ends for quantity in END_QUANTITIES]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Measurements:
    """One value per point, NaN where none can be trusted. The parts have the columns P, Q, and V or I."""

    grid: Grid
    values: Floats

    @classmethod
    def none(cls, grid: Grid) -> Measurements:
        return cls(grid, np.full(len(Points(grid)), np.nan))

    @property
    def buses(self) -> Floats:
        """Net injection, generation less load, and line voltage."""
        return self.values.reshape(-1, 3)[: len(self.grid.buses)]

    @property
    def from_ends(self) -> Floats:
        """Into the branch."""
        return self._ends(self.grid.breakers.from_ends)

    @property
    def to_ends(self) -> Floats:
        """Into the branch."""
        return self._ends(self.grid.breakers.to_ends)

    @property
    def generators(self) -> Floats:
        """Out of the generator."""
        return self._ends(self.grid.breakers.generators)

    def _ends(self, part: slice) -> Floats:
        return self.values.reshape(-1, 3)[len(self.grid.buses) :][part]
