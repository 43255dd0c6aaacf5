"""Numbers as people in different countries write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

# The typographic minus, the Arabic decimal and thousands separators, and the blanks that group digits.
_SIGNS = str.maketrans({"−": "-", "–": "-", "٫": ".", "٬": " ", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = re.compile(r"[-+]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberStyle:
    """The marks that one table is seen to use. They settle what 1,234 and 1.234 mean, or leave it open."""

    decimal: frozenset[str]
    grouping: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> NumberStyle:
        """Semicolons hint at a decimal comma, where no number shows the mark."""
        decimal, grouping = set(), set()
        for cell in cells:
            cell = cell if cell.isascii() else cell.translate(_SIGNS)
            if _EITHER.fullmatch(cell):
                continue
            if plain := _PLAIN.fullmatch(cell):
                decimal.add(plain[1] or plain[2])
            elif grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped[1])
                decimal.add(grouped[2] or _OTHER.get(grouped[1]))
        return cls(frozenset(decimal - {None} or {"," if delimiter == ";" else "."}), frozenset(grouping))

    def parse(self, cell: str) -> float:
        """Raises ValueError with the rule."""
        text = cell if cell.isascii() else cell.translate(_SIGNS)
        if (either := _EITHER.fullmatch(text)) and self.decimal != {either[1]}:
            if either[1] in self.decimal or either[1] not in self.grouping:
                whole, decimals = text.replace(either[1], ""), text.replace(",", ".")
                raise ValueError(
                    f"{cell!r} may mean {decimals} or {whole}, and the table's other numbers do not settle which. "
                    f"Write {text}0 for the first, or {whole} for the second"
                )
            return float(text.replace(either[1], ""))
        if _PLAIN.fullmatch(text):
            value = float(text.replace(",", "."))
            if math.isinf(value):
                raise ValueError(f"{cell[:40]!r} is too large")
            return value
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if infinite := _INFINITE.fullmatch(text):
            return float(f"{infinite[1]}inf")
        raise ValueError(f"{cell[:40]!r} is not a number. Write the number alone, or leave the cell empty")
