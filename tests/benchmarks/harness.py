"""Timing and reporting that all benchmarks share. Import it first: it holds BLAS to one thread."""

import os
import resource
import sys
import time

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402

QUICK = "--quick" in sys.argv
CASES = ("case118", "case1354pegase", "case2869pegase", "case9241pegase")
LARGEST_CASE = "case_ACTIVSg25k"


def cases(*default):
    """The cases named on the command line, or else the default ones (with --quick, the first)."""
    named = [word for word in sys.argv[1:] if word.startswith("case") or word in default]
    return named or list(default[:1] if QUICK else default)


def timed(work, *arguments):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    result = work(*arguments)
    return result, time.perf_counter() - start


def peak_mb():
    """This process's peak memory so far: take ours before a peer runs."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def report(study, case, who, seconds, memory_mb=None, note=""):
    """Print one row for one or many timings, and return their median."""
    seconds = np.atleast_1d(seconds)
    median = float(np.median(seconds))
    p99 = f"{1e3 * np.percentile(seconds, 99):10.1f}" if len(seconds) > 1 else f"{'-':>10}"
    memory = f"{memory_mb:6.0f}" if memory_mb else f"{'-':>6}"
    print(
        f"{study:<22} {case:<16} {who:<24} median {1e3 * median:10.2f} ms  p99 {p99} ms  {memory} MB  "
        f"n={len(seconds)}  {note}",
        flush=True,
    )
    return median
