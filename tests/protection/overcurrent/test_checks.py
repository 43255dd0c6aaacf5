"""Each check of a stored overcurrent group, on both sides of a limit that is worked by hand.

Ga - a -R- b -R- c        The source is 10 ohm and each line 5 ohm, at 100 kV. The curves are very inverse:
                          t = 13.5 dial / (I/pickup - 1).
"""

from dataclasses import astuple, replace

import numpy as np
import pytest

from tests.support.overcurrent_grids import advisor_of, with_relays
from tests.support.relay_grids import drawn
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.overcurrent.checks import OvercurrentChecks
from zonewatch.protection.overcurrent.options import OvercurrentOptions

FEEDER = drawn({"ab": 0.05, "bc": 0.05}, {"a": 0.1})
BACKUP, PRIMARY = 0, 1
AT_B_A, AT_C_A = (100e3 / np.sqrt(3) / ohm for ohm in (15, 20))
TWO_PHASE_AT_C_A = 2500


def checks_of(backup=(), primary=(), opened=(), **columns):
    """The groups of each relay are (pickup, dial) or (pickup, dial, instantaneous)."""
    grid = with_relays(FEEDER, {"ab@a": {}, "bc@b": columns}, {"ab@a": backup, "bc@b": primary}, curve="iec_vi")
    return checks_in(grid, opened)


def checks_in(grid, opened=()):
    settings = advisor_of(grid).settings(Snapshot.normal(grid).switched(opened).topology)
    return OvercurrentChecks(settings.duties, settings.stored, OvercurrentOptions())


def failures(checks, relay, group, active=(1, 1)):
    """As (check, margin_pct, value, limit, against)."""
    return [astuple(each) for each in checks.check_results(relay, group - 1, np.array(active) - 1)]


def time_s(pickup_a, dial, current_a):
    return 13.5 * dial / (current_a / pickup_a - 1)


def dial_for(seconds, pickup_a, current_a):
    return seconds / time_s(pickup_a, 1, current_a)


@pytest.mark.parametrize(
    ("check", "limit", "least", "group", "columns", "against"),
    [
        ("load", 1.2 * 300, True, lambda amperes: (amperes, 0.1), {"load_a": 300.0}, None),
        ("sensitivity", TWO_PHASE_AT_C_A / 1.3, False, lambda amperes: (amperes, 0.1), {}, "bc"),
        ("instantaneous", 1.2 * AT_C_A, True, lambda amperes: (400, 0.1, amperes), {"instantaneous": True}, None),
        ("clearing_time", 2.0, False, lambda seconds: (400, dial_for(seconds, 400, AT_B_A)), {}, None),
    ],
)
def test_a_group_passes_at_its_limit_and_fails_just_past_it(check, limit, least, group, columns, against):
    past = limit * 0.999 if least else limit / 0.999
    checks = checks_of(primary=[group(limit), group(past)], **columns)
    assert checks.passes_own[PRIMARY].tolist() == [True, False, False]
    assert failures(checks, PRIMARY, 1) == []
    assert failures(checks, PRIMARY, 2) == [pytest.approx((check, -0.1, past, limit, against))]


def test_a_relay_that_never_picks_up_fails_for_sensitivity_alone():
    assert [each[0] for each in failures(checks_of(primary=[(5000, 0.1)]), PRIMARY, 1)] == ["sensitivity"]


def test_no_group_passes_in_a_relay_that_sees_no_fault():
    assert not checks_of([(400, 0.5)], [(400, 0.1)], opened=["Ga"]).passes_own.any()


def test_a_backup_grades_with_the_active_group_of_its_primary():
    #  With equal pickups the margin is least at the greatest current, which is for a fault at b.
    def group(seconds):
        return 400, dial_for(seconds, 400, AT_B_A)

    checks = checks_of([group(0.5), group(0.499), group(0.7)], [group(0.2), group(0.4)])
    assert checks.safe(np.array([0, 0]))[BACKUP].tolist() == [True, False, True, False]
    assert checks.safe(np.array([0, 1])).tolist() == [[False, False, True, False], [True, True, False, False]]
    assert failures(checks, BACKUP, 1) == []
    assert failures(checks, BACKUP, 2) == [pytest.approx(("grading", -1 / 3, 0.299, 0.3, "bc@b"))]
    assert failures(checks, BACKUP, 1, active=(1, 2)) == [pytest.approx(("grading", -200 / 3, 0.1, 0.3, "bc@b"))]


