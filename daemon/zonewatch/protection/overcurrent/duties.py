"""What one topology asks of each relay, whatever its settings: the currents that it must see, ignore and wait out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Floats, Ints, Texts
from zonewatch.grid.model import Grid
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups, Relays
from zonewatch.grid.topology import Topology, process_topology
from zonewatch.protection.layout import RelayLayout, star_delta_sides
from zonewatch.protection.overcurrent.currents import Meter, Places
from zonewatch.protection.overcurrent.loading import load_currents_a
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.overcurrent.zones import ProtectedZones, Views, zones_of
from zonewatch.protection.rows import ArrayRows, least, members, picked

_NO_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Currents(ArrayRows):
    """Per relay, in primary amperes."""

    close_in_a: Floats
    """For a bolted fault in front of it, after a stronger facing end has opened; 0 where nothing feeds one."""
    min_a: Floats
    least_branch: Ints
    """For the weakest fault in its zone, and where that is."""
    beyond_a: Floats
    """The most for any fault outside its own branch."""
    cut_short: Bools

    @classmethod
    def none(cls, count: int) -> Currents:
        return cls(np.zeros(count), np.full(count, np.inf), np.full(count, -1), np.zeros(count), np.zeros(count, bool))


@dataclass(frozen=True, eq=False)
class GradingPairs(ArrayRows):
    backup: Ints
    primary: Ints
    min_a: Floats
    """In the backup, for the weakest fault in the primary's zone; infinite where it need not see that."""


@dataclass(frozen=True, eq=False)
class GradingCases(ArrayRows):
    """The faults for which a backup could pick up, in the order of the pairs."""

    pair: Ints
    backup: Ints
    primary: Ints
    backup_a: Floats
    primary_a: Floats
    due: Bools
    """The primary has to see this fault. A non-directional relay need not in its weaker direction."""


@dataclass(frozen=True, eq=False)
class Duties:
    network: FaultNetwork
    status: Texts
    """ok, open, dead, bypassed or no_source."""
    load_a: Floats
    lowest_pickup_a: Floats
    currents: Currents
    pairs: GradingPairs
    cases: GradingCases

    @property
    def ok(self) -> Bools:
        return self.currents.close_in_a > 0


class FaultSurvey:
    """Works out the duties for any topology of one grid. It never changes, so threads may share it."""

    def __init__(self, grid: Grid, fault_options: FaultOptions, options: OvercurrentOptions) -> None:
        self.grid, self.options, relays = grid, options, grid.overcurrent_relays
        self.impedances = impedances_of(grid, fault_options)
        ends = relays.branch + len(grid.branches) * (relays.bus != grid.branches.from_bus[relays.branch])
        in_their_places = Relays.of(id=grid.breakers.id[ends])
        bare = replace(grid, relays=in_their_places, groups=Groups.of(), relay_zones=RelayZones.of())
        self.layout = RelayLayout(bare, self.impedances)
        self.earth: Bools = relays.measures == "earth"
        self.normal = FaultNetwork.of(process_topology(grid, grid.breakers.normally_closed), self.impedances)
        self._shifted = star_delta_sides(grid)

    def duties(self, topology: Topology) -> Duties:
        options, relays, layout = self.options, self.grid.overcurrent_relays, self.layout
        as_normal = np.array_equal(topology.closed, self.normal.topology.closed)
        network = self.normal if as_normal else self.normal.switched(topology)
        load_a = load_currents_a(layout, network)
        over_load = np.where(self.earth, options.unbalance, options.load_margin)
        lowest_a = np.maximum(over_load * load_a, options.min_pickup * relays.ct_primary_a)
        bypassed = topology.branch_closed[layout.line] & ~topology.branch_on[layout.line]
        off = [~topology.closed[layout.own_end], ~topology.bus_live[layout.bus], bypassed]
        status = np.select(off, ["open", "dead", "bypassed"], "ok").astype(object)

        currents, cases = Currents.none(len(relays)), []
        pairs: list[GradingPairs] = []
        for earth in np.unique(self.earth).tolist():
            rows = np.flatnonzero((self.earth == earth) & (status == "ok"))
            found, their_pairs, their_cases = self._measured(Meter(network, earth, self._shifted, options), rows)
            their_cases = their_cases.take(np.flatnonzero(their_cases.backup_a > lowest_a[their_cases.backup]))
            currents = currents.patched(rows, found.take(rows))
            cases.append(replace(their_cases, pair=their_cases.pair + sum(map(len, pairs))))
            pairs.append(their_pairs)
        status[(status == "ok") & (currents.close_in_a == 0)] = "no_source"
        return Duties(
            network, status, load_a, lowest_a, currents, GradingPairs.joined(pairs), GradingCases.joined(cases)
        )

    def _measured(self, meter: Meter, rows: Ints) -> tuple[Currents, GradingPairs, GradingCases]:
        direction, ends = self.grid.overcurrent_relays.direction[rows], self.layout.own_end
        forward, reverse = rows[direction != "reverse"], rows[direction != "forward"]
        relay = np.concatenate([forward, reverse])
        views = Views(relay, ends[relay], np.arange(len(relay)) >= len(forward), np.ones(len(relay), dtype=bool))
        guarded = np.isin(np.arange(len(meter.bus)), ends[forward])
        places = views.close_in()
        close_in_a = meter.amperes(views.end, views.inward, places, meter.fault_pu(places))[:, 0, 0]
        fed = (np.abs(meter.shares(views.end, places)[:, 0]) > _NO_SHARE) & (close_in_a > 0)
        _, strongest = least(np.where(fed, -close_in_a, np.inf), relay, len(ends))
        views = replace(views, answers=np.isin(np.arange(len(views)), strongest)).take(fed)
        return _currents(meter, views, zones_of(meter, views, guarded, self.options), len(ends))


