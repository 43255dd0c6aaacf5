"""`zonewatch coordination` for one topology with default options, beside power-grid-model's faults at all buses.

Ours is the whole command, from its start to its JSON: every line at five places and every busbar, four types, two
resistances, each followed through all its openings. The peer solves one bolted three-phase fault at each bus, once,
with no relays, and its time for a fault is also scaled to our number of faults.
"""

from tests.benchmarks.harness import cases, report, timed  # isort: skip

import json
import resource
import subprocess
import sys

from tests.benchmarks.bench_settings import peer
from tests.support.places import matpower_file, matpower_grid

TARGET_CASE, TARGET_S = "case2869pegase", 30


def ours(name, who, *flags):
    command = [sys.executable, "-m", "zonewatch", "coordination", str(matpower_file(name)), "--json", *flags]
    printed, seconds = timed(subprocess.check_output, command)
    counts = json.loads(printed)["counts"]
    note = ", ".join(f"{count} {key}" for key, count in counts.items())
    if name == TARGET_CASE and not flags:
        note += f"; the target of {TARGET_S} s is {'met' if seconds < TARGET_S else 'MISSED'}"
    largest_process_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return counts["faults"], report("coordination", name, who, seconds, largest_process_mb, note)


def main():
    for name in cases("case118", TARGET_CASE):
        ours(name, "zonewatch")
        faults, one_core_s = ours(name, "zonewatch, one core", "--workers", "1")
        grid = matpower_grid(name)
        faulted, _, seconds = peer(grid)
        scaled_s = seconds * faults / len(grid.buses)
        note = f"from {len(faulted)} buses; {faults} faults take {scaled_s:.1f} s, {scaled_s / one_core_s:.1f}x ours"
        report("faults at all buses", name, "power-grid-model", seconds, note=note)


if __name__ == "__main__":
    main()
