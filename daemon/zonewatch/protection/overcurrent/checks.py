"""The stored groups, and the checks that each of them passes in a topology.

Arrays are [relay, column]. Column g - 1 is group g; the last stands in for a group whose settings are not known.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.protection.overcurrent.calculation import clearing_s
from zonewatch.protection.overcurrent.curves import Setting, curve_numbers
from zonewatch.protection.overcurrent.duties import Duties
from zonewatch.protection.overcurrent.grading import margins_s
from zonewatch.protection.overcurrent.options import OvercurrentOptions

GRADING, BACKUP = "grading", "backup_sensitivity"
_ROUNDING_PCT = -0.01


@dataclass(frozen=True, eq=False)
class StoredSettings:
    setting: Setting
    has: Bools

    @classmethod
    def of(cls, grid: Grid, otherwise: Setting) -> StoredSettings:
        relays, groups = grid.overcurrent_relays, grid.overcurrent_groups
        width, at, ratio = groups.group.max(initial=1) + 1, (groups.relay, groups.group - 1), relays.ratio[groups.relay]
        setting = Setting(*(np.repeat(values[:, None], width, axis=1) for values in otherwise.arrays()))
        setting.curve[at] = curve_numbers(np.where(groups.curve == "", relays.curve[groups.relay], groups.curve))
        setting.pickup_a[at], setting.dial[at] = groups.pickup_a * ratio, groups.dial
        setting.instantaneous_a[at] = np.where(np.isnan(groups.instantaneous_a), np.inf, groups.instantaneous_a * ratio)
        has = np.zeros((len(relays), width), dtype=bool)
        has[at] = True
        return cls(setting, has)

    @property
    def known(self) -> Bools:
        """Per relay, whether any group is stored."""
        return self.has[:, 0]

    @property
    def stand_in(self) -> int:
        return int(self.has.shape[1] - 1)

    def column(self, groups: Ints) -> Ints:
        column = np.clip(groups - 1, 0, self.stand_in)
        return np.where(self.has[np.arange(len(groups)), column], column, self.stand_in)


@dataclass(frozen=True)
class OvercurrentCheck:
    """One check of one group: `value` against `limit`, in amperes or seconds. A negative margin fails."""

    check: str
    margin_pct: float
    value: float
    limit: float
    against: str | None = None
    """The primary relay, or the branch with the weakest fault."""


@dataclass(frozen=True, eq=False)
class OvercurrentChecks:
    duties: Duties
    stored: StoredSettings
    options: OvercurrentOptions

    @cached_property
    def _own(self) -> dict[str, tuple[Floats, Floats, int]]:
        """For each check that needs no neighbour: value, limit, and 1 for a least value or -1 for a greatest."""
        setting, options, duties = self.stored.setting, self.options, self.duties
        currents = duties.currents.take(np.s_[:, None])
        clearing = clearing_s(setting, currents.close_in_a, options)
        checks = {
            "load": (setting.pickup_a, duties.lowest_pickup_a[:, None], 1),
            "sensitivity": (setting.pickup_a, currents.min_a / options.sensitivity, -1),
            "instantaneous": (setting.instantaneous_a, currents.beyond_a * options.instantaneous_margin, 1),
            "clearing_time": (np.where(np.isinf(clearing), 0, clearing), np.array(options.max_clearing_s), -1),
        }
        return {
            name: (value, np.broadcast_to(limit, value.shape), sign) for name, (value, limit, sign) in checks.items()
        }

    @cached_property
    def passes_own(self) -> Bools:
        passed = [_margin_pct(*check) >= _ROUNDING_PCT for check in self._own.values()]
        return np.asarray(np.all(passed, axis=0) & self.stored.has & self.duties.ok[:, None])

    @cached_property
    def margin_s(self) -> Floats:
        """[pair, backup's column, primary's column]: the least time between the two, over all faults."""
        cases, has, setting = self.duties.cases, self.stored.has, self.stored.setting
        width = has.shape[1]
        result = np.full((len(self.duties.pairs), width, width), np.inf)
        for column in range(width):
            some = cases.take(np.flatnonzero(has[cases.primary, column] | (column == self.stored.stand_in)))
            if len(some):
                primary = setting.take(np.s_[:, column, None]).take(some.primary)
                margins = margins_s(
                    some.take(np.s_[:, None]), setting.take(some.backup), primary, self.options.flat_above
                )
                starts = np.flatnonzero(np.diff(some.pair, prepend=-1))
                result[some.pair[starts], :, column] = np.minimum.reduceat(margins, starts)
        return result

    @cached_property
    def grades(self) -> Bools:
        return _margin_pct(self.margin_s, self.options.grading_margin_s, 1) >= _ROUNDING_PCT

    @cached_property
    def backup_gaps(self) -> Ints:
        """How many primaries each group does not back up to the end of their zones."""
        pairs, gaps = self.duties.pairs, np.zeros(self.stored.has.shape, dtype=np.intp)
        highest_a = pairs.min_a[:, None] / self.options.backup_sensitivity
        np.add.at(gaps, pairs.backup, self.stored.setting.pickup_a[pairs.backup] > highest_a)
        return gaps

    def safe(self, columns: Ints) -> Bools:
        """The groups that pass, with every primary in the given column."""
        pairs = self.duties.pairs
        grades = self.grades[np.arange(len(pairs)), :, columns[pairs.primary]]
        return self.passes_own & in_every_pair(grades, pairs.backup, len(columns))

    def check_results(self, row: int, column: int, columns: Ints) -> list[OvercurrentCheck]:
        """The checks that one group fails, worst first. A gap in backup, which alone is not unsafe, comes last."""
        duties, options, grid = self.duties, self.options, self.duties.network.topology.grid
        weakest = grid.branches.id[duties.currents.least_branch[row]]
        found = [
            _finding(name, value[row, column], limit[row, column], sign, weakest if name == "sensitivity" else None)
            for name, (value, limit, sign) in self._own.items()
        ]
        pickup_a = self.stored.setting.pickup_a[row, column]
        for pair in np.flatnonzero(duties.pairs.backup == row).tolist():
            primary = duties.pairs.primary[pair]
            name, margin_s = grid.overcurrent_relays.id[primary], self.margin_s[pair, column, columns[primary]]
            found.append(_finding(GRADING, margin_s, options.grading_margin_s, 1, name))
            found.append(_finding(BACKUP, pickup_a, duties.pairs.min_a[pair] / options.backup_sensitivity, -1, name))
        failed = [each for each in found if each.margin_pct < _ROUNDING_PCT]
        return sorted(failed, key=lambda each: (each.check == BACKUP, each.check == GRADING, each.margin_pct))


def in_every_pair(passes: Bools, owner: Ints, count: int) -> Bools:
    """From [pair, column] to [relay, column]."""
    result = np.ones((count, passes.shape[1]), dtype=bool)
    pair, column = np.nonzero(~passes)
    result[owner[pair], column] = False
    return result


def _margin_pct(value: Floats, limit: Floats | float, sign: int) -> Floats:
    """A least value's excess over its limit, or a greatest value's limit over it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(100 * ((value / limit if sign > 0 else limit / value) - 1))


def _finding(check: str, value: float, limit: float, sign: int, against: str | None) -> OvercurrentCheck:
    margin_pct = float(_margin_pct(np.array(value), np.array(limit), sign))
    return OvercurrentCheck(check, margin_pct, float(value), float(limit), against)
