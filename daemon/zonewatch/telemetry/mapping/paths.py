"""Paths into a JSON document: `data.values[0].v`, or a JSON pointer (RFC 6901) where a key holds a dot."""

import re
from typing import Any

JsonPath = tuple[str, ...]
MISSING: Any = object()


def parse_path(text: str) -> JsonPath:
    """Raises ValueError with the rule. `$` is the whole document."""
    if text.startswith("/"):
        return tuple(key.replace("~1", "/").replace("~0", "~") for key in text[1:].split("/"))
    dotted = re.sub(r"\[(\d+)\]", r".\1", re.sub(r"^\$(?=$|[.\[])", "", text)).removeprefix(".")
    keys = tuple(dotted.split(".")) if dotted else ()
    if not all(keys) or set(dotted) & set("[]*"):
        raise ValueError("a path is written data.values[0].v or /data/values/0/v, without wildcards or filters")
    return keys


def follow(document: Any, path: JsonPath) -> Any:
    """What stands at the path, or MISSING."""
    for key in path:
        if isinstance(document, dict):
            document = document.get(key, MISSING)
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return MISSING
    return document
