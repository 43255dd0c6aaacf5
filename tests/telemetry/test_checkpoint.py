import gzip
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.telemetry.site import ALL_CLOSED, GRID, T0, Site, reasons, state_of
from zonewatch.inputs.errors import InputError
from zonewatch.telemetry import checkpoint, journal
from zonewatch.telemetry.receipts import PointQuality

REPORTS = st.lists(
    st.tuples(
        st.one_of(
            st.tuples(
                st.sampled_from(["breaker/a@1", "breaker/b%2Fc@3"]),
                st.fixed_dictionaries({"state": st.sampled_from(["open", "closed", "faulty", "intermediate"])}),
            ),
            st.tuples(st.just("measurement/1/v_kv"), st.fixed_dictionaries({"value": st.floats(0, 300)})),
            st.tuples(st.just("relay/a@2"), st.fixed_dictionaries({"active_group": st.integers(1, 4)})),
            st.just(("scan", {"breakers": ALL_CLOSED})),
        ),
        st.sampled_from(["good", "good", "bad", "stale"]),
        st.sampled_from([None, -3, 0, 999]),
        st.booleans(),
    ),
    max_size=9,
)


def after(reports):
    site = Site()
    for (path, fields), quality, ts, retained in reports:
        site.send(path, ts=ts, retained=retained, quality=quality, **fields)
    return site


def exported(site):
    return json.loads(site.intake.export_states(), parse_constant=pytest.fail)


@given(REPORTS)
def test_a_checkpoint_recreates_the_state(reports):
    site, copy = after(reports), Site()
    for topic, payload in site.intake.checkpoint(site.now):
        assert reasons(copy.raw(topic, payload)) == []
    assert state_of(copy.seen) == state_of(site.seen)


@given(REPORTS)
def test_a_reload_keeps_everything_as_it_was(reports):
    site, copy = after(reports), Site()
    copy.intake.take_over(site.intake, T0)
    assert state_of(copy.seen) == state_of(site.seen)


def test_measurements_are_exported_in_pieces_with_messages_taken_between_them(monkeypatch):
    monkeypatch.setattr(checkpoint, "SCAN_POINTS", 3)
    site, copy, pieces = Site(), Site(), []
    site.send("scan", measurements={"2/v_kv": 231.0, "G1/p_mw": 50.0})
    for piece in site.intake.export_measurements():
        pieces.append(piece)
        if len(pieces) == 2:
            site.send("scan", measurements={"2/v_kv": 232.0, "G1/p_mw": 51.0})
    copy.intake.restore(json.loads("".join(pieces), parse_constant=pytest.fail), T0, stale=False)
    assert [copy.value(point) for point in ("1/v_kv", "2/v_kv", "G1/p_mw")] == [None, 231.0, 51.0]


def test_a_restart_keeps_positions_as_stale_with_their_times_by_id():
    site = Site()
    site.send("scan", ts=0, breakers={"b/c@2": "open", "a@1": "open"})
    site.send("relay/b%2Fc@2", active_group=2)
    smaller = Site(replace(GRID, branches=GRID.branches.take([1])).with_default_relays())
    smaller.intake.restore(exported(site), T0)
    assert smaller.breaker("b/c@2") == ("open", PointQuality.STALE)
    assert smaller.seen.active_group.tolist() == [2, 0]
    assert reasons(smaller.send("breaker/b%2Fc@2", ts=-1, state="closed", retained=True)) == ["late"]
    smaller.send("breaker/b%2Fc@2", ts=0, state="open", retained=True)
    assert smaller.breaker("b/c@2") == ("open", PointQuality.GOOD)


def test_a_source_that_stays_dead_over_a_restart_is_missed():
    site, restarted = Site(), Site()
    site.send("heartbeat")
    restarted.intake.restore(exported(site), T0)
    restarted.wait(31)
    assert restarted.input_alarms == [("source_silent", "scada")]
    restarted.send("breaker/a@1", state="open")
    restarted.wait(999)
    assert restarted.input_alarms == []


