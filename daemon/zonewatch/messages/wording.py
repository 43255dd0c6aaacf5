"""Helpers for the sentences that operators read."""


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_clause(text: str, clause: str) -> str:
    """Add to a sentence, keeping it one."""
    return f"{text.rstrip('.')}; {clause}."
