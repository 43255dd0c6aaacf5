"""The example town and variations on it.

      LA1      LA2      LA3
 +-B------A1-------A2-------A3      customers: A1 500, A2 300, A3 200
SS                          : TIE (open at A3)
 +-B------B1-------B2-------B3      customers: B1 600, B2 300, B3 100
      LB1      LB2      LB3
"""

from dataclasses import replace
from functools import cache

from tests.reliability.networks import EXAMPLES
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot

TOWN = EXAMPLES / "town"


@cache
def town():
    return Snapshot.normal(read_grid(TOWN))


def changed(table, name, snapshot=None, **values):
    """The town with some cells of one row changed."""
    grid = (snapshot or town()).grid
    rows = getattr(grid, table)
    columns = {column: getattr(rows, column).copy() for column in values}
    for column, value in values.items():
        columns[column][rows.index[name]] = value
    return Snapshot.normal(replace(grid, **{table: rows.with_columns(**columns)}))


def added(snapshot, table, *new):
    rows = getattr(snapshot.grid, table)
    arrays = rows.arrays()
    old = [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    return replace(snapshot.grid, **{table: type(rows).from_rows([*old, *new])})


def behind_two_transformers(**data):
    """The town with its infeed moved to a new bus, from which two transformers in parallel feed SS."""
    start = Snapshot.normal(added(town(), "buses", {"id": "HV", "base_kv": 110}))
    high, low = (start.grid.buses.index[name] for name in ("HV", "SS"))
    both = [{"id": name, "from_bus": high, "to_bus": low, "x_pu": 0.3, "kind": "transformer"} | data for name in "TU"]
    return changed("generators", "GRID", Snapshot.normal(added(start, "branches", *both)), bus=high)
