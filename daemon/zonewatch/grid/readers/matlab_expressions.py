"""The arithmetic that MATPOWER cases use to convert their own units. It is interpreted here, and never executed.

Known are numbers, variables, + - * / ^, a few functions, and `mpc.table(rows, columns)`. All else is a ValueError.
"""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats

MAX_EXPRESSION = 300
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}

_EVERY = "__every__"
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
# MATLAB's elementwise .* and ./ are spelled @ and // for Python's parser, which gives them the same precedence.
_SPELLINGS = ((".*", "@"), ("./", "//"), ("^", "**"), (":", _EVERY))
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}


def evaluate(source: str, names: Mapping[str, Floats]) -> Floats:
    """The value of an expression as a matrix. `names` holds variables, and fields as "mpc.bus"."""
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        try:
            return _value(_parse(source), names)
        except ArithmeticError:
            raise ValueError("its arithmetic has no finite result") from None


def assign(target: str, value: Floats, names: dict[str, Floats]) -> None:
    """Carry out `target = value`, where the target is a name or a part of a table."""
    node = _parse(target)
    if not isinstance(node, ast.Call):
        names[_name(node)] = value.copy()
        return
    table, part = _part(node, names)
    if value.size != 1 and value.shape != table[part].shape:
        raise ValueError("its two sides differ in size")
    table[part] = value


def _parse(source: str) -> ast.expr:
    if len(source) > MAX_EXPRESSION or re.search(r"[^\w\s.+\-*/^(),:\[\]]|\*\*|//|\d_|\b0[xob]", source):
        raise ValueError("it is more than plain arithmetic")
    if re.search(r"\^\s*[-+]?\s*[\w.]+\s*\^", source):
        raise ValueError("it chains powers")
    source = re.sub(r"\[[\w\s,]*\]", lambda found: re.sub(r"(?<=\w)\s+(?=\w)", ",", found.group()), source)
    for theirs, ours in _SPELLINGS:
        source = source.replace(theirs, ours)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.strip(), mode="eval").body
    except SyntaxError:
        raise ValueError("it is more than plain arithmetic") from None


def _name(node: ast.expr) -> str:
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(owner), field):
            return f"{owner}.{field}"
    raise ValueError("it is more than plain arithmetic")


def _value(node: ast.expr, names: Mapping[str, Floats]) -> Floats:
    match node:
        case ast.Constant(int() | float() as number):
            return np.array([[float(number)]])
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _value(operand, names) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _combine(_value(left, names), operator, _value(right, names))
        case ast.Call(ast.Name(function), [argument]) if function in _FUNCTIONS and function not in names:
            return np.asarray(_FUNCTIONS[function](_value(argument, names)))
        case ast.Call():
            table, part = _part(node, names)
            return np.asarray(table[part])
        case ast.List([_, *_] as items) if all(isinstance(item, ast.Name | ast.Constant) for item in items):
            return np.array([[_scalar(_value(item, names)) for item in items]])
    name = _name(node)
    if name in names:
        return names[name]
    if name in CONSTANTS:
        return np.array([[CONSTANTS[name]]])
    raise ValueError(f"{name} is not known")


def _combine(left: Floats, operator: ast.operator, right: Floats) -> Floats:
    match operator:
        case ast.Mult():
            elementwise = left.size == 1 or right.size == 1
        case ast.Div():
            elementwise = right.size == 1
        case ast.Pow():
            elementwise = left.size == right.size == 1
        case _:
            elementwise = left.size == 1 or right.size == 1 or left.shape == right.shape
    if not elementwise:
        raise ValueError("it is matrix algebra")
    return np.asarray(_OPERATORS[type(operator)](left, right))


def _scalar(value: Floats) -> float:
    if value.size != 1:
        raise ValueError("it is matrix algebra")
    return float(value.item())


def _part(node: ast.Call, names: Mapping[str, Floats]) -> tuple[Floats, Any]:
    """The table, and the index, that `table(rows, columns)` means."""
    name = _name(node.func)
    if name not in names or len(node.args) != 2:
        raise ValueError(f"{name}(...) is not known")
    table, picks = names[name], []
    for argument, size in zip(node.args, table.shape, strict=True):
        if isinstance(argument, ast.Name) and argument.id == _EVERY:
            picks.append(np.arange(size))
            continue
        numbers = _value(argument, names).ravel()
        if len(numbers) > size or not np.all((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))):
            raise ValueError(f"it reaches outside {name}")
        picks.append(numbers.astype(np.intp) - 1)
    return table, np.ix_(*picks)
