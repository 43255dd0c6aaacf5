"""Find the setting files, and which relay and group each is for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from zonewatch.grid.relays import MAX_GROUPS
from zonewatch.inputs.errors import InputError, did_you_mean
from zonewatch.inputs.fields import Field
from zonewatch.inputs.listing import some
from zonewatch.inputs.tables import read_table
from zonewatch.inputs.text import WITH_GAPS, decode, read_bytes
from zonewatch.protection.setting_files.contents import MAX_FILE_BYTES, FileReading, refusal
from zonewatch.protection.setting_files.rdb import MAGIC, read_rdb
from zonewatch.protection.setting_files.rio import read_rio
from zonewatch.protection.setting_files.sel import read_sel
from zonewatch.protection.setting_files.sel_text import FILE_NAME, GROUP_CLASS, WANTED_CLASS, parse_classes

_SUFFIXES = (".rio", ".txt", ".rdb")
_MAX_DEPTH = 6
_NAMED = re.compile(r"(.+?)(?:\.main([12]))?(?:\.g(\d))?", re.IGNORECASE | re.DOTALL)
_RIO = re.compile(r"^[ \t]*BEGIN[ \t]", re.IGNORECASE | re.MULTILINE)
_MAP_FIELDS = (
    Field("file", required=True),
    Field("relay", required=True),
    Field("group", "integer", minimum=1, maximum=MAX_GROUPS),
    Field("main", "integer", minimum=1, maximum=2),
    Field("device"),
)


@dataclass(frozen=True)
class FileAssignment:
    """What the user says of a file or folder. What is None comes from its name, or from the file itself."""

    path: Path
    relay: str | None = None
    group: int | None = None
    main: int | None = None
    device: str | None = None
    """The name of one relay in an RDB."""

    @property
    def own_name(self) -> str:
        """Without the suffix. A SET_ file goes by its folder's."""
        path = self.path.absolute()
        if FILE_NAME.fullmatch(path.name):
            return path.parent.resolve().name
        return path.stem if path.suffix.lower() in _SUFFIXES else path.resolve().name

    @property
    def likely_relay(self) -> tuple[str, int | None]:
        """The relay and main, as far as they can be told without opening the file."""
        relay, main, _ = _parts_of(self.own_name)
        return self.relay or relay, self.main or main


@dataclass(frozen=True)
class SettingSource:
    """The files of one relay, by the name that messages give them. One that is None was not opened."""

    label: str
    relay: str
    main: int | None
    group: int | None
    files: Mapping[str, bytes | None]

    def read(self, frequency_hz: float | None) -> FileReading:
        """Only ASCII matters in these formats, so no code page is needed."""
        texts = {file: decode(data, file, WITH_GAPS) for file, data in self.files.items() if data is not None}
        if len(texts) == 1 and _RIO.search(text := next(iter(texts.values()))):
            reading = read_rio(text, self.label)
            reading.groups[0].number = self.group or 1
            return reading
        classes = []
        for file, text in texts.items():
            found = parse_classes(text, file)
            named = FILE_NAME.fullmatch(Path(file).name)
            wanted = named[1].upper() if named and WANTED_CLASS.fullmatch(named[1].upper()) else ""
            if wanted and wanted not in [each.name for each in found]:
                raise refusal(f"it does not hold the class [{wanted}] that its name stands for", file)
            classes += found
        if not classes and len(self.files) == 1:
            raise refusal("it is neither RIO nor a setting group of an SEL relay", self.label)
        return read_sel(classes, self.label, self.group, frequency_hz)


