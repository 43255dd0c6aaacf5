"""Read a configuration file, and the grid that it names."""

from __future__ import annotations

import json
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.grid.readers import read_grid
from zonewatch.inputs.errors import InputError, Problem

SITE_FILE = "zonewatch.toml"

Overrides = Mapping[str, Mapping[str, Any]]


def load_config(file: Path | None = None, grid: Path | None = None, overrides: Overrides | None = None) -> Config:
    """Defaults, then the file, then the flags in `overrides` that are not None.

    `grid` is a model, or a site: a configuration file or a folder that holds one.
    """
    site = grid / SITE_FILE if grid is not None and grid.is_dir() else grid
    if site is not None and site.suffix.lower() == ".toml" and site.is_file():
        file, grid = file or site, None
    data = tomllib.loads(file.read_text()) if file else {}
    config = _validate(data, str(file or ""))
    data = _anchored(config, file.parent if file else Path()).model_dump(mode="json", exclude_unset=True)
    for section, values in {**(overrides or {})}.items():
        data.setdefault(section, {}).update({key: value for key, value in values.items() if value is not None})
    if grid is not None:
        data.setdefault("grid", {})["path"] = str(grid)
    return _validate(data, "")


def load_grid(config: Config) -> Grid:
    if config.grid.path is None:
        raise InputError(Problem("no grid is named", remedy="Give --grid, or set path under [grid]."))
    grid = read_grid(config.grid.path, config.grid.tables, config.grid.encoding)
    return replace(grid, name=config.grid.name) if config.grid.name else grid


def _validate(data: dict[str, Any], file: str) -> Config:
    try:
        return Config.model_validate_json(json.dumps(data, default=str))
    except ValidationError as error:
        raise InputError(*(Problem(e["msg"], file, ".".join(map(str, e["loc"]))) for e in error.errors())) from None


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / value
    if isinstance(value, tuple):
        return tuple(_anchored(item, folder) for item in value)
    if isinstance(value, BaseModel):
        return value.model_copy(update={k: _anchored(getattr(value, k), folder) for k in value.model_fields_set})
    return value
