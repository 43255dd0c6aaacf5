"""Finding the real ends of lines in each format."""

import pytest

from tests.grid.readers.test_cgmes import cim, equipment
from tests.support import psse_cases as cases
from tests.support.imported import noted
from tests.support.places import ROOT, Peer
from tests.support.station_grids import built
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.survey import counts, survey

pp = Peer("pandapower")
TEE = [(1, 2, 0.05), (2, 3, 0.06), (4, 2, 0.07)]


def surveyed(grid):
    return "\n".join(map(str, survey(Snapshot.normal(grid))))


def write_raw(tmp_path, branches, **sections):
    buses = "\n".join(f"{bus},'B{bus}',220,{3 if bus == 1 else 1}" for bus in range(1, 5))
    lines = "\n".join(cases.line(35, i, j, 1, 0.01, x) for i, j, x in branches)
    path = tmp_path / "case.raw"
    path.write_text(cases.raw(35, bus=buses, branch=lines, transformer="", load="4,'1',1,1,1,30,10", **sections))
    return path


def tee_station(*kinds):
    """Bus 2, where each line comes to node 1 through a switch of its kind."""
    nodes = [f"{node},'N{node}',2,1" for node in range(1, 5)]
    switches = [f"1,{node},'1','',{kind},1,1" for node, kind in enumerate(kinds, start=2)]
    terminals = [f"2,{node},'B',{far},'1'" for node, far in ((2, 1), (3, 3), (4, 4))]
    return "\n".join(["7,'TEE',0,0,0.1", *nodes, "0", *switches, "0", *terminals, "0"])


def test_a_multi_section_line_has_relays_at_its_terminals(tmp_path):
    grid = read_grid(write_raw(tmp_path, [(1, 2, 0.05), (3, 2, -0.02), (3, 4, 0.05)], multi_section="1,-4,'&1',1,2,3"))
    assert grid.relays.id.tolist() == ["1-2-1@1", "3-4-1@4"]
    assert (counts(grid)["multi_section_lines"], counts(grid)["tees"]) == (1, 0)


def test_a_capacitor_at_a_terminal_stays_outside_the_line(tmp_path):
    grid = read_grid(write_raw(tmp_path, [(1, 2, -0.02), (2, 3, 0.05), (3, 4, 0.05)], multi_section="1,4,'&1',1,2,3"))
    assert grid.relays.id.tolist() == ["2-3-1@2", "3-4-1@4"] and noted(grid, "assumed", "series capacitor", "1-4-&1")


@pytest.mark.parametrize(
    ("kinds", "relays", "said"),
    [
        ((3, 3, 3), 3, ""),
        ((2, 2, 2), 6, ""),
        ((3, 3, 1), 6, "switches of no stated kind"),
        ((3, 3, 2), 6, "lines meet with no breaker between them"),
    ],
)
def test_a_psse_substation(tmp_path, kinds, relays, said):
    grid = read_grid(write_raw(tmp_path, TEE, substation=tee_station(*kinds)))
    assert len(grid.relays) == relays
    assert said in surveyed(grid) and ("at a tap" in surveyed(grid)) == bool(said)


def test_a_bus_with_only_lines_keeps_its_relays_and_is_named(tmp_path):
    grid = read_grid(write_raw(tmp_path, TEE))
    assert len(grid.relays) == 6 and "1-2-1@2, 4-2-1@2" in surveyed(grid)


