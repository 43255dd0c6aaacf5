"""The same faults with relays in other groups: which end better, and which worse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.coordination.outcomes import CLEARED, VERDICTS, Outcomes, Trips
from zonewatch.protection.coordination.scheme import SIGNAL, TELEPROTECTION
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.judgement import FaultEvidence
from zonewatch.protection.rows import members

Moves = tuple[tuple[int, int], ...]
"""Relays, as `RelayScheme` numbers them, each with the group that it goes to."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Row by row the same faults, of those that some moves could alter."""

    before: Outcomes
    after: Outcomes
    rows: Ints
    """Those of the baseline."""
    variant: Ints
    """Per row, which set of moves."""
    acting: Ints
    """[2, pair]: a row, and a moved relay that trips at another time, or not at all, for its fault."""

    @classmethod
    def of(
        cls,
        simulator: Simulator,
        baseline: Outcomes,
        groups: Ints,
        variants: Sequence[Moves],
        among: Bools | None = None,
    ) -> Comparison:
        """`baseline` has the idle groups' commands. Events can differ only where one, or a signal, differs."""
        scheme = simulator.scheme
        variant, relay, group = np.array([(n, *move) for n, moves in enumerate(variants) for move in moves]).T
        new, old = scheme.settings_of(relay, group), scheme.settings_of(relay, groups[relay])
        commands = []
        for trips, setting in ((baseline.trips, old), (baseline.idle_trips, new)):
            order = np.argsort(trips.setting, kind="stable")
            move, row = members(trips.setting[order], np.where(new == old, -2, setting))
            own = trips.take(order[row])
            time_us = np.where(own.stage == SIGNAL, -1 - np.arange(len(own)), np.round(1e6 * own.time_s))
            commands.append(np.column_stack([move, own.fault, time_us]))
        distinct, count = np.unique(np.concatenate(commands).astype(np.intp), axis=0, return_counts=True)
        move, fault, _ = distinct[(count == 1) & (True if among is None else among[distinct[:, 1]])].T
        keys, row = np.unique(variant[move] * len(baseline.faults) + fault, return_inverse=True)
        which, rows = np.divmod(keys, max(len(baseline.faults), 1))

        moved = np.tile(groups, (len(variants), 1))
        moved[variant, relay] = group
        after = simulator.run(baseline.faults.take(rows).in_variant(which), moved)
        return cls(baseline.of_rows(rows), after, rows, which, np.array([row, relay[move]]))

    def reversed(self) -> Comparison:
        return replace(self, before=self.after, after=self.before)

    def worse(self) -> Bools:
        """A scheme's trip for a fault outside its line is no merit: that fault may end as it would if blocked."""
        worse = is_worse(self.before, self.after)
        return worse & ~(_overtrips(self.before) & ~_overtrips(self.after)) if worse.any() else worse

    def worse_or_later(self) -> Bools:
        return self.worse() | (self.delay_s() > 0)

    def mended(self) -> Bools:
        """A fault is better and in nothing worse. It is no better if the same wrong trips only end it sooner."""
        same_trips = ~_trips_anew(self.after, self.before) & np.isfinite(self.before.endings.cleared_s)
        only_sooner = same_trips & np.isin(np.arange(len(self.rows)), self.after.wrong_trips.fault)
        return is_worse(self.after, self.before) & ~self.worse() & ~only_sooner

    def evidence_of_mending(self, rows: Ints) -> FaultEvidence:
        """The example is one that the moves put wholly right. Where there is none, its text says what is left."""
        right = rows[self.after.verdict[rows] == CLEARED]
        row = _example(self.before, right if len(right) else rows)
        found = evidence(self.before, np.array([row]))
        left = "" if len(right) else f" (the change mends only part of that: it would {self.after.words(row)})"
        return found.model_copy(update={"faults": len(rows), "text": found.text + left})

    def mending_by_relay(self, mended: Bools, relays: list[int]) -> dict[int, FaultEvidence]:
        """Of these mended faults, each relay gets those in which it acts differently; one that has none gets all."""
        row, acting = self.acting
        own = {relay: np.unique(row[(acting == relay) & mended[row]]) for relay in relays if mended.any()}
        return {relay: self.evidence_of_mending(it if len(it) else np.flatnonzero(mended)) for relay, it in own.items()}

    def delay_s(self) -> Floats:
        """How much later each fault is cleared, where that counts. A wrong trip's haste is no merit."""
        with np.errstate(invalid="ignore"):
            delay_s = self.after.endings.cleared_s - self.before.endings.cleared_s
        counts = (
            np.isfinite(delay_s) & (delay_s > self.after.scheme.options.later_s) & ~is_worse(self.after, self.before)
        )
        return np.where(counts, delay_s, 0.0)

    def to_blame(self, chosen: Bools) -> list[int]:
        """The moved relays that act differently for these faults."""
        row, relay = self.acting
        return sorted(set(relay[chosen[row]].tolist()))


def is_worse(before: Outcomes, after: Outcomes) -> Bools:
    """Per fault: a breaker opens wrongly that did not; or it is now slow, slower than it was slow, or not cleared."""
    was_s, is_s, slow_s = before.endings.cleared_s, after.endings.cleared_s, after.endings.slow_s
    worse = (is_s > slow_s) & (is_s > was_s + after.scheme.options.later_s * (was_s > slow_s))
    return np.asarray(worse | _trips_anew(before, after))


def _overtrips(outcomes: Outcomes) -> Bools:
    """Per fault: teleprotection trips a line that it is not on."""
    grid, aided = outcomes.scheme.grid, outcomes.trips.take(outcomes.trips.stage == TELEPROTECTION)
    faulted = grid.lines.line_of_element[outcomes.faults.element[aided.fault]]
    outside = faulted != grid.lines.line_of[aided.port % len(grid.branches)]
    return np.bincount(aided.fault, outside, len(outcomes.faults)) > 0


def _trips_anew(before: Outcomes, after: Outcomes) -> Bools:
    ports, old, new = len(after.scheme.has_relay), before.wrong_trips, after.wrong_trips
    anew = np.zeros(len(after.faults), dtype=bool)
    anew[new.fault[~np.isin(new.fault * ports + new.port, old.fault * ports + old.port)]] = True
    return anew


def _example(outcomes: Outcomes, rows: Ints) -> int:
    faults = outcomes.faults.take(rows)
    return int(rows[np.lexsort((-outcomes.verdict[rows], faults.arc, faults.ohm))[0]])


def evidence(outcomes: Outcomes, rows: Ints, also: Trips | None = None) -> FaultEvidence:
    """The example is the gravest of those with the least resistance. `also` are the trips of an idle group."""
    row, grid = _example(outcomes, rows), outcomes.scheme.grid
    if also is not None:
        outcomes = replace(outcomes, trips=Trips.joined([outcomes.trips, also]))
    trips = outcomes.trips_of(row)
    cleared_s = float(outcomes.endings.cleared_s[row])
    return FaultEvidence(
        faults=len(rows),
        **outcomes.faults.record(grid, row),
        outcome=VERDICTS[outcomes.verdict[row]],
        wrong_trips=list(dict.fromkeys(grid.breakers.id[trips.port[trips.wrong]].tolist())),
        cleared_s=round(cleared_s, 6) if np.isfinite(cleared_s) else None,
        text=f"{outcomes.faults.words(grid, row)} would {outcomes.words(row)}",
    )
