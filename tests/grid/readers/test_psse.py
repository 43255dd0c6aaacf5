import csv
import math

import numpy as np
import pytest

from tests.support import psse_cases as cases
from tests.support.imported import assert_same_tables, flow_of, noted, read_mutants, row_of, stored_mismatch_mva
from tests.support.places import matpower_file, matpower_grid, public_file
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **companions):
        for suffix, content in {"raw": text, **companions}.items():
            (tmp_path / f"case.{suffix}").write_text(content)
        return read_grid(tmp_path / "case.raw")

    return write_and_read


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("v32_example", (8, 2, 1, 4, 4, 0)),
        ("v33_go14", (14, 11, 5, 17, 3, 0)),
        ("v33_ieee14", (14, 11, 5, 17, 3, 0)),
        ("v33_ieee9", (9, 3, 3, 6, 3, 0)),
        ("v33_three_winding", (13, 11, 5, 15, 1 + 3, 0)),
        ("v34_ieee14", (14, 11, 5, 17, 3, 0)),
        ("v35_ieee14_node_breaker", (14, 11, 5, 17, 3, 11)),
    ],
)
def test_public_models_load_with_their_counts(name, counts):
    grid = read_grid(public_file(f"psse/{name}.raw"))
    lines = grid.branches.is_line
    buses = (grid.buses.kind == "bus").sum()
    assert (buses, len(grid.loads), len(grid.generators), lines.sum(), (~lines).sum(), len(grid.switches)) == counts


@pytest.mark.parametrize("name", ["v33_ieee14", "v33_ieee9", "v34_ieee14", "v35_ieee14_node_breaker"])
def test_stored_solutions_balance_the_model(name):
    assert stored_mismatch_mva(read_grid(public_file(f"psse/{name}.raw"))).max() < 0.02


def test_go14_stores_the_solution_without_its_correction_table(tmp_path):
    """Its voltages are those of the plain IEEE case, so they balance only where the table's factor is 1."""
    source = public_file("psse/v33_go14.raw")
    grid = read_grid(source)
    assert row_of(grid, "branches", "4-9-1")["x_pu"] == pytest.approx(0.55618 * (0.9 + 0.1 * 0.469 / 0.5))
    assert set(grid.buses.id[stored_mismatch_mva(grid) > 0.02]) == {"4", "9"}
    (tmp_path / "plain.raw").write_text(source.read_text().replace("1,0.5,0.9,1.0,1.0,2.0,1.1", "1,0.5,1,2,1"))
    assert stored_mismatch_mva(read_grid(tmp_path / "plain.raw")).max() < 0.02


def test_version_30_is_refused_by_name():
    with pytest.raises(InputError, match="line 1: this RAW file is of version 30"):
        read_grid(public_file("psse/v30_synthetic.raw"))


def test_flow_is_that_of_psse():
    flow = flow_of(read_grid(public_file("psse/v33_ieee14.raw")))
    with public_file("psse/v33_ieee14_flows.csv").open() as file:
        rows = list(csv.DictReader(file))
    ours = [flow.from_mva[flow.snapshot.grid.branches.index[row["from_to_circuit"].replace("_", "-")]] for row in rows]
    np.testing.assert_allclose(ours, [complex(float(row["p_mw"]), float(row["q_mvar"])) for row in rows], atol=0.005)


@pytest.mark.parametrize("version", [32, 34, 35])
def test_every_version_gives_the_same_grid(read, version):
    grid, expected = read(cases.raw(version).replace("'A LINE'", "''")), read(cases.raw(33))
    assert_same_tables(grid, expected, "buses", "branches", "generators", "loads")
    assert row_of(grid, "generators", "G1-1")["x1_pu"] == 0.18
    assert row_of(grid, "branches", "4-1-1")["emergency_rating_mva"] == 360


def test_a_case_that_powerio_writes_as_raw_keeps_its_flow(tmp_path):
    powerio = pytest.importorskip("powerio")
    powerio.emit(powerio.parse(matpower_file("case1354pegase")), "psse", tmp_path / "case.raw")
    flows = flow_of(read_grid(tmp_path / "case.raw")), flow_of(matpower_grid("case1354pegase"))
    np.testing.assert_allclose(flows[0].voltage, flows[1].voltage, atol=1e-8)


