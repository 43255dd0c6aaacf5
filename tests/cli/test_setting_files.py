"""`relays import` and `relays export`, judged by what the studies then hold."""

import json

import numpy as np
import pytest

from tests.support.places import DEMO_SITE
from tests.support.setting_files import (
    PORT,
    PROTECTION_DEVICE,
    RATIOS,
    SEL_421,
    TEST_OBJECT,
    loaded_elements,
    rdb_bytes,
    sel_421_files,
    sel_text,
    write_files,
    write_site,
)
from zonewatch.grid.readers import read_grid

LINE = 78 * np.exp(1j * np.radians(84))
EVERY_SHAPE = """relay,group,zone,loop,shape,direction,t_s,trips,x_ohm,r_ohm,reach_ohm,angle_deg,offset_ohm,corners
L@A,1,1,both,quadrilateral,,,,62,50,,,,
L@A,1,2,phase,mho,,0.4,,,60,95,80,10,
L@A,1,2,earth,mho,,0.5,,,,95,,,
L@A,1,2,earth,quadrilateral,,0.5,,90,120,,,,
L@A,1,3,phase,polygon,,1.2,,,,,,,(0 0) (60 -20) (45 20) (90 150) (-50 150)
L@A,1,3,earth,mho,,1.2,,,110,120,60,,
L@A,1,4,both,mho,reverse,,no,,40,40,75,5,
L@A,1,5,phase,quadrilateral,both,2,,160,80,,,,
L@A,1,5,earth,mho,both,2,,,21.37,33.3,71,4,"""
BLINDERS = "relay,group,k0,k0_deg,load_ohm,load_lag_deg,load_lead_deg,reverse_load_ohm\nL@A,1,0.7,-4,30,35,20,25"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


def trip_s(elements, seen, earth=False):
    rows = np.flatnonzero(elements.earth == earth)
    return min(elements.t_s[rows[elements.holds(rows, np.array(seen))]], default=np.inf)


def texts(document):
    return " ".join(each["text"] for each in document["warnings"])


def test_sel_folders_become_tables_that_trip_as_the_relay_does(cli, site, tmp_path):
    for relay in ("L@A", "L@B"):
        write_files(tmp_path / "files" / relay, sel_421_files())
    document = cli("relays", "import", site, "files", "--out", "out", "--json").json
    assert len(document["groups"]) == 4
    assert "another relay" not in texts(document)
    held = loaded_elements(site, tmp_path / "out")
    assert [trip_s(held, share * LINE) for share in (0.79, 0.81, 1.19, 1.21, -0.1)] == pytest.approx(
        [0, 1 / 3, 1 / 3, np.inf, np.inf]
    )
    assert [trip_s(held, share * LINE, earth=True) for share in (0.76, 0.78, 1.16)] == [0, 0.4, np.inf]
    assert held.load_ohm[0] == pytest.approx([92.2, 110])
    assert np.degrees([held.load_lag[0], held.load_lead[0]]) == pytest.approx(np.array([[30, 35], [25, 20]]))
    assert trip_s(loaded_elements(site, tmp_path / "out", group=2), 1.4 * LINE) == pytest.approx(1 / 3)
    schemes = read_grid(site, [tmp_path / "out"]).relay_schemes
    assert (list(schemes.kind), list(schemes.echo)) == (["pott"], ["weak"])


def test_an_earth_polygon_holds_the_faults_that_the_relay_would(cli, tmp_path):
    """The relay's side is 8 secondary ohms from the line, so with RE/RL = 1.4 it holds 192 primary ohms of fault."""
    site = write_site(tmp_path / "site", relays=RATIOS)
    write_files(tmp_path, {"L@A.rio": PROTECTION_DEVICE})
    document = cli("relays", "import", site, "L@A.rio", "--out", "out", "--json").json
    held = loaded_elements(site, tmp_path / "out")
    faults = [0.5 * LINE + ohm / (1 + held.k0[-1]) for ohm in (190, 194)]
    assert [trip_s(held, seen, earth=True) for seen in faults] == [0.05, np.inf]
    assert [trip_s(held, share * LINE) for share in (0.79, 0.81, -0.25, -0.27)] == [0, 0.4, 1, np.inf]
    assert document["schemes_to_add"][0]["forward_zone"] == 6
    assert document["not_understood"] == [{"file": "L@A.rio", "names": ["ZS"]}]


