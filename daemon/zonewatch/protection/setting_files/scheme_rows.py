"""The files' teleprotection as rows of relay_schemes. One row serves all terminals of a line, in all their groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.grid.relay_schemes import RelaySchemes
from zonewatch.inputs.listing import listed
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.setting_files.comparison import scheme_differences
from zonewatch.protection.setting_files.contents import GroupSettings, refusal
from zonewatch.protection.setting_files.gathering import RelayFiles
from zonewatch.protection.setting_files.held import held_group, table_scheme

SchemeRow = dict[str, Any]
_CELLS = ("kind", "forward_zone", "wait_s", "echo", "reversal_guard")


def settle_teleprotection(stored: StoredGroups, relay: RelayFiles) -> None:
    """Fit the relay's groups to the scheme that the tables give it, so that none trips by a zone that it lacks."""
    if relay.row is None:
        return
    scheme = table_scheme(stored.layout.grid, relay.row)
    for number, group in relay.groups.items():
        held = held_group(stored, relay.row, number)
        if group.teleprotection is None and held and held.teleprotection != "on":
            group.teleprotection = held.teleprotection
            group.warnings.append(f"the file does not tell teleprotection, so it stays {held.teleprotection}")
        if scheme is None or scheme["kind"] == "differential" or group.teleprotection == "off":
            continue
        for name, own, other in scheme_differences(group.scheme or {}, scheme):
            group.warnings.append(f"its {name} is {own}, and relay_schemes keeps {other}")
        zone = int(scheme["forward_zone"])
        if not _lacks_zone(group, zone):
            continue
        if group.scheme:
            rule = f"its scheme trips by zone {group.scheme['forward_zone']}, and that of the tables by zone {zone}"
            remedy = "Take the row out of relay_schemes.csv, and import all terminals of the line."
            raise refusal(f"{rule}, which group {number} does not have forward", group.file, remedy=remedy)
        group.teleprotection = "send_only"
        group.warnings.append(f"it has no forward zone {zone} for the tables' scheme to trip by, so it is send_only")


def new_schemes(stored: StoredGroups, relays: list[RelayFiles]) -> tuple[list[SchemeRow], list[SchemeRow]]:
    """For lines without a scheme: the rows that the files settle, and those to check first. Warnings say why."""
    grid = stored.layout.grid
    settled: list[SchemeRow] = []
    proposed: list[SchemeRow] = []
    for (line, main), ends in _ends_by_line(grid, relays).items():
        name, stated = grid.branches.id[line], {cell: _stated(ends, cell) for cell in _CELLS}
        if not stated["forward_zone"]:
            continue
        warnings = ends[0].warnings
        doubts = [_disagreement(name, cell, values) for cell, values in stated.items() if len(values) > 1]
        if len(stated["kind"]) > 1 or len(stated["forward_zone"]) > 1:
            warnings += [*doubts, f"no row of relay_schemes fits all ends of {name}, so none is proposed"]
            continue
        row = {"id": f"{name}.channel{main}", "line": name, "kind": None, "main": main}
        # The least is the cautious one: the shortest wait, the echo "none", the guard "no".
        row |= {cell: min(values) for cell, values in stated.items() if values}
        doubts += _doubts(stored, row, ends, len(grid.lines.terminals(line)))
        if doubts or not row["kind"]:
            warnings += doubts
            proposed.append(row)
        else:
            warnings.append(f"the id and the delay of the channel {row['id']} are assumed")
            settled.append(row)
    return settled, proposed


def _ends_by_line(grid: Grid, relays: list[RelayFiles]) -> dict[tuple[int, int], list[RelayFiles]]:
    """By line and main, the relays that have no scheme in the tables."""
    ends = defaultdict(list)
    for relay in relays:
        if relay.row is None or grid.relay_scheme[relay.row] < 0:
            main = 2 if relay.row is None or grid.relays.main_1[relay.row] else 1
            ends[int(grid.lines.line_of[grid.relay_branch[relay.place]]), main].append(relay)
    return ends


def _stated(ends: list[RelayFiles], cell: str) -> dict[str | float, list[str]]:
    """Each value of a cell, and who has it. A group may switch the scheme off; the kind is "none" if all do."""
    holders = defaultdict(list)
    for relay in ends:
        schemes = {number: group.scheme for number, group in sorted(relay.groups.items()) if group.scheme}
        in_use = {number: scheme for number, scheme in schemes.items() if scheme.get("kind") != "none"}
        values = {number: scheme[cell] for number, scheme in (in_use or schemes).items() if cell in scheme}
        if len(set(values.values())) == 1:
            holders[min(values.values())].append(relay.id)
            continue
        for number, value in values.items():
            holders[value].append(f"{relay.id} in group {number}")
    return holders


def _disagreement(line: str, cell: str, holders: dict[str | float, list[str]]) -> str:
    values = "; ".join(f"{value} at {listed(names)}" for value, names in holders.items())
    return f"the files of {line} disagree on the scheme's {cell}: {values}"


def _doubts(stored: StoredGroups, row: SchemeRow, ends: list[RelayFiles], terminals: int) -> Iterator[str]:
    """What else keeps a row from being written."""
    line, columns = row["line"], RelaySchemes.columns()
    telling = sum(any(group.scheme for group in relay.groups.values()) for relay in ends)
    if telling < max(terminals, 2):
        yield f"the files tell the scheme of {line} at only {telling} of its terminals"
    if row["kind"] == "blocking" and "wait_s" not in row:
        yield f"the files do not give the wait_s of {line}"
    delay_s, longest_s = columns["delay_s"].default, columns["wait_s"].maximum
    if "wait_s" in row and not delay_s < row["wait_s"] <= longest_s:
        limits = f"above the channel's delay_s, {delay_s:g} by default, and at most {longest_s:g}"
        yield f"the wait_s of {line} is {row['wait_s']:g}, and must be {limits}"
    for relay in ends:
        for number, group in sorted((_held_groups(stored, relay) | relay.groups).items()):
            if _lacks_zone(group, row["forward_zone"]):
                lack = f"group {number} of {relay.id} has no forward zone {row['forward_zone']}"
                yield f"{lack}: set its teleprotection to send_only or off before the scheme is added"


def _held_groups(stored: StoredGroups, relay: RelayFiles) -> dict[int, GroupSettings]:
    if relay.row is None:
        return {}
    groups = stored.layout.grid.groups
    numbers = groups.group[np.flatnonzero(groups.relay == relay.row)].tolist()
    return {number: held for number in numbers if (held := held_group(stored, relay.row, number))}


def _lacks_zone(group: GroupSettings, number: int) -> bool:
    """Whether the group would trip by a scheme, and does not have that zone forward."""
    trips = group.teleprotection in (None, "on")
    return trips and not any(zone.zone == number and not zone.reverse for zone in group.zones)
