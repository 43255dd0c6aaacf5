import pytest

from tests.reliability.networks import EXAMPLES, city_tables, load, read_tables, section, tie, write_tables
from zonewatch.inputs.writing import write_workbook
from zonewatch.reliability.indices import INDICES

RBTS = EXAMPLES / "rbts-bus2"
GOOD = {
    "sections": [section("S", "A", "breaker"), section("A", "B", "disconnector"), section("S", "C", "breaker")],
    "load_points": [load("A"), load("B")],
    "ties": [tie("B", "C")],
}


@pytest.mark.parametrize(
    ("table", "row", "words"),
    [
        ("sections", section("C", "B", section="link"), "a closed loop runs through to-C, link, to-B, to-A"),
        ("sections", section("R", "B", section="link"), "joins the sources"),
        ("sections", section("D", "B", section="back"), "check that its sections point away from the supply"),
        ("sections", section("D", "D"), "section to-D is a closed loop"),
        ("sections", section("B", "D", rate=-0.1), "section to-D has a negative failures_per_yr, -0.1"),
        ("sections", section("B", "D", rate=""), "section to-D has no failure rate"),
        ("sections", section("B", "D", failures_per_km_yr=1, length_km=1), "two failure rates"),
        ("sections", section("B", "D", rate=100, repair_h=100), "to-D would be under repair all year"),
        ("sections", section("B", "D", "fuse", remote_at_from="yes"), "no breaker or disconnector"),
        ("sections", section("B", "D", "relay"), "'relay' is not one of"),
        ("sections", section("B", "D", section="to-A"), "'to-A' is in row 2 too"),
        ("sections", section("B", "D", capacity_mva=3), "'capacity_mw'"),
        ("load_points", load("Z"), "load point Z has no source"),
        ("load_points", load("C", customers=-1), "load point C has a negative customers"),
        ("load_points", load("C", transformer_failures_per_yr=0.1), "has no repair time"),
        ("load_points", load("C", curve="shops"), "no curve 'shops'"),
        ("ties", tie("A", "Z"), "no section reaches the node Z"),
        ("load_curves", {"curve": "shops", "hour": 1, "load_pu": 1}, "the curve shops lacks the hours 0"),
    ],
)
def test_bad_tables_are_refused_by_name(cli, tmp_path, table, row, words):
    ran = cli("reliability", write_tables(tmp_path, **GOOD | {table: [*GOOD.get(table, []), row]}), "--json")
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_one_table_is_sent_back_for_its_folder(cli):
    ran = cli("reliability", RBTS / "sections.csv")
    assert ran.code == 2 and "Give the folder that holds it, with sections.csv" in ran.err


def test_a_ring_that_no_source_feeds_is_refused(cli, tmp_path):
    sections = [*GOOD["sections"], section("X", "Y"), section("Y", "X")]
    ran = cli("reliability", write_tables(tmp_path, sections=sections, load_points=[load("A"), load("Y")]))
    assert ran.code == 2 and "the load point Y has no source" in ran.err


def test_a_closed_ring_without_loads_or_source_is_told_of(cli, tmp_path):
    sections = [*GOOD["sections"], section("X", "Y"), section("Y", "X")]
    ran = cli("reliability", write_tables(tmp_path, **GOOD | {"sections": sections}))
    assert ran.code == 2 and "closed loop" in ran.err and "to-X" in ran.err


def test_what_is_ignored_or_suspect_is_told(cli, tmp_path):
    sections = [*GOOD["sections"], section("b", "D", "disconnector")]
    loads = [load("A", has_transformer=1, cost_per_kwh=1), load("D")]
    told = "\n".join(
        cli("reliability", write_tables(tmp_path, sections=sections, load_points=loads), "--json").json["warnings"]
    )
    for words in ("has_transformer", "no ties", "misspelt?): b", "left out of the cost: D"):
        assert words in told


@pytest.mark.parametrize("content", ["", "node_a,node_b\n"])
def test_a_table_of_no_ties(cli, tmp_path, content):
    (write_tables(tmp_path, **GOOD) / "ties.csv").write_text(content)
    found = cli("reliability", tmp_path, "--json").json
    assert found["load_points"][1]["saidi_h"] == pytest.approx(1.0)
    assert any("no ties" in warning for warning in found["warnings"]) == (not content)


