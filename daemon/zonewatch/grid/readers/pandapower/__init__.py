"""pandapower networks, as `pandapower.to_json` writes them."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from zonewatch.grid.model import Grid
from zonewatch.grid.readers.line_ends import with_bare_junctions
from zonewatch.grid.readers.pandapower import injections, transformers
from zonewatch.grid.readers.pandapower.frames import Frames
from zonewatch.grid.readers.pandapower.net import Net

_INJECTIONS = {
    "ext_grid": injections.add_ext_grid,
    "gen": injections.add_gen,
    "sgen": injections.add_converter,
    "storage": injections.add_converter,
    "dcline": injections.add_dcline,
    "load": injections.add_load,
    "asymmetric_load": injections.add_load,
    "asymmetric_sgen": injections.add_load,
    "motor": injections.add_motor,
    "shunt": injections.add_shunt,
    "ward": injections.add_ward,
    "xward": injections.add_ward,
}


def read_pandapower(path: Path, encoding: str | None = None) -> Grid:
    frames = Frames(path, encoding)
    net = Net(frames)
    net.each(frames.rows("bus"), net.add_bus)
    net.raise_problems()
    _add_branches(frames, net)
    for table, add in _INJECTIONS.items():
        net.each(frames.rows(table), partial(add, net))
    generators = {row["id"]: number for number, row in enumerate(net.rows["generators"])}
    net.each(frames.rows("poly_cost") + frames.rows("pwl_cost"), partial(injections.add_cost, net, generators))
    for table in frames.unread():
        if not table.endswith("geodata"):
            net.note("ignored", "all that is in the pandapower tables", table)
    return _with_switch_ids(with_bare_junctions(net.grid(path.stem), net.muffs), net.end_switches)


def _with_switch_ids(grid: Grid, end_switches: dict[tuple[str, str], str]) -> Grid:
    branches = grid.branches
    owners = [transformer or name for transformer, name in zip(branches.transformer, branches.id, strict=True)]
    ids = {
        column: [end_switches.get(end, "") for end in zip(owners, grid.buses.id[bus], strict=True)]
        for column, bus in (("breaker_from", branches.from_bus), ("breaker_to", branches.to_bus))
    }
    return replace(grid, branches=branches.with_columns(**ids))


def _add_branches(frames: Frames, net: Net) -> None:
    steps = frames.rows("trafo_characteristic_table")
    characteristics = {transformers.characteristic_key(entry): entry for entry in steps}
    net.each(frames.rows("switch"), net.add_switch)
    net.each(frames.rows("line"), net.add_line)
    net.each(frames.rows("trafo"), partial(transformers.add_trafo, net, characteristics))
    net.each(frames.rows("trafo3w"), partial(transformers.add_trafo3w, net, characteristics))
    net.each(frames.rows("impedance"), net.add_impedance)
    for switches in net.branch_switches.values():
        net.note("ignored", "switches that stand at no end of the branch that they name", *(s.id for s in switches))