@pytest.mark.parametrize("damage", [{"format": 2}, {"groups": {"a@1": [0, None, "scada"]}}, {"watched": None}])
def test_a_damaged_export_is_refused_whole(damage):
    site, restarted = Site(), Site()
    site.send("breaker/a@1", state="open")
    with pytest.raises(InputError):
        restarted.intake.restore(exported(site) | damage, T0)
    assert restarted.breaker("a@1") == ("closed", PointQuality.UNHEARD)


ENTRIES = [
    journal.JournalEntry(T0, "scada/north/breaker/حماة", b'{"state":\n"open"}', True),
    journal.JournalEntry(T0 + 0.25, "spBv1.0/g/NDATA/n", b"\xff\x00\x08"),
    journal.JournalEntry(T0 + 1, "gone", b""),
]
WHOLE = journal.header("north", "scada") + b"".join(journal.line(*entry) for entry in ENTRIES)


def entries_of(path, warn=print):
    return [line for line in journal.read_journal(path, warn) if isinstance(line, journal.JournalEntry)]


def test_a_folder_of_plain_and_compressed_journals_reads_back(tmp_path):
    (tmp_path / "1.jsonl.gz").write_bytes(gzip.compress(WHOLE))
    (tmp_path / "2.jsonl").write_bytes(journal.line(*ENTRIES[0]))
    (tmp_path / "notes.txt").write_text("not a journal")
    assert entries_of(tmp_path) == [*ENTRIES, ENTRIES[0]]


@pytest.mark.parametrize("padding", [b"", b"\0" * 9])
def test_a_journal_cut_at_any_byte_gives_its_whole_lines(tmp_path, padding):
    for cut in range(5, len(WHOLE)):
        (tmp_path / "cut.jsonl").write_bytes(WHOLE[:cut] + padding)
        warnings = []
        entries = entries_of(tmp_path / "cut.jsonl", warnings.append)
        whole = WHOLE[: cut + (not padding)].count(b"\n")
        assert entries == ENTRIES[: max(whole - 1, 0)]
        assert bool(warnings) == (b"\n" not in WHOLE[cut - 1 : cut + (not padding)])


def test_a_cut_compressed_journal_is_read_as_far_as_it_goes(tmp_path):
    (tmp_path / "cut.jsonl.gz").write_bytes(gzip.compress(WHOLE)[:-6])
    warnings = []
    assert entries_of(tmp_path / "cut.jsonl.gz", warnings.append) == ENTRIES
    assert "cut short" in warnings[0]


def test_a_line_beyond_the_limit_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_LINE_BYTES", 500)
    (tmp_path / "long.jsonl.gz").write_bytes(gzip.compress(WHOLE + journal.line(T0, "t", b"x" * 5000)))
    with pytest.raises(InputError, match="line 5: a line is at most 500 bytes"):
        entries_of(tmp_path / "long.jsonl.gz")


def test_a_line_written_by_hand_may_hold_its_payload_as_json(tmp_path):
    text = '\ufeff{"time": "2027-01-15T08:00:00Z", "topic": "t", "payload": {"state": "open"}}'
    (tmp_path / "mine.jsonl").write_text(text, encoding="utf-8")
    assert entries_of(tmp_path / "mine.jsonl") == [(T0, "t", b'{"state":"open"}', False)]


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ('{"time": 1, "topic": "t"', "Invalid JSON"),
        ('{"time": 1, "topic": "t"}', "needs a payload"),
        ('{"time": 1, "topic": "t/#", "payload": ""}', "topic"),
        ('{"topic": "t", "payload": ""}', "time"),
        ('{"time": 1, "topic": "t", "base64": "*"}', "base64"),
        ('{"journal": 2, "name": "n", "prefix": "p"}', "version 2"),
    ],
)
def test_a_bad_line_in_the_middle_is_named(tmp_path, text, rule):
    (tmp_path / "bad.jsonl").write_bytes(WHOLE + text.encode() + b"\n" + WHOLE)
    with pytest.raises(InputError, match=f"bad.jsonl, line 5: .*{rule}"):
        entries_of(tmp_path / "bad.jsonl")
