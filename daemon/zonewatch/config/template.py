"""Write a configuration file that explains every option, from the options' own declarations."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from zonewatch.config.sections import Config
from zonewatch.config.values import alternatives, model_of

WIDTH = 118

_PREFACE = """\
# The configuration of zonewatch. An option behind # shows its default, or nothing where it has none.
# The environment overrides this file, as in ZONEWATCH_SERVICE__SETTLE_S=5, and flags override both.
# `zonewatch check` on this file finds mistakes in it."""
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def config_text(config: Config, spell_path: Callable[[Path], str] = Path.as_posix) -> str:
    """What `config` was given stands in force; every other option is a comment."""
    lines = [_PREFACE, *_section(config, (), spell_path)]
    return "\n".join(lines) + "\n"


def _section(options: BaseModel, name: tuple[str, ...], spell_path: Callable[[Path], str]) -> Iterator[str]:
    fields = type(options).model_fields
    nested = [key for key in fields if isinstance(getattr(options, key), BaseModel)]
    if name and fields:
        yield from ("", "", f"[{'.'.join(name)}]", *_comment(inspect.getdoc(options) or ""))
    for key, entry in fields.items():
        if key not in nested:
            value = getattr(options, key)
            in_force = value is not None and (key in options.model_fields_set or not name)
            yield from ("", *_comment(_explanation(entry)), *_inner_keys(entry))
            yield f"{'' if in_force else '#'}{key} = {'' if value is None else _toml(value, spell_path)}".rstrip()
    for key in nested:
        yield from _section(getattr(options, key), (*name, key), spell_path)


def _comment(text: str, indent: str = "") -> list[str]:
    lead = f"# {indent}"
    return textwrap.wrap(" ".join(text.split()), WIDTH, initial_indent=lead, subsequent_indent=lead + indent)


def _explanation(entry: FieldInfo) -> str:
    kinds = alternatives(entry.annotation)
    choices = [json.dumps(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    bounds = [
        f"{words} {getattr(rule, bound):g}"
        for rule in entry.metadata
        for bound, words in _BOUNDS.items()
        if getattr(rule, bound, None) is not None
    ]
    allowed = " | ".join(choices) if len(choices) > 1 else ", ".join(bounds)
    return f"{entry.description or ''} ({allowed})" if allowed else entry.description or ""


def _inner_keys(entry: FieldInfo) -> Iterator[str]:
    """The keys of the tables that a list or a mapping holds."""
    for inner in (entry.annotation, *get_args(entry.annotation)):
        if model := model_of(inner):
            for key, inner_entry in model.model_fields.items():
                yield from _comment(f"{key}: {_explanation(inner_entry)}", "  ")
            return


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key, str)


def _toml(value: Any, spell_path: Callable[[Path], str]) -> str:
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        pairs = (f"{_key(str(key))} = {_toml(item, spell_path)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(_toml(item, spell_path) for item in value) + "]"
    text = json.dumps(spell_path(value) if isinstance(value, Path) else value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")