def read_cim(tmp_path, *more, breakers=True, at_tap=None):
    """Busbars A, B and C, and a line from each to the node T."""
    objects = [("BaseVoltage", "V", {"nominalVoltage": 100}), ("VoltageLevel", "VL", {"BaseVoltage": "#V"}), *more]
    for node in "ABCTabc":
        own = (at_tap or {}) if node == "T" else {}
        objects.append(("ConnectivityNode", f"n{node}", {"name": f"n{node}", "ConnectivityNodeContainer": "#VL"} | own))
    for bus in "ABC":
        end = f"n{bus.lower() if breakers else bus}"
        objects += equipment("BusbarSection", f"bar{bus}", [f"n{bus}"], name=bus)
        objects += equipment("Breaker", f"CB{bus}", [f"n{bus}", end]) if breakers else []
        objects += equipment("ACLineSegment", f"L{bus}", [end, "nT"], name=f"L{bus}", x=10, BaseVoltage="#V")
    (tmp_path / "model.xml").write_text(cim(*objects).replace(".TopologicalNode", ".ConnectivityNode"))
    return read_grid(tmp_path)


@pytest.mark.parametrize(
    ("more", "how", "relays"),
    [
        ([], {}, 3),
        (equipment("BusbarSection", "barT", ["nT"]), {}, 6),
        ([], {"breakers": False}, 6),
        (equipment("Junction", "J", ["nT"]), {"breakers": False}, 3),
        ([("Line", "Whole", {})], {"breakers": False, "at_tap": {"ConnectivityNodeContainer": "#Whole"}}, 3),
        ([], {"breakers": False, "at_tap": {"boundaryPoint": "true"}}, 3),
    ],
    ids=["node-breaker", "busbar", "bus-branch", "junction", "in a line", "boundary"],
)
def test_a_cgmes_tee(tmp_path, more, how, relays):
    assert len(read_cim(tmp_path, *more, **how).relays) == relays


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_a_pandapower_muff_without_a_switch_is_a_joint(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, type=["b", "m", "m", "b"])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 1, 0.1, 0.1, 0, 0.3)
    pp.create_switch(net, 2, 2, "l")
    pp.to_json(net, str(tmp_path / "net.json"))
    assert read_grid(tmp_path / "net.json").relays.id.tolist() == ["line-0@0", "line-1@2", "line-2@2", "line-2@3"]


def test_a_tee_of_nodes_with_one_leg_normally_open():
    switches = {"D1": "t a", "D2": "t b", "D3": ("t c", {"closed": False})}
    grid = built(switches, {"LA": "A a", "LB": "B b", "LC": "C c"}, {"A": 0.1})
    assert grid.relays.id.tolist() == ["LA@A", "LB@B", "LC@C"]


def test_lines_on_a_transfer_bus_keep_their_relays():
    switches = {"CB1": "N a", "CB2": "N b", "D1": ("t a", {"closed": False}), "D2": ("t b", {"closed": False})}
    assert len(built(switches, {"LA": "A a", "LB": "B b"}, {"A": 0.1}).relays) == 4


def test_init_writes_no_relay_at_a_tap(cli, tmp_path):
    path = write_raw(tmp_path, TEE, substation=tee_station(3, 3, 3))
    assert cli("init", path, tmp_path / "site").code == 0
    found = cli("check", "--config", tmp_path / "site" / "zonewatch.toml", path, "--json").json
    assert (found["relays"], found["tees"]) == (3, 1) and not any("no part" in text for text in found["warnings"])


def test_old_rows_for_a_relay_at_a_tap_load_with_a_warning(cli, tmp_path):
    town = ROOT / "config" / "examples" / "town"
    columns = "x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s"
    (tmp_path / "groups.csv").write_text(f"relay,group,{columns}\nLA2@A1,1,0.3,1,1,0.5,1,1,0.35\n")
    assert noted(read_grid(town, [tmp_path]), "warning", "take no part", "LA2@A1")
    relays = cli("settings", town, "--tables", tmp_path, "--json").json["relays"]
    assert {each["id"]: each["status"] for each in relays} == {"LA1@SS": "ok", "LA2@A1": "no_breaker", "LB1@SS": "ok"}
    audited = cli("groups", "audit", town, "--tables", tmp_path, "--open", "LA3", "--json").json["relays"]
    assert not [each for each in audited if each["id"] == "LA2@A1" and (each["reason"] or each["advised_group"])]