def test_z1b_beside_five_zones_is_zone_6_which_has_no_timer(cli, tmp_path):
    site = write_site(tmp_path / "site", relays=RATIOS)
    text = PROTECTION_DEVICE.replace("NAME   Z3", "NAME   Z5")
    write_files(tmp_path / "files", dict.fromkeys(("L@A.rio", "L@B.rio"), text))
    assert cli("relays", "import", site, "files", "--out", "out", "--json").json["groups"][0]["zones"] == [1, 2, 5, 6]
    held = loaded_elements(site, tmp_path / "out")
    assert held.x_ohm[held.zone == 6] == pytest.approx([95, 95], abs=1e-3) and np.isinf(held.t_s[held.zone == 6]).all()
    write_files(tmp_path, {"relay_zones.csv": "relay,group,zone,shape,t_s,reach_ohm\nL@A,1,6,mho,1,90"})
    assert "only zones 1 to 5 trip" in cli("check", site, "--tables", "relay_zones.csv").err


def test_secondary_ohms_without_ratios_are_refused(cli, site, tmp_path):
    write_files(tmp_path, {"L@A.rio": PROTECTION_DEVICE})
    ran = cli("relays", "import", site, "L@A.rio", "--out", "out")
    assert ran.code == 2 and "relay L@A is refused" in ran.err and "ct_primary_a" in ran.err
    assert not (tmp_path / "out").exists()


def test_one_bad_group_refuses_its_whole_relay_and_no_other(cli, site, tmp_path):
    bad = sel_421_files() | {"SET_S2.TXT": sel_text("S2", SEL_421, Z2MG=None)}
    write_files(tmp_path, {"all.rdb": rdb_bytes({"L@A": bad, "L@B": sel_421_files()})})
    ran = cli("relays", "import", site, "all.rdb", "--out", "out", "--json")
    document, grid = json.loads(ran.out), read_grid(site, [tmp_path / "out"])
    assert ran.code == 2 and [(it["relay"], it["rule"]) for it in document["refused"]] == [("L@A", "Z2MG is missing")]
    assert set(grid.relays.id[grid.relay_zones.relay]) == {"L@B"}
    assert len(grid.relay_schemes) == 0 and document["schemes_to_add"][0]["kind"] == "pott"


def test_a_file_that_cannot_be_opened_refuses_the_relay_that_it_is_named_for(cli, site, tmp_path):
    write_files(tmp_path / "files", {"L@A.rio": TEST_OBJECT, "L@A.g2.rdb": rdb_bytes({"x": sel_421_files()})[:900]})
    ran = cli("relays", "import", site, "files", "--out", "out")
    assert ran.code == 2 and "relay L@A is refused" in ran.err and not (tmp_path / "out").exists()


def test_port_settings_are_never_echoed(cli, site, tmp_path):
    files = sel_421_files()
    write_files(tmp_path, {"all.txt": "".join(files.values()), "one.rdb": rdb_bytes({"New 1": files})})
    write_files(tmp_path / "folder", files)
    for path in ("all.txt", "one.rdb", "folder", "folder/SET_P1.TXT"):
        ran = cli("relays", "import", site, path, "--relay", "L@A", "--compare", "--json")
        assert ("50P1P" in ran.out) == (ran.code == 0) == (path != "folder/SET_P1.TXT")
        assert not any(word in ran.out + ran.err for word in (*PORT, *PORT.values()))


def test_names_and_a_map_say_which_relay_main_and_group(cli, site, tmp_path):
    named = dict.fromkeys(("L@A.rio", "L@A.g3.rio", "L@A.main2.rio"), TEST_OBJECT)
    write_files(tmp_path / "named", named)
    rdb = rdb_bytes({"North": sel_421_files(), "South": sel_421_files(Z1MP="5.00")})
    write_files(tmp_path, {"all.rdb": rdb, "map.csv": "file;relay;group;main;device\nall.rdb;L@B;1;2;South"})
    document = cli("relays", "import", site, "named", "--map", "map.csv", "--out", "out", "--json").json
    expected = [("L@A", 1), ("L@A", 3), ("L@A.main2", 1), ("L@B.main2", 1)]
    assert [(it["relay"], it["group"]) for it in document["groups"]] == expected
    assert abs(loaded_elements(site, tmp_path / "out", relay="L@B.main2").reach_ohm[0]) == pytest.approx(50)


