"""Users' text, made safe to show on one line of a terminal or a log."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, max_length: int | None = None) -> str:
    """Spell out control characters, so that text cannot move the cursor or forge a line; cut it at `max_length`."""
    if max_length is not None and len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)
