"""The cells of CSV files and workbooks, before they are given a meaning."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from zonewatch.caching import cached_property
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import MAX_BYTES, WITH_GAPS, read_bytes, read_text

TEXT_SUFFIXES = (".csv", ".tsv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_WORKBOOK_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2000
MAX_CELLS = 30_000_000
HEADER_WITHIN_ROWS = 100

_DELIMITERS = ",;\t|"
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA_GUARD = re.compile(r"'+[=+\-@]")
# Blanks, and the unseen marks of direction and byte order that come with pasted text.
_UNSEEN = " \t\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u061c\ufeff\u202a\u202b\u202c"

Row = tuple[int, list[Any]]
"""The row's number as a spreadsheet or an editor shows it, and its cells. An empty cell is ""."""


@dataclass(frozen=True)
class BadCell:
    """A workbook's cell that holds no value, though it is not empty."""

    rule: str


def tidy(text: str) -> str:
    """Text without the differences that the eye cannot see: outer blanks, no-break spaces, accents stored apart."""
    text = text.strip(_UNSEEN)
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\xa0", " "))


def normal_name(name: str) -> str:
    """A heading or a table's name without its letter case and punctuation: "P (MW)" is p_mw."""
    return re.sub(r"[\W_]+", "_", tidy(name).casefold()).strip("_")


class Sheet(ABC):
    """One table of a file. It is read when its rows are asked for."""

    file: str
    tab = ""

    @abstractmethod
    def rows(self, header_score: Callable[[list[Any]], int]) -> tuple[list[Row], str]:
        """The rows that are not empty, and the delimiter: the one that gives some row the best score as a header."""

    def with_gaps(self) -> Sheet:
        """The same table, read without knowing its code page."""
        return self

    def problem(self, rule: str, place: str = "", remedy: str = "") -> Problem:
        return Problem(rule, self.file, ", ".join(filter(None, (self.tab and f"sheet {self.tab}", place))), remedy)

    def _filled(self, rows: Iterable[Row]) -> Iterator[Row]:
        count = widest = 0
        for number, row in rows:
            while self.tab and row and row[-1] == "":  # A workbook also holds cells that are only formatted.
                row.pop()
            count, widest = count + bool(row), max(widest, len(row))
            if number > MAX_ROWS or widest > MAX_COLUMNS or count * widest > MAX_CELLS:
                rule = f"a table may have {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
                raise InputError(self.problem(rule, f"row {number}"))
            if row.count("") < len(row):
                yield number, row


class TextSheet(Sheet):
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.file, self._path, self._encoding = str(path), path, encoding

    def with_gaps(self) -> Sheet:
        return TextSheet(self._path, WITH_GAPS)

    @cached_property
    def _text(self) -> str:
        if (suffix := self._path.suffix.lower()) in OTHER_WORKBOOK_SUFFIXES:
            raise InputError(self.problem(f"{suffix} workbooks are not read", remedy="Save it as xlsx or CSV."))
        text = read_text(self._path, self._encoding)
        if text.count("\n") > MAX_ROWS:
            raise InputError(self.problem(f"a table may have {MAX_ROWS:,} rows"))
        return text

    def rows(self, header_score: Callable[[list[Any]], int]) -> tuple[list[Row], str]:
        start = self._text[:200_000].split("\n", 10 * HEADER_WITHIN_ROWS)[: 10 * HEADER_WITHIN_ROWS]
        lines = list(islice(filter(None, start), HEADER_WITHIN_ROWS))

        def score(delimiter: str) -> int:
            return max((header_score(line.replace('"', "").split(delimiter)) for line in lines), default=0)

        delimiter = max(_DELIMITERS, key=score)
        return list(self._filled(self._split(delimiter))), delimiter

    def _split(self, delimiter: str) -> Iterator[Row]:
        # Blanks after a closing quote go first, so that the strict reader refuses only quotes that really are open.
        blanks = rf'(?<=[^"{delimiter}\n]") +(?=[{delimiter}\n]|$)'
        text = re.sub(blanks, "", self._text) if '" ' in self._text else None
        reader = csv.reader(io.StringIO(text or self._text), delimiter=delimiter, skipinitialspace=True, strict=True)
        clean: Callable[[str], str] = str.strip if self._text.isascii() else tidy
        guarded, number = "'" in self._text, 1
        try:
            for row in reader:
                cells = list(map(clean, row))
                yield number, [cell[1:] if _FORMULA_GUARD.match(cell) else cell for cell in cells] if guarded else cells
                number = reader.line_num + 1
        except csv.Error as error:
            remedy = "Close the quotation mark, and double any that stands inside a quoted cell."
            raise InputError(self.problem(f"this row is not CSV ({error})", f"row {number}", remedy)) from None