@pytest.mark.parametrize(
    ("arguments", "rule"),
    [
        (["a.rio"], "the grid has no relay 'a'"),
        (["a.rio", "b.rio", "--relay", "L@A"], "group 1 is in a.rio too"),
        (["a.rio", "--relay", "L@A", "--group", "2"], "group 1, the normal one"),
        (["all.rdb", "--relay", "L@A"], "several relays: North, South"),
        (["low.rio", "--relay", "L@A"], "its VT is for 33 kV"),
        (["a.rio", "--compare"], "either --out"),
    ],
)
def test_what_is_unclear_is_refused(cli, site, tmp_path, arguments, rule):
    rdb = rdb_bytes({"North": sel_421_files(), "South": sel_421_files()})
    low = TEST_OBJECT.replace("230000", "33000")
    write_files(tmp_path, {"a.rio": TEST_OBJECT, "b.rio": TEST_OBJECT, "all.rdb": rdb, "low.rio": low})
    ran = cli("relays", "import", site, *arguments, "--out", "out")
    assert ran.code == 2 and rule in ran.err


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("FNOM 60", "FNOM 50", "set for 50 Hz"),
        ("LINELENGTH 7.8", "LINELENGTH 9.0", "90.00 primary ohms, and the model's 78.00"),
        ("LINEANGLE 84.0", "LINEANGLE 70.0", "line angle is 70.0"),
        ("REACH 6.3", "REACH 8.6", "zone 1 reaches 110%"),
    ],
)
def test_a_file_unlike_the_model_is_warned_of(cli, site, tmp_path, old, new, warning):
    write_files(tmp_path, {"L@A.rio": TEST_OBJECT.replace(old, new)})
    assert warning in cli("relays", "import", site, "L@A.rio", "--compare").out


def test_nothing_is_overwritten_without_force_nor_the_grids_own_tables_with_it(cli, tmp_path):
    site = write_site(tmp_path / "site", relays=RATIOS, relay_zones=EVERY_SHAPE)
    export = "relays", "export", site, "--relay", "L@A", "--out", "L@A.rio"
    importing = "relays", "import", site, "L@A.rio", "--json", "--out"
    for command in (export, (*importing, "out")):
        assert [cli(*command).code, cli(*command).code, cli(*command, "--force").code] == [0, 2, 0]
    assert cli("relays", "import", site, "L@A.rio", "--tables", "out", "--compare", "--json").json["drifted"] == []
    assert cli(*importing, site, "--force").code == 2 and (site / "relays.csv").read_text() == RATIOS


def test_an_export_of_every_shape_reads_back_the_same(cli, site, tmp_path):
    source = write_site(tmp_path / "source", relays=RATIOS, relay_zones=EVERY_SHAPE, groups=BLINDERS)
    notes = cli("relays", "export", source, "--relay", "L@A", "--out", "L@A.rio", "--json").json["notes"]
    assert any("extended zone" in note for note in notes) and any("load blinder" in note for note in notes)
    assert cli("relays", "import", source, "L@A.rio", "--compare", "--json").json["differences"] == []
    assert cli("relays", "import", site, "L@A.rio", "--out", "out").code == 0
    points = np.random.default_rng(1).uniform(-180, 180, (4000, 2)) @ [1, 1j]

    def held(elements):
        keys = list(zip(elements.zone, elements.earth, elements.t_s, strict=True))
        inside = elements.holds(np.arange(len(keys))[:, None], points)
        return {key: inside[[each == key for each in keys]].any(axis=0).tolist() for key in keys}

    before = held(loaded_elements(source))
    assert held(loaded_elements(site, tmp_path / "out")) == before and all(map(any, before.values()))


def test_compare_finds_drift_in_the_groups_table_to_the_relays_step(cli, tmp_path):
    """The demo's relay has a step of 0.01 secondary ohms, which is 0.023 primary."""
    assert cli("relays", "export", DEMO_SITE, "--relay", "1-12-1@1", "--out", "1-12-1@1.rio").code == 0
    heading = "relay,group,x1_ohm,r2pe_ohm,t3_s\n1-12-1@1,1,"
    groups = read_grid(DEMO_SITE).groups
    x1, r2, t3 = groups.x1_ohm[0], groups.r2pe_ohm[0], groups.t3_s[0]
    found = []
    for cells in (f"{x1 + 0.005},,", f"{x1 + 0.02},{r2 + 1},{t3 + 0.1}"):
        write_files(tmp_path, {"groups.csv": heading + cells})
        arguments = DEMO_SITE, "1-12-1@1.rio", "--tables", "groups.csv", "--compare", "--json"
        found.append(cli("relays", "import", *arguments).json["differences"])
    assert found[0] == []
    assert [(it["zone"], it["loop"], it["setting"], round(it["in_tables"] - it["in_file"], 3)) for it in found[1]] == [
        (1, "earth", "x_ohm", 0.046),
        (1, "phase", "x_ohm", 0.046),
        (2, "earth", "r_ohm", 2.3),
        (3, "earth", "t_s", 0.1),
        (3, "phase", "t_s", 0.1),
    ]