@dataclass
class FileFinder:
    """Turns assignments into sources. It opens an RDB once, and notes the files that it passes over."""

    passed_over: list[str] = field(default_factory=list)
    _containers: dict[Path, dict[str, dict[str, bytes | None]]] = field(default_factory=dict)

    def expanded(self, given: FileAssignment, depth: int = 0) -> Iterator[FileAssignment]:
        """A folder of SET_ files is one relay's. Any other stands for all that it holds."""
        if not given.path.is_dir() or _sel_files(given.path):
            yield given
            return
        for path in sorted(given.path.iterdir()):
            is_folder = path.is_dir() and depth < _MAX_DEPTH and not path.is_symlink()
            if not path.name.startswith(".") and (is_folder or (path.is_file() and path.suffix.lower() in _SUFFIXES)):
                yield from self.expanded(replace(given, path=path), depth + 1)
            else:
                self.passed_over.append(str(path))

    def sources(self, given: FileAssignment) -> list[SettingSource]:
        path = given.path
        if path.is_dir():
            files = _sel_files(path)
            self.passed_over += [str(each) for each in sorted(path.iterdir()) if each not in files.values()]
            return [_source(given, str(path), given.own_name, _opened(files, WANTED_CLASS))]
        if path not in self._containers:
            data = read_bytes(path)
            if not data.startswith(MAGIC):
                return [_text_source(given, data)]
            self._containers[path] = read_rdb(data, str(path))
        return _rdb_sources(given, self._containers[path])


def read_file_map(path: Path, encoding: str | None) -> list[FileAssignment]:
    """A table with the columns file and relay, and perhaps group, main and device. Paths start at its own folder."""
    return [
        FileAssignment(path.parent / row.pop("file").replace("\\", "/"), **row)
        for row in read_table(path, _MAP_FIELDS, encoding)
    ]


def _text_source(given: FileAssignment, data: bytes) -> SettingSource:
    """A group's SET_ file takes the global settings and its logic from beside it, and its relay from the folder."""
    path = given.path
    if len(data) > MAX_FILE_BYTES:
        raise refusal("it is too large for a setting file", str(path))
    if given.device:
        raise refusal("it is no RDB, and so has no device to choose", str(path))
    if not (named := FILE_NAME.fullmatch(path.name)):
        return _source(given, str(path), given.own_name, {str(path): data})
    files: dict[str, bytes | None] = {str(path): data}
    if number := GROUP_CLASS.fullmatch(named[1].upper()):
        beside = _opened(_sel_files(path.parent), re.compile(f"G1?|L{number[1]}"))
        files |= {file: content for file, content in beside.items() if content is not None}
    return _source(given, str(path), given.own_name, files)


def _rdb_sources(given: FileAssignment, devices: dict[str, dict[str, bytes | None]]) -> list[SettingSource]:
    """Several relays are told apart by their names in the RDB. One alone may go by the file's name."""
    file = str(given.path)
    if given.device is not None and given.device not in devices:
        remedy = did_you_mean(given.device, devices) or f"It has {some(devices, 20)}."
        raise refusal(f"it has no device {given.device!r}", file, remedy=remedy)
    if given.device is None and given.relay and len(devices) > 1:
        raise refusal(f"it holds several relays: {some(devices, 20)}", file, remedy="Choose one with --device.")
    sources = []
    for device in [given.device] if given.device else devices:
        files = {f"{file}/{device}/{name}": content for name, content in devices[device].items()}
        name = given.own_name if len(devices) == 1 and "@" not in device else device
        sources.append(_source(given, f"{file}/{device}", name, files))
    return sources


def _source(given: FileAssignment, label: str, name: str, files: Mapping[str, bytes | None]) -> SettingSource:
    relay, main, group = _parts_of(name)
    if group is not None and not 1 <= group <= MAX_GROUPS:
        raise refusal(f"its name gives group {group}, and groups are 1 to {MAX_GROUPS}", label)
    return SettingSource(label, given.relay or relay, given.main or main, given.group or group, files)


def _parts_of(name: str) -> tuple[str, int | None, int | None]:
    """A name is RELAY, then .main2 for a second relay, then .g3 for a group."""
    named = _NAMED.fullmatch(unquote(name))
    relay, main, group = named.groups() if named else (name, None, None)
    return relay, int(main) if main else None, int(group) if group else None


def _sel_files(folder: Path) -> dict[str, Path]:
    """By class."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if (named := FILE_NAME.fullmatch(path.name)) and files.setdefault(named[1].upper(), path) != path:
            raise InputError(f"{path} and {files[named[1].upper()]} differ only in letter case: keep one")
    return files


def _opened(files: dict[str, Path], wanted: re.Pattern[str]) -> dict[str, bytes | None]:
    return {
        str(path): read_bytes(path, MAX_FILE_BYTES) if wanted.fullmatch(name) else None for name, path in files.items()
    }