def test_a_workbook_and_a_spreadsheets_csv_read_alike(cli, tmp_path):
    tables = read_tables(RBTS)
    write_workbook(tmp_path / "a.xlsx", {n: (list(t[0]), [list(r.values()) for r in t]) for n, t in tables.items()})
    (folder := tmp_path / "excel").mkdir()
    for name in tables:
        text = (RBTS / f"{name}.csv").read_text().replace(",", ";").replace(".", ",")
        (folder / f"{name.title()}.csv").write_text(text, encoding="utf-16")
    found = [cli("reliability", path, "--json").json for path in (RBTS, tmp_path / "a.xlsx", folder)]
    assert found[0] == found[1] == found[2]


def test_every_level_has_all_indices_and_they_add_up(cli):
    found = cli("reliability", RBTS, "--json").json
    for level in ("feeders", "load_points"):
        assert all(row[name] > 0 for row in found[level] for name in INDICES)
        assert sum(row["saidi_h"] * row["customers"] for row in found[level]) == pytest.approx(found["saidi_h"] * 1908)
    assert sum(row["ens_kwh"] for row in found["components"]) == pytest.approx(found["ens_kwh"])
    assert found["cost_per_yr"] is None and found["load_points"][0]["worst_component"] == "LP1 transformer"


@pytest.mark.parametrize("place", ["rbts-bus2", "town"])
def test_the_advised_moves_can_be_tried_with_open_and_close(cli, place):
    study = cli("reliability", EXAMPLES / place, "--open-points", "--workers", 1, "--json").json["open_points"]
    flags = [
        word for move in study["moves"] for key in ("open", "close") for i in move[key] for word in (f"--{key}", i)
    ]
    tried = cli("reliability", EXAMPLES / place, *flags, "--json").json
    assert flags and tried["saidi_h"] == pytest.approx(study["after"]["saidi_h"])


def test_two_workers_give_what_one_gives(cli):
    flags = (
        "reliability",
        RBTS,
        "--method",
        "sequential",
        "--years",
        30_000,
        "--automation",
        "--open-points",
        "--json",
    )
    assert cli(*flags, "--workers", 1).json == cli(*flags, "--workers", 2).json


def test_the_report_and_the_plot_keep_users_text_as_text(cli, tmp_path):
    name = "$x^{[red]"
    write_tables(tmp_path, sections=[section("S", name, "breaker")], load_points=[load(name, cost_per_kwh=1)])
    ran = cli(
        "reliability", tmp_path, "--method", "sample", "--years", 500, "--plot", tmp_path / "p.svg", "--workers", 1
    )
    assert ran.code == 0 and name in ran.out and "95% interval" in ran.out
    assert name in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("method", ["enumerate", "sample"])
def test_loads_without_customers_still_have_their_energy(cli, tmp_path, method):
    write_tables(tmp_path, **GOOD | {"load_points": [load("A", customers=0)]})
    found = cli("reliability", tmp_path, "--method", method, "--workers", 1, "--json").json
    assert found["saifi"] is None and found["ens_kwh"] == pytest.approx(600, rel=0.04)
    assert cli("reliability", tmp_path, "--method", method, "--workers", 1).code == 0


@pytest.mark.parametrize(
    "flags",
    [
        ("--switching-h", -1),
        ("--switching-h", "nan"),
        ("--years", 1000),
        ("--plot", "a.doc"),
        ("--open", "S2"),
        ("--close", "T12"),
        ("--open-points", "--objective", "cost"),
    ],
)
def test_bad_flags(cli, flags):
    assert cli("reliability", RBTS, *flags).code == 2


def test_the_generated_city_has_its_stated_size(cli, tmp_path):
    tables = city_tables()
    found = cli("reliability", write_tables(tmp_path, **tables), "--json").json
    sources = {row["from_node"] for row in tables["sections"]} - {row["to_node"] for row in tables["sections"]}
    assert (len(sources), len(found["feeders"]), len(found["load_points"])) == (29, 479, 2515)
    assert found["customers"] == 538_677
