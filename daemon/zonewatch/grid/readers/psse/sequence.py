"""Sequence data (.seq) files: machine impedances, and the zero-sequence network."""

import math
from dataclasses import replace
from typing import Any

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Couplings
from zonewatch.grid.readers.importing import ImportLog, star_of
from zonewatch.grid.readers.psse.lines import Lines, RawLine
from zonewatch.grid.readers.psse.names import find_branch

OPEN_PU = 999.0
"""PSS/E's users write an impedance of 0, or of this much or more, for a machine that is not earthed."""

_BRANCHES = {"line": "I J CKT R X", "mutual": "I J CKT K L CKT2 RM XM BIJ1 BIJ2 BKL1 BKL2"}
_MACHINE = "ZR ZX ZXPDV ZXSDV ZRNEG ZXNEG ZR0 ZX0 CZG ZRG ZXG"
_TRANSFORMER = "I J K CKT CZ0 CZG CC RG1 XG1 R01 X01 RG2 XG2 R02 X02"
_SECTIONS_BEFORE_33 = {
    "machine": "I ID ZR ZX",
    "negative-sequence machine": "I ID ZRNEG ZXNEG",
    "zero-sequence machine": "I ID ZR0 ZX0",
    "negative-sequence load": "",
    "zero-sequence load": "",
    **_BRANCHES,
    "transformer": "I J K CKT CC RG1 XG1 R01 X01 R02 X02 R03 X03",
    "switched shunt": "",
    "fixed shunt": "",
}
_SECTIONS = {
    "machine": f"I ID {_MACHINE}",
    "load": "",
    **_BRANCHES,
    "transformer": f"{_TRANSFORMER} RNUTRL XNUTRL",
    "switched shunt": "",
    "fixed shunt": "",
    "induction machine": "",
    "non-conventional source table": "",
    "non-conventional source": "",
}
# PSS/E's connection codes whose zero-sequence circuit is that of plain windings. 11 to 14 succeed 1 to 4.
_TWO_WINDINGS = {1: "YN YN", 2: "YN D", 3: "D YN", 4: "Y Y"}
_THREE_WINDINGS = {1: "YN YN YN", 2: "YN YN D", 3: "D YN D", 4: "D D D", 6: "YN YN YN", 7: "YN YN D"}
_WINDING_DIGITS = {"1": "YN", "3": "D", "4": "Y"}
_STEPS_DIGITS = {"1": "Y", "2": "D", "3": "YN"}


def apply_sequence(grid: Grid, lines: Lines) -> Grid:
    head = lines.take("its first line").laid_out("IC REV")
    head.integer("IC", 0, among=(0, 1))
    version = head.integer("REV", 32, among=range(30, 36))
    if version >= 34:
        lines.skip_system_wide_data()
    data = _SequenceData(grid, lines.file, version)
    readers = {"line": data.line, "mutual": data.mutual, "transformer": data.transformer}
    for section, layout in (_SECTIONS if version >= 33 else _SECTIONS_BEFORE_33).items():
        if lines.peek() is None and not layout and section not in ("load", "negative-sequence load"):
            continue
        records = [line.laid_out(layout) for line in lines.section(section)]
        if layout:
            data.each(records, readers.get(section, data.machine))
        elif records:
            data.note("ignored", f"{section} records of the sequence data", *(f"line {r.line}" for r in records))
    return data.result()


