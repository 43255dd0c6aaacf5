"""Read many files, and give each relay its groups in primary ohms. A relay with any refusal gets none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from zonewatch.grid.readers.drafts import Ids
from zonewatch.grid.readers.matpower import FREQUENCY_ASSUMED
from zonewatch.grid.relays import MAX_GROUPS
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.protection.layout import RelayLayout
from zonewatch.protection.setting_files.contents import GroupSettings, InstrumentRatio, from_polar, refusal
from zonewatch.protection.setting_files.held import as_polygon, table_ratios
from zonewatch.protection.setting_files.polygons import reach_towards
from zonewatch.protection.setting_files.sources import FileAssignment, FileFinder, SettingSource

RATIO_TOLERANCE = 0.002
_RATING_TOLERANCE = 0.01
_LINE_TOLERANCE = 0.1
_ANGLE_TOLERANCE_DEG = 5.0
_USUAL_ZONE_1 = (0.5, 1.0)
_WRONG_RELAY = "it may be another relay's file, or a group that is not in use"


@dataclass
class RelayFiles:
    """What the files say of one relay."""

    id: str
    row: int | None
    """In the relays table; None for a Main 2 that it does not have."""
    place: int
    """The row of a relay on the same line end."""
    groups: dict[int, GroupSettings] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Gathered:
    """All that was read, and all that was not."""

    relays: dict[str, RelayFiles] = field(default_factory=dict)
    refused: list[tuple[str | None, Problem]] = field(default_factory=list)
    """With the relay, where that is known."""
    not_understood: dict[str, list[str]] = field(default_factory=dict)
    not_opened: list[str] = field(default_factory=list)

    def refuse(self, relay: str | None, error: InputError) -> None:
        self.refused += [(relay, problem) for problem in error.problems]


def gather(layout: RelayLayout, assignments: Iterable[FileAssignment]) -> Gathered:
    gathered, finder, ids = Gathered(), FileFinder(), Ids(layout.grid.relays.index)
    for given in (each for assignment in assignments for each in finder.expanded(assignment)):
        try:
            sources = finder.sources(given)
        except InputError as error:
            name, main = given.likely_relay
            gathered.refuse(_relay_of(layout, ids, name, main, "").id if ids.find(name) >= 0 else None, error)
            continue
        for source in sources:
            _add(gathered, layout, ids, source)
    for relay, _ in gathered.refused:
        gathered.relays.pop(relay or "", None)
    gathered.not_opened += finder.passed_over
    return gathered


def _add(gathered: Gathered, layout: RelayLayout, ids: Ids, source: SettingSource) -> None:
    grid, name = layout.grid, None
    try:
        relay = _relay_of(layout, ids, source.relay, source.main, source.label)
        name = relay.id
        relay = gathered.relays.setdefault(name, relay)
        reading = source.read(None if FREQUENCY_ASSUMED in grid.notes else grid.frequency_hz)
        gathered.not_understood |= {file: names for file, names in reading.not_understood.items() if names}
        gathered.not_opened += [file for file, content in source.files.items() if content is None]
        relay.warnings += reading.warnings
        for group in reading.groups:
            number = group.number or 1
            if number > MAX_GROUPS:
                raise refusal(f"it is group {number}, and groups are 1 to {MAX_GROUPS}", group.file)
            if number in relay.groups:
                remedy = "Give each file its own group, or say which is Main 2."
                raise refusal(f"group {number} is in {relay.groups[number].file} too", group.file, remedy=remedy)
            relay.groups[number] = group = _in_primary_ohms(group, layout, relay)
            group.warnings += _unlike_the_model(group, layout, relay.place)
    except InputError as error:
        gathered.refuse(name, error)


def _relay_of(layout: RelayLayout, ids: Ids, name: str, main: int | None, file: str) -> RelayFiles:
    grid = layout.grid
    if (row := ids.find(name)) < 0:
        remedy = f"{ids.remedy(name)} Name the file after its relay, or give --relay or --map."
        raise refusal(f"the grid has no relay {name!r}", file, remedy=remedy.strip())
    if main == 2 and not grid.relays.main_1[row]:
        if grid.relay_twin[row] < 0:
            return RelayFiles(f"{grid.relays.id[row]}.main2", None, row)
        row = int(grid.relay_twin[row])
    return RelayFiles(grid.relays.id[row], row, row)


def _in_primary_ohms(group: GroupSettings, layout: RelayLayout, relay: RelayFiles) -> GroupSettings:
    """By the file's ratios, or else the table's."""
    tabled = (None, None) if relay.row is None else table_ratios(layout.grid.relays, relay.row)
    ct, vt = group.ct or tabled[0], group.vt or tabled[1]
    for name, own, other in (("CT", group.ct, tabled[0]), ("VT", group.vt, tabled[1])):
        if own and other and ratios_differ(own, other):
            group.warnings.append(f"its {name} ratio {own.ratio:g} is used, and the relays table has {other.ratio:g}")
    _check_ratings(group, *tabled)
    if group.is_primary:
        return group
    if ct is None or vt is None:
        columns = "ct_primary_a and ct_secondary_a" if ct is None else "vt_primary_v and vt_secondary_v"
        rule = f"its ohms are secondary, and neither it nor the relays table gives the {'VT' if ct else 'CT'} ratio"
        row = f"the id {relay.id}" + (f" and main_1 {layout.grid.relays.id[relay.place]}" if relay.row is None else "")
        raise refusal(rule, group.file, remedy=f"Give {columns} in relays.csv, in a row with {row}.")
    return replace(group.scaled(vt.ratio / ct.ratio), is_primary=True)


def _check_ratings(group: GroupSettings, ct: InstrumentRatio | None, vt: InstrumentRatio | None) -> None:
    """Against the table's transformers. A rated voltage may be between phases or to earth, in either place."""

    def agree(rated: float, secondary: float) -> bool:
        return math.isclose(rated, secondary, rel_tol=_RATING_TOLERANCE)

    if ct and group.rated_a > 0 and not agree(group.rated_a, ct.secondary):
        rule = f"it is rated {group.rated_a:g} A, and the relays table has ct_secondary_a {ct.secondary:g}"
        if group.ct is None and not group.is_primary:
            remedy = "That CT would scale every reach. Correct it in relays.csv, or see whose file this is."
            raise refusal(rule, group.file, remedy=remedy)
        group.warnings.append(rule)
    if vt and group.rated_v > 0 and not any(agree(group.rated_v * it, vt.secondary) for it in (1, 3**0.5, 3**-0.5)):
        rule = f"it is rated {group.rated_v:g} V, and the relays table has vt_secondary_v {vt.secondary:g}"
        is_used = group.vt is None and not group.is_primary
        group.warnings.append(f"{rule}: check that VT, as it scales every reach" if is_used else rule)


