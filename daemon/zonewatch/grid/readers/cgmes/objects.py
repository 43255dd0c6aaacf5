"""CIM/XML: each object gathers its attributes from all the profiles that describe it."""

import re
from collections import defaultdict
from pathlib import Path
from xml.parsers import expat

from zonewatch.grid.readers.cgmes.files import XmlFiles
from zonewatch.grid.readers.importing import FileRecord
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.printable import printable
from zonewatch.inputs.text import decode

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_ID, _ABOUT, _RESOURCE = (f"{_RDF} {name}" for name in ("ID", "about", "resource"))
_DECLARED = re.compile(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]+)""")
_UNUSED_PROFILES = re.compile("DiagramLayout|GeographicalLocation|Dynamics")
_MAY_DIFFER = ("name", "description", "shortName", "mRID", "energyIdentCodeEic", "TopologicalNodes")
_OBJECT, _ATTRIBUTE = 2, 3
"""Depths in the XML."""


class CimObject(FileRecord):
    """Attributes go by their name without the class: `r` for ACLineSegment.r."""

    __slots__ = ("file", "kind", "line", "mrid", "values")

    def __init__(self, kind: str, mrid: str, file: str, line: int) -> None:
        self.kind, self.mrid, self.file, self.line = kind, mrid, file, line
        self.values: dict[str, str] = {}

    def raw(self, field: str) -> str | None:
        value = self.values.get(field)
        return value if value and value != "NaN" else None

    @property
    def label(self) -> str:
        return self.text("name", self.mrid)

    def flag(self, field: str, default: bool) -> bool:
        word = self.text(field, str(default)).lower()
        if word not in ("true", "false", "1", "0"):
            self.refuse(f"{field} must be true or false, not {printable(word, 40)!r}")
        return word in ("true", "1")

    def choice(self, field: str) -> str:
        """An enumeration's value, without the enumeration."""
        return self.text(field).rpartition(".")[2]

    def problem(self, rule: str, remedy: str = "") -> Problem:
        return Problem(rule, self.file, f"line {self.line}, {self.kind} {printable(self.label, 60)}", remedy)


class CgmesModel:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.objects: dict[str, CimObject] = {}
        self.profiles: list[str] = []
        self.ids: set[str] = set()
        self.depends_on: set[str] = set()
        """The ids of the files that were read, and of those that they say they need."""
        for name, data in XmlFiles(path):
            declared = _DECLARED.match(data)
            code_page = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else encoding
            _Parser(self, name).parse(decode(data, name, code_page))

    def by_kind(self) -> dict[str, list[CimObject]]:
        kinds: dict[str, list[CimObject]] = defaultdict(list)
        for each in self.objects.values():
            kinds[each.kind].append(each)
        return kinds

    def merge(self, new: CimObject, defines: bool) -> None:
        """`defines` where the file introduces the object, and does not merely add to it."""
        known = self.objects.setdefault(new.mrid, new)
        if known is new:
            return
        for field, value in new.values.items():
            if known.values.setdefault(field, value) != value and field not in _MAY_DIFFER:
                rule = f"{field} is {printable(value, 40)!r} here, and {printable(known.values[field], 40)!r} elsewhere"
                new.refuse(rule, "Keep the files of one scenario only.")
        if defines or known.kind in ("Equipment", "Description"):
            known.kind, known.file, known.line = new.kind, new.file, new.line


class _Unused(Exception):
    """The file's header shows that nothing in it is needed."""


class _Parser:
    def __init__(self, model: CgmesModel, file: str) -> None:
        self.model, self.file = model, file
        self.expat = expat.ParserCreate(namespace_separator=" ")
        self.expat.buffer_text = True
        self.expat.StartElementHandler, self.expat.EndElementHandler = self._start, self._end
        self.texts: list[str] = []
        self.expat.CharacterDataHandler = self.texts.append
        self.expat.StartDoctypeDeclHandler = lambda *_: self._refuse("CIM/XML has no DOCTYPE")
        self.depth, self.defines = 0, False
        self.object = CimObject("", "", file, 0)
        self.resource: str | None = None
        self.profiles: list[str] = []

    def parse(self, text: str) -> None:
        try:
            self.expat.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            rule = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError(Problem(rule, self.file, f"line {error.lineno}")) from None
        except _Unused:
            pass

    def _refuse(self, rule: str) -> None:
        raise InputError(Problem(rule, self.file, f"line {self.expat.CurrentLineNumber}"))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth == _ATTRIBUTE:
            self.texts.clear()
            self.resource = attributes.get(_RESOURCE)
        elif self.depth == _OBJECT:
            kind, self.defines = tag.rpartition(" ")[2], _ID in attributes
            if kind == "DifferenceModel":
                self._refuse("this file holds differences to another model; export the full model")
            if not (mrid := _mrid(attributes.get(_ID) or attributes.get(_ABOUT, ""))):
                self._refuse(f"a {kind} has no rdf:ID")
            self.object = CimObject(kind, mrid, self.file, self.expat.CurrentLineNumber)
        elif self.depth == 1 and tag != f"{_RDF} RDF":
            raise _Unused
        elif self.depth > 2 * _ATTRIBUTE:
            self._refuse("the XML is nested more deeply than CIM/XML is")

    def _end(self, tag: str) -> None:
        if self.depth == _ATTRIBUTE:
            field = tag.rpartition(".")[2]
            value = "".join(self.texts).strip() if self.resource is None else _mrid(self.resource)
            self.object.values[field] = value
            if field == "profile":
                self.profiles.append(value)
            elif field == "DependentOn":
                self.model.depends_on.add(value)
        elif self.depth == _OBJECT and self.object.kind != "FullModel":
            self.model.merge(self.object, self.defines)
        elif self.depth == _OBJECT:
            self.model.ids.add(self.object.mrid)
            self.model.profiles += self.profiles
            if self.profiles and all(map(_UNUSED_PROFILES.search, self.profiles)):
                raise _Unused
        self.depth -= 1


def _mrid(reference: str) -> str:
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")
