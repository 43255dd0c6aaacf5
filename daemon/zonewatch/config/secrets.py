"""Passwords and tokens. They come from a file or the environment, and are never part of the configuration."""

import os
from pathlib import Path

from zonewatch.inputs.errors import InputError, Problem


def read_secret(file: Path | None, variable: str) -> str | None:
    if file is None:
        return os.environ.get(variable) or None
    try:
        raw = file.read_bytes()
        secret = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip("\r\n")
    except OSError as error:
        raise InputError(Problem(f"cannot be read ({error.strerror})", str(file))) from None
    except UnicodeDecodeError:
        raise InputError(Problem("a secret must be saved as UTF-8", str(file))) from None
    if not secret or "\n" in secret:
        raise InputError(Problem("must hold the secret on one line, and nothing else", str(file)))
    return secret
