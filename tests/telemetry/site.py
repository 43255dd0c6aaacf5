"""A small grid with an intake on virtual time.

G1 - 1 --- a --- 2 --- b/c --- 3 (load)
"""

import json
from dataclasses import replace

from zonewatch.grid.measurements import Points
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads
from zonewatch.telemetry.intake import Intake
from zonewatch.telemetry.options import TelemetryOptions
from zonewatch.telemetry.receipts import PointQuality

T0 = 1_800_000_000.0
GRID = Grid(
    name="north",
    buses=Buses.of(id=["1", "2", "3"], base_kv=230.0, is_reference=[True, False, False]),
    branches=Branches.of(id=["a", "b/c"], from_bus=[0, 1], to_bus=[1, 2], x_pu=0.1),
    generators=Generators.of(id=["G1"], bus=[0], p_mw=50.0),
    loads=Loads.of(id=["L3"], bus=[2], p_mw=50.0),
).with_default_relays()
ALL_CLOSED = dict.fromkeys(GRID.breakers.id, "closed")


class Site:
    """Times are seconds after T0."""

    def __init__(self, grid=GRID, name=None, **options):
        self.grid = replace(grid, name=name) if name else grid
        self.intake = Intake(self.grid, TelemetryOptions(**options), "scada", T0)
        self.now = T0

    def raw(self, topic, payload, at=None, retained=False):
        self.now = self.now if at is None else T0 + at
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        return self.intake.receive(topic, payload, self.now, retained)

    def send(self, path, at=None, ts=None, retained=False, **fields):
        fields |= {} if ts is None else {"ts": T0 + ts}
        return self.raw(f"scada/north/{path}", fields, at, retained)

    def wait(self, until):
        self.now = T0 + until
        return self.intake.tick(self.now)

    @property
    def seen(self):
        return self.intake.observe(self.now)

    def breaker(self, name):
        row, seen = self.grid.breakers.index[name], self.seen
        return "closed" if seen.closed[row] else "open", PointQuality(seen.quality[row])

    def value(self, point):
        value = self.seen.measurements.values[Points(self.grid).index[point]]
        return None if value != value else value

    @property
    def input_alarms(self):
        return [(alarm.kind, alarm.element) for alarm in self.intake.input_alarms(self.now)]


def mapped_site(folder, table, **options):
    (folder / "points.csv").write_text(table)
    return Site(point_map=folder / "points.csv", **options)


def reasons(receipt):
    return [rejection.reason for rejection in receipt.rejections]


def state_of(seen):
    values = [None if value != value else value for value in seen.measurements.values.tolist()]
    return seen.closed.tolist(), seen.quality.tolist(), values, seen.active_group.tolist()