def test_compare_names_each_setting_of_a_relay_that_has_drifted(cli, site, tmp_path):
    write_files(tmp_path / "L@A", sel_421_files())
    assert cli("relays", "import", site, "L@A", "--out", "out").code == 0
    write_files(tmp_path / "L@A", sel_421_files(Z1MP="6.25", DIR3="F", E21XG="1", RG1="3.00", ZLF="9.00", PLAR="150"))
    document = cli("relays", "import", site, "L@A", "--group", 2, "--tables", "out", "--compare", "--json").json
    assert [(it["zone"], it["setting"]) for it in document["differences"]] == [
        (1, "r_ohm"),
        (1, "reach_ohm"),
        (2, "shape"),
        (3, "direction"),
        (None, "load_ohm"),
        (None, "reverse_load_lead_deg"),
        (None, "scheme"),
    ]
    assert document["drifted"] == ["L@A"] and document["not_compared"] == [{"relay": "L@A", "group": 1}]


def test_compare_tells_a_self_polarised_mho_from_an_sels(cli, tmp_path):
    site = write_site(tmp_path / "site", relay_zones="relay,group,zone,loop,shape,reach_ohm\nL@A,1,1,phase,mho,62.4")
    write_files(tmp_path, {"L@A.txt": sel_text("S1", SEL_421)})
    found = cli("relays", "import", site, "L@A.txt", "--compare", "--json").json["differences"]
    assert [it["setting"] for it in found if (it["zone"], it["loop"]) == (1, "phase")] == ["polarisation"]


def test_a_relay_keeps_its_units_and_its_other_groups_and_an_imported_group_replaces_the_old_one(cli, tmp_path):
    relays = "id,ohms,resistance,k0_form\nL@A,primary,phase,kr_kn"
    zones = "relay,group,zone,shape,t_s,reach_ohm\nL@A,1,4,mho,2,200\nL@A,2,1,mho,0,50"
    site = write_site(tmp_path / "site", relays=relays, relay_zones=zones)
    write_files(tmp_path / "L@A", sel_421_files())
    assert cli("relays", "import", site, "L@A/SET_S1.TXT", "--out", "out").code == 0
    assert set(loaded_elements(site, tmp_path / "out").zone) == {1, 2, 3}
    assert abs(loaded_elements(site, tmp_path / "out", group=2).reach_ohm[0]) == pytest.approx(50)
    held = loaded_elements(site, tmp_path / "out")
    assert [it["r_ohm"] for it in map(held.record, range(len(held))) if it["r_ohm"]] == pytest.approx([25, 50])


def test_an_export_needs_a_stored_group_and_ratios(cli, site, tmp_path):
    export = "relays", "export", site, "--relay", "L@A", "--out", "a.rio"
    assert "hold no group 1" in cli(*export).err
    write_site(site, relay_zones=EVERY_SHAPE)
    assert "has no ratios" in cli(*export).err


def test_the_files_ratio_decides_and_the_tables_give_a_rio_mho_its_memory(cli, tmp_path):
    relays = "id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v,phase_shape\nL@A,2000,5,230000,115,memory_mho"
    site = write_site(tmp_path / "site", relays=relays)
    write_files(tmp_path, {"L@A.rio": TEST_OBJECT})
    document = cli("relays", "import", site, "L@A.rio", "--out", "out", "--json").json
    assert "CT ratio 200 is used, and the relays table has 400" in texts(document)
    first, offset = map(loaded_elements(site, tmp_path / "out").record, (0, 1))
    assert (first["shape"], first["reach_ohm"], offset["shape"]) == ("memory_mho", pytest.approx(63), "mho")


@pytest.mark.parametrize(
    ("text", "ratios", "code", "said"),
    [
        (PROTECTION_DEVICE, "1000,1,230000,115", 2, "rated 5 A, and the relays table has ct_secondary_a 1"),
        (TEST_OBJECT.replace("IPRIM 1000", ""), "1000,1,230000,115", 2, "rated 5 A"),
        (TEST_OBJECT, "200,1,230000,115", 0, "rated 5 A"),
        (PROTECTION_DEVICE, "1000,5,230000,100", 0, "rated 115 V, and the relays table has vt_secondary_v 100: check"),
        (PROTECTION_DEVICE, "1000,5,132800,66.4", 0, None),
        (PROTECTION_DEVICE, "1000,5,230000,115", 0, None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_rating_that_contradicts_the_tables_transformers(cli, tmp_path, text, ratios, code, said):
    site = write_site(tmp_path / "site", relays=RATIOS.replace("1000,5,230000,115", ratios))
    write_files(tmp_path, {"L@A.rio": text})
    ran = cli("relays", "import", site, "L@A.rio", "--out", "out", "--json")
    assert ran.code == code
    assert said in ran.out if said else "is rated" not in ran.out
