"""`make bench`: every benchmark, and each size of grid in a process of its own, so that peak memory is its own.

`make bench ARGS=--quick` takes the smallest cases. `ARGS="daemon settings case9241pegase"` picks some. `load`, which
takes twice ten minutes, runs only when it is named.
"""

import subprocess
import sys
from pathlib import Path

from tests.benchmarks.harness import CASES, LARGEST_CASE, cases

AT_EVERY_SIZE = ("daemon", "settings", "screening", "ac", "estimation", "dispatch")

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
named = [word for word in sys.argv[1:] if word in known]
flags = [word for word in sys.argv[1:] if word not in known and not word.startswith("case")]
failed = []
for name in named or [name for name in known if name != "load"]:
    print(f"\n== {name}", flush=True)
    for chosen in [[case] for case in cases(*CASES, LARGEST_CASE)] if name in AT_EVERY_SIZE else [cases()]:
        if subprocess.run([sys.executable, "-m", f"tests.benchmarks.bench_{name}", *chosen, *flags]).returncode:
            failed.append(" ".join([name, *chosen]))
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
