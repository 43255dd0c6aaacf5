"""The files' groups as rows of the tables relays, groups, relay_zones and relay_schemes."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.grid.model import TABLES, Grid
from zonewatch.grid.relay_zones import RelayZones, corners_of, corners_text
from zonewatch.grid.relays import NORMAL_GROUP, Groups, Relays
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.distance.compensation import k0_to_table
from zonewatch.protection.distance.elements import MEMORY_MHO
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.setting_files.contents import (
    GroupSettings,
    InstrumentRatio,
    ZoneSetting,
    degrees_of,
    refusal,
)
from zonewatch.protection.setting_files.gathering import Gathered, RelayFiles
from zonewatch.protection.setting_files.held import table_ratios
from zonewatch.protection.setting_files.polygons import gap_between, reach_towards
from zonewatch.protection.setting_files.scheme_rows import new_schemes, settle_teleprotection

WRITTEN_TABLES = ("relays", "groups", "relay_zones", "relay_schemes")
TableRow = dict[str, Any]
_ROUNDING = 5e-4
_RATED_A = 1.0
_RATED_V = 110.0
_VT_RANGE = (0.4, 1.6)


@dataclass
class ImportedTables:
    """The rows by table, and those of relay_schemes that the files do not settle."""

    rows: dict[str, list[TableRow]] = field(default_factory=lambda: {name: [] for name in WRITTEN_TABLES})
    schemes_to_add: list[TableRow] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        """Every table is written, so that none is left over from an earlier import."""
        for name, rows in self.rows.items():
            table = TABLES[name]
            used = [key for key in table.columns() if key in table.KEY or any(key in row for row in rows)]
            write_csv(folder / f"{name}.csv", used, [[_rounded(row.get(key)) for key in used] for row in rows])


def imported_tables(stored: StoredGroups, gathered: Gathered) -> ImportedTables:
    """A relay that the tables cannot hold is moved to those that `gathered` has refused."""
    tables = ImportedTables()
    for relay in list(gathered.relays.values()):
        try:
            settle_teleprotection(stored, relay)
            for name, rows in _rows_of(stored.layout, relay).items():
                tables.rows[name] += rows
        except InputError as error:
            gathered.refuse(relay.id, error)
            del gathered.relays[relay.id]
    tables.rows["relay_schemes"], tables.schemes_to_add = new_schemes(stored, list(gathered.relays.values()))
    return tables


def _rows_of(layout: RelayLayout, relay: RelayFiles) -> dict[str, list[TableRow]]:
    grid = layout.grid
    held = grid.groups.group[grid.groups.relay == relay.row].tolist()
    if NORMAL_GROUP not in (*held, *relay.groups):
        rule = f"group {NORMAL_GROUP}, the normal one, is neither in the files nor in the tables"
        raise refusal(rule, next(iter(relay.groups.values())).file, remedy="Import it in the same run.")
    own = _relay_row(layout, relay, has_groups=bool(held))
    factor = 1.0
    if own["ohms"] == "secondary":
        factor = own["ct_primary_a"] / own["ct_secondary_a"] * own["vt_secondary_v"] / own["vt_primary_v"]
    if not held and (relay.row is None or grid.relays.step_ohm[relay.row] == Relays.columns()["step_ohm"].default):
        own["step_ohm"] = max(float(f"{next(iter(relay.groups.values())).step_ohm * factor:.3g}"), 1e-6)
    rows: dict[str, list[TableRow]] = {"relays": [own], "groups": [], "relay_zones": []}
    for number, group in sorted(relay.groups.items()):
        key = {"relay": relay.id, "group": number}
        group = group.scaled(factor)
        group_row = key | _group_cells(layout, relay, group, own["k0_form"])
        zone_rows = [key | cells for cells in _zone_cells(layout, relay, group, own["resistance"])]
        _check(grid, group, group_row, zone_rows)
        rows["groups"].append(group_row)
        rows["relay_zones"] += zone_rows
    return rows


def _relay_row(layout: RelayLayout, relay: RelayFiles, has_groups: bool) -> TableRow:
    """A relay keeps the units that the tables give it, or its other groups would change their meaning."""
    relays, first = layout.grid.relays, next(iter(relay.groups.values()))
    row: TableRow = {"id": relay.id, "ohms": "primary", "resistance": "loop", "k0_form": "k0"}
    ct = vt = None
    if relay.row is not None:
        row |= {name: getattr(relays, name)[relay.row] for name in ("ohms", "resistance", "k0_form")}
        ct, vt = table_ratios(relays, relay.row)
    if main_1 := relays.id[relay.place] if relay.row is None else relays.main_1[relay.row]:
        row["main_1"] = main_1
    if ct is None and first.ct:
        ct = _rated(first.ct, _RATED_A, "CT", "A", relay)
    if vt is None and first.vt:
        vt = _rated(first.vt, _RATED_V, "VT", "V", relay)
        if not _VT_RANGE[0] <= vt.ratio * vt.secondary / (1e3 * layout.kv[relay.place]) <= _VT_RANGE[1]:
            rule = f"its VT is for {vt.ratio * vt.secondary / 1e3:g} kV, and the bus has {layout.kv[relay.place]:g}"
            raise refusal(rule, first.file, remedy="It may be another relay's file.")
    if ct:
        row |= {"ct_primary_a": ct.ratio * ct.secondary, "ct_secondary_a": ct.secondary}
    if vt:
        row |= {"vt_primary_v": vt.ratio * vt.secondary, "vt_secondary_v": vt.secondary}
    if ct and vt and first.ct and first.vt and not has_groups:
        row["ohms"] = "secondary"
    return row


def _rated(given: InstrumentRatio, usual: float, name: str, unit: str, relay: RelayFiles) -> InstrumentRatio:
    if not math.isnan(given.secondary):
        return given
    relay.warnings.append(
        f"the file gives the {name} ratio alone, so the secondary rating is written as {usual:g} {unit}: "
        "that changes no reach, but correct it before an export"
    )
    return replace(given, secondary=usual)


def _group_cells(layout: RelayLayout, relay: RelayFiles, group: GroupSettings, k0_form: str) -> TableRow:
    cells: TableRow = {}
    if (k0 := group.k0) is not None and k0_form == "k0":
        cells |= {"k0": abs(k0), "k0_deg": degrees_of(k0)}
    elif k0 is not None:
        columns = k0_to_table(np.array([k0]), layout.line_ohm[[relay.place]], np.array([k0_form], dtype=object))
        cells |= {name: float(values[0]) for name, values in columns.items() if not np.isnan(values[0])}
    for blinder in group.blinders:
        way = "reverse_load" if blinder.reverse else "load"
        cells |= {f"{way}_ohm": blinder.ohm, f"{way}_lag_deg": blinder.lag_deg, f"{way}_lead_deg": blinder.lead_deg}
    if group.teleprotection:
        cells["teleprotection"] = group.teleprotection
    return cells


def _zone_cells(layout: RelayLayout, relay: RelayFiles, group: GroupSettings, resistance: str) -> list[TableRow]:
    """Each loop has its own row with its own k0, so that it means the same whatever the group's row holds."""
    rows: dict[tuple[int, str, str], TableRow] = {}
    for zone in sorted(group.zones, key=lambda zone: (zone.zone, zone.earth)):
        has_memory = relay.row is not None and layout.shapes[relay.row, int(zone.earth)] == MEMORY_MHO
        if zone.shape == "mho" and has_memory and not zone.offset_ohm and not group.tells_polarisation:
            zone = replace(zone, shape="memory_mho")
        _require_on_the_line(layout, relay, group, zone)
        cells = _cells_of(zone, resistance)
        earlier = rows.setdefault((zone.zone, zone.loop, zone.shape), cells)
        if earlier is not cells:
            if not _alike_but_for_direction(earlier, cells):
                raise refusal(f"zone {zone.zone} has two {zone.shape} shapes for {zone.loop} faults", group.file)
            earlier["direction"] = "both"
    return list(rows.values())


