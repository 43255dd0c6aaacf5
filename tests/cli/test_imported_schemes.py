"""Teleprotection through `relays import`: what is written loads, and what the files leave open is said."""

import pytest

from tests.support.setting_files import PROTECTION_DEVICE, RATIOS, sel_421_files, write_files, write_site
from zonewatch.grid.readers import read_grid

DCB = {"ECOMM": "DCB", "TRCOMM": "Z2PGS", "21SD": "2"}
WITHOUT_Z1B = PROTECTION_DEVICE.partition(" BEGIN ZONE-OVERREACH")[0] + "END PROTECTIONDEVICE\n"
ZONES = "relay,group,zone,shape,t_s,reach_ohm\n"
BY_ZONE_4 = {
    "relay_zones": ZONES + "L@A,1,1,mho,0,60\nL@A,1,4,mho,1,99\nL@B,1,1,mho,0,60\nL@B,1,4,mho,1,99",
    "relay_schemes": "id,line,kind,forward_zone\nC,L,pott,4",
}


@pytest.fixture
def imported(cli, tmp_path):
    """Imports both ends, each a RIO text or changes to an SEL, into tmp_path/out; or else compares them."""

    def run(*ends, compare=False, **tables):
        site = write_site(tmp_path / "site", relays=RATIOS, **tables)
        for relay, end in zip(("L@A", "L@B"), ends, strict=False):
            if isinstance(end, str):
                write_files(tmp_path / "files", {f"{relay}.rio": end})
            else:
                write_files(tmp_path / "files" / relay, sel_421_files(**end))
        way = ("--tables", tmp_path / "out", "--compare") if compare else ("--out", tmp_path / "out")
        return cli("relays", "import", site, tmp_path / "files", *way, "--json")

    return run


def loaded(tmp_path, *more):
    return read_grid(tmp_path / "site", [tmp_path / "out", *more])


def test_an_end_that_trips_on_nothing_only_sends(imported, tmp_path):
    assert imported({"TRCOMM": "NA"}, {}).code == 0
    grid = loaded(tmp_path)
    assert list(grid.relay_schemes.kind) == ["pott"]
    assert list(grid.groups.teleprotection) == ["send_only", "send_only", "on", "on"]


def test_an_equation_that_cannot_be_represented_refuses_its_relay(imported):
    ran = imported({"TRCOMM": "M2P"}, {})
    assert ran.code == 2 and "relay L@A is refused: TRCOMM leaves out" in " ".join(ran.err.split())


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, set()),
        ({"TRCOMM": "NA"}, {("teleprotection", "send_only", "on")}),
        ({"21SD": "3"}, {("wait_s", 0.05, 0.03333)}),
    ],
)
def test_compare_sees_a_changed_scheme(imported, change, found):
    assert len(imported(DCB, DCB).json["schemes"]) == 1
    differences = imported(DCB | change, DCB, compare=True).json["differences"]
    assert {(it["setting"], it["in_file"], it["in_tables"]) for it in differences} == found


def test_one_forward_zone_fits_ends_with_unlike_zones(imported, tmp_path):
    (row,) = imported(PROTECTION_DEVICE, PROTECTION_DEVICE.replace("NAME   Z3", "NAME   Z4")).json["schemes_to_add"]
    added = {"relay_schemes.csv": f"id,line,kind,forward_zone\nC,L,pott,{row['forward_zone']}"}
    zones = loaded(tmp_path, write_files(tmp_path / "added", added)).relay_zones
    assert len(set(zones.relay[(zones.zone == row["forward_zone"]) & ~zones.trips])) == 2


@pytest.mark.parametrize(
    ("ends", "said", "proposed"),
    [
        ((DCB, {}), "kind: blocking at L@A; pott at L@B", None),
        (({}, {"ECOMM": "N"}), "kind: pott at L@A; none at L@B", None),
        (({}, PROTECTION_DEVICE), "disagree on the scheme's forward_zone", None),
        ((DCB | {"21SD": "3"}, DCB), "wait_s: 0.05 at L@A; 0.03333 at L@B", {"wait_s": 0.03333}),
        (({}, {"ETDPU": "OFF"}), "echo: weak at L@A; none at L@B", {"echo": "none"}),
        ((DCB | {"21SD": "0.5"},) * 2, "must be above the channel's delay_s", {"wait_s": 0.00833}),
        ((DCB | {"21SD": None},) * 2, "do not give the wait_s", {"kind": "blocking"}),
        (({},), "at only 1 of its terminals", {"kind": "pott"}),
        ((PROTECTION_DEVICE, WITHOUT_Z1B), "group 1 of L@B has no forward zone 6", {"forward_zone": 6}),
    ],
)
def test_a_scheme_that_the_files_do_not_settle_is_not_written(imported, ends, said, proposed):
    document = imported(*ends).json
    assert document["schemes"] == []
    assert any(said in it["text"] for it in document["warnings"])
    assert [proposed.items() <= row.items() for row in document["schemes_to_add"]] == [True] * bool(proposed)


def test_no_scheme_is_written_that_a_group_of_the_tables_could_not_trip_by(imported, tmp_path):
    ran = imported({}, {}, relay_zones=ZONES + "L@A,1,1,mho,0,60\nL@A,3,1,mho,0,50")
    assert "group 3 of L@A has no forward zone 2" in ran.out and "group 1 of L@A" not in ran.out
    assert len(loaded(tmp_path).relay_schemes) == 0


def test_a_group_without_the_zone_of_the_tables_scheme_only_sends_or_is_refused(imported, tmp_path):
    ran = imported(WITHOUT_Z1B, PROTECTION_DEVICE, **BY_ZONE_4)
    assert "relay L@B is refused: its scheme trips by zone 6" in " ".join(ran.err.split())
    assert "no forward zone 4" in ran.out
    grid = loaded(tmp_path)
    found = dict(zip(grid.relays.id[grid.groups.relay], grid.groups.teleprotection, strict=True))
    assert found == {"L@A": "send_only", "L@B": "on"}


def test_a_rio_file_does_not_switch_a_groups_teleprotection_on(imported, tmp_path):
    assert imported(PROTECTION_DEVICE, groups="relay,group,teleprotection\nL@A,1,off", **BY_ZONE_4).code == 0
    assert sorted(loaded(tmp_path).groups.teleprotection) == ["off", "on"]