class _Workbook:
    """Formulas are read as the values that the spreadsheet last saved for them."""

    def __init__(self, path: Path) -> None:
        self.file, self._data = str(path), read_bytes(path)
        self.written = self._load(data_only=False)

    @cached_property
    def calculated(self) -> Any:
        return self._load(data_only=True)

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        try:
            with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) <= MAX_BYTES:
                    with warnings.catch_warnings(action="ignore"):
                        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only)
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
            raise self.damaged(error) from None
        raise InputError(Problem(f"unpacked, it is larger than the limit of {MAX_BYTES // 2**20} MB", self.file))

    def damaged(self, error: Exception) -> InputError:
        rule = f"this is not a readable xlsx workbook ({str(error)[:100]})"
        return InputError(Problem(rule, self.file, remedy="Save it again as xlsx, without a password, or as CSV."))


class WorkbookSheet(Sheet):
    def __init__(self, book: _Workbook, tab: str) -> None:
        self.file, self.tab, self._book = book.file, tab, book

    def rows(self, header_score: Callable[[list[Any]], int]) -> tuple[list[Row], str]:
        return self._rows, ""

    @cached_property
    def _rows(self) -> list[Row]:
        try:
            with warnings.catch_warnings(action="ignore"):
                try:
                    rows = list(self._filled(self._without_formulas()))
                except _FormulaError:
                    rows = list(self._filled(self._with_formulas()))
            self._fill_merged(dict(rows))
            return rows
        except InputError:
            raise
        except Exception as error:
            raise self._book.damaged(error) from None

    def _fill_merged(self, rows: dict[int, list[Any]]) -> None:
        """A cell that is merged down over several rows holds for each of them."""
        from openpyxl.utils import range_boundaries

        # In its fast mode openpyxl does not report merged cells.
        with self._book.written[self.tab]._get_source() as source:
            merged = _MERGED.findall(source.read())
        left_to_fill = MAX_ROWS
        for bounds in merged:
            column, top, _, bottom = (bound or 0 for bound in range_boundaries(bounds.decode()))
            if (left_to_fill := left_to_fill - max(bottom - top, 0)) < 0:
                raise InputError(self.problem(f"a table may have {MAX_ROWS:,} merged cells"))
            for value in rows.get(top, [])[column - 1 : column]:
                for row in filter(None, map(rows.get, range(top + 1, bottom + 1))):
                    row += [""] * (column - len(row))
                    row[column - 1] = value

    def _cells(self, book: Any) -> Any:
        sheet = book[self.tab]
        sheet.reset_dimensions()
        return sheet.iter_rows()

    def _without_formulas(self) -> Iterator[Row]:
        for number, row in enumerate(self._cells(self._book.written), 1):
            if any(cell.data_type == "f" for cell in row):
                raise _FormulaError
            yield number, [_cell_value(cell) for cell in row]

    def _with_formulas(self) -> Iterator[Row]:
        never = BadCell("its formula has no saved value. Open the workbook in a spreadsheet and save it")
        both = zip(self._cells(self._book.written), self._cells(self._book.calculated), strict=True)
        for number, (written, calculated) in enumerate(both, 1):
            cells = [
                never
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
                else _cell_value(cell)
                for formula, cell in zip(written, calculated, strict=True)
            ]
            yield number, cells


class _FormulaError(Exception):
    pass


def _cell_value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return BadCell(f"it holds the spreadsheet's error {value}")
    if isinstance(value, str):
        return tidy(value)
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.14e}%"
    return value


def file_sheets(path: Path, encoding: str | None = None) -> list[tuple[str, Sheet]]:
    """The tables of one file with their names: a workbook's sheets, or a text file under its own stem."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return [(normal_name(path.stem), TextSheet(path, encoding))]
    book = _Workbook(path)
    return [(normal_name(tab.title), WorkbookSheet(book, tab.title)) for tab in book.written.worksheets]


def table_files(folder: Path) -> list[Path]:
    """The CSV files and workbooks in a folder, without hidden files and the locks that spreadsheets leave."""
    suffixes = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, *OTHER_WORKBOOK_SUFFIXES)
    files = sorted(file for file in folder.iterdir() if not file.name.startswith((".", "~")))
    return [file for file in files if file.suffix.lower() in suffixes or _is_tabbed_text(file)]


def _is_tabbed_text(file: Path) -> bool:
    """Excel saves "Unicode Text" and "Text (Tab delimited)" as .txt."""
    if file.suffix.lower() != ".txt" or not file.is_file():
        return False
    with file.open("rb") as stream:
        return b"\t" in stream.read(4096)
