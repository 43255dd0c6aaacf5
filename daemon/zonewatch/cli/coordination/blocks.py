"""Paragraphs and tables that can be shown on a terminal or written as HTML. Users' text stays text in both."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from zonewatch.cli.common.output import print_table, say
from zonewatch.inputs.jsontext import plain
from zonewatch.inputs.printable import printable

_UNBROKEN = 32
"""A cell of no more characters stays on one line, so that an id is not broken at its hyphens."""


@dataclass(frozen=True)
class Paragraph:
    text: str = ""
    style: str = ""
    """As `say` takes it."""

    def show(self) -> None:
        say(self.text, self.style)

    def html(self) -> str:
        return f'<p class="{self.style}">{escaped(self.text)}</p>' if self.text else ""


@dataclass(frozen=True)
class Listing:
    """A table. A heading may end in a format for its numbers, as for `print_table`."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def show(self) -> None:
        say()
        print_table(self.headings, self.rows, self.title)

    def html(self) -> str:
        names, formats = zip(*(heading.partition(":")[::2] for heading in self.headings), strict=True)
        rows = plain(self.rows)
        sides = [
            ' class="number"' * any(type(row[column]) in (int, float) for row in rows) for column in range(len(names))
        ]

        def line(tag: str, values: Iterable[Any]) -> str:
            cells = zip(values, formats, sides, strict=True)
            return f"<tr>{''.join(f'<{tag}{side}>{_cell(value, form)}</{tag}>' for value, form, side in cells)}</tr>"

        caption = f"<caption>{escaped(self.title)}</caption>" if self.title else ""
        body = "\n".join(line("td", row) for row in rows)
        return f"<table>{caption}<thead>{line('th', names)}</thead><tbody>\n{body}\n</tbody></table>"


Block = Paragraph | Listing


def escaped(text: str) -> str:
    return html.escape(printable(text))


def inline_image(png: bytes, description: str) -> str:
    return f'<img alt="{escaped(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _cell(value: Any, form: str) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return format(value, form or ".2f")
    text = str(value)
    return f'<span class="{"short" if len(text) <= _UNBROKEN else "long"}">{escaped(text)}</span>'
