"""The tables of the overcurrent and earth-fault relays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.columns import Table, flag, integer, number, ref, text
from zonewatch.grid.relays import MAX_GROUPS, NORMAL_GROUP

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

CURVES = ("iec_si", "iec_vi", "iec_ei", "iec_lti", "ieee_mi", "ieee_vi", "ieee_ei", "definite")


@dataclass(frozen=True, eq=False, repr=False)
class OvercurrentRelays(Table):
    """Overcurrent and earth-fault relays, each at one end of a line or transformer."""

    id: Texts = text("The relay's id. It must not be a distance relay's.", required=True)
    branch: Ints = ref("The branch whose current it measures.", "branches")
    bus: Ints = ref("The end of that branch at which it stands.", "buses")
    measures: Texts = text(
        "Phase current (51, 67) or residual current (51N, 67N).", "phase", choices=("phase", "earth")
    )
    direction: Texts = text(
        "It trips for current into the branch (forward), into the bus (reverse), or either way (none).",
        "none",
        choices=("forward", "reverse", "none"),
    )
    ct_primary_a: Floats = number("Rated primary current of its current transformer.", required=True, minimum=1)
    ct_secondary_a: Floats = number("Rated secondary current.", minimum=0.001)
    amperes: Texts = text(
        "The amperes in which its groups and its step are stated.", "primary", choices=("primary", "secondary")
    )
    curve: Texts = text(
        "IEC standard, very, extremely or long-time inverse; IEEE moderately, very or extremely; or definite time.",
        required=True,
        choices=CURVES,
    )
    step_a: Floats = number("The step of its current settings; empty is 1% of the CT's rating.", minimum=1e-6)
    dial_step: Floats = number("The step of its time dial.", 0.01, minimum=1e-4)
    least_dial: Floats = number("The lowest dial that it may get, as to clear fuses beyond it.", 0.05, minimum=1e-4)
    most_dial: Floats = number("The highest dial that it has.", 15.0, minimum=1e-4)
    instantaneous: Bools = flag("Whether it has an instantaneous element (50, 50N).", False)
    load_a: Floats = number("Primary load current to allow for, where the model's loads give less.", 0.0, minimum=0)

    @property
    def ratio(self) -> Floats:
        """Primary amperes for each of those in which the relay's settings are stated."""
        return np.where(self.amperes == "secondary", self.ct_primary_a / self.ct_secondary_a, 1.0)

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        for column, broken, rule in _relay_rules(grid, self):
            for row in np.flatnonzero(broken).tolist():
                yield row, f"relay {self.id[row]}: {column} {rule}"


@dataclass(frozen=True, eq=False, repr=False)
class OvercurrentGroups(Table):
    """The setting groups stored in the overcurrent relays, in each relay's own amperes. Group 1 is the normal one."""

    KEY: ClassVar[tuple[str, ...]] = ("relay", "group")

    relay: Ints = ref("The relay.", "overcurrent_relays")
    group: Ints = integer("The group's number in the relay.", required=True, minimum=1, maximum=MAX_GROUPS)
    pickup_a: Floats = number("Pickup of the timed element; 3 I0 for an earth relay.", required=True, minimum=1e-6)
    dial: Floats = number("Time multiplier or time dial; seconds for definite time.", required=True, minimum=1e-4)
    instantaneous_a: Floats = number("Pickup of the instantaneous element; empty where it is off.", minimum=1e-6)
    curve: Texts = text("This group's curve, where it is not the relay's.", choices=("", *CURVES))

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        relays = grid.overcurrent_relays
        for column, broken, rule in _group_rules(relays, self):
            for row in np.flatnonzero(broken).tolist():
                yield row, f"relay {relays.id[self.relay[row]]}, group {self.group[row]}: {column} {rule}"


def _relay_rules(grid: Grid, relays: OvercurrentRelays) -> Iterator[tuple[str, Bools, str]]:
    branches, branch, bus = grid.branches, relays.branch, relays.bus
    taken = np.array([name in grid.relays.index for name in relays.id.tolist()], dtype=bool)
    yield "id", taken, "is a distance relay's, and the two would share one advisory topic"
    elsewhere = (bus != branches.from_bus[branch]) & (bus != branches.to_bus[branch])
    yield "bus", elsewhere, "is at neither end of its branch"
    yield "bus", grid.buses.kind[bus] == "star", "is the star point of a transformer"
    yield "bus", ~(grid.buses.base_kv[bus] > 0), "has no base_kv, so there are no amperes"
    yield "branch", branches.is_tie[branch], "has no impedance, so its current is not known"
    no_ratio = (relays.amperes == "secondary") & np.isnan(relays.ct_secondary_a)
    yield "ct_secondary_a", no_ratio, "is missing, and secondary amperes need it"
    yield "ct_primary_a", relays.ct_primary_a < relays.ct_secondary_a, "is less than ct_secondary_a"
    yield "least_dial", relays.least_dial > relays.most_dial, "is above most_dial"
    place = (branch * len(grid.buses) + bus) * 2 + (relays.measures == "earth")
    again = np.zeros(len(relays), dtype=bool)
    for other_way in ("forward", "reverse"):
        rows = np.flatnonzero(relays.direction != other_way)
        again[np.delete(rows, np.unique(place[rows], return_index=True)[1])] = True
    yield "direction", again, "is covered by another relay that measures the same current"


def _group_rules(relays: OvercurrentRelays, groups: OvercurrentGroups) -> Iterator[tuple[str, Bools, str]]:
    has_normal = np.isin(groups.relay, groups.relay[groups.group == NORMAL_GROUP])
    yield "group", ~has_normal, f"{NORMAL_GROUP}, the normal one, is missing for this relay"
    yield "dial", groups.dial > relays.most_dial[groups.relay], "is above the relay's most_dial"
    yield "instantaneous_a", groups.instantaneous_a < groups.pickup_a, "is below pickup_a"
    lacking = ~np.isnan(groups.instantaneous_a) & ~relays.instantaneous[groups.relay]
    yield "instantaneous_a", lacking, "is given, but the relay's instantaneous column says no"
