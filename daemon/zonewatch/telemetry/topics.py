"""Ids as levels of a topic."""

import re
from urllib.parse import unquote

_RESERVED = re.compile("[/+#%\0]")


def encode_id(name: str) -> str:
    """Percent-encode the characters that MQTT gives a meaning to, and the percent sign."""
    return _RESERVED.sub(lambda found: f"%{ord(found.group()):02X}", name)


def decode_id(level: str) -> str:
    return unquote(level)


def topic_root(prefix: str, name: str) -> str:
    """What all topics of one grid start with, up to and including the slash."""
    return f"{prefix}/{encode_id(name)}/"


def encode_point(point: str) -> str:
    """`ID/QUANTITY` as two levels."""
    element, _, quantity = point.rpartition("/")
    return f"{encode_id(element)}/{quantity}"