class _SequenceData(ImportLog):
    def __init__(self, grid: Grid, source: str, version: int) -> None:
        super().__init__(source)
        self.grid, self.version = grid, version
        self.steps = False
        """The STEPS program's dialect: a machine type after the id, and one digit of CC for each winding."""
        self.generators = {name: array.copy() for name, array in grid.generators.arrays().items()}
        self.branches = {name: array.copy() for name, array in grid.branches.arrays().items()}
        old = grid.couplings
        self.couplings = {
            (min(a, b), max(a, b)): complex(r, x)
            for a, b, r, x in zip(old.branch_a, old.branch_b, old.rm_pu, old.xm_pu, strict=True)
        }

    def result(self) -> Grid:
        self.raise_problems()
        grid = self.grid
        rows = [
            {"branch_a": a, "branch_b": b, "rm_pu": z.real, "xm_pu": z.imag} for (a, b), z in self.couplings.items()
        ]
        return replace(
            grid,
            generators=grid.generators.with_columns(**self.generators),
            branches=grid.branches.with_columns(**self.branches),
            couplings=Couplings.from_rows(list(rows)),
            notes=grid.notes + self.notes(),
        )

    def machine(self, line: RawLine) -> None:
        if self.version == 33 and line.at(2).isdigit() and line.at(10) not in ("1", "2") and line.at(11) in ("1", "2"):
            self.steps = True
            self.note("assumed", "the sequence data is in the dialect of STEPS, as its machines have a further field")
            line.laid_out(f"I ID TYPE {_MACHINE}")
        name = f"G{line.bus_number('I')}-{line.tag('ID')}"
        if (row := self.grid.generators.index.get(name)) is None:
            line.refuse(f"the grid has no generator {name}", "Does this file belong to this RAW file?")
        if (z1 := line.complex("ZR", "ZX")).imag > 0:
            _set(self.generators, row, r1_pu=z1.real, x1_pu=z1.imag)
        if line.number("ZXNEG", 0.0) not in (0.0, self.generators["x1_pu"][row]):
            self.note("assumed", "the negative-sequence impedance equals the positive one, for machines", name)
        if line.raw("ZX0") is not None:
            own = line.complex("ZR0", "ZX0")
            z0 = own + 3 * self._machine_neutral_pu(line, row)
            earthed = bool(own) and abs(z0) < OPEN_PU
            _set(self.generators, row, earthed=earthed, **({"r0_pu": z0.real, "x0_pu": z0.imag} if earthed else {}))

    def _machine_neutral_pu(self, line: RawLine, row: int) -> complex:
        neutral, units = line.complex("ZRG", "ZXG"), self.grid.generators
        if not neutral or line.integer("CZG", 1, among=(1, 2)) == 1:
            return neutral
        return complex(neutral * units.rated_mva[row] / self._base_kv(line, units.bus[row]) ** 2)

    def _base_kv(self, line: RawLine, bus: int) -> float:
        if not self.grid.buses.base_kv[bus] > 0:
            line.refuse(f"an earthing impedance needs the base voltage of bus {self.grid.buses.id[bus]}")
        return float(self.grid.buses.base_kv[bus])

    def _find(self, line: RawLine, buses: list[str], circuit: str) -> str:
        name = find_branch(self.grid, buses, line.tag(circuit))
        if name is None:
            wanted = "-".join([*buses, line.tag(circuit)])
            line.refuse(f"the grid has no branch {wanted}", "Does this file belong to this RAW file?")
        return name

    def line(self, line: RawLine) -> None:
        name = self._find(line, [line.bus_number("I"), line.bus_number("J")], "CKT")
        row, z0 = self.grid.branches.index.get(name), line.complex("R", "X")
        if row is None or self.grid.branches.is_tie[row]:
            return
        if z0:
            _set(self.branches, row, r0_pu=z0.real, x0_pu=z0.imag)
        else:
            self.note("ignored", "zero-sequence impedances of 0, which PSS/E reads as an open circuit", name)

    def mutual(self, line: RawLine) -> None:
        """PSS/E's sign is for currents from I to J and from K to L; ours is for currents from each from end."""
        rows, z = [], line.complex("RM", "XM", None)
        for start, end, circuit in (("I", "J", "CKT"), ("K", "L", "CKT2")):
            name = self._find(line, [line.bus_number(start), line.bus_number(end)], circuit)
            if name not in self.grid.branches.index:
                line.refuse(f"{name} is no line")
            rows.append(self.grid.branches.index[name])
            z *= 1 if name.startswith(f"{line.bus_number(start)}-") else -1
        if rows[0] == rows[1]:
            line.refuse("a line cannot be coupled to itself")
        if [line.number(name, end) for name, end in (("BIJ1", 0), ("BIJ2", 1), ("BKL1", 0), ("BKL2", 1))] != [0, 1] * 2:
            self.note("assumed", "mutual coupling is spread over the whole of both lines", f"line {line.line}")
        self.couplings[min(rows), max(rows)] = z

    def transformer(self, line: RawLine) -> None:
        buses = [line.bus_number("I"), line.bus_number("J"), *([line.bus_number("K")] if line.integer("K", 0) else [])]
        name = self._find(line, buses, "CKT")
        if len(buses) == 3 and self.version >= 33:
            line.laid_out(f"{_TRANSFORMER} RG3 XG3 R03 X03 RNUTRL XNUTRL")
        if name != "-".join([*buses, line.tag("CKT")]) or name in self.grid.switches.index:
            line.refuse(f"a transformer's buses must be in the order of its RAW record, {name}")
        windings = self._windings(line, len(buses))
        if len(windings) != len(buses):
            text = f"connection code {line.integer('CC', 4)}, so the zero-sequence data is NOT USED for transformers"
            self.note("warning", f"the model has no circuit for {text}", name)
            return
        if line.complex("RNUTRL", "XNUTRL"):
            self.note("ignored", "a neutral impedance that two windings share", name)
        (self._two_windings if len(buses) == 2 else self._three_windings)(line, name, windings)

    def _windings(self, line: RawLine, count: int) -> list[str]:
        code = line.integer("CC", 4)
        if self.steps or code > 100:
            digits = _STEPS_DIGITS if self.steps else _WINDING_DIGITS
            return [digits[digit] for digit in str(code)] if set(str(code)) <= digits.keys() else []
        return (_TWO_WINDINGS if count == 2 else _THREE_WINDINGS).get(code - 10 if code > 10 else code, "").split()

    def _own_mva(self, *rows: int) -> float:
        """SBASE of a pair of windings, as the RAW reader left it in their rated_mva."""
        ratings = [float(self.grid.branches.rated_mva[row]) for row in rows]
        return min(rating if rating > 0 else self.grid.base_mva for rating in ratings)

    def _impedance_pu(self, line: RawLine, winding: int, own_mva: float) -> complex:
        scale = self.grid.base_mva / own_mva if line.integer("CZ0", 1, among=(1, 2)) == 2 else 1.0
        return line.complex(f"R0{winding}", f"X0{winding}") * scale

    def _earth(self, line: RawLine, winding: int, row: int, end: str, own_mva: float) -> None:
        """CZG 1 is per unit of the system's base, 2 of the winding's own, and 3 is ohms."""
        neutral, code = line.complex(f"RG{winding}", f"XG{winding}"), line.integer("CZG", 1, among=(1, 2, 3))
        if neutral and code != 3:
            kv = self._base_kv(line, self.branches[f"{end}_bus"][row])
            rated_kv = float(self.branches[f"rated_{end}_kv"][row])
            own_ohm = (kv if math.isnan(rated_kv) else rated_kv) ** 2 / own_mva
            neutral *= own_ohm if code == 2 else kv**2 / self.grid.base_mva
        _set(self.branches, row, **{f"neutral_r_{end}_ohm": neutral.real, f"neutral_x_{end}_ohm": neutral.imag})

    def _two_windings(self, line: RawLine, name: str, windings: list[str]) -> None:
        branches, row = self.grid.branches, self.grid.branches.index[name]
        own_mva = self._own_mva(row)
        _set(self.branches, row, winding_from=windings[0], winding_to=windings[1])
        if z0 := self._impedance_pu(line, 1, own_mva):
            if branches.rated_to_kv[row] > 0:
                z0 *= (branches.rated_to_kv[row] / self._base_kv(line, branches.to_bus[row])) ** 2
            _set(self.branches, row, r0_pu=z0.real, x0_pu=z0.imag)
        if windings[0] == "YN":
            self._earth(line, 1, row, "from", own_mva)
        if windings[1] == "YN":  # with one earthed winding, its impedance may stand in the first place
            self._earth(line, 2 if windings[0] == "YN" or line.complex("RG2", "XG2") else 1, row, "to", own_mva)

    def _three_windings(self, line: RawLine, name: str, windings: list[str]) -> None:
        rows = [self.grid.branches.index[f"{name}:{number}"] for number in (1, 2, 3)]
        bases = [self._own_mva(rows[at], rows[(at + 1) % 3]) for at in range(3)]
        given = [self._impedance_pu(line, at + 1, bases[at]) for at in range(3)]
        if not self.steps:
            self.note("assumed", "Z01, Z02 and Z03 are those of each winding, not of pairs, for transformers", name)
        for at, z0 in enumerate(star_of(*given) if self.steps else given):
            _set(self.branches, rows[at], winding_from=windings[at], winding_to="YN")
            if any(given):
                _set(self.branches, rows[at], r0_pu=z0.real, x0_pu=z0.imag)
            if windings[at] == "YN":
                self._earth(line, at + 1, rows[at], "from", bases[at])


def _set(columns: dict[str, Any], row: int, **values: Any) -> None:
    for name, value in values.items():
        columns[name][row] = value
