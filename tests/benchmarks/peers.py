"""Peers that more than one benchmark runs beside."""

import time
import warnings

import numpy as np

from tests.support.lightsim import case_tables

_OUTAGES_AT_ONCE = 256


def lightsim_dc_n1(case_name):
    """The seconds that lightsim2grid takes for a DC flow, its LODF and a limit check of every branch outage.

    Reading the case is not counted. It has no way to update its factors, so this is its price for each change.
    """
    from lightsim2grid.network import init_from_matpower

    case = case_tables(case_name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = init_from_matpower(case)
    branch = case["branch"]
    is_line = (branch[:, 8] == 0) & (branch[:, 9] == 0)
    assert is_line.sum() == len(model.get_lines())
    rating = np.concatenate([branch[is_line, 5:8].max(axis=1), branch[~is_line, 5:8].max(axis=1)])
    rated = np.flatnonzero(rating > 0)
    start = time.perf_counter()
    assert len(model.dc_pf(np.ones(len(case["bus"]), dtype=complex), 1, 1e-8))
    flow = np.concatenate([model.get_line_res1_full()[0], model.get_trafo_res1_full()[0]])
    factors, violations = model.get_lodf(), 0
    with np.errstate(invalid="ignore"):
        for first in range(0, len(flow), _OUTAGES_AT_ONCE):
            outages = slice(first, first + _OUTAGES_AT_ONCE)
            after = flow[rated, None] + factors[rated, outages] * flow[outages]
            violations += np.count_nonzero(np.abs(after) > rating[rated, None])
    return time.perf_counter() - start
