import shutil

import pytest

from tests.support.places import DEMO_SITE, matpower_file
from tests.support.tables import refusal, write_tables
from zonewatch.grid.readers import read_grid

WHOLE = {
    "buses": "id,base_kv,is_reference / A,110,yes / B,110,",
    "branches": "id,from,to,r_ohm,x_ohm / L1,A,B,1,10 / L2,A,B,1,10",
    "generators": "id,bus,p_max_mw / G,A,50",
    "loads": "id,bus,p_mw,q_mvar / D,B,10,0",
}
RATIOS = "id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v"
OVERCURRENT = "id,branch,bus,ct_primary_a,ct_secondary_a,curve,amperes,direction / R,L1,A,400,1,iec_si"
ZONES = "1,1,1,1,2,2,2,0.3"
GROUPS = f"relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s / L1@A,{ZONES} / L1@B,{ZONES}"


def blanks(*arguments):
    return [note.text for note in read_grid(*arguments).notes if note.text.startswith("a blank")]


@pytest.mark.parametrize(
    ("tables", "filled", "words"),
    [
        ({"loads": "id,bus,p_mw,q_mvar / D,B,10,0 / E,B,?,0"}, "0", "p_mw is taken as 0 MW (1 of 2 loads: E)"),
        ({"loads": "id,bus,p_mw,q_mvar / D,B,10,?"}, "0", "q_mvar"),
        ({"loads": "id,bus,p_mw,q_mvar,customers / D,B,10,0,5 / E,B,1,0,?"}, "0", "customers"),
        ({"generators": "id,bus,p_mw,p_max_mw / G,A,,50 / H,B,?,50"}, "0", "0 MW (1 of 2 generators: H)"),
        ({"generators": "id,bus,p_max_mw / G,A,?"}, "inf", "p_max_mw"),
        ({"generators": "id,bus,p_max_mw,v_set_pu / G,A,5,1 / H,A,5,?"}, "1", "v_set_pu"),
        ({"branches": "id,from,to,r_ohm,x_ohm / L1,A,B,?,10"}, "0", "no resistance"),
        ({"branches": "id,from,to,r_ohm,x_ohm,b_us / L1,A,B,1,10,9 / L2,A,B,1,10,?"}, "0", "no charging"),
        ({"shunts": "id,bus,b_mvar / S,B,?"}, "0", "b_mvar"),
        ({"relays": f"{RATIOS},ohms / L1@A,400,1,110000,110,?"}, "primary", "ratios are given (1 of 4 relays: L1@A)"),
        ({"relays": "id,resistance / L1@A,phase / L1@B,?", "groups": GROUPS}, "loop", "(1 of 4 relays: L1@B)"),
        ({"overcurrent_relays": f"{OVERCURRENT},?,"}, "primary", "amperes"),
        (
            {
                "overcurrent_relays": f"{OVERCURRENT},primary,?",
                "overcurrent_groups": "relay,group,pickup_a,dial / R,1,9,1",
            },
            "none",
            "not directional",
        ),
        ({"relay_schemes": "id,line,kind,pickup_a / C,L1,differential,?"}, "200", "200 A"),
        ({"relay_schemes": "id,line,kind,wait_s / C,L1,blocking,?"}, "0.03", "0.03 s"),
        ({"grid": "name,base_mva / g,?", "branches": "id,from,to,r_pu,x_pu / L1,A,B,0,0.1"}, "100", "100 MVA"),
        ({"grid": "name,frequency_hz / g,?", "lines": "id,length_km,c_nf_per_km / L1,9,9 / L2,9,9"}, "50", "50 Hz"),
    ],
)
def test_a_blank_is_listed_and_the_same_value_written_out_is_not(tmp_path, tables, filled, words):
    def written(cell):
        return write_tables(tmp_path, **{name: text.replace("?", cell) for name, text in (WHOLE | tables).items()})

    (note,) = blanks(written(""))
    assert words in note
    assert blanks(written(filled)) == []


def test_a_blank_that_the_model_or_another_file_fills_took_no_default(tmp_path):
    over = write_tables(tmp_path / "over", loads="id,p_mw / L5,")
    assert blanks(matpower_file("case9"), [over]) == []
    model = write_tables(tmp_path / "model", **WHOLE | {"loads": "id,bus,p_mw,q_mvar / D,B,,0"})
    assert blanks(model, [write_tables(over, loads="id,p_mw / D,0")]) == []


@pytest.mark.parametrize("table", ["buses", "branches", "generators", "relays"])
@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"], ids=["no code page", "marked as UTF-8"])
def test_a_file_that_cannot_be_decoded_is_one_problem(tmp_path, table, start):
    folder = shutil.copytree(DEMO_SITE, tmp_path / "demo")
    header, rows = (folder / f"{table}.csv").read_bytes().split(b"\n", 1)
    (folder / f"{table}.csv").write_bytes(start + header + b"\n\xe9" + rows)
    (line,) = refusal(read_grid, folder).splitlines()
    assert f"{table}.csv, line 2" in line


def test_lines_without_ids_do_not_fault_every_group(tmp_path):
    tables = WHOLE | {"branches": "from,to,x_ohm / A,B,10", "groups": GROUPS}
    (line,) = refusal(read_grid, write_tables(tmp_path, **tables)).splitlines()
    assert "the column id is missing" in line


def test_a_file_that_cannot_be_decoded_comes_before_other_files_problems(tmp_path):
    write_tables(tmp_path, **WHOLE | {"buses": "id,base_kv / A,x / B,y"})
    (tmp_path / "loads.csv").write_bytes("id,bus\nSüd,B\n".encode("cp1252"))
    first, *others = refusal(read_grid, tmp_path).splitlines()
    assert "its code page is not stated" in first
    assert len(others) == 2
