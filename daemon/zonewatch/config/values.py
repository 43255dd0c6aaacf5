"""Bring what users write to the form that the options expect, wherever its meaning is beyond doubt."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from zonewatch.config.former_keys import FORMER_KEYS
from zonewatch.inputs.sheets import tidy

Key = tuple[str | int, ...]

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def key_name(written: str) -> str:
    return re.sub(r"[\s-]+", "_", written.strip().casefold())


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without unions and constraints."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def model_of(annotation: Any) -> type[BaseModel] | None:
    classes = (kind for kind in alternatives(annotation) if isinstance(kind, type))
    return next((kind for kind in classes if issubclass(kind, BaseModel)), None)


@dataclass
class OptionNormaliser:
    """Normalises one source of options. Its relative paths start at `folder`."""

    folder: Path
    unknown: list[tuple[Key, type[BaseModel]]] = field(default_factory=list)
    repeated: list[Key] = field(default_factory=list)
    written_as: dict[Key, Key] = field(default_factory=dict)
    """The options that were given by a former key, so that a problem names what the user wrote."""

    def tidy(self, value: Any, annotation: Any, key: Key = ()) -> Any:
        kinds = list(alternatives(annotation))
        if isinstance(value, Mapping):
            if model := model_of(annotation):
                return self._section(value, model, key)
            inner = next((get_args(kind)[1] for kind in kinds if get_origin(kind) is dict), Any)
            return {name: self.tidy(item, inner, (*key, name)) for name, item in value.items()}
        if value is not None and (listed := next((kind for kind in kinds if get_origin(kind) is tuple), None)):
            items, inner = value if isinstance(value, list | tuple) else [value], get_args(listed)
            return [
                self.tidy(item, inner[at] if at < len(inner) and ... not in inner else inner[0], (*key, at))
                for at, item in enumerate(items)
            ]
        if Path in kinds and isinstance(value, str | Path):
            return self._path(value)
        return _scalar(value, kinds)

    def _section(self, values: Mapping[str, Any], model: type[BaseModel], key: Key) -> dict[str, Any]:
        section: dict[str, Any] = {}
        for written, value in values.items():
            name = key_name(written)
            if present := FORMER_KEYS.get((".".join(map(str, key)), name)):
                self.written_as[(*key, present)] = (*key, name)
                name = present
            if name not in model.model_fields:
                self.unknown.append(((*key, name), model))
            elif name in section:
                self.repeated.append((*key, name))
            else:
                section[name] = self.tidy(value, model.model_fields[name].annotation, (*key, name))
        return section

    def _path(self, value: str | Path) -> str | None:
        if isinstance(value, str):
            value = value.strip().replace("\\", "/")
        return str(self.folder / os.path.expanduser(value)) if value else None  # noqa: PTH111 (Path's raises for ~nobody)


def _scalar(value: Any, kinds: list[Any]) -> Any:
    choices = {
        str(choice).casefold(): choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)
    }
    if isinstance(value, bool):
        return choices.get("yes" if value else "no", value)
    if isinstance(value, int | float):
        if int in kinds and float not in kinds and isinstance(value, float) and value.is_integer():
            return int(value)
        return choices.get(str(value), str(value) if kinds[0] is str and isinstance(value, int) else value)
    if not isinstance(value, str):
        return value
    text = tidy(value)
    if str in kinds or text.casefold() in choices:
        return choices.get(text.casefold(), text)
    if bool in kinds:
        return _FLAGS.get(text.casefold(), text)
    return _scalar(float(text), kinds) if _NUMBER.fullmatch(text) else text
