"""A new model that lacks the ids under which abnormal states were reported."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.telemetry.site import ALL_CLOSED, GRID, T0, Site
from zonewatch.telemetry.receipts import PointQuality

BREAKERS, RELAYS = [("state_unmatched", "breakers")], [("state_unmatched", "relays")]


def renamed(*ids):
    branches = replace(GRID.branches, id=np.array(ids, dtype=object))
    return replace(GRID, branches=branches, relays=GRID.relays.take([])).with_default_relays()


def reloaded(old, grid):
    site = Site(grid)
    site.intake.take_over(old.intake, T0)
    return site


def restarted(old, grid):
    site = Site(grid)
    site.intake.restore(json.loads(old.intake.export_states()), T0)
    return site


pytestmark = pytest.mark.parametrize("move", [reloaded, restarted])


def tripped():
    site = Site()
    site.send("breaker/a@1", state="open")
    return site


@pytest.mark.parametrize("reports", [{"x@1": "open"}, {"x@1": "closed", "x@2": "closed"}])
def test_a_renamed_open_line_is_in_doubt_until_it_is_reported(move, reports):
    grid = renamed("x", "b/c")
    site = move(move(tripped(), grid), grid)
    (alarm,) = site.intake.input_alarms(T0)
    assert "(a@1 open)" in alarm.text and "(x@1, x@2)" in alarm.text
    assert (site.breaker("x@1")[1], site.breaker("b/c@2")[1]) == (PointQuality.STALE, PointQuality.UNHEARD)
    site.send("scan", breakers={"b/c@2": "open", "x@2": "closed"})
    assert (site.input_alarms, bool(site.seen.distrust)) == (BREAKERS, True)
    site.send("scan", breakers=reports)
    assert (site.input_alarms, site.seen.distrust) == ([], "")
    assert move(site, grid).input_alarms == []


def test_going_back_to_the_old_ids_brings_the_state_back(move):
    site = move(move(tripped(), renamed("x", "b/c")), GRID)
    assert (site.breaker("a@1")[0], site.input_alarms) == ("open", [])


@pytest.mark.parametrize(("state", "alarms"), [("closed", []), ("faulty", BREAKERS), (None, BREAKERS)])
def test_only_an_abnormal_state_is_missed(move, state, alarms):
    old = Site()
    old.send("scan", breakers=ALL_CLOSED | {"a@1": state})
    old.send("relay/a@1", active_group=1)
    assert move(old, renamed("x", "b/c")).input_alarms == alarms


def test_a_line_that_is_only_removed_is_not_missed(move):
    smaller = replace(GRID, branches=GRID.branches.take([1]), relays=GRID.relays.take([])).with_default_relays()
    assert move(tripped(), smaller).input_alarms == []


def test_a_renamed_relay_outside_group_1(move):
    old, grid = Site(), renamed("x", "b/c")
    old.send("relay/a@1", active_group=2)
    site = move(move(old, grid), grid)
    assert (site.input_alarms, bool(site.seen.distrust)) == (RELAYS, True)
    site.send("relay/x@1", active_group=2)
    assert site.input_alarms == []
