"""The table of teleprotection and line differential schemes, each with its channel."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.columns import Table, flag, integer, number, ref, text
from zonewatch.grid.relay_zones import LAST_ZONE

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

SCHEME_WORDS = {"putt": "PUTT", "pott": "POTT", "blocking": "blocking", "differential": "differential"}
_CALCULATED_ZONES = 3


@dataclass(frozen=True, eq=False, repr=False)
class RelaySchemes(Table):
    """Teleprotection and line differential. Each scheme joins one relay at every terminal of a line by a channel."""

    id: Texts = text("The channel's id, by which SCADA reports its state.", required=True)
    line: Ints = ref("The line, or any of its sections.", "branches")
    kind: Texts = text(
        "Permissive underreach or overreach, directional comparison blocking, or current differential.",
        required=True,
        choices=tuple(SCHEME_WORDS),
    )
    main: Ints = integer("Which relays it joins: Main 1 or Main 2.", 1, minimum=1, maximum=2)
    in_service: Bools = flag("Normal state of the channel.", True)
    delay_s: Floats = number("How long a signal takes.", 0.01, minimum=0, maximum=0.2)
    forward_zone: Ints = integer("The overreaching zone.", 2, minimum=1, maximum=LAST_ZONE)
    wait_s: Floats = number("Blocking: how long that zone waits for a block.", 0.03, minimum=0, maximum=0.3)
    off_when_lost: Bools = flag("Blocking: whether the relays stop tripping by it while the channel is lost.", False)
    echo: Texts = text(
        "POTT: which ends return a signal: none, those that are open, or also those that see no fault either way.",
        "open",
        choices=("none", "open", "weak"),
    )
    reversal_guard: Bools = flag("POTT: whether a current reversal is guarded against.", True)
    pickup_a: Floats = number("Differential: the least fault current, in primary amperes.", 200.0, minimum=0)

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        keys = list(zip(grid.lines.line_of[self.line].tolist(), self.main.tolist(), strict=True))
        repeats, relays = Counter(keys), np.bincount(grid.relay_scheme + 1, minlength=len(self) + 1)[1:]
        for row, key in enumerate(keys):
            name, terminals = f"scheme {self.id[row]}", len(grid.lines.terminals(self.line[row]))
            if not grid.branches.is_line[self.line[row]] or terminals < 2:
                yield row, f"{name}: {grid.branches.id[self.line[row]]} is no line with breakers at two ends or more"
            elif repeats[key] > 1:
                yield row, f"{name}: another scheme joins Main {key[1]} of this line: give the other a main of its own"
            elif relays[row] < terminals:
                yield row, f"{name}: only {relays[row]} of the line's {terminals} terminals have a Main {key[1]} relay"
            if self.kind[row] == "blocking" and self.wait_s[row] <= self.delay_s[row]:
                yield row, f"{name}: wait_s must be longer than delay_s, or every block comes too late"
        for row, relay, group in _without_forward_zone(grid):
            where = f"group {group} of {relay}" if group else f"{relay}, whose calculated zones end at 3,"
            rule = f"{where} has no forward zone {self.forward_zone[row]} to trip by"
            yield row, f"scheme {self.id[row]}: {rule}: correct forward_zone, or that group's teleprotection"


def _without_forward_zone(grid: Grid) -> Iterator[tuple[int, str, int]]:
    """Each scheme, relay and group that is meant to trip by a zone that it lacks. Group 0 is for unknown groups."""
    schemes, groups, zones = grid.relay_schemes, grid.groups, grid.relay_zones
    if not len(schemes):
        return
    keys = list(zip(zones.relay.tolist(), zones.group.tolist(), zones.zone.tolist(), strict=True))
    looks_forward = {key for key, direction in zip(keys, zones.direction, strict=True) if direction != "reverse"}
    replaced = {key for key, loop in zip(keys, zones.loop, strict=True) if loop == "both"}
    replaced |= {key for key, count in Counter(keys).items() if count > 1}
    in_columns = np.isfinite(np.column_stack([groups.x1_ohm, groups.x2_ohm, groups.x3_ohm]))
    by_zone = np.append(schemes.kind != "differential", False)[grid.relay_scheme]
    for row in np.flatnonzero(by_zone[groups.relay] & (groups.teleprotection == "on")).tolist():
        relay, group = int(groups.relay[row]), int(groups.group[row])
        key = relay, group, (zone := int(schemes.forward_zone[grid.relay_scheme[relay]]))
        if key not in looks_forward and (key in replaced or not in_columns[row, zone - 1 : zone].any()):
            yield int(grid.relay_scheme[relay]), grid.relays.id[relay], group
    for relay in np.setdiff1d(np.flatnonzero(by_zone), groups.relay).tolist():
        if schemes.forward_zone[grid.relay_scheme[relay]] > _CALCULATED_ZONES:
            yield int(grid.relay_scheme[relay]), grid.relays.id[relay], 0
