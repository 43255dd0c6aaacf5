import pytest
from openpyxl import Workbook

from tests.support.tables import refusal, write_tables
from zonewatch.inputs.fields import Field
from zonewatch.inputs.tables import read_table

NUMBERS = (
    "length_km p_mw x_ohm_per_km b_us x_pu uk_pct shift_deg failures_per_yr failures_per_km_yr cost_per_mwh "
    "cost_per_mw2h t_s tap dial"
)
FIELDS = [Field("id", required=True), Field("closed", "flag"), *(Field(name, "number") for name in NUMBERS.split())]


@pytest.fixture
def read(tmp_path):
    return lambda text: read_table(write_tables(tmp_path, t=text) / "t.csv", FIELDS)


@pytest.mark.parametrize(
    ("column", "unit"),
    [
        ("length_km", "km"),
        ("p_mw", "[MW]"),
        ("p_mw", "mw"),
        ("x_ohm_per_km", "Ω/km"),
        ("x_ohm_per_km", "(Ohms per km)"),
        ("b_us", "µS"),
        ("x_pu", "p.u."),
        ("uk_pct", "%"),
        ("shift_deg", "°"),
        ("failures_per_yr", "f/yr"),
        ("failures_per_km_yr", "/km/year"),
        ("cost_per_mwh", "€/MWh"),
        ("cost_per_mw2h", "$/MW²h"),
        ("t_s", "sec"),
        ("tap", "pu"),
    ],
)
def test_the_columns_unit_is_read_under_the_header_and_in_a_cell(read, column, unit):
    rows = read(f"id,{column} / ,{unit} / a,130.99 {unit} / b,-1e2{unit} / c,7")
    assert (rows[column], rows.row_numbers) == ([130.99, -100, 7], [3, 4, 5])


@pytest.mark.parametrize(
    ("column", "unit"),
    [
        ("length_km", "m"),
        ("length_km", "furlongs"),
        ("p_mw", "kW"),
        ("p_mw", "mW"),
        ("p_mw", "MWh"),
        ("x_ohm_per_km", "Ω"),
        ("x_ohm_per_km", "mΩ/km"),
        ("x_pu", "%"),
        ("x_pu", "‰"),
        ("uk_pct", "pu"),
        ("shift_deg", "rad"),
        ("shift_deg", "°C"),
        ("cost_per_mwh", "ct/MWh"),
        ("cost_per_mwh", "$"),
        ("t_s", "ms"),
        ("tap", "%"),
        ("dial", "s"),
    ],
)
def test_another_unit_is_refused(read, column, unit):
    assert f"row 2, column {column}: the row of units says {unit!r}" in refusal(read, f"id,{column} / ,{unit} / a,1")
    assert f"row 2, column {column}: '1 {unit}' is not a number" in refusal(read, f"id,{column} / a,1 {unit}")


def test_the_row_may_complete_a_heading_and_label_the_rest(read):
    rows = read("id,Length,X,closed,dial,Owner / Unit,km,Ω/km,yes/no,-,who / a,2,0.4,no,3,us")
    assert [rows[name] for name in ("id", "length_km", "x_ohm_per_km", "closed")] == [["a"], [2], [0.4], [False]]
    assert "Did you mean 'length_km'? Mind the unit" in refusal(read, "id,Length / ,mi / a,2")


def test_a_row_of_dashes_states_no_unit(read):
    assert read("id,dial / ,- / a,3")["dial"] == [3]


def test_numbers_with_units_settle_the_decimal_mark(read):
    assert read("id\tlength_km / a\t1,234 km / b\t2,5 km")["length_km"] == [1.234, 2.5]
    assert "may mean 1.234 or 1234" in refusal(read, "id\tlength_km / a\t1,234 km")


@pytest.mark.parametrize("rows", ["a,km,", ",km,5", "a,1, / ,km,"])
def test_data_is_never_passed_over_as_units(read, rows):
    assert "'km' is not a number" in refusal(read, f"id,length_km,p_mw / {rows}")


def test_a_workbook_with_a_heading_merged_over_the_row(tmp_path):
    book = Workbook()
    for row in (["id", "P"], [None, "MW"], ["a", 5], ["b", "6 MW"]):
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", FIELDS)["p_mw"] == [5, 6]
