import io
import math
import struct
import zipfile
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zonewatch.faults.records.channels import ChannelChoice, pick_signals, three_phase_sets
from zonewatch.faults.records.files import parse_record, read_record
from zonewatch.faults.records.folder import RecordFolder
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.record import Channel, FaultRecord
from zonewatch.inputs.errors import InputError

OPTIONS = RecordOptions()
CFG = """Hama,relay 7,2013
3,2A,1D
1,IA,A,bay,A,0.5,1,0,-32767,32767,400,1,S
2,VA,A,bay,kV,2,0,0,-32767,32767,1,1,P
1,trip,,,0
50
1
1000,3
02/03/2024,10:00:00.250000
02/03/2024,10:00:00.251000
ASCII
1
+5h30,+5h30
0,0
"""
DAT = "1,0,10,-1,0\n2,1000,20,-2,0\n3,2000,30,-3,1\n"
VALUES = [[2400, 4400, 6400], [-2, -4, -6]]


def cff(cfg=CFG, dat=DAT, encoding="utf-8"):
    head = f"--- file type: CFG ---\n{cfg}--- file type: HDR ---\nnotes\n--- file type: DAT ASCII ---\n"
    return head.encode(encoding) + (dat if isinstance(dat, bytes) else dat.encode())


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return packed.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        cff(),
        b"\xef\xbb\xbf" + cff().replace(b"\n", b"\r\n") + b"\x1a",
        zipped(r_cff=cff()),
        zipped(R_DAT=DAT, R_CFG=CFG, R_HDR=""),
    ],
    ids=["cff", "windows", "zipped cff", "zipped pair"],
)
def test_values_are_primary_and_the_start_has_its_offset(data):
    record = parse_record(data, OPTIONS)
    assert record.values.tolist() == VALUES
    assert record.time_s == pytest.approx([0, 0.001, 0.002])
    assert record.start == datetime(2024, 3, 2, 10, 0, 0, 250000, timezone(timedelta(hours=5.5)))


@pytest.mark.parametrize(
    ("kind", "code", "missing"), [("BINARY", "h", -(2**15)), ("BINARY32", "i", -(2**31)), ("FLOAT32", "f", math.nan)]
)
def test_binary_samples(kind, code, missing):
    dat = b"".join(struct.pack(f"<II2{code}H", n, 0, 10 * n, -n if n < 3 else missing, 0) for n in (1, 2, 3))
    np.testing.assert_equal(
        parse_record(cff(CFG.replace("ASCII", kind), dat), OPTIONS).values, [VALUES[0], [-2, -4, np.nan]]
    )
    with pytest.raises(InputError, match="cut short: it holds 2 of its 3 samples"):
        parse_record(cff(CFG.replace("ASCII", kind), dat[:-1]), OPTIONS)


def test_without_a_rate_the_stamps_give_the_time():
    cfg = CFG.replace("1\n1000,3", "0\n0,3").replace("ASCII\n1", "ASCII\n2.5")
    assert parse_record(cff(cfg), OPTIONS).time_s == pytest.approx([0, 0.0025, 0.005])
    with pytest.raises(InputError, match=r"sample 3: .* must rise"):
        parse_record(cff(cfg, DAT.replace("2000", "1000")), OPTIONS)


def test_names_in_a_code_page_do_not_stop_the_record():
    data = cff(CFG.replace("Hama", "حماة"), encoding="cp1256")
    assert "--encoding" in parse_record(data, OPTIONS).notes[0]
    assert parse_record(data, OPTIONS, encoding="cp1256").station == "حماة"


