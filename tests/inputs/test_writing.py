import csv
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from zonewatch.inputs.fields import Field
from zonewatch.inputs.tables import read_table
from zonewatch.inputs.writing import write_csv, write_workbook

FIELDS = [Field("row", "integer"), Field("text"), Field("number", "number", infinite=True), Field("flag", "flag")]
HEADINGS = [field.name for field in FIELDS]
TEXTS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=quoted", "'plain", "#REF!", "007", "1-2-1", 'a "b" ,c\nd', "حماة; x"]


def write_table(path, headings, rows):
    if path.suffix == ".xlsx":
        write_workbook(path, {"Sheet1": (headings, rows)})
    else:
        write_csv(path, headings, rows)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_every_value_reads_back_the_same(tmp_path, name):
    numbers = [0.1 + 0.2, -1.234, math.inf, -math.inf, 1e-300, 1e22, None, 0.0, 1.0, 1234.0, 100.125]
    rows = [[row, *values, row % 2 == 0] for row, values in enumerate(zip(TEXTS, numbers, strict=True))]
    write_table(tmp_path / name, HEADINGS, rows)
    assert [list(row.values()) for row in read_table(tmp_path / name, FIELDS)] == rows


@given(st.lists(st.text("ab =+-@'\",;\n|\tح", max_size=6).map(str.strip), max_size=8))
def test_any_text_reads_back_from_csv(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_csv(path, HEADINGS[:2], enumerate(texts))
    assert read_table(path, FIELDS)["text"] == [text or None for text in texts]


def test_text_never_becomes_a_formula(tmp_path):
    rows = [[text] for text in (*TEXTS, " =1", "\t=1", "\r=1")]
    write_table(tmp_path / "t.csv", ["=heading"], rows)
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert not [cell for (cell,) in csv.reader(stream) if cell.lstrip()[0] in "=+-@"]
    write_table(tmp_path / "t.xlsx", ["=heading"], rows)
    assert {cell.data_type for (cell,) in load_workbook(tmp_path / "t.xlsx").active} == {"s"}


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_a_failed_write_names_the_file(tmp_path, name):
    with pytest.raises(OSError) as raised:
        write_table(tmp_path / "absent" / name, ["a"], [])
    assert raised.value.filename == str(tmp_path / "absent" / name)
