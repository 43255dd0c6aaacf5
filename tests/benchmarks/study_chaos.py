"""The long form of the chaos test: 110 random kills, frozen brokers and cut links."""

from tests.benchmarks import harness  # isort: skip

import random
import tempfile
from collections import Counter
from pathlib import Path

from tests.support.chaos import FAULTS, run_chaos

if __name__ == "__main__":
    faults = random.Random(7).choices(FAULTS, k=10 if harness.QUICK else 110)
    with tempfile.TemporaryDirectory() as folder:
        raised, acknowledged = run_chaos(Path(folder), faults, seed=7)
    print(f"{dict(Counter(faults))}: {raised} alarms and {acknowledged} acknowledgements, none lost; no stale advisory")