def _require_on_the_line(layout: RelayLayout, relay: RelayFiles, group: GroupSettings, zone: ZoneSetting) -> None:
    """A mho's blinders follow the model's line, and the studies measure a polygon along it."""
    line = complex(layout.line_ohm[relay.place])
    if zone.is_mho and not math.isnan(zone.r_ohm) and abs(group.line_deg - degrees_of(line)) > 0.1:
        raise refusal(f"zone {zone.zone} has blinders that do not run along the model's line", group.file)
    if zone.corners and not reach_towards(zone.corners, line):
        raise refusal(f"zone {zone.zone} holds no fault at the angle of the model's line", group.file)


def _cells_of(zone: ZoneSetting, resistance: str) -> TableRow:
    trips = math.isfinite(zone.t_s)
    cells = {
        "zone": zone.zone,
        "loop": zone.loop,
        "shape": zone.shape,
        "direction": "reverse" if zone.reverse else "forward",
        "t_s": zone.t_s if trips else math.nan,
        "trips": trips,
        "x_ohm": zone.x_ohm,
        "r_ohm": zone.r_ohm / 2 if resistance == "phase" else zone.r_ohm,
        "reach_ohm": zone.reach_ohm,
        "angle_deg": zone.angle_deg,
        "offset_ohm": zone.offset_ohm if zone.shape == "mho" else math.nan,
        "corners": corners_text([complex(round(it.real, 4), round(it.imag, 4)) for it in zone.corners]) or math.nan,
        "k0": abs(zone.k0) if zone.earth else math.nan,
        "k0_deg": degrees_of(zone.k0) if zone.earth else math.nan,
    }
    return {name: _rounded(value) for name, value in cells.items() if value == value}


def _alike_but_for_direction(one: TableRow, other: TableRow) -> bool:
    """To within what a file's rounding does to a shape that is turned."""
    if {one["direction"], other["direction"]} != {"forward", "reverse"} or one.keys() != other.keys():
        return False
    if "corners" in one and gap_between(corners_of(one["corners"]), corners_of(other["corners"])) > _ROUNDING:
        return False
    return all(abs(value - other[name]) <= _ROUNDING for name, value in one.items() if isinstance(value, float))


def _check(grid: Grid, group: GroupSettings, group_row: TableRow, zone_rows: list[TableRow]) -> None:
    """By the tables' own rules, so that what is written loads."""
    for table, rows in (("groups", [group_row]), ("relay_zones", zone_rows)):
        for name, column in TABLES[table].columns().items():
            least = -math.inf if column.minimum is None else column.minimum
            for value in (_rounded(row[name]) for row in rows if name in row and column.kind == "number"):
                if not least <= value <= (column.maximum or math.inf):
                    raise refusal(f"{name} would be {value:g}, which the table {table} cannot hold", group.file)
    zones = RelayZones.from_rows([row | {"relay": 0} for row in zone_rows])
    for row, rule in zones.problems(replace(grid, groups=Groups.of(relay=[0], group=[NORMAL_GROUP]))):
        raise refusal(f"zone {zones.zone[row]}: {rule.partition(f'zone {zones.zone[row]}: ')[2]}", group.file)


def _rounded(value: Any) -> Any:
    return float(f"{round(value, 9):.7g}") + 0.0 if isinstance(value, float) else value