def ratios_differ(one: InstrumentRatio, other: InstrumentRatio) -> bool:
    return abs(one.ratio / other.ratio - 1) > RATIO_TOLERANCE


def _unlike_the_model(group: GroupSettings, layout: RelayLayout, row: int) -> Iterator[str]:
    grid, line = layout.grid, complex(layout.line_ohm[row])
    line_deg = math.degrees(math.atan2(line.imag, line.real))
    if abs(group.frequency_hz - grid.frequency_hz) > 0.5:
        yield f"it is set for {group.frequency_hz:g} Hz, and the model has {grid.frequency_hz:g}: {_WRONG_RELAY}"
    if abs(group.line_deg - line_deg) > _ANGLE_TOLERANCE_DEG:
        yield f"its line angle is {group.line_deg:.1f} degrees, and the model's {line_deg:.1f}: {_WRONG_RELAY}"
    if not grid.lines.is_plain[grid.relay_branch[row]]:
        yield "its line has several sections, so the file's line impedance was not checked against the model"
    elif abs(group.line_ohm / abs(line) - 1) > _LINE_TOLERANCE:
        yield f"its line has {group.line_ohm:.2f} primary ohms, and the model's {abs(line):.2f}: {_WRONG_RELAY}"
    elif first := [as_polygon(zone, line) for zone in group.zones if zone.zone == 1 and not zone.reverse]:
        along = from_polar(1, group.line_deg)
        share = max(it.reach_ohm if it.is_mho else reach_towards(it.corners, along) for it in first) / abs(line)
        if not _USUAL_ZONE_1[0] <= share <= _USUAL_ZONE_1[1]:
            yield f"its zone 1 reaches {share:.0%} of the model's line: {_WRONG_RELAY}"
