"""A second copy of the reserved revision, as the name of an empty file.

Renaming it needs no room on the disk and no lock, so it is kept up while the state file cannot be.
"""

import os
from contextlib import suppress
from pathlib import Path


class RevisionMark:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._prefix = f"{name}.revision-"

    def read(self) -> int:
        with suppress(OSError):
            return max(self._marks(), default=0)
        return 0

    def write(self, revision: int) -> None:
        """Where this fails the state file's copy stands alone, and the store reports the disk."""
        with suppress(OSError):
            new = self._folder / f"{self._prefix}{revision}"
            for old in self._marks().values():
                old.rename(new)
            new.touch()
            folder = os.open(self._folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _marks(self) -> dict[int, Path]:
        endings = {it.name.removeprefix(self._prefix): it for it in self._folder.iterdir() if self._prefix in it.name}
        return {int(ending): path for ending, path in endings.items() if ending.isdecimal()}