def test_either_half_finds_the_other(tmp_path):
    (tmp_path / "r.cfg").write_text(CFG)
    with pytest.raises(InputError, match=r"r\.dat, is not beside it"):
        read_record(tmp_path / "r.cfg", OPTIONS)
    (tmp_path / "r.DAT").write_text(DAT)
    assert [read_record(tmp_path / name, OPTIONS).values.tolist() for name in ("r.cfg", "r.DAT")] == [VALUES] * 2


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"", "no COMTRADE record"),
        (cff()[:200], "cut short: it has no DAT section"),
        (cff(dat=DAT[:-6]), "cut short: it holds 2 of its 3"),
        (cff(CFG[: CFG.index("ASCII")]), "cut short after line 10"),
        (cff(CFG.replace("1000,3", "1000,99999999999")), "holds 3 of its 99999999999"),
        (cff(CFG.replace("3,2A", "4,2A")), "line 2: a COMTRADE configuration counts"),
        (cff(CFG.replace("0.5", "0,5")), "line 3: an analog channel has 13 fields"),
        (cff(CFG.replace("0.5", "nan")), "line 3: a channel's factors must be finite"),
        (cff(CFG.replace("400,1,S", "400,1,X")), "line 3: a channel's last field"),
        (cff(CFG.replace("\n50\n", "\nfifty\n")), "line 6: COMTRADE does not allow 'fifty'"),
        (cff(CFG.replace("1000,3", "-1000,3")), "line 8: a sampling rate"),
        (cff(CFG.replace("ASCII", "TEXT")), "line 11: the data type"),
        (cff(dat=DAT.replace("20,-2", "2O,-2")), "line 2: a sample holds only numbers"),
        (cff(dat=DAT.replace("20,-2", "20,5,-2")), "line 2: the CFG declares 5 fields"),
        (zipped(a_cff=cff(), b_cff=cff()), "must hold one record"),
        (zipped(r_cff=cff())[:-30], "zip is cut short"),
        (zipped(r_cfg=CFG, r_dat=" " * 200_000), "larger than the limit of 0.1 MB"),
        (cff() + b" " * 200_000, "larger than the limit of 0.1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_refused_with_its_place(data, said):
    with pytest.raises(InputError, match=said):
        parse_record(data, RecordOptions(max_mb=0.1))


@settings(max_examples=200)
@given(
    st.integers(0, len(cff())),
    st.integers(0, 6),
    st.sampled_from(["", "-", ",", "\n", "9e999", "\0", "é", "0", "99999999999"]),
)
def test_damage_gives_a_refusal_or_a_whole_record(at, length, text):
    try:
        record = parse_record(cff()[:at] + text.encode() + cff()[at + length :], OPTIONS)
    except InputError:
        return
    assert record.values.shape == (len(record.channels), len(record.time_s))


def record_of(*channels, values=None):
    listed = tuple(Channel(number, *channel) for number, channel in enumerate(channels, 1))
    return FaultRecord(
        "r",
        "",
        "",
        50.0,
        None,
        np.arange(200) / 1000,
        listed,
        np.ones((len(listed), 200)) if values is None else values,
    )


@pytest.mark.parametrize(
    ("names", "phases"),
    [
        ("IA IB IC", "   "),
        ("I1 I2 I3", "789"),
        ("K1:IL1 K1:IL2 K1:IL3", "   "),
        ("x y z", "RST"),
        ("F1-Ia F2-Ib F3-Ic", "abc"),
    ],
)
def test_phases_are_found_by_their_field_or_their_name(names, phases):
    channels = [(name, phase.strip(), "", "A") for name, phase in zip(names.split(), phases, strict=True)]
    assert three_phase_sets(record_of(("3I0", "N", "", "A"), *channels), "currents") == [(2, 3, 4)]


@pytest.mark.parametrize("names", ["UAB,UBC,UCA", "U12,U23,U31", "Va Mag,Vb Mag,Vc Mag"])
def test_other_voltages_are_not_taken_for_phase_voltages(names):
    assert three_phase_sets(record_of(*((name, "", "", "kV") for name in names.split(","))), "voltages") == []


def test_one_of_several_bays_is_chosen_by_name_or_not_at_all():
    record = record_of(*((f"I{phase}", phase, bay, "kA") for bay in ("line 12", "line 1") for phase in "ABC"))
    picked = pick_signals(record, ChannelChoice(names=("Line 1",)))
    assert picked.currents == (4, 5, 6) and picked.signals.current_a.max() == 1000
    with pytest.raises(InputError, match=r"2 sets of phase currents: 1,2,3 \(IA line 12\)"):
        pick_signals(record, ChannelChoice(names=("line 3",)))


def test_skew_is_taken_out_and_only_single_gaps_are_bridged():
    values = np.tile(np.arange(200.0), (3, 1))
    values[0, 50] = np.nan
    record = record_of(("IA", "A", "", "A"), ("IB", "B", "", "A", 250e-6), ("IC", "C", "", "A"), values=values)
    assert pick_signals(record, ChannelChoice()).signals.current_a[:, 50] == pytest.approx([50, 49.75, 50])
    values[0, 50:53] = np.nan
    with pytest.raises(InputError, match=r"channel 1 \(IA\): it lacks samples"):
        pick_signals(record, ChannelChoice())


def test_a_watched_folder_reports_each_whole_record_once(tmp_path):
    bay = tmp_path / "L%2F1@4"
    bay.mkdir()
    (bay / "old.cff").write_bytes(cff())
    watch = RecordFolder(tmp_path)
    (bay / "new.cfg").write_text(CFG)
    assert watch.poll() == watch.poll() == []
    (bay / "new.dat").write_text(DAT[:9])
    assert watch.poll() == []
    (bay / "new.dat").write_text(DAT)
    assert [watch.poll() for _ in range(3)] == [[], [("L/1@4", bay / "new.cfg")], []]


def test_a_folder_that_comes_back_holds_nothing_new(tmp_path):
    folder, away = tmp_path / "share", tmp_path / "away"
    (away / "r").mkdir(parents=True)
    (away / "r" / "old.zip").write_bytes(b"")
    watch = RecordFolder(folder)
    for _ in range(2):
        assert watch.poll() == [] and not watch.reachable
        away.rename(folder)
        assert watch.poll() == watch.poll() == [] and watch.reachable
        folder.rename(away)
