"""Damaged files are read or refused, and never crash a reader."""

import io
import random
import shutil
import zipfile

import pytest

from tests.support.places import DEMO_SITE, matpower_file, matpower_grid
from zonewatch.config.loading import load_config
from zonewatch.config.sections import Config
from zonewatch.config.template import config_text
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.survey import survey
from zonewatch.grid.writing import whole_grid
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.writing import write_workbook

PIECES = [
    *(bytes([byte]) for byte in b"\n\0\xff\"',;[]{}()=%#-.:^0 "),
    b"...",
    b"1e999",
    b"NaN",
    b"Inf",
    b"9" * 400,
    b"end",
]
pytestmark = pytest.mark.filterwarnings("error")


def mutated(data, chance):
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        put = chance.choice([b"", chance.choice(PIECES), chance.choice(PIECES), data[other : other + 40]])
        data = data[:at] + put + data[at + chance.choice([0, 0, 1, 1, 1, 3, 3, 30, len(data)]) :]
    return data


def assert_survives(file, read, rounds, mutate=mutated):
    data, chance, refused = file.read_bytes(), random.Random(file.name), 0
    for _ in range(rounds):
        file.write_bytes(mutate(data, chance))
        try:
            read()
        except InputError:
            refused += 1
    assert refused, "the mutations did no harm, and so showed nothing"


def checked(grid):
    return lambda: survey(Snapshot.normal(read_grid(grid)))


@pytest.mark.parametrize("name", ["case9", "case10ba", "case30pwl"])
def test_matpower(tmp_path, name):
    lines = matpower_file(name).read_text().splitlines(keepends=True)
    (tmp_path / f"{name}.m").write_text("".join(line for line in lines if not line.startswith("%")))
    assert_survives(tmp_path / f"{name}.m", checked(tmp_path / f"{name}.m"), 100)


@pytest.mark.parametrize("name", ["grid", "buses", "branches", "generators"])
def test_csv_tables(tmp_path, name):
    for table in ("grid", "buses", "branches", "generators", "loads"):
        shutil.copy(DEMO_SITE / f"{table}.csv", tmp_path)
    assert_survives(tmp_path / f"{name}.csv", checked(tmp_path), 40)


def test_a_workbook(tmp_path):
    def one_part_mutated(data, chance):
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(packed, "w") as target:
            victim = chance.choice(source.namelist())
            for name in source.namelist():
                target.writestr(name, mutated(source.read(name), chance) if name == victim else source.read(name))
        return packed.getvalue()

    sheets = whole_grid(matpower_grid("case9"))
    write_workbook(tmp_path / "grid.xlsx", {name: sheets[name] for name in ("buses", "branches", "generators")})
    assert_survives(tmp_path / "grid.xlsx", checked(tmp_path / "grid.xlsx"), 40, one_part_mutated)


def test_the_configuration(tmp_path):
    lines = [line for line in config_text(Config()).splitlines() if line and line[:2] != "# " and line[-1] != "="]
    (tmp_path / "site.toml").write_text("\n".join(line.removeprefix("#") for line in lines))
    assert_survives(tmp_path / "site.toml", lambda: load_config(tmp_path / "site.toml"), 150)
