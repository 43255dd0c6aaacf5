"""What `coordination` tells of schemes, taps and real breakers. The events are worked out in test_timelines.py."""

from dataclasses import replace

import pytest

from tests.support.scheme_grids import double_circuit_with_pott, outfeed_tee, with_failure_protection
from tests.support.station_grids import breaker_and_a_half, ring_station
from zonewatch.grid.relays import Relays
from zonewatch.grid.writing import whole_grid
from zonewatch.inputs.writing import write_csv

BOLTED_ABC = "--fault", "ABC", "--resistance-ohm", 0


@pytest.fixture
def run(cli, tmp_path):
    def on(grid, *flags):
        for name, sheet in whole_grid(grid).items():
            write_csv(tmp_path / f"{name}.csv", *sheet)
        return cli("coordination", tmp_path, *flags)

    return on


def said(ran):
    assert ran.code == 0, ran.err
    return " ".join(ran.out.split())


def test_the_trace_tells_who_blocks_and_when_the_block_ends(run):
    text = said(run(outfeed_tee(), "--trace", "--line", "tb", "--at", 0.95))
    assert "Blocking on channel CH: tc@c sends a block; at@a is blocked;" in text
    assert "Blocking on channel CH: at@a may trip. 0.130 s: at@a (teleprotection) trips breaker at@a." in text
    assert "no teleprotection" not in text


def test_the_trace_shows_the_permission_that_lingers_through_a_reversal(run):
    steps = run(double_circuit_with_pott(False), "--trace", "--line", "ab1", "--at", 0.95, "--json").json["trace"][
        "steps"
    ]
    ends = [[(end["sends"], end["released"]) for each in step["schemes"] for end in each["relays"]] for step in steps]
    assert ends == [[("permission", False), (None, False)], [("late_permission", False), ("permission", True)], []]


def test_a_lost_channel_is_not_called_an_open_breaker_and_a_tap_is_not_called_a_busbar(run, tmp_path):
    text = said(run(outfeed_tee(), "--trace", "--bus", "t", "--open", "CH", "--report", tmp_path / "r.html"))
    assert "normal topology; channel CH lost;" in text
    assert "a bolted ABC fault at the tap at bus t" in text
    assert "these blocking schemes trip for all that their overreaching zones see: CH." in text
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("Channels lost", "1 blocking", "tap t", ">taps<"))


def test_the_path_tells_aided_trips_and_second_mains(run, tmp_path):
    grid = outfeed_tee()
    relays = [*({"id": name} for name in grid.relays.id), {"id": "second", "main_1": "at@a"}]
    grid = replace(grid, relays=Relays.from_rows(relays))
    path = run(grid, "--path", "a,t,b", "--json", "--plot", tmp_path / "path.png").json["path"]
    assert [(each["relay"], each["main"]) for each in path["relays"]] == [("at@a", 1), ("second", 2), ("tb@b", 1)]
    assert [bus["tap"] for bus in path["buses"]] == [False, True, False]
    assert [path["relays"][0]["stage"][percent] for percent in (50, 98)] == ["zone 1", "teleprotection"]


@pytest.mark.parametrize(
    ("flags", "failed"),
    [
        (["--fail", "breaker"], ["CB1", "CB2", "LA@A"]),
        (["--fail-breaker", "LA@a"], ["CB1", "CB2"]),
        (["--fail-breaker", "CB2"], ["CB2"]),
    ],
)
def test_each_real_breaker_fails_in_turn(run, flags, failed):
    grid = with_failure_protection(breaker_and_a_half())
    faults = run(grid, "--line", "LA", "--at", 0.5, *BOLTED_ABC, *flags, "--all", "--json").json["faults"]
    assert [fault["failed_breaker"] for fault in faults] == failed
    assert faults[0]["trips"][0]["breakers"] == ["CB1", "CB2"]


def test_the_trace_tells_breaker_failure_protection(run):
    text = said(run(with_failure_protection(breaker_and_a_half()), "--trace", "--line", "LA", "--fail-breaker", "CB2"))
    assert "LA@a (zone 1) trips breakers CB1 and CB2, of which CB2 fails." in text
    assert "0.080 s: CB1 and LA@A open." in text
    assert "0.170 s: breaker-failure protection, started by LA@a, trips breakers LB@B and CB3." in text
    assert "0.230 s: LB@B and CB3 open, which also cuts off LB@b." in text


@pytest.mark.parametrize(("opened", "cut_off", "split"), [("bc", ["LB@b"], False), ("cd", ["LB@b", "LC@c"], True)])
def test_a_ring_that_splits_into_two_live_parts_is_named_under_the_assumptions(run, opened, cut_off, split):
    document = run(ring_station("abcdef"), "--trace", "--line", "LA", "--open", opened, "--json").json
    assert document["trace"]["steps"][0]["cut_off"] == cut_off
    assert any(each.startswith("At bus a, openings split") for each in document["assumptions"]) == split
