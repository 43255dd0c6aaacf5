"""SEL's RDB: an OLE2 container with a folder of settings text for each relay."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from typing import Any

import olefile

from zonewatch.protection.setting_files.contents import MAX_FILE_BYTES, refusal
from zonewatch.protection.setting_files.sel_text import FILE_NAME, WANTED_CLASS

MAGIC = bytes.fromhex("d0cf11e0a1b11ae1")
_ENTRY_BYTES = 128
_TYPE_AT = 66
_LIBRARY_ERRORS = (OSError, ValueError, IndexError, AttributeError, TypeError, OverflowError, RecursionError)


def read_rdb(data: bytes, file: str) -> dict[str, dict[str, bytes | None]]:
    """By relay and name, each settings file. Those that are not wanted, such as the ports', are not opened: None."""
    relays: dict[str, dict[str, bytes | None]] = {}
    try:
        _check_header(data)
        with olefile.OleFileIO(io.BytesIO(data), raise_defects=olefile.DEFECT_INCORRECT) as container:
            _check_structure(container)
            for path in container.listdir():
                if len(path) == 3 and path[0].casefold() == "relays":
                    match = FILE_NAME.fullmatch(path[2])
                    is_wanted = match and WANTED_CLASS.fullmatch(match[1].upper())
                    if is_wanted and container.get_size(path) > MAX_FILE_BYTES:
                        raise ValueError("a settings file is too large")
                    content = container.openstream(path).read() if is_wanted else None
                    relays.setdefault(path[1], {})[path[2]] = content
    except (*_LIBRARY_ERRORS, struct.error) as error:
        reason = str(error)[:80] if isinstance(error, OSError | ValueError) else "its structure is broken"
        raise refusal(f"this RDB is damaged: {reason}", file, remedy="Save it again from QuickSet.") from None
    if not relays:
        raise refusal("it holds no relay's settings, and may be no RDB", file)
    return relays


def _check_header(data: bytes) -> None:
    """olefile follows the counts in the header, however large they are."""
    shift, mini_shift = struct.unpack_from("<HH", data, 30)
    (fat_sectors,) = struct.unpack_from("<I", data, 44)
    if shift not in (9, 12) or mini_shift != 6:
        raise ValueError("its sector size is wrong")
    if fat_sectors > 109 + 4 * (len(data) >> shift) // (1 << shift):
        raise ValueError("its allocation table is larger than the file needs")


def _check_structure(container: Any) -> None:
    """olefile reads round a loop of sectors, or into another file's, and says nothing of a file that is unlinked."""
    directory = container.directory_fp.getvalue()
    for number, entry in enumerate(container.direntries):
        if entry is None and directory[number * _ENTRY_BYTES + _TYPE_AT]:
            raise ValueError("a file is missing from its directory")
    streams = [entry for entry in container.direntries if entry and entry.entry_type == olefile.STGTY_STREAM]
    small = [entry for entry in streams if entry.size < container.minisectorcutoff]
    large = [container.root, *(entry for entry in streams if entry.size >= container.minisectorcutoff)]
    own = [container.first_dir_sector, container.first_mini_fat_sector]
    _check_chains(container.fat, large, container.sectorsize, own)
    if any(entry.size for entry in small):
        container.loadminifat()
        _check_chains(container.minifat, small, container.minisectorsize, [])


def _check_chains(following: Sequence[int], entries: list[Any], sector_bytes: int, own: list[int]) -> None:
    """`own` has the first sectors of the container's own tables, which no file may share."""
    used: set[int] = set()

    def length(sector: int) -> int:
        before = len(used)
        while sector != olefile.ENDOFCHAIN:
            if sector in used or sector >= len(following):
                raise ValueError("a chain of sectors loops, or leaves the file")
            used.add(sector)
            sector = following[sector]
        return len(used) - before

    for first in own:
        if first != olefile.FREESECT:
            length(first)
    for entry in (entry for entry in entries if entry.size):
        count, needed = length(entry.isectStart), -(-entry.size // sector_bytes)
        if count < needed or (count > needed and entry.entry_type == olefile.STGTY_STREAM):
            raise ValueError("a file is not as long as its directory says")
