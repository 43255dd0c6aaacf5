"""What the readers make of each format, and what they refuse."""

import cmath
import math
import re

import pytest

from tests.support.places import public_file
from tests.support.setting_files import PROTECTION_DEVICE, SEL_311C, SEL_421, TEST_OBJECT, sel_text
from zonewatch.inputs.errors import InputError
from zonewatch.protection.setting_files.rdb import read_rdb
from zonewatch.protection.setting_files.sources import SettingSource


def read(*texts, frequency_hz=60.0):
    files = {f"file{at}": it if isinstance(it, bytes) else it.encode() for at, it in enumerate(texts)}
    return SettingSource("file0", "L@A", None, None, files).read(frequency_hz)


def zones(*texts):
    return {(it.zone, it.loop, it.shape): it for it in read(*texts).groups[0].zones}


def sel(**changes):
    return sel_text("S1", SEL_421, **changes)


def polar(k0):
    return round(abs(k0), 3), round(math.degrees(cmath.phase(k0)), 2)


def test_auto_gives_the_k0_of_the_manuals_default_line():
    assert polar(read(sel()).groups[0].k0) == (0.727, -3.65)


def test_a_400_series_group_has_the_zones_that_are_enabled_and_not_off():
    found = zones(sel())
    assert {key: (it.reach_ohm, it.reverse, it.t_s) for key, it in found.items() if it.is_mho} == {
        (1, "phase", "memory_mho"): (6.24, False, 0),
        (2, "phase", "memory_mho"): (9.36, False, pytest.approx(1 / 3)),
        (3, "phase", "memory_mho"): (1.87, True, math.inf),  # It has a timer, but is not in TR.
        (1, "earth", "memory_mho"): (6.0, False, 0),
        (2, "earth", "memory_mho"): (9.0, False, pytest.approx(0.4)),
    }
    quadrilateral = found[2, "earth", "quadrilateral"]
    assert (quadrilateral.x_ohm, quadrilateral.r_ohm) == pytest.approx((8.4534, 5.0), abs=1e-4)
    assert zones(sel(E21XP="1", XP1="6.00", RP1="3.00"))[1, "phase", "quadrilateral"].r_ohm == 6


def test_a_300_series_group_takes_its_trip_equation_and_frequency_from_other_files():
    logic = sel_text("L1", {"TR": "M1P + Z1G + Z2T + M3PT * !LOP + 51GT"}, "0311C")
    texts = sel_text("1", SEL_311C, "0311C"), logic, sel_text("G", {"NFREQ": "50"}, "0311C")
    found = zones(*texts)
    assert [it.t_s for it in found.values()] == pytest.approx([0, 0.36, 1.2, 0, 0.36])
    assert [polar(found[zone, "earth", "memory_mho"].k0) for zone in (1, 2)] == [(0.7, -3), (0.8, -5)]
    warnings = " ".join(read(*texts).groups[0].warnings)
    assert "conditions on M3PT" in warnings and "51GT" in warnings


def test_without_a_trip_equation_the_timers_count_and_that_is_said():
    (group,) = read(sel_text("1", SEL_311C, "SEL-311C")).groups
    assert [it.t_s for it in group.zones] == pytest.approx([0, 0.3, 1, 0, 0.3])
    assert any("TR is not in the files" in text for text in group.warnings)


@pytest.mark.parametrize(("advanced", "expected"), [("Y", [0.7, 0.8, 0.9]), ("N", [0.7, 0.7, 0.7])])
def test_forward_and_reverse_zones_have_their_own_k0_only_with_the_advanced_settings(advanced, expected):
    found = zones(sel(EADVS=advanced, Z3MG="2", k0M1="0.7", k0M="0.8", k0A="0", k0MR="0.9", k0AR="0"))
    assert [found[zone, "earth", "memory_mho"].k0 for zone in (1, 2, 3)] == expected


