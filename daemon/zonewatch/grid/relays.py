"""The tables of the distance relays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.columns import Table, integer, number, ref, text
from zonewatch.inputs.errors import InputError, Problem, did_you_mean

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

MAX_GROUPS = 8
NORMAL_GROUP = 1
_VT_RANGE = (0.4, 1.6)
"""Shares of the line voltage: a rating to earth is 0.58 of it, and a line may be built for the next level up."""
RATIO_COLUMNS = ("ct_primary_a", "ct_secondary_a", "vt_primary_v", "vt_secondary_v")
SHAPES = ("quadrilateral", "mho", "memory_mho")
_FIRST_TWO_ZONES = ("x1_ohm", "r1pp_ohm", "r1pe_ohm", "x2_ohm", "r2pp_ohm", "r2pe_ohm", "t2_s")
K0_COLUMNS = {"k0": ("k0", "k0_deg"), "kr_kn": ("kr", "kn"), "z0_z1": ("z0_z1", "z0_z1_deg")}
"""For each way of stating the earth-fault compensation, its two columns in the groups table."""


@dataclass(frozen=True, eq=False, repr=False)
class Relays(Table):
    """Distance relays. Every line with a positive reactance has one at each end that has a breaker."""

    id: Texts = text(
        "The relay's id, which is its breaker's: branch@bus. A Main 2 has any id of its own.", required=True
    )
    ct_primary_a: Floats = number("Rated primary current of its current transformer.", minimum=0)
    ct_secondary_a: Floats = number("Rated secondary current.", minimum=0)
    vt_primary_v: Floats = number("Rated primary voltage of its voltage transformer, in volts.", minimum=0)
    vt_secondary_v: Floats = number("Rated secondary voltage.", minimum=0)
    ohms: Texts = text("The ohms in which its groups are stated.", "primary", choices=("primary", "secondary"))
    resistance: Texts = text(
        "Whether its resistive reaches are per loop, or per phase, which is half.", "loop", choices=("loop", "phase")
    )
    k0_form: Texts = text("Which columns of its groups hold the earth compensation.", "k0", choices=tuple(K0_COLUMNS))
    step_ohm: Floats = number("The step of its reach settings, in its own ohms.", 0.001, minimum=1e-6)
    tower_ohm: Floats = number("Tower footing resistance of its line, where it is not the configured one.", minimum=0)
    main_1: Texts = text("For a second relay on a line end (Main 2): the id of the first.")
    phase_shape: Texts = text(
        "The shape of its calculated and designed phase zones; by default that of its group 1, or else quadrilateral.",
        choices=SHAPES,
    )
    earth_shape: Texts = text("The same for its earth zones.", choices=SHAPES)
    breaker_failure_s: Floats = number(
        "The delay of the breaker-failure protection that its trip starts; empty where there is none.",
        minimum=0.05,
        maximum=5,
    )

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        for column, broken, rule in _relay_rules(self, grid):
            for row in np.flatnonzero(broken).tolist():
                yield row, f"relay {self.id[row]}: {column} {rule}"

    def misplaced_mains(self, grid: Grid) -> Iterator[tuple[int, str]]:
        """No other rule can be checked until every relay has its place."""
        taken: set[str] = set()
        for row in np.flatnonzero(self.main_1 != "").tolist():
            name, first = self.id[row], self.main_1[row]
            if grid.breakers.find(name):
                yield row, f"relay {name}: a Main 2 needs an id of its own, and that one is of a breaker or a branch"
            elif first not in self.index or self.main_1[self.index[first]]:
                hint = did_you_mean(first, self.id[self.main_1 == ""].tolist())
                yield row, f"relay {name}: main_1 {first!r} is not the first relay of any line end. {hint}".strip()
            elif first in taken:
                yield row, f"relay {name}: {first} has a Main 2 already"
            taken.add(first)

    def row_of(self, name: str) -> int:
        if name not in self.index:
            raise InputError(Problem(f"the grid has no relay {name!r}", remedy=did_you_mean(name, self.index)))
        return self.index[name]


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Table):
    """The setting groups stored in the distance relays, in each relay's own ohms. Group 1 is the normal one."""

    KEY: ClassVar[tuple[str, ...]] = ("relay", "group")

    relay: Ints = ref("The relay.", "relays")
    group: Ints = integer("The group's number in the relay.", required=True, minimum=1, maximum=MAX_GROUPS)
    x1_ohm: Floats = number("Zone 1 reactance. Zones 1 and 2 may be empty if relay_zones has the group.", minimum=0)
    r1pp_ohm: Floats = number("Zone 1 resistive reach between phases.", minimum=0)
    r1pe_ohm: Floats = number("Zone 1 resistive reach to earth.", minimum=0)
    x2_ohm: Floats = number("Zone 2 reactance.", minimum=0)
    r2pp_ohm: Floats = number("Zone 2 resistive reach between phases.", minimum=0)
    r2pe_ohm: Floats = number("Zone 2 resistive reach to earth.", minimum=0)
    t2_s: Floats = number("Zone 2 delay.", minimum=0, maximum=60)
    x3_ohm: Floats = number("Zone 3 reactance; empty where there is no zone 3.", minimum=0)
    r3pp_ohm: Floats = number("Zone 3 resistive reach between phases.", minimum=0)
    r3pe_ohm: Floats = number("Zone 3 resistive reach to earth.", minimum=0)
    t3_s: Floats = number("Zone 3 delay.", minimum=0, maximum=60)
    k0: Floats = number("Size of (Z0 - Z1)/(3 Z1). With no compensation given, the line's own is assumed.", minimum=0)
    k0_deg: Floats = number("Its angle.", minimum=-180, maximum=180)
    kr: Floats = number("(R0 - R1)/(3 R1), also written RE/RL.")
    kn: Floats = number("(X0 - X1)/(3 X1), also written XE/XL.")
    z0_z1: Floats = number("Size of Z0/Z1.", minimum=0)
    z0_z1_deg: Floats = number("Its angle.", minimum=-180, maximum=180)
    load_ohm: Floats = number("Load blinder: no phase zone holds an export of more than this impedance.", minimum=0)
    load_lag_deg: Floats = number("How far the blinder opens above the R axis.", minimum=0, maximum=80)
    load_lead_deg: Floats = number("How far it opens below; by default as far.", minimum=0, maximum=90)
    reverse_load_ohm: Floats = number("The blinder for an import, turned by 180 degrees.", minimum=0)
    reverse_load_lag_deg: Floats = number("Its angle; by default that for an export.", minimum=0, maximum=80)
    reverse_load_lead_deg: Floats = number("Its other angle; by default that for an export.", minimum=0, maximum=90)
    teleprotection: Texts = text(
        "Whether the relay, in this group, sends its scheme's signal and trips by it. A differential always acts.",
        "on",
        choices=("on", "send_only", "off"),
    )

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        for column, broken, rule in _group_rules(grid, self):
            for row in np.flatnonzero(broken).tolist():
                yield row, f"relay {grid.relays.id[self.relay[row]]}, group {self.group[row]}: {column} {rule}"


