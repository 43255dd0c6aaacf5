"""Outages as small changes to a solved case: a few branches' admittances, and a few buses' schedules."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, ParallelArrays, spans
from zonewatch.grid.bridges import Bridges, find_bridges
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.admittance import Admittance
from zonewatch.security.ac.schedule import Schedule, slack_weights, sum_by_island
from zonewatch.security.ac.solution import Flow
from zonewatch.security.losses import loss_between, real_buses
from zonewatch.security.outages import Outages

MAX_BUSES = 40
"""An outage that changes more buses than this is quicker to solve afresh."""


@dataclass(frozen=True, eq=False)
class _Rows(ParallelArrays):
    case: Ints

    def of_cases(self, number_of: Ints) -> Self:
        """With new numbers for the cases, leaving out those that get -1."""
        kept = self.take(np.flatnonzero(number_of[self.case] >= 0))
        return replace(kept, case=number_of[kept.case])


@dataclass(frozen=True, eq=False)
class BranchChanges(_Rows):
    branch: Ints
    added: Complexes
    """To [[yff, yft], [ytf, ytt]]."""


@dataclass(frozen=True, eq=False)
class BusChanges(_Rows):
    bus: Ints
    schedule: Schedule
    leads: Bools
    """It becomes the reference of a new island."""
    dead: Bools


@dataclass(frozen=True, eq=False)
class OutageChanges:
    count: int
    branches: BranchChanges
    buses: BusChanges

    def take(self, cases: Ints) -> OutageChanges:
        number_of = np.full(self.count, -1)
        number_of[cases] = np.arange(len(cases))
        return OutageChanges(len(cases), self.branches.of_cases(number_of), self.buses.of_cases(number_of))

    @property
    def size(self) -> Ints:
        """Per case, the most buses that it can touch."""
        branches, buses = (np.bincount(rows.case, minlength=self.count) for rows in (self.branches, self.buses))
        return np.asarray(2 * branches + buses)


@dataclass(frozen=True, eq=False)
class OutageEffects:
    """The changes and the losses of a list of outages, each by its number."""

    changes: OutageChanges
    small: Bools
    """`changes` holds it. The others must be solved afresh."""
    islanding: Bools
    lost_load_mw: Floats
    lost_generation_mw: Floats


@dataclass(eq=False)
class OutageModeller:
    """Turns outages into changes: single ones all at once, and the rest by comparing the grid before and after."""

    flow: Flow
    schedule: Schedule = field(init=False)
    bridges: Bridges = field(init=False)

    def __post_init__(self) -> None:
        self.schedule = Schedule.of(self.flow.snapshot, self.flow.options)
        self.bridges = find_bridges(self.flow.snapshot.topology)

    def describe(self, outages: Outages) -> OutageEffects:
        snapshot, output_mw, count = self.flow.snapshot, self.flow.generator_mva.real, len(outages)
        small, islanding, load, generation = np.zeros(count, bool), np.zeros(count, bool), *np.zeros((2, count))
        lines, units = slice(len(outages.branches)), slice(len(outages.branches), outages.single_count)
        small[lines], cut = self._branches(outages.branches)
        small[units], stopped = self._generators(outages.generators, units.start)
        islanding[lines], load[lines], generation[lines] = self._beyond(outages.branches)
        generation[units] = output_mw[outages.generators]
        opened = np.flatnonzero(small[lines])
        rows = outages.branches[opened]
        branches, buses = [BranchChanges(opened, rows, -self.flow.admittance.blocks[rows])], [*cut, stopped]
        for case in np.flatnonzero(~small).tolist():
            after = outages[case].apply(snapshot)
            loss = loss_between(snapshot, after, output_mw)
            islanding[case], load[case], generation[case] = loss.islanding, loss.load_mw, loss.generation_mw
            if difference := self._difference(case, after):
                small[case] = True
                branches.append(difference[0])
                buses.append(difference[1])
        changes = OutageChanges(count, BranchChanges.joined(branches), BusChanges.joined(buses))
        return OutageEffects(changes, small & (changes.size <= MAX_BUSES), islanding, load, generation)

    def _bridge_numbers(self, rows: Ints) -> tuple[Ints, Ints]:
        """The places in `rows` that are bridges, and their numbers among the bridges."""
        places = np.flatnonzero(self.bridges.is_bridge[rows])
        return places, np.searchsorted(self.bridges.branch, rows[places])

    def _beyond(self, rows: Ints) -> tuple[Bools, Floats, Floats]:
        snapshot, bridges = self.flow.snapshot, self.bridges
        topology, grid = snapshot.topology, snapshot.grid
        at_buses = (
            topology.sum_by_bus(np.arange(len(grid.buses)), real_buses(grid).astype(float)),
            topology.sum_by_bus(grid.loads.bus, np.maximum(snapshot.p_mw.loads, 0.0) * topology.load_on),
            topology.sum_by_bus(grid.generators.bus, self.flow.generator_mva.real),
        )
        places, number = self._bridge_numbers(rows)
        sums = np.zeros((3, len(rows)))
        sums[:, places] = [np.round(bridges.sum_beyond(values)[number], 9) for values in at_buses]
        return sums[0] > 0, sums[1], sums[2]

    def _branches(self, rows: Ints) -> tuple[Bools, list[BusChanges]]:
        """Which outages are small, and their bus changes: the far side of a bridge dies, or gets a reference."""
        topology, bridges = self.flow.snapshot.topology, self.bridges
        places, number = self._bridge_numbers(rows)
        first = bridges.first_beyond(topology.generator_bus[topology.source_order])[number] if len(number) else number
        leader = topology.source_order[first]
        plain = topology.branch_on[rows]
        plain[places] = usual = self._is_usual_split(number, leader)
        dies, lives = usual & (first < 0), usual & (first >= 0)
        owner, position = _runs(bridges.start[number[dies]], (bridges.stop - bridges.start)[number[dies]])
        # Empty buses share position 0, so count from the end.
        dead = np.argsort(bridges.position)[position - bridges.position.max() - 1]
        nothing = np.zeros(len(dead), dtype=bool)
        return plain, [
            BusChanges(places[dies][owner], dead, self.schedule.take(dead), nothing, ~nothing),
            self._at_units(places[lives], leader[lives], leading=True),
        ]

    def _is_usual_split(self, number: Ints, leader: Ints) -> Bools:
        """The far side is the smaller, at most its leader shares the slack, and the near side still has a slack."""
        topology, bridges = self.flow.snapshot.topology, self.bridges
        island, sharing = topology.island[bridges.far_bus[number]], np.sign(self.schedule.slack_share)
        smaller = 2 * (bridges.stop - bridges.start)[number] < np.bincount(topology.island[topology.bus_on])[island]
        alone = bridges.sum_beyond(sharing)[number] <= sharing[topology.generator_bus[leader]]
        return np.asarray(smaller & alone & (sharing[topology.reference_bus[island]] > 0))

    def _generators(self, units: Ints, first_case: int) -> tuple[Bools, BusChanges]:
        snapshot = self.flow.snapshot
        topology, sharing = snapshot.topology, slack_weights(snapshot, self.flow.options) > 0
        plain = topology.generator_on[units] & ~np.isin(units, topology.reference_generator)
        sharers = sum_by_island(topology, sharing.astype(float))[topology.island[topology.generator_bus[units[plain]]]]
        plain[plain] = sharers > sharing[units[plain]]
        return plain, self._at_units(first_case + np.flatnonzero(plain), units[plain], leading=False)

    def _at_units(self, cases: Ints, units: Ints, leading: bool) -> BusChanges:
        """The buses of these units, once each unit has become a reference, or else has stopped."""
        snapshot = self.flow.snapshot
        topology = snapshot.topology
        running = np.flatnonzero(topology.generator_on)
        running = running[np.argsort(topology.generator_bus[running], kind="stable")]
        buses = topology.generator_bus[units]
        start, stop = np.searchsorted(topology.generator_bus[running], [buses, buses + 1])
        place, at = _runs(start, stop - start)
        itself = running[at] == units[place]
        kept = np.flatnonzero(leading | ~itself)
        is_reference = itself | np.isin(running[at], topology.reference_generator)
        options = self.flow.options
        schedule = Schedule.of_units(snapshot, options, buses, place[kept], running[at][kept], is_reference[kept])
        return BusChanges(cases, buses, schedule, np.full(len(cases), leading), np.zeros(len(cases), dtype=bool))

    def _difference(self, case: int, after: Snapshot) -> tuple[BranchChanges, BusChanges] | None:
        """The changes; None where an electrical bus splits, or several buses of a new island share its slack."""
        was, now = self.flow.snapshot.topology, after.topology
        schedule = Schedule.of(after, self.flow.options)
        orphan = now.bus_on & ~np.isin(now.island, now.island[was.reference_bus])
        leads = orphan & (schedule.slack_share > 0)
        if not np.array_equal(was.bus_of, now.bus_of) or (np.bincount(now.island[leads]) > 1).any():
            return None
        differs = np.any([a != b for a, b in zip(self.schedule.arrays(), schedule.arrays(), strict=True)], axis=0)
        dead = was.bus_on & ~now.bus_on
        buses = np.flatnonzero(differs | leads | dead)
        added = Admittance.of(now).blocks - self.flow.admittance.blocks
        rows = np.flatnonzero(added.any(axis=(1, 2)))
        return (
            BranchChanges(np.full(len(rows), case), rows, added[rows]),
            BusChanges(np.full(len(buses), case), buses, schedule.take(buses), leads[buses], dead[buses]),
        )


def _runs(start: Ints, length: Ints) -> tuple[Ints, Ints]:
    """All numbers of the runs start, start + 1, ..., each with the run that it belongs to."""
    return np.repeat(np.arange(len(start)), length), spans(start, length)
