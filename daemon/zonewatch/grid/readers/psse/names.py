"""Finding a grid's elements by the bus numbers and circuit ids with which .seq and .con files name them."""

from itertools import permutations

from zonewatch.grid.model import Grid


def find_branch(grid: Grid, buses: list[str], tag: str) -> str | None:
    """The id of the branch, three-winding transformer or switch between these buses, in whichever order."""
    for order in permutations(buses):
        name = "-".join([*order, tag])
        if name in grid.branches.index or f"{name}:1" in grid.branches.index or name in grid.switches.index:
            return name
    return None
