"""From the records of a RAW file to a grid."""

from functools import partial

from zonewatch.grid.model import Grid
from zonewatch.grid.readers.line_ends import with_bare_junctions
from zonewatch.grid.readers.psse import converters, equipment, transformers
from zonewatch.grid.readers.psse.case import PsseCase
from zonewatch.grid.readers.psse.raw import Raw
from zonewatch.grid.readers.psse.sections import join_sections
from zonewatch.grid.readers.psse.substations import add_substation


def build_grid(raw: Raw, source: str, name: str) -> Grid:
    case = PsseCase(raw, source)
    corrections: transformers.Corrections = {}
    case.each(raw.lines("bus"), case.add_bus)
    case.each(raw.records["impedance correction"], partial(transformers.read_correction, case, corrections))
    case.raise_problems()
    case.each(raw.substations, partial(add_substation, case))
    for section, add in (
        ("load", equipment.add_load),
        ("induction machine", equipment.add_induction_machine),
        ("fixed shunt", equipment.add_fixed_shunt),
        ("switched shunt", equipment.add_switched_shunt),
        ("generator", equipment.add_generator),
        ("system switching device", equipment.add_system_switch),
        ("FACTS", converters.add_facts),
    ):
        case.each(raw.lines(section), partial(add, case))
    case.each(raw.lines("branch"), partial(equipment.add_branch, case, equipment.zero_impedance_threshold(raw)))
    case.each(raw.records["transformer"], partial(transformers.add_transformer, case, corrections))
    case.each(raw.records["two-terminal DC"], partial(converters.add_two_terminal_dc, case))
    case.each(raw.records["VSC DC"], partial(converters.add_vsc_dc, case))
    join_sections(case)
    _note_what_is_left(case)
    return with_bare_junctions(case.grid(name), (), case.generic_connectors)


def _note_what_is_left(case: PsseCase) -> None:
    raw = case.raw
    for line in raw.lines("multi-terminal DC"):
        case.note("ignored", "multi-terminal DC lines WITH THEIR POWER; add each end as a generator", line.text("NAME"))
    for line in raw.lines("GNE"):
        case.note("ignored", "user-defined (GNE) devices WITH THEIR POWER", line.text("NAME"))
    if len(raw.lines("area")) > 1 or raw.lines("inter-area transfer"):
        case.note("ignored", "area interchange control; the reference bus takes all the mismatch")
    for _, line in case.terminals.values():
        case.note("ignored", "substation terminals of equipment that was not read", f"line {line.line}")
    if "switched shunt" in raw.missing:
        case.note("warning", f"the RAW file stops without a Q before the {raw.missing[0]} data; is it whole?")
