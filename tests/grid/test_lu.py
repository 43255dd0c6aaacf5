import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from scipy.sparse import csc_array, diags_array, eye_array, kron

from zonewatch.grid.lu import SparseLU


def test_factors_that_are_dropped_in_another_thread_are_freed():
    """SciPy's own lose some 240 MB here."""
    line = diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    matrix = csc_array(kron(line, eye_array(60)) + kron(eye_array(60), line))
    before = psutil.Process().memory_info().rss
    with ThreadPoolExecutor(1) as thread:
        for _ in range(100):
            factors = thread.submit(SparseLU, matrix).result()
    assert psutil.Process().memory_info().rss - before < 60e6
    assert matrix @ factors.solve(np.ones(3600)) == pytest.approx(1)


def test_a_singular_matrix_raises():
    with pytest.raises(RuntimeError, match="singular"):
        SparseLU(csc_array(np.ones((2, 2))))


def test_a_process_that_still_holds_factors_ends_cleanly():
    code = "import scipy.sparse, zonewatch.grid.lu as lu; kept = lu.SparseLU(scipy.sparse.eye_array(3, format='csc'))"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")
