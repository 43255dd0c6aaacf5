"""What relays are given under load, on this feeder, whose transformer earths it at c:

Ga - a --ab-- b --bc-- c --YN D-- d, with 50 MW at c
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.relay_grids import drawn
from tests.support.scheme_grids import load_before
from tests.support.slow_events import SlowSimulator
from zonewatch.grid.network import Loads
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.circuit import FaultedGrid
from zonewatch.protection.coordination.faults import AG, BC, BOLTED, NONE, FaultPlan


def solved(types, opened=None):
    """The relays that are solved for the first of these faults at the middle of ab, with their currents in phase A."""
    earthing = {"x_pu": 0.2, "kind": "transformer", "winding_from": "YN", "winding_to": "D"}
    grid = drawn({"ab": 0.1, "bc": 0.1, "cd": earthing}, {"a": 0.1})
    grid = replace(grid, loads=Loads.of(id=["L"], bus=[2], p_mw=50.0))
    slow = SlowSimulator(grid)
    prefault = load_before(Snapshot.normal(grid), slow.config)
    circuit = FaultedGrid(slow.scheme, slow.engine.normal.network, prefault, lambda: None)
    faults = FaultPlan([0.5], types, [BOLTED]).faults(np.array([0]), slow.scheme.tower_ohm)
    found = circuit.solve(faults, np.full((len(faults), 1), grid.breakers.index.get(opened, circuit.spare_port)), NONE)
    current, first = np.abs(found.phasors.i0 + found.phasors.i1 + found.phasors.i2), found.fault == 0
    return dict(zip(slow.scheme.ids[found.relay[first]], current[first], strict=True))


@pytest.mark.parametrize(("opened", "current_pu"), [(None, 0.5), ("ab@b", 0), ("bc@b", 0), ("bc@c", 0)])
def test_a_load_that_is_cut_off_draws_nothing_through_the_open_breaker(opened, current_pu):
    """In a BC fault, phase A carries the load alone."""
    assert solved([BC], opened)["ab@a"] == pytest.approx(current_pu, rel=0.01, abs=1e-5)


def test_a_relay_that_feeds_only_load_is_left_out_whatever_other_faults_are_solved_with_it():
    assert set(solved([BC])) == set(solved([BC, AG])) == {"ab@a"}
    assert "bc@b" in solved([AG])
