"""Advice for all relays of a grid: the checks propose groups, and stepped-event simulation judges them.

What the judge refuses is ruled out, what it dislikes is made dearer, and the choice is made again, until the judge has
nothing new to say.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.protection.advisory import GroupAdvice
from zonewatch.protection.coordination.comparison import Moves
from zonewatch.protection.coordination.judge import Judge, Verdict, failing_groups
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.outcomes import Outcomes
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.distance.advice import DistanceAdvice, advise
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.pairs import BLOCKING_COVER
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.judgement import Judgement
from zonewatch.protection.overcurrent.advice import OvercurrentAdvice, OvercurrentAdvisor
from zonewatch.protection.overcurrent.options import OvercurrentOptions

_MAX_STANDING = 20_000


@dataclass(frozen=True, eq=False)
class Advice:
    distance: DistanceAdvice
    overcurrent: OvercurrentAdvice | None

    @property
    def kinds(self) -> list[GroupAdvice]:
        return [self.distance, *([self.overcurrent] if self.overcurrent else [])]

    @cached_property
    def active(self) -> Ints:
        """This and the next are per relay as `RelayScheme` numbers them."""
        return np.concatenate([kind.active_group for kind in self.kinds])

    @cached_property
    def followed(self) -> Ints:
        """The groups once all advice for stored groups is followed."""
        return np.concatenate(
            [np.where(kind.change & kind.known, kind.advised_group, kind.active_group) for kind in self.kinds]
        )


class Advisor:
    """For one grid. Threads may share it."""

    def __init__(
        self,
        engine: DistanceEngine,
        faults: FaultOptions,
        overcurrent: OvercurrentOptions,
        options: CoordinationOptions,
    ) -> None:
        grid = engine.layout.grid
        self.engine, self.options = engine, options
        self._standing: dict[tuple[Moves, Moves], Verdict] = {}
        """Verdicts in the normal topology, by the moves and the groups other than the normal one around them."""
        self.overcurrent = OvercurrentAdvisor(grid, faults, overcurrent) if len(grid.overcurrent_relays) else None

    @cached_property
    def scheme(self) -> RelayScheme:
        overcurrent = self.overcurrent.normal if self.overcurrent else None
        return RelayScheme(self.engine.layout, self.engine.stored, overcurrent, self.options)

    def advise(
        self,
        settings: DistanceSettings,
        reported: Ints,
        previous: Advice | None = None,
        study: Outcomes | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> Advice:
        """`reported` has the group of each distance relay and then each overcurrent relay, or 0 where it is not known.

        Faults are simulated around what is switched. `study` may hold more, with the idle groups' commands, for the
        check by stepped events. `pause` is called often, and may raise to abandon the work.
        """
        grid, count = settings.grid, len(settings.ok)
        graded = previous.overcurrent if previous else None
        judgements = Judgement(self.options.advise_closer), Judgement(self.options.advise_closer)
        checks = self.overcurrent.checks(settings.network.topology, graded) if self.overcurrent else None

        def choose() -> Advice:
            pause()
            distance = advise(settings, reported[:count], previous.distance if previous else None, judgements[0])
            if not (self.overcurrent and checks):
                return Advice(distance, None)
            return Advice(
                distance,
                self.overcurrent.advise(*checks, reported[count:], graded, judgements[1]),
            )

        if not (len(grid.groups) or len(grid.overcurrent_groups)):
            return choose()
        normal, moved = self.engine.normal.network, np.zeros(len(reported), dtype=bool)
        moved[:count] = settings.changes.band > 1
        judge = Judge(Simulator(self.scheme, settings.network, pause=pause), normal, moved)
        at_rest = Judge(Simulator(self.scheme, normal, pause=pause), normal)
        active = np.where(reported > 0, reported, NORMAL_GROUP)
        hearing = _Hearing(judge, at_rest, self._standing, judgements, active)
        hearing.survey(study, _outrun(settings, active))
        while hearing.objects_to(advice := choose()):
            pass
        hearing.note_returns(advice)
        return advice


class _Hearing:
    """Enters the judge's verdicts in the judgements, by which the groups are chosen."""

    def __init__(
        self,
        judge: Judge,
        at_rest: Judge,
        standing: dict[tuple[Moves, Moves], Verdict],
        judgements: tuple[Judgement, Judgement],
        active: Ints,
    ) -> None:
        """`at_rest` is for the normal topology, and `standing` has its verdicts so far."""
        self._judge, self._at_rest, self._standing = judge, at_rest, standing
        self._judgements, self._active, self._near = judgements, active, judge.near
        self._verdicts: dict[Moves, Verdict] = {}

    def survey(self, study: Outcomes | None, outrun: Ints) -> None:
        survey = self._judge.survey(self._active)
        for move, found in (failing_groups(survey, outrun) | (failing_groups(study, outrun) if study else {})).items():
            judgement, key = self._entry(move)
            judgement.fails[key] = found
        for move, found in self._judge.mending_groups(survey, self._active).items():
            judgement, key = self._entry(move)
            judgement.mends[key] = found

    def objects_to(self, advice: Advice) -> bool:
        """Each bundle of moves is judged alone, since they are made one by one; and then with its neighbours."""
        unsafe = np.concatenate([kind.active_unsafe for kind in advice.kinds])
        bundles = [
            moves
            for moves in _bundles(advice, advice.followed != self._active, advice.followed)
            if not self._restores(moves, unsafe)
        ]
        together = self._clusters(bundles)
        self._hear([moves for moves in bundles + together if moves not in self._verdicts])
        a, b = np.hstack(list(_links(advice)))
        needed = unsafe.copy()
        needed[b[unsafe[a]]] = needed[a[unsafe[b]]] = True
        news = [self._enter(moves, needed, alone=True) for moves in bundles]
        news = news if any(news) else [self._enter(moves, needed, alone=False) for moves in together]
        if any(news):
            return True
        for moves in bundles:
            for move in moves:
                if mends := self._verdicts[moves].mends.get(move[0]):
                    judgement, key = self._entry(move)
                    judgement.examples[key] = mends
        return False

    def note_returns(self, advice: Advice) -> None:
        """For every relay that ends up outside its normal group, whether it is advised there now or was before."""
        groups = advice.followed
        away = (groups != NORMAL_GROUP) & self._judge.scheme.known
        bundles = _bundles(advice, away, np.full(len(groups), NORMAL_GROUP))
        bundles = [moves for moves in bundles if any(self._active[relay] != NORMAL_GROUP for relay, _ in moves)]
        for moves, breakers in zip(bundles, self._judge.returns_needed(groups, bundles), strict=True):
            for judgement, key in (self._entry((relay, groups[relay])) for relay, _ in moves if breakers):
                judgement.return_before[key] = sorted({*breakers, *judgement.return_before.get(key, [])})

    def _clusters(self, bundles: list[Moves]) -> list[Moves]:
        """The moves of bundles that lie near enough to each other to meet in one fault."""
        owner = np.full(len(self._active), -1)
        for number, moves in enumerate(bundles):
            owner[[relay for relay, _ in moves]] = number
        links = [
            (number, other)
            for number, moves in enumerate(bundles)
            for other in set(owner[self._around(moves)].tolist()) - {-1}
        ]
        part = components(len(bundles), *np.array(links, dtype=np.intp).reshape(-1, 2).T)
        joined = [np.flatnonzero(part == each) for each in np.flatnonzero(np.bincount(part) > 1)]
        return [tuple(move for number in numbers for move in bundles[number]) for numbers in joined]

    def _hear(self, variants: list[Moves]) -> None:
        """Moves far from all switching are judged in the normal topology, so that one verdict serves every topology."""
        near = [moves for moves in variants if any(self._near[relay] for relay, _ in moves)]
        if len(self._standing) > _MAX_STANDING:
            self._standing.clear()
        for moves in variants:
            if moves not in near:
                away = np.flatnonzero(self._around(moves) & (self._active != NORMAL_GROUP))
                key = moves, tuple(zip(away.tolist(), self._active[away].tolist(), strict=True))
                verdict = self._standing.get(key) or self._at_rest.verdicts(self._active, [moves])[0]
                self._verdicts[moves] = self._standing[key] = verdict
        if near:
            self._verdicts.update(zip(near, self._judge.verdicts(self._active, near), strict=True))

    def _around(self, moves: Moves) -> Bools:
        self._judge.simulator.pause()
        return self._judge.neighbours(np.array([relay for relay, _ in moves]))

    def _restores(self, moves: Moves, unsafe: Bools) -> bool:
        """The normal group is what holds without advice. So a return to it is not judged where the grid around is as
        normal, or the active group fails a check."""
        return all(group == NORMAL_GROUP and (unsafe[relay] or not self._near[relay]) for relay, group in moves)

    def _enter(self, moves: Moves, for_a_check: Bools, alone: bool) -> bool:
        """Whether the verdict on these moves tells the choice anything new.

        `for_a_check` is per relay: it fails one, or is graded with a relay that does.
        """
        verdict, entries = self._verdicts[moves], [self._entry(move) for move in moves]
        needed = any(for_a_check[relay] for relay, _ in moves)
        if verdict.harm:
            blamed = [move for move in moves if move[0] in verdict.to_blame]
            return self._refuse([move for move in blamed if not for_a_check[move[0]]] or blamed[-1:], verdict.harm)
        if verdict.delay_s and not needed:
            return self._refuse(list(moves), f"a fault would be cleared {verdict.delay_s:.2f} s later")
        # Where staying will do, a group that has to be left again in time is not worth advising.
        worthwhile = needed or any(key in judgement.mends for judgement, key in entries)
        if verdict.return_before and (not worthwhile or all(group == NORMAL_GROUP for _, group in moves)):
            return self._refuse(list(moves), "a fault would be worse once the outage has ended")
        known = {breaker for judgement, key in entries for breaker in judgement.return_before.get(key, [])}
        news = False
        for judgement, key in entries:
            if alone and verdict.delay_s and key not in judgement.delays_s:
                judgement.delays_s[key], news = verdict.delay_s, True
            if key[1] != NORMAL_GROUP and (breakers := set(verdict.return_before) - (set() if alone else known)) - set(
                judgement.return_before.get(key, [])
            ):
                judgement.return_before[key], news = sorted(breakers.union(judgement.return_before.get(key, []))), True
        return news

    def _refuse(self, moves: list[tuple[int, int]], why: str) -> bool:
        for judgement, key in map(self._entry, moves):
            judgement.harms[key] = why
        return True

    def _entry(self, move: tuple[int, int]) -> tuple[Judgement, tuple[int, int]]:
        relay, group, count = int(move[0]), int(move[1]), self._judge.scheme.distance_count
        return (self._judgements[0], (relay, group)) if relay < count else (self._judgements[1], (relay - count, group))


