"""Write tables for spreadsheets. Text never becomes a formula, and `tables.py` reads every value back the same."""

import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

_FORMULA = re.compile(r"\s*'*[=+\-@]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Cells = Iterable[Sequence[Any]]


def write_csv(path: Path, headings: Sequence[str], rows: Cells) -> None:
    """In UTF-8, with the byte-order mark that Excel needs where the text is more than ASCII."""
    lines = [[_csv_cell(value) for value in row] for row in (headings, *rows)]
    encoding = "utf-8" if all(cell.isascii() for line in lines for cell in line) else "utf-8-sig"
    with _replacing(path) as draft, draft.open("w", encoding=encoding, errors="replace", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(lines)


def write_workbook(path: Path, sheets: Mapping[str, tuple[Sequence[str], Cells]]) -> None:
    """Text cells are formatted as text, so that a spreadsheet does not make a date of an id such as 1-2-1."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        value = _plain(value)
        if isinstance(value, float) and float(f"{value:.16g}") != value:
            exact = WriteOnlyCell(sheet, repr(value))  # openpyxl would round it to 16 digits.
            exact.data_type = "n"
            return exact
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type, text.number_format = "s", "@"
        return text

    with _replacing(path) as draft, draft.open("wb") as stream:
        book = Workbook(write_only=True)
        for name, (headings, rows) in sheets.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "B2"
            for number, heading in enumerate(headings, 1):
                sheet.column_dimensions[get_column_letter(number)].width = max(len(heading) + 3, 14)
            for row in (headings, *rows):
                sheet.append([cell(sheet, value) for value in row])
        book.save(stream)


def _plain(value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, int | float):
        return value
    return value.isoformat() if isinstance(value, datetime) else None if value in (None, "") else str(value)


def _csv_cell(value: Any) -> str:
    cell = _plain(value)
    if isinstance(cell, str):
        cell = cell.replace("\r\n", "\n").replace("\r", "\n")
        return "'" + cell.lstrip() if _FORMULA.match(cell) else cell
    return "" if cell is None else repr(cell).removesuffix(".0")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A draft beside the path, which takes its place only when it is whole."""
    if path.exists() and not path.is_file():
        yield path
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
