import platform
import subprocess
import sys

import pytest

# Of 200 MB in small arrays, one in twenty lives on, and pins the heap below it.
FRAGMENTING = """
import sys, time, numpy as np, psutil
from zonewatch.service import memory

def grown_mb():
    return (psutil.Process().memory_info().rss - before) / 1e6

if sys.argv[1] == "steadied":
    memory._TRIM_EVERY_S = 0.01
    memory.steady_the_heap()
before, deadline = psutil.Process().memory_info().rss, time.monotonic() + 30 * (sys.argv[1] == "steadied")
kept = [np.ones(12_500) for _ in range(2000)][19::20]
while grown_mb() > 30 and time.monotonic() < deadline:
    time.sleep(0.01)
print(grown_mb())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left as they are")
def test_the_holes_in_the_heap_go_back_to_the_system():
    alone_mb, steadied_mb = (
        float(subprocess.check_output([sys.executable, "-c", FRAGMENTING, how])) for how in ("alone", "steadied")
    )
    assert alone_mb > 150 and steadied_mb < 30
