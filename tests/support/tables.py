"""Small helpers for the tests of readers and writers."""

import numpy as np
import pytest

from zonewatch.grid.model import TABLES
from zonewatch.inputs.errors import InputError


def write_tables(folder, **tables):
    """A folder with one CSV file for each keyword. In the text, " / " ends a row."""
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return folder


def refusal(read, *arguments, **keywords):
    """The problems with which a reader refuses, one to a line."""
    with pytest.raises(InputError) as raised:
        read(*arguments, **keywords)
    return str(raised.value)


def assert_same_grid(got, expected):
    assert (got.base_mva, got.frequency_hz) == (expected.base_mva, expected.frequency_hz)
    for name in TABLES:
        for column, values in getattr(expected, name).arrays().items():
            np.testing.assert_array_equal(getattr(getattr(got, name), column), values, f"{name}.{column}")
