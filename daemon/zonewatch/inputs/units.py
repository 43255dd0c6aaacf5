"""Units as people write them in tables: after a number, or in a row under the header. None is ever converted."""

import re
import unicodedata
from functools import lru_cache

from zonewatch.inputs.sheets import normal_name

_SYMBOLS = {
    "ohm_per_km": "Ω/km",
    "nf_per_km": "nF/km",
    "per_km_yr": "1/km/yr",
    "per_yr": "1/yr",
    "per_mw2h": "1/MW²h",
    "per_mwh": "1/MWh",
    "per_kwh": "1/kWh",
    "per_kw": "1/kW",
    "per_h": "1/h",
    "mw": "MW",
    "mvar": "Mvar",
    "mva": "MVA",
    "kv": "kV",
    "ka": "kA",
    "v": "V",
    "a": "A",
    "ohm": "Ω",
    "us": "µS",
    "hz": "Hz",
    "pct": "%",
    **{name: name for name in ("pu", "km", "deg", "s", "h")},
}
"""By the ending of a column's name. An ending stands before any shorter one that it ends with."""
_RATIO = re.compile(r"tap|k[0rn]|z0_z1|power_factor|\w+_ratio|\w+_over_\w+")
_SIGNS = str.maketrans({"%": " pct ", "ω": " ohm ", "μ": "u", "°": " deg ", "/": " per ", ".": "", "^": ""})
_SPELLINGS = {
    "ohms": "ohm",
    **dict.fromkeys(("amp", "amps", "ampere", "amperes"), "a"),
    **dict.fromkeys(("volt", "volts"), "v"),
    **dict.fromkeys(("degree", "degrees"), "deg"),
    "percent": "pct",
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("year", "y"), "yr"),
}
_OTHER_FORMS = {"per_unit": "pu", "per_a": "per_yr", "per_km_per_yr": "per_km_yr", "per_km_a": "per_km_yr"}
_COUNTED = re.compile(r"^(1|f|failures|usd|eur|gbp)_(?=per_)")
"""What stands over the bar of a rate or a price. Prices are in any one currency."""
_MILLI = re.compile(r"\bm[WV]")
_NO_UNIT = ("", "unit", "units", "einheit", "unité", "id", "text", "name", "yes/no", "y/n", "0/1", "none", "n/a")
_AROUND = " ()[]:-–—"
_NUMBER_AND_UNIT = re.compile(r"([-+−–]?[\d .,'’٫٬\u202f\u2009]*\d[.,]?(?:[eE][-+]?\d+)?+)\s*([^\d\s.,+-].*)")
_STARTS_AS_NUMBER = re.compile(r"(?!1 ?/ ?\D)[-+−–]?[.,]?\d")
_MAX_CHARACTERS = 60


@lru_cache(maxsize=2**10)
def column_unit(*names: str) -> str:
    """The unit with which one of a column's names ends, as "km" for length_km; "pu" for a ratio; or else ""."""
    for name in names:
        if unit := next((ending for ending in _SYMBOLS if name.endswith(f"_{ending}")), ""):
            return unit
    return "pu" if _RATIO.fullmatch(names[0]) else ""


def symbol(unit: str) -> str:
    """A column's unit as people write it."""
    return _SYMBOLS[unit]


@lru_cache(maxsize=2**10)
def written_unit(text: str) -> str:
    """A unit as it would end a column's name: "[Ω/km]" is ohm_per_km."""
    if _MILLI.search(text):
        return f"milli_{text}"
    words = normal_name(unicodedata.normalize("NFKC", text).casefold().translate(_SIGNS)).split("_")
    unit = _COUNTED.sub("", "_".join(_SPELLINGS.get(word, word) for word in words))
    return _OTHER_FORMS.get(unit, unit)


def split_unit(cell: str) -> tuple[str, str]:
    """The number and what follows it: ("130.99", "km"). A cell of any other form is returned whole, with ""."""
    if cell[-1:].isdigit() or len(cell) > _MAX_CHARACTERS:
        return cell, ""
    parts = _NUMBER_AND_UNIT.fullmatch(cell)
    return (parts[1], parts[2]) if parts else (cell, "")


def states_no_unit(cell: object) -> bool:
    """Whether a cell is what a row of units holds under a column that has none: nothing, a dash or a label."""
    return isinstance(cell, str) and cell.casefold().strip(_AROUND) in _NO_UNIT


def may_be_unit(cell: object) -> bool:
    """Whether a cell is text, and does not start as a number does."""
    return isinstance(cell, str) and len(cell) <= _MAX_CHARACTERS and not _STARTS_AS_NUMBER.match(cell)
