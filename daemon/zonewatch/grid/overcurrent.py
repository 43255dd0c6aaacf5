"""The tables of the directional overcurrent and earth-fault relays."""

from __future__ import annotations

from dataclasses import dataclass

from zonewatch.grid.arrays import Texts
from zonewatch.grid.columns import Table, text


@dataclass(frozen=True, eq=False, repr=False)
class OvercurrentRelays(Table):
    id: Texts = text("The relay's id.", required=True)


@dataclass(frozen=True, eq=False, repr=False)
class OvercurrentGroups(Table):
    id: Texts = text("Placeholder.", required=True)
