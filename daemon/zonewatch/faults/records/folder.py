"""A watched folder: FOLDER/RELAY/NAME.cfg (with its .dat), .cff or .zip."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from zonewatch.faults.records.files import partner

_Mark = tuple[tuple[int, int], ...]


class RecordFolder:
    """Reports each record once it has stopped changing. What the folder holds when first seen counts as old."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last = self._look()
        self._reported = None if self._last is None else dict(self._last)

    @property
    def reachable(self) -> bool:
        """Whether the folder could be listed at the last look."""
        return self._last is not None

    def poll(self) -> list[tuple[str, Path]]:
        """The relay and the path of each record that is new or changed, and the same as at the poll before."""
        before, now = self._last or {}, self._look()
        self._last = now
        if now is None:
            return []
        reported = now if self._reported is None else self._reported
        ready = {path: mark for path, mark in now.items() if before.get(path) == mark != reported.get(path)}
        # A share that is not mounted looks empty, and its records must not count as new when it returns.
        self._reported = {path: mark for path, mark in reported.items() if path in now or not now} | ready
        return [(unquote(path.parent.name), path) for path in sorted(ready)]

    def _look(self) -> dict[Path, _Mark] | None:
        try:
            relays = [path for path in self._folder.iterdir() if path.is_dir()]
        except OSError:
            return None
        marks = {}
        for path in (path for relay in relays for path in relay.glob("[!.]*")):
            suffix = path.suffix.lower()
            second = partner(path) if suffix == ".cfg" else path if suffix in (".cff", ".zip") else None
            if second is not None:
                with suppress(OSError):
                    marks[path] = tuple((state.st_size, state.st_mtime_ns) for state in (path.stat(), second.stat()))
        return marks