def test_blanks_empty_fields_and_comments_are_free_format(read):
    loose = "  3 \"1 \" 1,,,30.0\t1.0E1 / it's a town\n\n@! heading\n5,,,,,40,12,,,\n-6,'1',1,1,1,10,4"
    assert_same_tables(read(cases.raw(load=loose)), read(cases.raw()), "loads")


def test_flow_through_two_and_three_windings_is_that_of_powsybl(read, tmp_path):
    powsybl = pytest.importorskip("pypowsybl")
    shifter = cases.two_windings(33, "3,3,1", z="160000,0.1,40", first=(1.025, 230, 7), second="0.98,34.5")
    grid = read(cases.raw(transformer=f"{shifter}\n{cases.three_windings(33).replace('0.001,-0.004', '0,0')}"))
    network = powsybl.network.load(str(tmp_path / "case.raw"))
    settings = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    parameters = powsybl.loadflow.Parameters(distributed_slack=False, provider_parameters=settings)
    parameters.voltage_init_mode = powsybl.loadflow.VoltageInitMode.DC_VALUES
    powsybl.loadflow.run_ac(network, parameters)
    theirs = network.get_bus_breaker_view_buses().loc[[f"B{bus}" for bus in range(1, 7)]]
    flow = flow_of(grid)
    np.testing.assert_allclose((flow.vm_pu * grid.buses.base_kv)[:6], theirs.v_mag, rtol=1e-6)
    np.testing.assert_allclose(flow.va_deg[:6], theirs.v_angle - theirs.v_angle.iloc[0], atol=1e-4)


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_all_codes_describe_one_transformer(read, cw, cz, cm):
    """40 MVA, 230/34.5 kV at +2.5%, uk 10%, 160 kW of load loss, 30 kW and 0.5% at no load."""
    x, b = math.sqrt(0.1**2 - 0.004**2), math.sqrt(0.2**2 - 0.03**2)
    first, second = {1: (235.75 / 220, 34.5 / 33), 2: (235.75, 34.5), 3: (1.025, 1)}[cw]
    z = {1: f"0.01,{x * 2.5},40", 2: f"0.004,{x},40", 3: "160000,0.1,40"}[cz]
    at_bus = (220 / 230) ** 2 / 100
    magnetising = {1: f"{0.03 * at_bus},{-b * at_bus}", 2: "30000,0.005"}[cm]
    record = cases.two_windings(33, f"{cw},{cz},{cm}", magnetising, z, (first, 230), f"{second},34.5")
    row = row_of(read(cases.raw(transformer=record)), "branches", "2-3-1")
    ohm_at_low_side = complex(row["r_pu"], row["x_pu"]) * 33**2 / 100
    assert ohm_at_low_side == pytest.approx(complex(0.004, x) * 34.5**2 / 40)
    assert row["tap"] * 220 / 33 == pytest.approx(235.75 / 34.5)
    assert complex(row["g_from_pu"], row["b_from_pu"]) == pytest.approx(complex(0.03, -b) * at_bus)
    assert (row["rated_mva"], row["rated_from_kv"], row["rated_to_kv"]) == pytest.approx((40, 230, 34.5))