def test_a_primary_whose_groups_are_unknown_is_graded_with_as_calculated():
    checks = checks_of([(400, 0.05), (400, 0.9)])
    assert checks.stored.known.tolist() == [True, False]
    assert checks.safe(checks.stored.column(np.array([1, 1])))[BACKUP].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("groups", "columns"), [([1, 1], [0, 0]), ([3, 2], [2, 1]), ([2, 3], [1, 3]), ([9, 4], [3, 3])]
)
def test_the_last_column_stands_in_for_a_group_that_is_not_stored(groups, columns):
    stored = checks_of([(400, 0.5)] * 3, [(400, 0.1)] * 2).stored
    assert stored.column(np.array(groups)).tolist() == columns


def test_a_gap_in_backup_is_listed_but_is_not_unsafe():
    limit_a = TWO_PHASE_AT_C_A / 1.1
    checks = checks_of([(limit_a * 0.999, 0.1), (limit_a / 0.999, 0.1)], [(400, 0.05)])
    assert checks.backup_gaps[:, :2].tolist() == [[0, 1], [0, 0]]
    assert checks.safe(np.array([0, 0]))[BACKUP, :2].all() and failures(checks, BACKUP, 1) == []
    gap = ("backup_sensitivity", -0.1, limit_a / 0.999, limit_a, "bc@b")
    assert failures(checks, BACKUP, 2) == [pytest.approx(gap)]


def test_own_failures_come_first_then_grading_then_backup_whatever_their_margins():
    #  The margins are -1.4% for sensitivity, -13% for backup, and far less for grading.
    found = failures(checks_of([(2600, 0.01)], [(400, 0.5)]), BACKUP, 1)
    assert [each[0] for each in found] == ["sensitivity", "grading", "backup_sensitivity"]


def test_secondary_amperes_are_scaled_by_the_ct():
    setting = checks_of(
        primary=[(6, 0.1, 45)], amperes="secondary", ct_secondary_a=5.0, instantaneous=True
    ).stored.setting
    assert setting.record((PRIMARY, 0)) == {"curve": "iec_vi", "pickup_a": 480, "dial": 0.1, "instantaneous_a": 3600}


def test_a_group_has_its_own_curve_or_else_that_of_its_relay():
    grid = with_relays(FEEDER, {"ab@a": {}}, {"ab@a": [(400, 0.1)] * 2}, curve="iec_vi")
    groups = grid.overcurrent_groups.with_columns(curve=["", "iec_ei"])
    setting = checks_in(replace(grid, overcurrent_groups=groups)).stored.setting
    assert [setting.record((0, column))["curve"] for column in (0, 1)] == ["iec_vi", "iec_ei"]


@pytest.mark.parametrize(
    ("dials", "against"), [((0.9, 0.2, 0.1), [[], ["cd@c"], []]), ((0.6, 0.5, 0.1), [["bc@b"], [], []])]
)
def test_of_three_relays_in_a_row_each_answers_for_its_own_primary(dials, against):
    #  A step of 0.1 in the dial gives 0.16 s at b and 0.22 s at c.
    groups = {name: [(400, dial)] for name, dial in zip(("ab@a", "bc@b", "cd@c"), dials, strict=True)}
    feeder = drawn({"ab": 0.05, "bc": 0.05, "cd": 0.05}, {"a": 0.1})
    checks = checks_in(with_relays(feeder, {name: {} for name in groups}, groups, curve="iec_vi"))
    assert [[each[-1] for each in failures(checks, relay, 1, (1, 1, 1))] for relay in range(3)] == against
    assert checks.safe(np.zeros(3, dtype=int))[:, 0].tolist() == [not names for names in against]
