"""`make bench`: every benchmark, each in a process of its own so that its peak memory is its own.

`make bench ARGS=--quick` takes the smallest cases. `ARGS="daemon settings"` picks some. The ten-minute `load` runs only
when it is named.
"""

import subprocess
import sys
from pathlib import Path

known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
named = [word for word in sys.argv[1:] if word in known]
passed_on = [word for word in sys.argv[1:] if word not in known]
failed = []
for name in named or [name for name in known if name != "load"]:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"tests.benchmarks.bench_{name}", *passed_on]).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
