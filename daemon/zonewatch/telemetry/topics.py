"""Ids as levels of a topic."""

import re
from urllib.parse import quote, unquote

_NONCHARACTERS = "\ufdd0-\ufdef" + "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
_FORBIDDEN = "\0-\x1f\x7f-\x9f\ud800-\udfff" + _NONCHARACTERS
FORBIDDEN = re.compile(f"[{_FORBIDDEN}]")
"""The characters for which a broker may drop the connection (MQTT 5, section 1.5.4)."""
_RESERVED = re.compile(f"[/+#%{_FORBIDDEN}]")


def encode_id(name: str) -> str:
    """Percent-encode the characters that MQTT gives a meaning to or forbids, and the percent sign."""
    return _RESERVED.sub(lambda found: quote(found.group(), safe="", errors="surrogatepass"), name)


def decode_id(level: str) -> str:
    return unquote(level)


def topic_root(prefix: str, name: str) -> str:
    """What all topics of one grid start with, up to and including the slash."""
    return f"{prefix}/{encode_id(name)}/"


def encode_point(point: str) -> str:
    """`ID/QUANTITY` as two levels."""
    element, _, quantity = point.rpartition("/")
    return f"{encode_id(element)}/{quantity}"
