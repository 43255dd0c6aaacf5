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
