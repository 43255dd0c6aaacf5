"""Advice on a feeder whose source can be strong or weak.

Ga ---- a -R- b -R- c        With Ga open only the small Gs is left, and the least fault on bc
Gs - s -'                    falls from 2500 A to 500 A.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from tests.support import coordination
from tests.support.overcurrent_grids import advisor_of, by_checks, guarded_everywhere, judged, with_relays
from tests.support.places import ROOT
from tests.support.relay_grids import drawn, random_grid, switchings
from tests.support.slow_overcurrent import clearing, followed, settings_in
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.overcurrent.design import OvercurrentSweep, design_groups
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.sweep import Outage

GRID = drawn({"ab": 0.05, "bc": 0.05, "sa": 0.1}, {"a": 1 / 9, "s": 0.8})
GROUPS = {"ab@a": [(480, 0.17), (248, 0.12)], "bc@b": [(480, 0.05), (248, 0.05)]}
RING = read_grid(ROOT / "config/examples/ring")


def advice_for(groups=GROUPS, opened=(), active=(0, 0), previous=None, closer=False, **common):
    grid = with_relays(GRID, {"ab@a": {}, "bc@b": {}}, groups, **common)
    return by_checks(advisor_of(grid), Snapshot.normal(grid).switched(opened), active, previous, closer)


def test_nothing_to_do_in_the_normal_topology():
    advice = advice_for()
    assert advice.tested.all() and not (advice.change | advice.no_adequate_group | advice.active_unsafe).any()
    assert advice.audit_record(0)["active_group_assumed"] and "can stay" in advice.audit_record(0)["text"]


def test_a_weak_source_calls_for_the_sensitive_group_and_the_primary_goes_first():
    advice = advice_for(opened=["Ga"], active=(1, 1))
    backup, primary = advice.audit_record(0), advice.audit_record(1)
    assert (primary["advised_group"], primary["reason"], primary["cause"]) == (2, "unsafe", ["Ga"])
    assert (primary["failed_check"], primary["against"]) == ("sensitivity", "bc")
    assert primary["margin_pct"] == pytest.approx(100 * (500 / 1.3 / 480 - 1))
    assert primary["settings"] == {"curve": "iec_si", "pickup_a": 248, "dial": 0.05, "instantaneous_a": None}
    assert (backup["switch_after"], primary["switch_after"]) == (["bc@b"], [])
    assert "with generator Ga at bus a open" in primary["text"] and "some fault data are assumed" in primary["text"]


def test_followed_advice_clears_and_the_return_starts_with_the_backup():
    assert not advice_for(opened=["Ga"], active=(2, 2)).change.any()
    groups = GROUPS | {"ab@a": [(480, 0.17), (248, 0.18)]}
    advice = advice_for(groups, active=(2, 2))
    backup, primary = advice.audit_record(0), advice.audit_record(1)
    assert (backup["reason"], backup["advised_group"], backup["cause"]) == ("return", 1, [])
    assert (backup["switch_after"], primary["switch_after"]) == ([], ["ab@a"])


def test_no_adequate_group():
    advice = advice_for(GROUPS | {"bc@b": [(480, 0.05)]}, opened=["Ga"])
    assert advice.no_adequate_group[1] and not advice.change[1] and advice.audit_record(1)["advised_group"] is None
    assert "may miss a fault on bc" in advice.inadequate_text(1) and "pickup 248 A" in advice.inadequate_text(1)


def test_grading_is_against_the_active_group_and_a_primary_makes_room():
    groups = {"ab@a": [(480, 0.17)], "bc@b": [(480, 0.05), (480, 0.1)]}
    advice = advice_for(groups, active=(1, 2))
    failure = advice.failure(0)
    assert (failure.check, failure.against) == ("grading", "bc@b")
    assert failure.value == pytest.approx(0.07 * 0.14 / ((1e3 / np.sqrt(3) / 0.15 / 480) ** 0.02 - 1), rel=1e-2)
    assert advice.advised_group.tolist() == [1, 1] and not advice.no_adequate_group.any()
    assert advice.reason(1) == "neighbour", "it must not read as optional"


def test_a_primary_is_not_sent_to_a_group_that_its_backup_cannot_wait_out():
    groups = {"ab@a": [(200, 0.1)], "bc@b": [(480, 0.05), (248, 0.05), (100, 0.05)]}
    assert advice_for(groups, opened=["Ga"]).advised_group.tolist() == [1, 3]


def test_hysteresis():
    groups = GROUPS | {"bc@b": [(480, 0.05), (248, 0.05), (236, 0.05), (200, 0.05)]}
    groups["ab@a"] = [(480, 0.17), (248, 0.2)]
    assert [advice_for(groups, ["Ga"], (2, active), closer=True).advised_group[1] for active in (1, 3, 4)] == [2, 3, 2]

    grid = with_relays(GRID, {"ab@a": {}, "bc@b": {}}, groups)
    advisor, weak = advisor_of(grid), Snapshot.normal(grid).switched(["Ga"])
    before = by_checks(advisor, weak, [2, 3], closer=True)
    assert by_checks(advisor, weak, [2, 1], before, closer=True).advised_group[1] == 3


@pytest.mark.parametrize(
    ("setting", "columns", "check"),
    [
        ((480, 0.05, 3000), {"instantaneous": True}, "instantaneous"),
        ((480, 0.05), {"load_a": 420.0}, "load"),
        ((480, 0.9), {}, "clearing_time"),
    ],
)
def test_each_check_can_fail(setting, columns, check):
    record = advice_for({"bc@b": [setting]}, **columns).audit_record(1)
    assert (record["reason"], record["failed_check"]) == ("no_adequate_group", check) and record["margin_pct"] < 0


def test_a_group_that_restores_backup_is_advised_but_its_lack_is_no_alarm():
    def advice(*backup):
        groups = {"ab@a": backup, "bc@b": [(200, 0.05)]}
        grid = with_relays(drawn({"ab": 0.05, "bc": 1.0}, {"a": 0.1}), {"ab@a": {}, "bc@b": {}}, groups)
        return by_checks(advisor_of(grid), Snapshot.normal(grid), np.array([len(backup), 1]))

    record = advice((300, 0.2), (900, 0.3)).audit_record(0)
    assert (record["advised_group"], record["failed_check"], record["against"]) == (1, "backup_sensitivity", "bc@b")
    partial = advice((900, 0.3))
    assert not (partial.no_adequate_group | partial.active_unsafe).any()
    assert [each["check"] for each in partial.groups(0)[0]["findings"]] == ["backup_sensitivity"]


def test_unknown_groups_are_said_to_be_so():
    advice = advice_for({"ab@a": GROUPS["ab@a"]}, opened=["Ga"])
    assert not (advice.change[1] or advice.no_adequate_group[1] or advice.audit_record(1)["groups_known"])
    assert "the settings of bc@b are assumed" in advice.audit_record(0)["text"]
    record = advice_for(active=(1, 7)).audit_record(1)
    assert (record["reason"], record["advised_group"]) == ("unknown_group", 1)


def test_secondary_amperes_give_the_same_advice():
    groups = {name: [(pickup / 80, dial) for pickup, dial in each] for name, each in GROUPS.items()}
    secondary = advice_for(groups, ["Ga"], amperes="secondary", ct_secondary_a=5.0)
    assert secondary.audit_record(1) == advice_for(opened=["Ga"]).audit_record(1)


@pytest.mark.parametrize("opened", [[], ["SA"], ["BC"], ["T1"], ["T1", "T2"]])
def test_a_dense_simulation_finds_the_advised_groups_selective(opened):
    snapshot = Snapshot.normal(RING).switched(opened)
    advice = judged(coordination.advisor_of(RING), snapshot)
    lines = [RING.branches.index[name] for name in ("SA", "AB", "BC", "SC", "BD") if name not in opened]
    faults = [(line, share, False, weak) for line in lines for share in (0.03, 0.6, 0.97) for weak in (False, True)]

    def outcomes(groups):
        return {clearing(snapshot, settings_in(advice, groups), *fault) for fault in faults}

    assert outcomes(followed(advice)) == {"selective"}
    if len(opened) == 2:
        assert outcomes(advice.active_group) != {"selective"}


@pytest.mark.parametrize("seed", range(3))
def test_on_random_grids_followed_advice_is_safe_and_its_order_has_no_circle(seed):
    grid = guarded_everywhere(random_grid(seed), curve="iec_vi", direction="none" if seed == 2 else "forward")
    outages = [Outage(name, tuple(grid.breakers.find(name))) for name in grid.branches.id[:6]]
    grid = replace(
        grid, overcurrent_groups=design_groups(OvercurrentSweep(grid, FaultOptions(), OvercurrentOptions(), outages))
    )
    advisor, active, changes = advisor_of(grid), np.ones(len(grid.overcurrent_relays), dtype=int), 0
    for snapshot in switchings(grid, seed, 6):
        advice = by_checks(advisor, snapshot, active)
        waiting = {row: set(advice.switch_after(row)) for row in np.flatnonzero(advice.change)}
        while waiting:
            free = {row for row, after in waiting.items() if not after}
            assert free and len({(advisor.branch[row], grid.overcurrent_relays.bus[row]) for row in free}) == len(
                set(advisor.branch[list(free)])
            )
            waiting = {row: after - free for row, after in waiting.items() if row not in free}
        assert all(advice.audit_record(row)["text"].endswith(".") for row in np.flatnonzero(advice.tested)[::5])
        active, changes = followed(advice), changes + advice.change.sum()
        assert not (by_checks(advisor, snapshot, active, advice).active_unsafe & ~advice.no_adequate_group).any()
    assert changes


def test_threads_can_share_an_advisor():
    advisor, active = advisor_of(RING), np.zeros(len(RING.overcurrent_relays), dtype=int)

    def advised(name):
        return by_checks(advisor, Snapshot.normal(RING).switched([name]), active).advised_group.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(advised, RING.branches.id)) == list(map(advised, RING.branches.id))
