from datetime import datetime

import pytest
from openpyxl import Workbook

from tests.support.tables import refusal
from zonewatch.inputs import sheets
from zonewatch.inputs.fields import Field
from zonewatch.inputs.tables import find_sheets, read_table

FIELDS = [
    Field("id", required=True),
    Field("p_mw", "number", minimum=-5000),
    Field("closed", "flag", default=True),
    Field("kind", choices=("line", "dc_terminal"), aliases=("type",)),
    Field("share_pct", "number"),
    Field("count", "integer"),
]


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", FIELDS, **keywords)

    return read


@pytest.fixture
def read_book(tmp_path):
    def read(rows, change=lambda sheet: None):
        book = Workbook()
        book.active.append(["Read me first"])
        sheet = book.create_sheet("Data")
        for row in rows:
            sheet.append(row)
        change(sheet)
        book.save(tmp_path / "t.xlsx")
        return read_table(tmp_path / "t.xlsx", FIELDS)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "id,p_mw,closed\nZü a,1234.5,no\nb,-0.25,\n",
        "id;p_mw;closed\r\nZü a;1234,5;FALSE\r\nb;-0,25;\r\n",
        "sep=;\nid;p_mw;closed\nZü a;1.234,5;0\nb;−0,25;1\n",
        'id,p_mw,closed\n"Zü a" ,"1,234.5",open\nb,-.25,Closed',
        "id\tp_mw\tclosed\nZu\u0308\xa0a\t1 234,5\tN\nb\t-2,5E-1\n",
        "Loads, as of March; by id\n\n,,,\n, ID , P (MW) ,Closed\n,\u200fZü a , ١٢٣٤٫٥ ,لا\n,,,\n,b,-0.25,yes\n",
        "closed|remark|p_mw|id\nno|x|1234.5|Zü a\n# out of use|y|3|c\nclosed|remark|p_mw|id\n|z|-0.25|b\n",
        "id,p_mw,closed\nZü a,1234.5,no,\nb,-0.25,,\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text):
    rows = read(text)
    assert (rows["id"], rows["p_mw"], rows["closed"]) == (["Zü a", "b"], [1234.5, -0.25], [False, True])


@pytest.mark.parametrize(
    ("delimiter", "cells", "first"),
    [
        (",", ["1.045", "2"], 1.045),
        (";", ["1,045", "2"], 1.045),
        (";", ["1.045", "0.5"], 1.045),
        ("\t", ["1,045", "0,5"], 1.045),
        (";", ["1.045", "2.000,5"], 1045),
        ("\t", ["1,045", "2,000,000"], 1045),
        (";", ["1.045", "0,5"], None),
        (";", ["1.045", "2"], None),
        ("\t", ["1,045", "0.5"], None),
        ("\t", ["1,045", "2"], None),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_table_or_refused(read, delimiter, cells, first):
    text = f"id{delimiter}p_mw\n" + "".join(f"r{row}{delimiter}{cell}\n" for row, cell in enumerate(cells))
    if first is None:
        assert f"row 2, column p_mw: '{cells[0]}' may mean 1.045 or 1045" in refusal(read, text)
    else:
        assert read(text)["p_mw"][0] == first


def test_all_problems_come_at_once_with_their_places(read):
    text = "title\nid,p_mw,closed,type,count\n,1_0,maybe,cable,1.5\n\nb,-6000,,DC Terminal,\nc,nan\nd,inf\ne,1e999\n"
    places = [line.split("t.csv, ")[1].split(":")[0] for line in refusal(read, text).splitlines()]
    assert sorted(places) == sorted(
        [f"row 3, column {name}" for name in ("id", "p_mw", "closed", "kind", "count")]
        + [f"row {row}, column p_mw" for row in (5, 6, 7, 8)]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the table is empty"),
        ("a,1\nb,2\n", "no row names any known column"),
        ("p_mw\n1\n", "the column id is missing"),
        ("id,p_mw,P MW\na,1,2\n", "two columns are p_mw"),
        ("id,closd\na,no\n", "Did you mean 'closed'?"),
        ("id,p_mw\na,0,5\n", "row 2: a cell stands under no heading"),
        ("id,p_mw,count\na,0,5,\nb,1,\n", "row 2: a cell stands under no heading"),
        ('id,p_mw\na,1\n"b,2\nc,3\n', "row 3: this row is not CSV"),
        ("id,p_mw\na,5%\n", "'5%' is not a number"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, words):
    assert words in refusal(read, text)


def test_unknown_columns_are_listed(read):
    text = "id,Owner,# closd\na,3,4\n"
    assert read(text).ignored == ["Owner", "# closd"]


def test_repeated_keys_name_both_rows(read):
    (problem,) = read("id\na\nb\na\n").repeats("id")
    assert "row 4, column id: 'a' is in row 2 too" in str(problem)


def test_limits_on_size_and_on_problems(read, monkeypatch):
    assert refusal(read, "id,p_mw\n" + "a,x\n" * 500).endswith("400 more cells are wrong")
    monkeypatch.setattr(sheets, "MAX_ROWS", 10)
    assert "may have 10 rows" in refusal(read, "id\n" + "a\n" * 11)


def test_a_workbook_gives_what_its_user_sees(read_book):
    def change(sheet):
        sheet["D3"].number_format = "0.0%"
        sheet.merge_cells("B3:B4")

    rows = read_book([["Title"], ["id", "p_mw", "closed", "share_pct"], [12.0, 1.045, False, 0.07], ["b"]], change)
    assert (rows["id"], rows["p_mw"], rows["share_pct"]) == (["12", "b"], [1.045, 1.045], [7.0, None])
    assert rows["closed"] == [False, True]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([datetime(2001, 1, 2), 1], "column id: the spreadsheet made a date of it"),
        (["a", datetime(2024, 5, 1)], "column p_mw: 2024-05-01 00:00:00 is not a number"),
        (["a", "=1+1"], "column p_mw: its formula has no saved value"),
        (["a", "#REF!"], "column p_mw: it holds the spreadsheet's error #REF!"),
    ],
)
def test_cells_that_a_spreadsheet_spoilt_are_refused(read_book, row, words):
    assert f"sheet Data, row 2, {words}" in refusal(read_book, [["id", "p_mw"], row])


def test_tables_are_found_by_file_or_sheet_name(tmp_path):
    for name in ("Load Points.CSV", "~$ties.xlsx", "readme.txt"):
        (tmp_path / name).write_text("id\n")
    Workbook().save(tmp_path / "ties.xlsx")
    assert set(find_sheets(tmp_path)) == {"load_points", "ties"}
    (tmp_path / "ties.csv").write_text("id\n")
    assert "the table ties is in" in refusal(find_sheets, tmp_path)


def test_other_workbooks_are_refused_by_name(tmp_path):
    for name, words in (("t.xls", "Save it as xlsx or CSV"), ("t.xlsx", "not a readable xlsx workbook")):
        (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0")
        assert words in refusal(read_table, tmp_path / name, FIELDS)
