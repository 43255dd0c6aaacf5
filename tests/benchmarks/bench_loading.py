"""Reading grids: MATPOWER cases beside powerio's parser, the same grids as CSV tables, and every case file once.

Ours builds the whole model with its relays and validates it. powerio, which is compiled, only parses.
"""

from tests.benchmarks import harness  # isort: skip

import tempfile
from pathlib import Path

from tests.support.places import matpower_file
from zonewatch.grid.readers import read_grid
from zonewatch.grid.writing import whole_grid
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.writing import write_csv

REPEATS = 3


def time_reading(case, who, read, source, buses):
    seconds = [harness.timed(read, source)[1] for _ in range(REPEATS)]
    harness.report("loading", case, who, seconds, note=f"{1e6 * min(seconds) / buses:.0f} us per bus")


def compare(case):
    import powerio

    file = matpower_file(case)
    grid = read_grid(file)
    time_reading(case, "zonewatch, MATPOWER", read_grid, file, len(grid.buses))
    time_reading(case, "powerio, MATPOWER", powerio.parse, file, len(grid.buses))
    if len(grid.buses) <= 10_000:
        with tempfile.TemporaryDirectory() as folder:
            for name, sheet in whole_grid(grid).items():
                write_csv(Path(folder, f"{name}.csv"), *sheet)
            time_reading(case, "zonewatch, CSV tables", read_grid, Path(folder), len(grid.buses))


def read_every_file():
    loaded = 0
    for file in sorted(matpower_file("case9").parent.glob("*.m")):
        try:
            read_grid(file)
            loaded += 1
        except InputError as error:
            print(f"refused: {file.name}, {error.problems[0].place}")
    print(f"{loaded} files of the matpower package were read")


if __name__ == "__main__":
    for name in harness.cases("case_ACTIVSg2000", "case_ACTIVSg10k", harness.LARGEST_CASE, "case_ACTIVSg70k"):
        compare(name)
    if not harness.QUICK:
        read_every_file()
