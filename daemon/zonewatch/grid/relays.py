"""The tables of the protection relays."""

from __future__ import annotations

from dataclasses import dataclass

from zonewatch.grid.arrays import Texts
from zonewatch.grid.columns import Table, text


@dataclass(frozen=True, eq=False, repr=False)
class Relays(Table):
    """Distance relays. Every line with a positive reactance has one at each end."""

    id: Texts = text("The relay's id, which is its breaker's: branch@bus.", required=True)


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Table):
    """The setting groups that are stored in the distance relays."""

    id: Texts = text("Placeholder.", required=True)