def _relay_rules(relays: Relays, grid: Grid) -> Iterator[tuple[str, Bools, str]]:
    ratios = relays.arrays()
    for column in RATIO_COLUMNS:
        yield column, (relays.ohms == "secondary") & np.isnan(ratios[column]), "is missing, and secondary ohms need it"
        yield column, (ratios[column] == 0) | np.isinf(ratios[column]), "must be a number above 0"
    for primary, secondary in (RATIO_COLUMNS[:2], RATIO_COLUMNS[2:]):
        yield primary, ratios[primary] < ratios[secondary], f"is less than {secondary}"
    if (scaled := (relays.ohms == "secondary") & (relays.vt_primary_v > 0)).any():
        volts = 1e3 * grid.buses.base_kv[grid.breakers.bus[grid.relay_breaker]]
        unlike = (relays.vt_primary_v < _VT_RANGE[0] * volts) | (relays.vt_primary_v > _VT_RANGE[1] * volts)
        rule = "is far from the voltage of its bus, between phases or to earth: give it in volts, not kV"
        yield "vt_primary_v", unlike & (volts > 0) & scaled, rule


def _group_rules(grid: Grid, groups: Groups) -> Iterator[tuple[str, Bools, str]]:
    relays, values, zones = grid.relays, groups.arrays(), grid.relay_zones
    has_zones = np.isin(groups.relay * (MAX_GROUPS + 1) + groups.group, zones.relay * (MAX_GROUPS + 1) + zones.group)
    missing = np.isnan([values[column] for column in _FIRST_TWO_ZONES])
    yield "x1_ohm", missing.all(axis=0) & ~has_zones, "is missing: give its zones here, or in the table relay_zones"
    for column, empty in zip(_FIRST_TWO_ZONES, missing, strict=True):
        yield column, empty & ~missing.all(axis=0), "is missing"
    for load, angles in (
        ("load_ohm", groups.load_lag_deg),
        ("reverse_load_ohm", np.fmax(groups.load_lag_deg, groups.reverse_load_lag_deg)),
    ):
        yield load, ~np.isnan(values[load]) & np.isnan(angles), "is given, and so needs load_lag_deg"
        yield load, values[load] == 0, "must be above 0: leave it empty where there is no blinder"
    no_blinder = np.isnan(groups.load_ohm) & np.isnan(groups.reverse_load_ohm)
    yield "load_lag_deg", no_blinder & ~np.isnan(groups.load_lag_deg), "is given, but load_ohm is not"
    has_normal = np.isin(groups.relay, groups.relay[groups.group == NORMAL_GROUP])
    yield "group", ~has_normal & ~has_zones, f"{NORMAL_GROUP}, the normal one, is missing for this relay"
    yield "t2_s", groups.t2_s == 0, "must be above 0, or zone 2 trips at once beyond the line"
    yield "t3_s", groups.t3_s <= groups.t2_s, "is not longer than t2_s"
    for pattern in ("x{}_ohm", "r{}pp_ohm", "r{}pe_ohm"):
        first, second, third = (pattern.format(zone) for zone in (1, 2, 3))
        for inner, outer in ((first, second), (second, third)):
            yield inner, values[inner] > values[outer], f"is beyond {outer}"
    for together in (("x3_ohm", "r3pp_ohm", "r3pe_ohm", "t3_s"), *K0_COLUMNS.values()):
        given = np.any([~np.isnan(values[column]) for column in together], axis=0)
        for column in together:
            yield column, given & np.isnan(values[column]), f"is missing: give all of {', '.join(together)} or none"
    for form, (column, _) in K0_COLUMNS.items():
        other_form = relays.k0_form[groups.relay] != form
        yield column, other_form & ~np.isnan(values[column]), f"is given, but the relay's k0_form is not {form}"