def test_cycles_need_a_frequency():
    with pytest.raises(InputError, match="NFREQ is missing"):
        read(sel(), frequency_hz=None)


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"Z2MP": None}, "Z2MP is missing"),
        ({"E21MG": None}, "E21MG is missing"),
        ({"DIR3": None}, "DIR3 is missing"),
        ({"ELOAD": None}, "ELOAD is missing"),
        ({"E21MP": "3C"}, "E21MP is '3C'"),
        ({"ESERCMP": "Y"}, "ESERCMP is 'Y'"),
        ({"NLAF": "10.0"}, "NLAF is 10"),
        ({"Z2MP": "nan"}, "Z2MP cannot be read"),
        ({"CTRW": "1,200"}, "may mean 1.200 or 1200"),
        ({"TR": "Z1P OR Z2P AND RMB1A"}, "trips at once by Z2P"),
        ({"TR": "Z1P AND NOT Z3P"}, "negates or combines"),
        ({"TR": "Z1P OR Z1G OR PSV01"}, "holds PSV01 and not zone 2"),
        ({"TR": "Z1P OR MAG2"}, "holds MAG2"),
        ({"TR": "51S1T"}, "trips by no distance zone"),
        ({"TR": "Z1P OR (Z1G"}, "not an equation"),
        ({"TR": "Z1P OR Z2PGS"}, "TR holds Z2PGS"),
        ({"TRCOMM": "M2P"}, "TRCOMM leaves out zone 2 for earth faults"),
        ({"TRCOMM": "Z2G OR Z2P AND 0"}, "TRCOMM leaves out zone 2 for phase faults"),
        ({"TRCOMM": "Z1P OR Z1G"}, "TRCOMM holds Z1G"),
        ({"TRCOMM": "Z2PT OR Z2G"}, "TRCOMM holds Z2PT"),
        ({"TRCOMM": "Z2PGS"}, "TRCOMM holds Z2PGS"),
        ({"TRCOMM": "Z2P OR Z2G OR 67G2"}, "TRCOMM holds 67G2"),
        ({"TRCOMM": "PSV01"}, "TRCOMM holds PSV01"),
        ({"TRCOMM": "(Z2P OR Z2G) AND 50P1"}, "TRCOMM holds 50P1"),
        ({"TRCOMM": "R_TRIG Z2P OR Z2G"}, "TRCOMM holds R_TRIG"),
        ({"TRCOMM": "Z2P AND Z2G"}, "TRCOMM negates or combines"),
        ({"relay": "SEL-T401L"}, "not one of the relays"),
    ],
)
def test_sel_refusals_name_the_setting(changes, rule):
    with pytest.raises(InputError, match=re.escape(rule)):
        read(sel(**changes))


@pytest.mark.parametrize(
    ("changes", "teleprotection", "warning"),
    [
        ({"TRCOMM": "NA"}, "send_only", "trips by no zone"),
        ({"TRCOMM": "0 # Z2P OR Z2G"}, "send_only", "trips by no zone"),
        ({"TRCOMM": "(Z2P OR Z2G) AND 0"}, "send_only", "trips by no zone"),
        ({"TRCOMM": "Z2P", "Z2MP": "OFF"}, "send_only", "trips by no zone"),
        ({"TRCOMM": "M2P", "E21MG": "1", "E21XG": "1"}, "on", None),
        ({"TRCOMM": "M2P + Z2G"}, "on", None),
        ({"TRCOMM": "Z2PGS", "ECOMM": "DCB"}, "on", None),
        ({"TRCOMM": "Z2P OR Z2G", "ECOMM": "DCB"}, "on", "waits for no block"),
        ({}, "on", "depends on PLT02"),
        ({"TRCOMM": None}, "on", "is not in the files"),
        ({"TRCOMM": "67G2", "ECOMM": "N"}, "off", None),
    ],
)
def test_trcomm_decides_the_groups_teleprotection(changes, teleprotection, warning):
    (group,) = read(sel(**changes)).groups
    assert group.teleprotection == teleprotection
    assert [warning in text for text in group.warnings if "TRCOMM" in text] == [True] * bool(warning)


def test_z1b_is_zone_6_though_another_overreach_zone_comes_first():
    z1b = PROTECTION_DEVICE[PROTECTION_DEVICE.index(" BEGIN ZONE-OVERREACH") :].removesuffix("END PROTECTIONDEVICE\n")
    found = zones(PROTECTION_DEVICE.replace(z1b, z1b.replace("Z1B", "Z1A").replace("9.500", "12.000") + z1b))
    assert [max(it.imag for it in found[zone, "phase", "polygon"].corners) for zone in (5, 6)] == [12, 9.5]


def test_an_overreach_zones_loops_are_one_zone_though_labelled_apart():
    text = TEST_OBJECT.replace("INDEX 1\nTYPE TRIPPING", "LABEL Z1B-E\nTYPE EXTENDED")
    text = text.replace("INDEX 3\nTYPE TRIPPING", "LABEL Z1B-P\nTYPE EXTENDED")
    assert [key[:2] for key in zones(text)] == [(6, "earth"), (1, "phase"), (6, "phase")]


def test_protection_device_zones():
    found = zones(PROTECTION_DEVICE)
    assert [(key[0], it.reverse, it.t_s) for key, it in found.items() if it.earth] == [
        (1, False, 0.05),
        (2, False, 0.4),
        (3, True, math.inf),
        (6, False, math.inf),
    ]
    assert found[3, "phase", "polygon"].t_s == 1
    assert found[3, "phase", "polygon"].corners == (0, -1 + 2j, 3.2 + 2j, 2.9 - 1.1j)
    mho = found[2, "phase", "mho"]
    assert (mho.reach_ohm, mho.angle_deg, mho.offset_ohm) == pytest.approx((10, 84, 0), abs=0.005)


