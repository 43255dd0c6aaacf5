"""Local connectivity: the buses that split off when a few links open, by searches that stay near them.

The links are taken out one at a time, and after each a search spreads from both its ends in turn, until the two meet or
one runs out: that side has come apart (the idea of Even and Shiloach, 1981).
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import count

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology


class Wiring:
    """The model as lists, which a search walks quicker than arrays. Links are the branches, then the switches."""

    def __init__(self, grid: Grid) -> None:
        branches, switches = grid.branches, grid.switches
        self.ends = np.concatenate([np.column_stack([it.from_bus, it.to_bus]) for it in (branches, switches)])
        self.is_solid = np.append(branches.is_tie, np.ones(len(switches), dtype=bool))
        self.links_at: list[list[tuple[int, int]]] = [[] for _ in range(len(grid.buses))]
        for link, (a, b) in enumerate(self.ends.tolist()):
            self.links_at[a].append((link, b))
            self.links_at[b].append((link, a))
        self.loads_at, self.generators_at = _grouped(grid.loads.bus.tolist()), _grouped(grid.generators.bus.tolist())
        rows = np.arange(len(branches))
        self.link_of = np.full(len(grid.breakers), -1)
        self.link_of[: 2 * len(rows)] = np.tile(rows, 2)
        self.link_of[grid.breakers.switches] = len(rows) + np.arange(len(switches))

    @staticmethod
    def closed(topology: Topology) -> Bools:
        return np.append(topology.branch_closed, topology.closed[topology.grid.breakers.switches])

    def pieces(self, opened: list[int], closed: bytes, seen: set[int]) -> dict[int, int]:
        """For each bus that comes apart from the rest, a number that the buses of its piece share.

        `closed` says per link whether it counts. The buses on which the answer depends are added to `seen`.
        """
        piece, gone = dict[int, int](), set[int]()
        for link in opened:
            if closed[link]:
                gone.add(link)
                piece |= dict.fromkeys(self._side_that_ends(link, closed, gone, seen), link)
        return piece

    def _side_that_ends(self, opened: int, closed: bytes, gone: set[int], seen: set[int]) -> list[int]:
        a, b = self.ends[opened].tolist()
        sides, side_of = ([a], [b]), {a: 0, b: 1}
        for step in count():
            side, place = step % 2, step // 2
            if place == len(sides[side]):
                break
            for link, beyond in self.links_at[sides[side][place]]:
                if not closed[link] or link in gone:
                    continue
                if beyond not in side_of:
                    side_of[beyond] = side
                    sides[side].append(beyond)
                elif side_of[beyond] != side:
                    seen.update(side_of)
                    return []
        seen.update(side_of)
        return sides[side] if a != b else []


wiring_of = lru_cache(maxsize=2)(Wiring)


def _grouped(keys: Iterable[int]) -> dict[int, list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return dict(rows)
