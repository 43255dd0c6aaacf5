"""The two ways in which a job fails without it being our own mistake: bad input, and no solution."""

import difflib
import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with a user's input: where, which rule it breaks, and what to do."""

    rule: str
    file: str = ""
    place: str = ""
    remedy: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        text = f"{where}: {self.rule}" if where else self.rule
        return f"{text}. {self.remedy}" if self.remedy else text


class InputError(Exception):
    """Bad input, with every problem that was found. The command line exits with 2."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def raise_if_any(problems: Iterable[Problem]) -> None:
    """Raise one InputError with all the problems, unless there are none."""
    if found := list(problems):
        raise InputError(*found)


class UnsolvedError(Exception):
    """The input is valid, but the study has no solution. The command line exits with 1."""


class ReportedUnsolved(UnsolvedError):
    """The same, from a command that has already printed what it does know."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A remedy that offers the nearest known spellings, or nothing where none is near."""
    spellings = {name.casefold(): name for name in known}
    near = [spellings[it] for it in difflib.get_close_matches(word.casefold(), list(spellings), n=3)]
    return f"Did you mean {' or '.join(map(repr, near))}?" if near else ""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = f"In zonewatch's folder, run: pip install '.[{extra}]'"
        raise InputError(Problem(f"this needs the '{extra}' extra ({error})", remedy=remedy)) from error
