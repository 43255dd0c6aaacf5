"""Combine the defaults, a configuration file, the environment and the flags; and read the grid that they name."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from zonewatch.config.sections import Config
from zonewatch.config.toml_file import read_toml
from zonewatch.config.values import Key, OptionNormaliser, key_name, model_of
from zonewatch.grid.model import Grid
from zonewatch.grid.readers import read_grid
from zonewatch.inputs.errors import InputError, Problem, did_you_mean, raise_if_any

SITE_FILE = "zonewatch.toml"
ENVIRONMENT_PREFIX = "ZONEWATCH_"

Overrides = Mapping[str, Mapping[str, Any]]

_RULES = {
    "model_type": "it must be a section, with keys of its own",
    "tuple_type": "it must be a list, such as [1, 2]",
    "path_type": "it must be a path between quotes",
    "string_type": "it must be text between quotes",
    "bool_type": "it must be true or false",
    "float_type": "it must be a number",
    "int_type": "it must be a whole number",
    "missing": "it is missing",
}


@dataclass(frozen=True)
class _Source:
    """Options from one place. `label` names that place in a problem; `lines` is there for a file."""

    label: str
    values: Mapping[str, Any]
    folder: Path = field(default_factory=Path)
    lines: Mapping[Key, int] = field(default_factory=dict)
    written_as: dict[Key, Key] = field(default_factory=dict)

    def problem(self, key: Key, rule: str, remedy: str = "") -> Problem:
        key = self.written_as.get(key, key)
        line = next((self.lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in self.lines), None)
        dotted = ".".join(map(str, key))
        return Problem(rule, self.label, f"line {line}, {dotted}" if line else dotted, remedy)


def load_config(file: Path | None = None, grid: Path | None = None, overrides: Overrides | None = None) -> Config:
    """Defaults, then a site's file, then `file`, the environment, and the flags in `overrides` that are not None.

    `grid` is a model, or a site: a configuration file or a folder that holds one.
    """
    flags = {name: {k: v for k, v in keys.items() if v is not None} for name, keys in (overrides or {}).items()}
    encoding = flags.get("grid", {}).get("encoding")
    sources = []
    if site := site_file(grid):
        sources += [_Source(str(site), {"grid": {"path": "."}}, site.parent), _from_file(site, encoding)]
    elif grid is not None:
        flags.setdefault("grid", {})["path"] = grid
    if file is not None:
        sources.append(_from_file(file / SITE_FILE if file.is_dir() else file, encoding))
        if site:
            sources.append(_Source(str(site), {"grid": {"path": _combined(sources[:2]).grid.path}}))
    return _combined([*sources, _from_environment(), _Source("the command line", flags)])


def site_file(grid: Path | None) -> Path | None:
    """The configuration file, where `grid` is a site."""
    if grid is not None and (grid / SITE_FILE).is_file():
        return grid / SITE_FILE
    return grid if grid is not None and grid.suffix.lower() == ".toml" and not grid.is_dir() else None


def load_grid(config: Config) -> Grid:
    if config.grid.path is None:
        raise InputError(Problem("no grid is named", remedy="Give --grid, or set path under [grid]."))
    grid = read_grid(config.grid.path, config.grid.tables, config.grid.encoding)
    return replace(grid, name=config.grid.name) if config.grid.name else grid


def _from_file(path: Path, encoding: str | None) -> _Source:
    values, lines = read_toml(path, encoding)
    return _Source(str(path), values, path.parent, lines)


def _from_environment() -> _Source:
    """Variables such as ZONEWATCH_SERVICE__SETTLE_S. Those without the double underscore hold secrets."""
    label = "the environment"
    names = [name.upper() for name in os.environ if name.upper().startswith(ENVIRONMENT_PREFIX) and "__" in name]
    if not names:
        return _Source(label, {})
    from pydantic_settings import BaseSettings, EnvSettingsSource

    class Environment(BaseSettings, Config):  # type: ignore[misc]
        pass

    try:
        values = EnvSettingsSource(Environment, env_prefix=ENVIRONMENT_PREFIX, env_nested_delimiter="__")()
    except ValueError as error:
        raise InputError(Problem(str(error).partition(" from ")[0], label, "", 'A list is JSON: ["a", "b"].')) from None
    sections = (key_name(name.removeprefix(ENVIRONMENT_PREFIX).partition("__")[0]) for name in names)
    return _Source(label, {section: {} for section in sections} | values)


def _combined(sources: list[_Source]) -> Config:
    merged: dict[str, Any] = {}
    origins: dict[Key, _Source] = {}
    problems: list[Problem] = []
    for source in sources:
        normaliser = OptionNormaliser(source.folder, written_as=source.written_as)
        _merge(merged, normaliser.tidy(source.values, Config), (), source, origins)
        problems += (_unknown(source, key, model) for key, model in normaliser.unknown)
        problems += (source.problem(key, "it is given twice", "Keep one of the two.") for key in normaliser.repeated)
    try:
        config = Config.model_validate_json(json.dumps(merged, default=str))
    except ValidationError as error:
        raise InputError(*problems, *_invalid(error, origins, sources[-1])) from None
    raise_if_any(problems)
    return config


def _merge(
    into: dict[str, Any], values: Mapping[str, Any], at: Key, source: _Source, origins: dict[Key, _Source]
) -> None:
    for name, value in values.items():
        if value != {}:
            origins[(*at, name)] = source
        if isinstance(value, dict):
            if not isinstance(into.get(name), dict) and (value or name not in into):
                into[name] = {}
            _merge(into[name], value, (*at, name), source, origins)
        else:
            into[name] = value


def _unknown(source: _Source, key: Key, model: type[BaseModel]) -> Problem:
    name = str(key[-1])
    sections = {section: model_of(entry.annotation) for section, entry in Config.model_fields.items()}
    homes = [f"[{section}]" for section, options in sections.items() if options and name in options.model_fields]
    remedy = f"It belongs under {' or '.join(homes)}." if homes else did_you_mean(name, model.model_fields)
    rule = "there is no such section or option" if model is Config else "there is no such option"
    return source.problem(key, rule, remedy or f"Known here are {', '.join(model.model_fields)}.")


def _invalid(error: ValidationError, origins: Mapping[Key, _Source], fallback: _Source) -> Iterator[Problem]:
    """No value is repeated, as it may be a password in the wrong place."""
    for entry in error.errors():
        key = tuple(entry["loc"])
        source = next((origins[key[:end]] for end in range(len(key), 0, -1) if key[:end] in origins), fallback)
        rule = entry["msg"].removeprefix("Value error, ").replace("Input should", "it must").rstrip(".")
        yield source.problem(key, _RULES.get(entry["type"], rule))