@pytest.mark.parametrize(
    ("status", "closed"), [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings_are_a_star_whose_legs_go_out_by_status(read, status, closed):
    grid = read(cases.raw(transformer=cases.three_windings(33, status, tail=",1,1,0,1,0,1,0,1,'YNa0d1'")))
    legs = grid.branches.take(grid.branches.transformer == "4-5-6-1")
    assert legs.closed_from.tolist() == closed
    assert set(grid.buses.id[legs.to_bus]) == {"4-5-6-1:star"}
    assert (legs.winding_from.tolist(), legs.rated_mva.tolist()) == (["YN", "YN", "D"], [80, 80, 30])
    assert legs.z_pu[1] + legs.z_pu[2] == pytest.approx((0.003 + 0.06j) / 0.3)


def test_a_leg_without_impedance_keeps_its_ratio(read):
    record = cases.three_windings(33).replace("0.004,0.12,80,0.003,0.06,30,0.004,0.1,30", "0,.1,50,0,.1,50,0,.2,50")
    assert not read(cases.raw(transformer=record)).branches.is_tie.any()


@pytest.mark.parametrize(
    ("version", "table", "first", "factor"),
    [
        (33, "1,0.9,0.8,1.1,1.2", (1.05, 0, 0, 1, 1), 1.1),
        (33, "1,-20,1.4,0,1,20,1.4,0,0", (1, 0, 10, 3, 1), 1.2),
        (35, "1," + ",".join(f"0.{n},1,0" for n in range(4, 10)) + "\n1.1,1.2,0.2,0,0,0", (1, 0, 0, 1, 1), 1.1 + 0.1j),
    ],
)
def test_impedance_correction_follows_ratio_or_angle(read, version, table, first, factor):
    grid = read(cases.raw(version, transformer=cases.two_windings(version, first=first), correction=table))
    assert grid.branches.z_pu[-1] == pytest.approx((0.01 + 0.25j) * factor)


def test_dc_lines_are_terminals_of_fixed_power(read):
    grid = read(cases.raw(dc=cases.DC, vsc=cases.VSC))
    rectifier, inverter, holding, sending = (
        row_of(grid, "generators", name) for name in ("LINK:R", "LINK:I", "CABLE:1", "CABLE:2")
    )
    current_ka = inverter["p_mw"] / 500
    assert (rectifier["p_mw"], inverter["p_mw"]) == pytest.approx((-100, 100 - 5 * current_ka**2))
    no_load_kv = 2 * 3 * math.sqrt(2) / math.pi * 220 * 0.95  # the power factor is nearly Vd over this
    assert inverter["q_mvar"] == pytest.approx(-inverter["p_mw"] * math.tan(math.acos(500 / no_load_kv)), rel=0.01)
    assert (sending["p_mw"], sending["q_mvar"]) == pytest.approx((90, 90 * math.tan(math.acos(0.9))))
    assert holding["p_mw"] == pytest.approx(-(90 + 2 * (0.5 + 0.304) + 4 * 0.304**2), abs=0.002)
    assert holding["holds_voltage"] and not sending["holds_voltage"]


def test_nothing_is_dropped_without_a_note(read):
    grid = read(cases.crowded())
    for name in ("MT", "G1", "UPFC", "IM6-1"):
        assert noted(grid, "ignored", name), name
    assert noted(grid, "warning", "keeps its own breakers", "1-4-&1")
    assert row_of(grid, "shunts", "SW5-1")["b_mvar"] == 7.5
    assert row_of(grid, "generators", "STATCOM:shunt")["q_min_mvar"] == -40
    assert not row_of(grid, "switches", "1-4-@1")["closed"]


def test_machines_follow_their_bus_and_mode(read):
    machines = [cases.generator(33), cases.generator(33, 2), cases.generator(33, 4, 30, remote=2, wind=",3,-0.8")]
    grid = read(
        cases.raw(bus=cases.BUSES.replace("'EAST',220,1", "'EAST',220,2,1,1,1,1.017"), generator="\n".join(machines))
    )
    assert grid.generators.closed.tolist() == [True, False, True] and noted(grid, "assumed", "type 1", "G2-1")
    wind = row_of(grid, "generators", "G4-1")
    assert (wind["kind"], wind["q_mvar"], wind["v_set_pu"]) == ("converter", pytest.approx(-22.5), 1.017)


def test_load_parts_add_up_at_the_stored_voltage(read):
    buses = cases.BUSES.replace("'TOWN',33,1", "'TOWN',33,1,1,1,1,0.9")
    grid = read(cases.raw(34, bus=buses, load="3,'1',1,1,1,10,5,10,5,10,-5,1,1,0,2,1,1"))
    assert (grid.loads.p_mw[0], grid.loads.q_mvar[0]) == pytest.approx((27.1 - 2, 13.55 - 1))


def test_lines_below_the_threshold_are_ties_or_switches(read):
    grid = read(cases.raw(branch="\n".join(cases.line(33, 1, j, c, 0, 1e-4, 0) for j, c in ((2, "1"), (4, "*1")))))
    assert grid.branches.is_tie[0] and not len(grid.relays)
    assert (grid.switches.id.tolist(), grid.switches.kind.tolist()) == (["1-4-*1"], ["disconnector"])


def test_an_isolated_bus_disconnects_all_on_it(read):
    grid = read(cases.raw(bus=cases.BUSES.replace("'TOWN',33,1", "'TOWN',33,4")))
    assert not row_of(grid, "branches", "2-3-1")["closed_from"] and not row_of(grid, "loads", "L3-1")["in_service"]


def test_a_coupler_splits_a_substation(read):
    grid = read(cases.raw(35, substation=cases.SUBSTATION))
    np.testing.assert_allclose(flow_of(grid).voltage[:6], flow_of(read(cases.raw(35))).voltage[:6], atol=1e-8)
    split = Snapshot.normal(grid).switched(["S7-2-3-1"]).topology
    at = {name: grid.buses.id[split.to_bus[grid.branches.index[name]]] for name in ("1-2-1", "1-2-2")}
    assert at == {"1-2-1": "2", "1-2-2": "2.3"}
    assert grid.buses.id[split.from_bus[grid.branches.index["2-3-1"]]] == "2.3"
    assert row_of(grid, "switches", "S7-4-3-1")["kind"] == "disconnector"
    assert row_of(grid, "buses", "2.4")["substation"] == "SOUTH YARD"


def test_every_bad_record_is_named_by_line(read):
    with pytest.raises(InputError) as caught:
        read(cases.raw(load="9,'1'\n3,'1',1,1,1,3O\n5,'1'\n5,'1'"))
    assert [(problem.place, problem.rule) for problem in caught.value.problems] == [
        ("line 11", "I names bus 9, which is not in the bus data"),
        ("line 12", "PL must be a finite number, not '3O'"),
        ("line 14", "L5-1 is already given in line 13"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: text.index("0 / END OF BRANCH")], "the file ends in the branch data"),
        (lambda text: "1" + text[1:], "holds changes to another case"),
        (lambda text: text.replace(" 33,", " 36,", 1), "version 36"),
        (lambda text: text.replace("'TOWN'", "'TOWN"), "line 6: a quote is not closed"),
        (lambda text: text.replace("'TOWN'", "x" * 20_000), "line 6: the line is longer"),
    ],
)
def test_files_that_would_be_misread_are_refused(read, change, message):
    with pytest.raises(InputError, match=message):
        read(change(cases.raw()))


