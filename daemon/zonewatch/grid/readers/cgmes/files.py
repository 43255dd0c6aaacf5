"""The XML files of a CGMES model, in a zip archive, a folder, or archives inside those."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.text import read_bytes

MAX_BYTES = 2**30
"""All files together, unpacked."""
MAX_FILES = 1000
MAX_NESTING = 3
MAX_COMPRESSION = 200
"""CIM/XML packs to about a twentieth."""
_SMALL_BYTES = 2**20
_SUFFIXES = (".xml", ".zip")


class XmlFiles:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes = self._files = 0

    def __iter__(self) -> Iterator[tuple[str, bytes]]:
        """Each file's name and content."""
        try:
            inside = sorted(self._path.iterdir()) if self._path.is_dir() else None
        except OSError as error:
            raise InputError(Problem(f"it cannot be read: {error.strerror}", str(self._path))) from None
        files = [self._path] if inside is None else [file for file in inside if _wanted(file.name) and file.is_file()]
        for file in files:
            data = read_bytes(file, MAX_BYTES)
            self._count(str(file), len(data))
            yield from self._unpack(str(file), data, 1)

    def _count(self, name: str, size: int) -> None:
        self._bytes, self._files = self._bytes + size, self._files + 1
        if self._bytes > MAX_BYTES or self._files > MAX_FILES:
            limit = f"{MAX_FILES} files or {MAX_BYTES // 2**20} MB unpacked"
            raise InputError(Problem(f"the model is larger than the limit of {limit}", name))

    def _unpack(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if not name.lower().endswith(".zip"):
            yield name, data
            return
        if depth > MAX_NESTING:
            raise InputError(Problem(f"archives are nested more than {MAX_NESTING} deep", name))
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [member for member in archive.infolist() if _wanted(member.filename)]
                for member in members:
                    self._admit(f"{name}/{member.filename}", member)
                for member in members:
                    with archive.open(member) as stream:
                        content = stream.read(member.file_size)  # no more than was admitted, whatever it holds
                    yield from self._unpack(f"{name}/{member.filename}", content, depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
            raise InputError(Problem(f"this zip archive cannot be unpacked: {error}", name)) from None

    def _admit(self, name: str, member: zipfile.ZipInfo) -> None:
        self._count(name, member.file_size)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(Problem("only zip's usual compression is read", name, remedy="Unpack it into a folder."))
        if member.file_size > max(_SMALL_BYTES, MAX_COMPRESSION * member.compress_size):
            rule = f"it unpacks to more than {MAX_COMPRESSION} times its size, which no grid model does"
            raise InputError(Problem(rule, name))


def _wanted(name: str) -> bool:
    """macOS adds a hidden twin of each file to an archive."""
    return name.lower().endswith(_SUFFIXES) and not name.rpartition("/")[2].startswith(".")
