"""JSON as all our output has it: no NaN, and complex values as [re, im]."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The same data in Python's own types, with None for what is not finite."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [value.real, value.imag] if math.isfinite(abs(value)) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return value


def to_json(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError):  # Most values are plain already, and looking first takes ten times as long.
        return json.dumps(plain(value), allow_nan=False, separators=(",", ":"))


def records(**columns: Any) -> list[dict[str, Any]]:
    """Columns of equal length as one dict per row. The values of an array become Python's own."""
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