def test_arabic_names_need_their_code_page(tmp_path):
    (tmp_path / "case.raw").write_bytes(cases.raw().replace("NORTH", "دمشق").replace("\n", "\r\n").encode("cp1256"))
    assert read_grid(tmp_path / "case.raw").buses.name[0] == ""
    assert read_grid(tmp_path / "case.raw", encoding="cp1256").buses.name[0] == "دمشق"


def test_sequence_data_reaches_machines_lines_and_transformers(read):
    grid = read(cases.raw(), seq=cases.SEQ)
    machine, transformer = row_of(grid, "generators", "G1-1"), row_of(grid, "branches", "2-3-1")
    assert noted(grid, "assumed", "case.seq")
    assert (machine["x1_pu"], machine["x0_pu"]) == (0.15, 0.05)
    assert machine["r0_pu"] == pytest.approx(0.002 + 3 * 24.2 / (220**2 / 200))
    assert grid.branches.x0_pu[:2].tolist() == [0.26, 0.28]
    assert grid.couplings.xm_pu.tolist() == [0.1]  # the second line is named from its other end
    assert [transformer[c] for c in ("winding_from", "winding_to", "x0_pu", "neutral_r_to_ohm")] == [
        "D",
        "YN",
        0.22,
        12,
    ]
    assert grid.branches.winding_from[-3:].tolist() == ["YN", "YN", "D"]
    assert grid.branches.neutral_x_from_ohm[-3] == pytest.approx(4.84)


