"""The fields of a MATPOWER case file. Whatever could change them, and is not understood, refuses the file."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.grid.readers.matlab_expressions import assign, evaluate
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.printable import printable
from zonewatch.inputs.text import read_text

MATRICES = ("bus", "gen", "branch", "gencost", "dcline")
MAX_STATEMENTS = 2000
MAX_EXPRESSIONS = 20_000
MAX_VALUES_COMPUTED = 20_000_000

# What MATPOWER's idx_* functions return, in order: column numbers, and first the codes of bus types and cost models.
_INDEX_FUNCTIONS = {
    "idx_bus": (1, 2, 3, 4, *range(1, 18)),
    "idx_brch": (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    "idx_gen": (*range(1, 11), *range(22, 26), *range(11, 22)),
    "idx_cost": (1, 2, 1, 2, 3, 4, 5),
}
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
_NAMED_COLUMNS = {
    "idx_bus": f"PQ PV REF NONE {COLUMNS['bus']}",
    "idx_brch": COLUMNS["branch"],
    "idx_gen": COLUMNS["gen"],
}
_STRING = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|[%#][^\n]*|\.\.\.[^\n]*\n?")
_BLOCK_MARK = re.compile(r"[ \t]*%([{}])[ \t]*")
# A continued line's break. It counts as a line, and separates no rows or statements.
_CONTINUED = "\v"
_GAP = re.compile(r"[\s;,]*")
_FIELD = re.compile(r"(\w+)\.([\w.]+)\s*=\s*(?=[\[{'\"])")
_LITERAL = re.compile(rf"\[[^\[\]=]*+\]|\{{(?:{_STRING}|[^'\"{{}}=]++)*+\}}|{_STRING}")
_LITERAL_END = re.compile(r"[^\S\n]*(?:[;,\n]|$)")
_STATEMENT = re.compile(r"(?:[^;,\n(\[]++|\[[^\]\n]*+\]|\((?:[^()\n]++|\([^()\n]*+\))*+\))++(?=[;,\n]|$)|[^\n]+")
_CELL = re.compile(rf"({_STRING})|([;\n])|[^\s;,]+")
_BLOCK_WORDS = ("if", "else", "elseif", "for", "while", "switch", "try", "function")


@dataclass
class MatlabCase:
    """`numbers` holds matrices and variables by name, such as "mpc.bus"; `lines` has the line of each matrix row."""

    file: str
    numbers: dict[str, Floats] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)
    literals: dict[str, str] = field(default_factory=dict)
    converted_at: list[int] = field(default_factory=list)

    def first_texts(self, name: str) -> list[str]:
        """The text that opens each row of a cell array, or all texts where it has one row."""
        rows: list[list[str]] = [[]]
        for string, row_end in _CELL.findall(self.literals.get(name, "").strip("{}[]")):
            if row_end:
                rows.append([])
            elif string:
                rows[-1].append(string[1:-1].replace("''", "'").strip())
        rows = [row for row in rows if row]
        return rows[0] if len(rows) == 1 else [row[0] for row in rows]


def read_case(path: Path, encoding: str | None = None) -> MatlabCase:
    return _Interpreter(_without_comments(read_text(path, encoding)), MatlabCase(str(path))).run()


def _without_comments(text: str) -> str:
    if "%{" in text:
        lines, depth = text.split("\n"), 0
        for number, line in enumerate(lines):
            mark = _BLOCK_MARK.fullmatch(line)
            if mark or depth:
                lines[number] = ""
            if mark:
                depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        text = "\n".join(lines)
    kept = {"%": "", "#": "", ".": _CONTINUED}
    return _STRING_OR_COMMENT.sub(lambda found: kept.get(found[0][0], found[0]), text)


class _Interpreter:
    def __init__(self, code: str, case: MatlabCase) -> None:
        self.code, self.case = code, case
        self.line = 1
        self.computed = 0
        self.struct = "mpc"
        self.conditions: list[bool] = []
        self.expressions: dict[str, float] = {}

    def run(self) -> MatlabCase:
        code, at, counted = self.code, 0, 0
        for count in range(MAX_STATEMENTS):
            at = _match(_GAP, code, at).end()
            self.line += code.count("\n", counted, at) + code.count(_CONTINUED, counted, at)
            counted = at
            if at == len(code):
                if self.conditions:
                    raise self._refusal("an `if` has no `end`", "The file may have been cut short.")
                return self.case
            start = _FIELD.match(code, at)
            if start and start[1] == self.struct:
                at = self._literal(start[2], start.end())
                continue
            statement = _match(_STATEMENT, code, at)
            at = statement.end()
            if statement[0].strip() == "return" and all(self.conditions):
                return self.case
            try:
                self._statement(" ".join(statement[0].split()), first=count == 0)
            except ValueError as error:
                shown = printable(" ".join(statement[0][:200].split()), 60)
                remedy = "No file is executed. In MATPOWER, load the case and write it out with savecase."
                raise self._refusal(f"`{shown}` cannot be followed, as {error}", remedy) from None
        raise self._refusal(f"the file has more than {MAX_STATEMENTS} statements")

    def _refusal(self, rule: str, remedy: str = "", line: int = 0) -> InputError:
        return InputError(Problem(rule, self.case.file, f"line {line or self.line}", remedy))

    def _literal(self, name: str, at: int) -> int:
        literal = _LITERAL.match(self.code, at)
        if not literal:
            raise self._refusal(f"mpc.{name} is not closed, or is nested", "The file may have been cut short.")
        if not _LITERAL_END.match(self.code, literal.end()):
            raise self._refusal(f"code follows the end of mpc.{name}", "Write the table's final values into it.")
        if all(self.conditions):
            if name in (*MATRICES, "baseMVA") and literal[0][0] == "[":
                self._matrix(name, literal[0][1:-1])
            else:
                self.case.literals[name] = literal[0]
        return literal.end()

    def _matrix(self, name: str, body: str) -> None:
        rows, lines, line = [], [], self.line
        for text in body.replace(",", " ").split("\n"):
            for part in text.split(";"):
                if row := part.split():
                    rows.append(row)
                    lines.append(line)
            line += 1 + text.count(_CONTINUED)
        widths = np.array([len(row) for row in rows], dtype=np.intp)
        width = int(np.bincount(widths).argmax()) if rows else 0
        if name == "gencost" and rows and widths.max() * len(rows) <= 20 * widths.sum():
            width = int(widths.max())
            rows = [row + ["NaN"] * (width - len(row)) for row in rows]
        elif len(odd := np.flatnonzero(widths != width)):
            rule = f"this row of mpc.{name} has {{}} values, and the others have {width}"
            remedy = "Look for a lost value, a blank inside a number, or a decimal comma."
            places = ((widths[row], f"line {lines[row]}") for row in odd)
            raise InputError(*(Problem(rule.format(size), self.case.file, place, remedy) for size, place in places))
        try:
            values = np.array(rows, dtype=np.float64) if "_" not in body else None
        except ValueError:
            values = None
        if values is None:
            values = np.array([[self._cell(c, line) for c in row] for row, line in zip(rows, lines, strict=True)])
        self.case.numbers[f"mpc.{name}"] = values.reshape(len(rows), width)
        self.case.lines[name] = lines
        self.expressions.clear()

    def _cell(self, cell: str, line: int) -> float:
        """A value of a table that has more than plain numbers, such as 12/sqrt(3)."""
        try:
            if "_" not in cell:
                return float(cell)
        except ValueError:
            pass
        if cell not in self.expressions:
            if len(self.expressions) >= MAX_EXPRESSIONS:
                raise self._refusal(f"a table has more than {MAX_EXPRESSIONS} expressions", line=line)
            try:
                self.expressions[cell] = evaluate(cell, self.case.numbers).item()
            except ValueError:
                raise self._refusal(f"{printable(cell, 40)!r} is not a number", line=line) from None
        return self.expressions[cell]

    def _statement(self, statement: str, first: bool) -> None:
        word = re.split(r"\W", statement, maxsplit=1)[0]
        if word == "function" and first:
            if not (header := re.fullmatch(r"function ?\[? ?(\w+) ?\]? ?=[^=]+", statement)):
                raise ValueError("it does not return one struct (a case of format version 1 does not)")
            self.struct = header[1]
        elif statement in ("end", "endif", "endfunction"):
            del self.conditions[-1:]
        elif word == "if":
            self.conditions.append(all(self.conditions) and bool(np.all(self._evaluate(statement[2:]))))
        elif word in _BLOCK_WORDS:
            raise ValueError("it steers a program")
        elif not all(self.conditions):
            return
        elif statement == "define_constants":
            for function, names in _NAMED_COLUMNS.items():
                self._name_columns(names.split(), function)
        elif (call := re.fullmatch(r"\[([\w ,~]+)\] ?= ?(\w+)", statement)) and call[2] in _INDEX_FUNCTIONS:
            self._name_columns(call[1].replace(",", " ").split(), call[2])
        elif statement.count("=") == 1:
            self._assign(*statement.split("="))
        else:
            raise ValueError("it is not an assignment")

    def _name_columns(self, names: list[str], function: str) -> None:
        for name, number in zip(names, _INDEX_FUNCTIONS[function], strict=False):
            self.case.numbers[name] = np.array([[float(number)]])

    def _as_mpc(self, source: str) -> str:
        return re.sub(rf"\b{self.struct}\.", "mpc.", source).strip()

    def _evaluate(self, source: str) -> Floats:
        return evaluate(self._as_mpc(source), self.case.numbers)

    def _assign(self, target: str, source: str) -> None:
        target = self._as_mpc(target)
        if target == self.struct:
            raise ValueError("a case is a struct of tables, given field by field")
        if target.removeprefix("mpc.") in MATRICES and target.startswith("mpc."):
            raise ValueError("it replaces a whole table")
        value = self._evaluate(source)
        self.computed += value.size
        if self.computed > MAX_VALUES_COMPUTED:
            raise ValueError(f"the file computes more than {MAX_VALUES_COMPUTED:,} values")
        assign(target, value, self.case.numbers)
        if target.startswith("mpc.") and "(" in target:
            self.case.converted_at.append(self.line)


def _match(pattern: re.Pattern[str], text: str, at: int) -> re.Match[str]:
    found = pattern.match(text, at)
    assert found is not None, "the pattern matches anywhere"
    return found
