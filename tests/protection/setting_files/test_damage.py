"""Seeded damage to each format: it is refused, harmless or reported, and never a crash.

For a longer campaign: python -m tests.protection.setting_files.test_damage COUNT [RDB]
"""

import random
import re
import struct
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.support.setting_files import PROTECTION_DEVICE, TEST_OBJECT, rdb_bytes, sel_421_files
from zonewatch.inputs.errors import InputError
from zonewatch.protection.setting_files.rdb import read_rdb
from zonewatch.protection.setting_files.sources import SettingSource

TEXTS = {"old RIO": PROTECTION_DEVICE, "RIO": TEST_OBJECT, "SEL": sel_421_files()["SET_S1.TXT"]}
RDB = rdb_bytes({"L@A": sel_421_files()})
JUNK = ["\0", "\xff", '"', "x", "#", "[", "=", "(", "\x1c", "\n", " ", "nan", "1e999", "9" * 400, "END ZONE\n"]


def damaged_text(text, chance):
    """The text, and whether it may be a sound file with other values, which no reader could tell."""
    lines, at = text.splitlines(keepends=True), chance.randrange(len(text))
    row, junk = chance.randrange(len(lines)), chance.choice(JUNK)
    kind = chance.randrange(6)
    if kind == 0:
        return text[:at], False
    if kind == 1:
        is_optional = re.match(r"\s*(LINE |OFFSET|ACTIVE|FAULTLOOP|INDEX|ECDTD)", lines[row])
        return "".join(lines[:row] + lines[row + 1 :]), bool(is_optional)
    if kind == 2:
        return "".join(lines[: row + 1] + lines[row:]), False
    if kind == 3:
        number = chance.choice(list(re.finditer(r"-?\d+\.\d+", text)))
        other = chance.choice(["0", "-1", "1e-300", "1e11", "180", "360", "", f"{chance.uniform(-20, 20):.3f}"])
        return text[: number.start()] + other + text[number.end() :], True
    is_value = re.search(r"\d", text[max(at - 1, 0) : at + 2]) and junk[0] in " \n\x1c91"
    return text[:at] + junk + text[at + (kind == 5) :], bool(is_value) or junk == "#" or text[at] in "-."


def reading_of(text):
    reading = SettingSource("file", "L@A", None, None, {"file": text.encode("latin-1")}).read(60.0)
    (group,) = reading.groups
    return (group.zones, group.blinders), {*group.warnings, *reading.not_understood["file"]}


def text_campaign(text, seeds):
    outcomes, (geometry, remarks) = Counter(), reading_of(text)
    for seed in seeds:
        damaged, may_be_sound = damaged_text(text, random.Random(seed))
        try:
            found, said = reading_of(damaged)
        except InputError:
            outcomes["refused"] += 1
            continue
        same = repr(found) == repr(geometry)
        outcomes[
            "same" if same else "reported" if said - remarks else "sound" if may_be_sound else f"misread {seed}"
        ] += 1
    return outcomes


def damaged_rdb(data, chance):
    """Cut short, or with words of its header, allocation tables or directory changed."""
    if chance.random() < 0.1:
        return data[: chance.randrange(8, len(data))]
    structure = [at for at in range(0, len(data), 512) if not re.search(rb"\r\n|\n\n\n", data[at : at + 512])]
    damaged = bytearray(data)
    for _ in range(chance.choice([1, 1, 3])):
        at = max(chance.choice(structure) + 4 * chance.randrange(128), 8)
        words = [0, chance.randrange(128), chance.getrandbits(32), 2**31 - 1, 2**32 - 2, 2**32 - 1]
        struct.pack_into("<I", damaged, at, chance.choice(words))
    return bytes(damaged)


def rdb_campaign(data, seeds):
    outcomes, (whole,) = Counter(), read_rdb(data, "file").values()
    for seed in seeds:
        try:
            (files,) = read_rdb(damaged_rdb(data, random.Random(seed)), "file").values()
        except InputError:
            outcomes["refused"] += 1
            continue
        sound = len(files) == len(whole) and all(it == whole.get(name) for name, it in files.items())
        outcomes[f"misread {seed}" if not sound else "same" if files == whole else "renamed"] += 1
    return outcomes


@pytest.mark.parametrize("name", TEXTS)
def test_damaged_text_is_never_misread(name):
    outcomes = text_campaign(TEXTS[name], range(150))
    assert {"refused", "same"} <= outcomes.keys() <= {"refused", "same", "reported", "sound"}


def test_a_damaged_rdb_is_never_misread():
    assert {"refused", "same"} <= rdb_campaign(RDB, range(200)).keys() <= {"refused", "same", "renamed"}


@pytest.mark.parametrize(
    ("at", "words", "rule"),
    [
        (len(RDB) - 512 + 4 * 3, [1], "loops"),
        (len(RDB) - 512 + 4 * 3, [28], "loops"),  # Into the port's sectors.
        (len(RDB) - 512 + 4 * 6, [33], "loops"),  # Its last sector is the directory's.
        (44, [2**31], "larger than the file needs"),
        (RDB.index("SET_S1".encode("utf-16-le")) + 120, [2**31], "not as long as"),
        (RDB.index("SET_S1".encode("utf-16-le")) + 72, [2**32 - 1], "missing from its directory"),
    ],
)
def test_broken_containers(at, words, rule):
    damaged = bytearray(RDB)
    struct.pack_into(f"<{len(words)}I", damaged, at, *words)
    with pytest.raises(InputError, match=rule):
        read_rdb(bytes(damaged), "file")


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]))
    for name, text in TEXTS.items():
        print(name, dict(text_campaign(text, seeds)))
    for data in (RDB, *(Path(name).read_bytes() for name in sys.argv[2:])):
        print("RDB", dict(rdb_campaign(data, seeds)))