def test_the_sequence_layout_of_version_32(read):
    seq = "0\n1,'1',0,0.15\n0\n1,'1',0,0.17\n0\n1,'1',0,9999\n0\n0\n0\n"
    seq += "1,2,'1',0.03,0.26\n0\n0\n2,3,0,'1',2,0,0.01,0,0.2\n0\n"
    grid = read(cases.raw(32), seq=seq)
    assert (grid.generators.x1_pu[0], grid.generators.earthed[0], grid.branches.x0_pu[0]) == (0.15, False, 0.26)
    assert row_of(grid, "branches", "2-3-1")["neutral_x_from_ohm"] == pytest.approx(4.84)
    assert noted(grid, "assumed", "negative-sequence", "G1-1")


def test_a_connection_code_without_a_circuit_stays_unknown(read):
    grid = read(cases.raw(), seq=cases.SEQ.replace("1,3,3,", "1,3,18,"))
    assert noted(grid, "warning", "code 18", "2-3-1") and row_of(grid, "branches", "2-3-1")["winding_to"] == ""


def test_the_sequence_file_of_another_case_is_refused(read):
    with pytest.raises(InputError, match=r"case.seq, line 5: the grid has no branch 1-5-1"):
        read(cases.raw(), seq=cases.SEQ.replace("1,2,'1',0.03", "1,5,'1',0.03"))


def test_the_steps_dialect_is_recognised():
    grid = read_grid(public_file("psse/v33_ieee9.raw"))
    assert grid.generators.x1_pu.tolist() == grid.generators.x0_pu.tolist() == [0.099, 0.1709, 0.137]
    assert (grid.branches.winding_from + grid.branches.winding_to)[6:].tolist() == ["YND", "DYN", "YNYN"]
    assert grid.couplings.xm_pu.tolist() == [0.05, 0.008]


def test_contingencies_are_listed_whole_or_not_at_all(read):
    grid = read(cases.raw(), con=cases.CON)
    table = grid.contingencies
    assert list(zip(table.contingency, table.element, table.kind, strict=True)) == [
        ("Both circuits", "1-2-1", "breaker"),
        ("Both circuits", "1-2-2", "breaker"),
        ("T3", "4-5-6-1", "breaker"),
        ("TERTIARY", "4-5-6-1:3", "breaker"),
        ("TERTIARY", "L3-1", "load"),
        ("BAR", "2", "bus"),
    ]
    assert noted(grid, "warning", "STALE (line 18)") and noted(grid, "warning", "MOVE (line 21)")
    assert noted(grid, "ignored", "subsystem", "line 25")


def test_a_bus_contingency_takes_all_its_nodes(read):
    table = read(cases.raw(35, substation=cases.SUBSTATION), con=cases.CON).contingencies
    assert set(table.element[table.contingency == "BAR"]) == {"2", "2.1", "2.3", "2.4", "2.5"}


def test_a_contingency_without_its_end_is_refused(read):
    with pytest.raises(InputError, match="line 5: the contingency before this one has no END"):
        read(cases.raw(), con=cases.CON.replace("END\n", "", 1))


@pytest.mark.parametrize("text", ["", cases.CON[: cases.CON.index("CONTINGENCY BAR")]], ids=["empty", "cut"])
def test_a_contingency_file_that_stops_early_says_so(read, text):
    assert noted(read(cases.raw(), con=text), "warning", "case.con has no last END")


def test_companions_may_be_named_and_count_once(cli):
    raw, con = public_file("psse/v33_go14.raw"), public_file("psse/v33_go14.con")
    assert (
        len(read_grid(raw, [con]).contingencies)
        == len(read_grid(public_file("psse/v33_ieee14.raw"), [con]).contingencies)
        == 9
    )
    assert cli("check", raw, "--tables", con, "--json").json["buses"] == 14


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "text"), [("raw", cases.crowded()), ("seq", cases.SEQ), ("con", cases.CON)], ids=len
)
def test_mutants_load_or_are_refused(tmp_path, suffix, text):
    (tmp_path / "case.raw").write_text(cases.raw())
    assert 0 < read_mutants(tmp_path / f"case.{suffix}", text, 120, tmp_path / "case.raw") < 120
