"""Which distance elements a SELogic trip equation holds, in the words of the 400 series or the signs of the 300."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass, field

from zonewatch.protection.setting_files.sel_text import SelClass

_DISTANCE_BIT = re.compile(r"[ZM][1-5](?:P|G|PT|GT|T)|Z2PGS")
"""A zone's phase or earth element, either after its own timer, or both after the common one or a scheme's wait."""
_OTHER_DISTANCE_BIT = re.compile(r"[MX](?:[ABC]G|AB|BC|CA|ABC|PP)[1-5]\w?")
_TOKEN = re.compile(r"\w+(?:\.\d+)?|[<>=]+|\S")
_OPERATORS = {"OR": "or", "+": "or", "AND": "and", "*": "and", "NOT": "~", "!": "~", "(": "(", ")": ")"}
_EDGES = {"R_TRIG": "+", "/": "+", "F_TRIG": "~", "\\": "~"}
_MAX_TOKENS = 200


@dataclass
class TripTerms:
    """The terms of trip equations."""

    distance: set[str] = field(default_factory=set)
    conditional: set[str] = field(default_factory=set)
    """Those distance bits that trip only together with something else."""
    conditions: set[str] = field(default_factory=set)
    """What else those need: other bits, or R_TRIG for an edge."""
    others: list[str] = field(default_factory=list)
    """The bits of the terms that hold no distance bit."""


def add_trip_terms(terms: TripTerms, settings: SelClass, key: str) -> None:
    """Add those of one equation. One that does more than choose among distance elements is refused."""

    def visit(node: ast.expr, is_conditional: bool) -> None:
        bits = _bits(node)
        if single := next(filter(_OTHER_DISTANCE_BIT.fullmatch, bits), None):
            raise settings.refusal(key, f"holds {single}, and one loop's element cannot be represented")
        if not _distance_bits(node):
            terms.others += [bit for bit in bits if bit not in ("0", "NA", *terms.others)]
        elif isinstance(node, ast.Name):
            terms.distance.add(bits[0])
            terms.conditional |= set(bits) if is_conditional else set()
        elif isinstance(node, ast.BoolOp) and isinstance(node.op, ast.Or):
            for value in node.values:
                visit(value, is_conditional)
        elif isinstance(node, ast.BoolOp) and len(holding := list(filter(_distance_bits, node.values))) == 1:
            if not any(isinstance(value, ast.Name) and value.id == "_0" for value in node.values):
                terms.conditions |= set(bits) - set(_bits(holding[0])) - {"1"}
                visit(holding[0], True)
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
            terms.conditions.add("R_TRIG")
            visit(node.operand, is_conditional)
        else:
            raise settings.refusal(key, f"negates or combines {_distance_bits(node)[0]}, which cannot be represented")

    visit(_parsed(settings, key), False)


def _bits(node: ast.expr) -> list[str]:
    return [each.id[1:] for each in ast.walk(node) if isinstance(each, ast.Name)]


def _distance_bits(node: ast.expr) -> list[str]:
    return list(filter(_DISTANCE_BIT.fullmatch, _bits(node)))


def _parsed(settings: SelClass, key: str) -> ast.expr:
    """Python's parser gives the tree, with each bit as a name. Nothing is evaluated."""
    tokens = _TOKEN.findall(settings.text(key).partition("#")[0])
    words = []
    for token in tokens:
        if token[0] in "<>=":
            words.append("<")
        elif token.isascii() and token[0].isalnum() and token not in _OPERATORS | _EDGES:
            words.append("_" + token.replace(".", "_"))
        else:
            words.append((_OPERATORS | _EDGES).get(token, "?"))
    try:
        if len(words) <= _MAX_TOKENS:
            tree = ast.parse(" ".join(words), mode="eval").body
            if not any(isinstance(each, ast.Call | ast.Tuple | ast.BinOp) for each in ast.walk(tree)):
                return tree
    except (SyntaxError, MemoryError):
        pass
    raise settings.refusal(key, "is not an equation that can be read")