def _outrun(settings: DistanceSettings, active: Ints) -> Ints:
    """The relays and groups, as [2, pair], that outrun the far end's blocking zone: the choice mends that as a pair."""
    checks = settings.scheme_checks.take(settings.scheme_checks.check == BLOCKING_COVER)
    row, column = np.nonzero(checks.against(settings.stored, active[checks.neighbour]))
    return np.array([checks.relay[row], column + 1])


def _bundles(advice: Advice, chosen: Bools, groups: Ints) -> list[Moves]:
    """The moves of the chosen relays to these groups, with those of graded relays and of twins together."""
    a, b = np.hstack(list(_links(advice)))
    linked = chosen[a] & chosen[b]
    rows = np.flatnonzero(chosen)
    part = components(len(chosen), a[linked], b[linked])[rows]
    return [tuple((relay, int(groups[relay])) for relay in rows[part == each].tolist()) for each in np.unique(part)]


def _links(advice: Advice) -> Iterator[Ints]:
    choice = advice.distance.choice
    yield np.array([choice.waiting, choice.awaited]) if choice else np.zeros((2, 0), dtype=np.intp)
    twin = advice.distance.settings.grid.relay_twin
    yield np.array([np.flatnonzero(twin >= 0), twin[twin >= 0]])
    if advice.overcurrent:
        pairs = advice.overcurrent.settings.duties.pairs
        yield np.array([pairs.backup, pairs.primary]) + len(advice.distance.ids)
