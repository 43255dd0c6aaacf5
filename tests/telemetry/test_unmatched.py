"""A new model that lacks the ids under which abnormal states were reported."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.scheme_site import write_site
from tests.telemetry.site import ALL_CLOSED, GRID, T0, Site
from zonewatch.grid.readers import read_grid
from zonewatch.telemetry.receipts import PointQuality

BREAKERS, RELAYS = [("state_unmatched", "breakers")], [("state_unmatched", "relays")]


def renamed(*ids, **columns):
    branches = replace(GRID.branches, id=np.array(ids, dtype=object), **columns)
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


def test_a_normally_open_end_is_missed_if_it_was_closed_or_the_new_model_closes_it(move):
    first_open = np.array([False, True])
    old = Site(renamed("a", "b/c", closed_from=first_open))
    old.send("breaker/a@1", state="open")
    assert move(old, renamed("x", "b/c", closed_from=first_open)).input_alarms == []
    assert move(old, renamed("x", "b/c")).input_alarms == BREAKERS
    old.send("breaker/a@1", state="closed")
    site = move(old, renamed("x", "b/c", closed_from=first_open))
    site.send("breaker/x@2", state="closed")
    assert site.input_alarms == BREAKERS


def test_a_renamed_channel_that_was_lost(move, tmp_path):
    grid = read_grid(write_site(tmp_path))
    old = Site(grid, "north")
    old.send("channel/BLK", state="down")
    schemes = replace(grid.relay_schemes, id=np.where(grid.relay_schemes.id == "BLK", "NEW", grid.relay_schemes.id))
    grid = replace(old.grid, relay_schemes=schemes)
    site = move(move(old, grid), grid)
    assert site.input_alarms == [("state_unmatched", "channels")]
    site.send("channel/NEW", state="up")
    assert site.input_alarms == []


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