def _currents(
    meter: Meter, views: Views, zones: ProtectedZones, count: int
) -> tuple[Currents, GradingPairs, GradingCases]:
    places, owner, branches = zones.places, zones.owner, len(meter.bus) // 2
    answers = views.answers
    fault_pu = meter.fault_pu(places)
    own_a = meter.amperes(views.end[owner], views.inward[owner], places, fault_pu)
    waits = _waits(meter, views.end[owner], places)
    min_a, where = least(np.where(answers[owner], _weakest_a(own_a, waits), np.inf), views.relay[owner], count)

    pair, place = members(owner, zones.primary)
    view = zones.backup[pair]
    backup_a = meter.amperes(views.end[view], views.inward[view], places.take(place), fault_pu[place])
    needed = answers[view] & answers[owner[place]]
    as_backup_a, _ = least(np.where(needed, _weakest_a(backup_a, waits[place]), np.inf), pair, len(zones.backup))
    pairs = GradingPairs(views.relay[zones.backup], views.relay[zones.primary], as_backup_a)

    on_own_branch = (places.end == views.end[owner]) & places.on_branch
    beyond_a = np.zeros(count)
    outside_a = np.where(on_own_branch, own_a[:, 0, 0] * (places.share == 1), own_a.max(axis=(1, 2)))
    np.maximum.at(beyond_a, views.relay[owner], outside_a)
    np.maximum.at(beyond_a, views.relay[view], backup_a.max(axis=(1, 2)))
    close = np.flatnonzero(answers[owner] & (places.end == views.end[owner]) & (places.share == 0))
    clears_a = np.zeros(count)
    clears_a[views.relay[owner[close]]] = np.maximum(own_a[close, 0, 0], own_a[close, 1, 0] * waits[close])
    cut_short = np.isin(np.arange(count), views.relay[zones.cut_short])
    currents = Currents(clears_a, min_a, picked(places.end % branches, where, -1), beyond_a, cut_short)

    distinct = np.ones(backup_a.shape, dtype=bool)
    distinct[places.opens[place] < 0, 1] = False
    row = np.nonzero(distinct)[0]
    pair, due = pair[row], answers[owner[place[row]]]
    cases = GradingCases(pair, pairs.backup[pair], pairs.primary[pair], backup_a[distinct], own_a[place][distinct], due)
    return currents, pairs, cases


def _waits(meter: Meter, end: Ints, places: Places) -> Bools:
    """Where the facing end has more of the fault current, a relay may count on that end opening first."""
    rows = np.flatnonzero(places.opens >= 0)
    waits, faced = np.zeros(len(places), dtype=bool), replace(places.take(rows), opens=np.full(len(rows), -1))
    waits[rows] = meter.shares(places.opens[rows], faced)[:, 0] > np.abs(meter.shares(end[rows], faced)[:, 0])
    return waits


def _weakest_a(amperes: Floats, waits: Bools) -> Floats:
    weaker_kind = np.minimum(amperes[..., 0], amperes[..., 1])
    return np.asarray(np.maximum(weaker_kind[:, 0], weaker_kind[:, 1] * waits))
