"""Line ends without breakers, in the formats that describe their switchgear."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.model import Grid, Note
from zonewatch.inputs.listing import some


def with_bare_junctions(grid: Grid, junctions: Collection[int], vague_switches: Collection[str] = ()) -> Grid:
    """The grid with the device `none` where lines meet with no breaker between them, even at a busbar.

    That can be told where every line of a station ends at a node among switches, or at one of the `junctions`, which
    are rows of buses. Where one of the `vague_switches` may be a breaker, the ends keep theirs.
    """
    lines, switches = grid.lines, grid.switches
    told = (grid.buses.kind == "node") | np.isin(np.arange(len(grid.buses)), list(junctions))
    bare = lines.bare_junctions(told)
    vague = bare & lines.at_stations_of(switches.from_bus[np.isin(switches.id, list(vague_switches))])
    grid = _with_device(_with_device(grid, bare & ~vague, "none"), vague, "breaker")
    if ids := grid.breakers.id[: len(vague)][vague].tolist():
        text = "only switches of no stated kind part these line ends, so each keeps a breaker and a relay"
        note = Note("assumed", f"{text}; at a tap, set device_at_from or _to to none: {some(ids)}")
        grid = replace(grid, notes=(*grid.notes, note))
    return grid


def _with_device(grid: Grid, ends: Bools, device: str) -> Grid:
    if not ends.any():
        return grid
    branches = grid.branches
    devices = np.append(branches.device_at_from, branches.device_at_to)
    at_from, at_to = np.where(ends & (devices == ""), device, devices).reshape(2, -1)
    return replace(grid, branches=branches.with_columns(device_at_from=at_from, device_at_to=at_to))
