"""The relays of a scheme whose zones are more than three quadrilaterals: what picks up, and how far it can reach."""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.elements import MEMORY_MHO, Elements
from zonewatch.protection.distance.shaping import overreaches
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.rows import members


class ShapedZones:
    """Settings are numbered as in `RelayScheme`, which may have more groups a relay than the stored table."""

    def __init__(self, stored: StoredGroups, width: int) -> None:
        self._stored, self._width = stored, width
        relay, column = np.divmod(np.arange(len(stored.has) * width), width)
        self.has: Bools = stored.is_shaped[relay * stored.width + stored.column(relay, column + 1)]
        """Per setting of a distance relay."""
        settings = np.flatnonzero(self.has)
        self.elements = elements = self._elements_of(settings)
        self.setting = settings[elements.owner]
        """Per element."""
        self._key = 2 * self.setting + elements.earth
        self.overreaches = overreaches(stored.layout.grid, elements, self.setting // width)
        self.underreaches = ~elements.reverse & (elements.zone == 1)
        at_once = (elements.t_s == 0) | self.overreaches | self.underreaches | elements.reverse
        self._needs_memory = (elements.shape == MEMORY_MHO) & at_once
        self._radius_ohm = 1.001 * elements.radius_ohm
        self.reach_ohm = _reach_ohm(elements, self.setting, len(self.has))
        """[positive or zero sequence, setting]"""

    def elements_for(self, setting: Ints, earth: Bools) -> tuple[Ints, Ints]:
        """Every pair of a place among these settings and loops, and an element that measures there."""
        return members(self._key, 2 * setting + earth)

    def picked_up(
        self, rows: Ints, voltage_ohm: Complexes, current: Complexes, memory_pu: Complexes
    ) -> tuple[Bools, Bools]:
        """Whether each element holds its loop's voltage over its current: at once, and for as long as its timer runs.

        `memory_pu` is the voltage before the fault, or NaN where it is forgotten. Only its angle counts.
        """
        elements, seen = self.elements, voltage_ohm / current
        lasting, near = np.zeros(len(rows), dtype=bool), np.flatnonzero(np.abs(seen) <= self._radius_ohm[rows])
        lasting[near] = elements.holds(rows[near], seen[near])
        at_once, remembers = lasting.copy(), np.flatnonzero(self._needs_memory[rows] & np.isfinite(memory_pu))
        at_once[remembers] = elements.holds(rows[remembers], seen[remembers], memory_pu[remembers] / current[remembers])
        return at_once, np.where(elements.t_s[rows] == 0, at_once, lasting) & np.isfinite(elements.t_s[rows])

    def reach_of_difference(self, a: Ints, b: Ints) -> Floats:
        """[sequence, pair]: how far the elements reach in which these two settings of a relay differ."""
        elements = self._elements_of(np.append(a, b))
        pair, modes = elements.owner % max(len(a), 1), self._mode(np.append(a, b))[elements.owner]
        columns = [pair, modes, *(each for each in elements.arrays()[1:])]
        columns = [part for each in columns for part in (each.real, each.imag)]
        _, kind, count = np.unique(np.column_stack(columns), axis=0, return_inverse=True, return_counts=True)
        differs = count[kind.ravel()] == 1
        return _reach_ohm(elements.take(differs), pair[differs], len(a))

    def _mode(self, setting: Ints) -> Ints:
        relay, column = np.divmod(setting, self._width)
        modes = self._stored.teleprotection[relay, self._stored.column(relay, column + 1)]
        return np.asarray((modes == "on") + 2 * (modes == "off"), dtype=np.intp)

    def _elements_of(self, setting: Ints) -> Elements:
        return self._stored.elements_in(setting // self._width, setting % self._width + 1)


def _reach_ohm(elements: Elements, owner: Ints, owners: int) -> Floats:
    """Memory widens a mho, but what it holds still has a voltage below the current times its diameter."""
    reach_ohm = np.zeros((2, owners))
    np.maximum.at(reach_ohm[0], owner, elements.radius_ohm)
    np.maximum.at(reach_ohm[1], owner, elements.radius_ohm * np.abs(1 + 3 * elements.k0) * elements.earth)
    return reach_ohm