def test_separate_factors_give_the_k0_of_the_line_that_they_describe():
    z1 = cmath.rect(1, math.radians(84))
    z0 = complex(z1.real * (1 + 3 * 1.4), z1.imag * (1 + 3 * 0.7))
    assert read(PROTECTION_DEVICE).groups[0].k0 == pytest.approx((z0 - z1) / (3 * z1))


def test_test_object_borders_are_intersected_and_each_loop_is_numbered_by_itself():
    found = zones(TEST_OBJECT)
    assert list(found) == [(1, "earth", "polygon"), (1, "phase", "mho"), (2, "phase", "mho")]
    assert found[1, "earth", "polygon"].corners == pytest.approx([-6 + 6j, 5 + 6j, 5 - 1j, 1 - 1j])
    assert (found[2, "phase", "mho"].reach_ohm, found[2, "phase", "mho"].offset_ohm) == (9.5, 1.5)


def test_z0z1_gives_the_same_k0():
    assert polar(read(TEST_OBJECT.replace("KL 0.727, -3.65", "Z0Z1 3.17949, -2.5")).groups[0].k0) == (0.727, -3.65)


@pytest.mark.parametrize(
    ("text", "old", "new", "rule"),
    [
        (PROTECTION_DEVICE, "360.0", "180.0", "ARC cannot be represented"),
        (PROTECTION_DEVICE, "ARC   5.000", "ARC   4.000", "does not hold the origin"),
        (PROTECTION_DEVICE, "4.652,   6.200", "-9.000,   3.000", "sides that cross"),
        (PROTECTION_DEVICE, "IMPCORR FALSE", "IMPCORR TRUE", "IMPCORR is on"),
        (PROTECTION_DEVICE, "  XE/XL   0.700,   0.000\n", "", "has no XE/XL"),
        (PROTECTION_DEVICE, "END PROTECTIONDEVICE", "", "cut short"),
        (PROTECTION_DEVICE, "NAME   Z3", "NAME   Z9", "Z9 cannot be represented"),
        (TEST_OBJECT, "MHOSHAPE", "LENSTOMATOSHAPE", "LENSTOMATOSHAPE cannot be represented"),
        (TEST_OBJECT, "OFFSET 1.5", "INVERT YES", "INVERT YES"),
        (TEST_OBJECT, "OFFSET 1.5", "OFSET 1.5", "holds OFSET"),
        (TEST_OBJECT, "ACTIVE NO", "ACTIV NO", "misspelt"),
        (TEST_OBJECT, "FAULTLOOP LN", "FAULTLOOP L1N", "FAULTLOOP L1N"),
        (TEST_OBJECT, "LINE 5.0, 0.0, 90.0, LEFT", "ARC 0, 0, 8, -20, 130, CCW, LEFT", "has an ARC"),
        (TEST_OBJECT, "LINE 5.0, 0.0, 90.0, LEFT\n", "", "is not closed"),
        (TEST_OBJECT, "INDEX 3\nTYPE TRIPPING", "INDEX 3\nTYPE NONTRIPPING", "only as a load wedge"),
        (TEST_OBJECT, "PTCONN LINE", "Z0Z1 2.0, 0.0", "disagree"),
        (TEST_OBJECT, "PTCONN LINE", "KM 0.3, 0.0", "parallel circuit"),
        (TEST_OBJECT, "KL 0.727, -3.65", "", "has earth zones, but none of"),
    ],
    ids=lambda value: value[:12],
)
def test_rio_refusals_name_the_line(text, old, new, rule):
    with pytest.raises(InputError, match=rf"file0, line \d+: .*{rule}"):
        read(text.replace(old, new))


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "a code page": lambda text: text.replace("Relay 1", "Süd").replace("A-B", "Süd").encode("cp1252"),
    "carriage returns": lambda text: text.replace("\r\n", "\n").replace("\n", "\r"),
    "no 0x1C": lambda text: text.replace("\x1c", ""),
    "an end-of-file mark": lambda text: text + "\x1a",
    "lower case": str.lower,
    "tabs and padding": lambda text: text.replace(" ", " \t").replace(",", " , ").replace("\n", "  \n\n "),
    "no space after commas": lambda text: re.sub(", +", ",", text),
    "no quotes": lambda text: text.replace('"', ""),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text),
    "decimal commas and semicolons": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", re.sub(", +", ";", text)),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(way):
    for text in (PROTECTION_DEVICE, TEST_OBJECT, sel()):
        assert read(SAVED[way](text)).groups == read(text).groups


def test_a_real_rdb_opens_without_its_ports_and_its_motor_relay_is_refused():
    (files,) = read_rdb(public_file("relays/sel710_quickset.rdb").read_bytes(), "motor.rdb").values()
    assert b'TID,"MOTOR RELAY"' in files["set_1.txt"] and files["set_P1.txt"] is None
    with pytest.raises(InputError, match="SEL-710 has no distance settings"):
        SettingSource("motor.rdb", "L@A", None, None, files).read(60.0)
