from dataclasses import replace

import numpy as np
import pytest

from tests.support.linear_grids import changed, drawn
from zonewatch.grid.network import Contingencies, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import list_outages, named_outages


def substation():
    """A ring 1-2-3, also joined by a three-winding transformer with its star point at 4, and a DC link from 2 to 3."""
    lines = [(1, 2, 0.1, 100), (2, 3, 0.1, 100), (1, 3, 0.1, 0), (1, 4, 0.1, 0), (2, 4, 0.1, 0), (3, 4, 0.1, 0)]
    return changed(
        drawn(lines, [(1, 0, 400), (2, -5, 9), (3, 5, 9)], {2: 50, 3: 30}),
        buses={"kind": ["bus", "bus", "bus", "star"]},
        branches={"transformer": ["", "", "", "T", "T", "T"]},
        generators={"id": ["G", "DC@2", "DC@3"], "kind": ["synchronous", "dc_terminal", "dc_terminal"]},
    )


def test_a_three_winding_transformer_and_a_dc_link_each_go_out_as_one():
    screening = screen_dc(Snapshot.normal(substation()), SecurityOptions(busbar_outages=True))
    found = dict(zip(screening.outages.id, zip(screening.status, screening.lost_load_mw, strict=True), strict=True))
    assert list(found) == ["1-2-1", "2-3-1", "1-3-1", "G", "T", "DC", "bus:1", "bus:2", "bus:3"]
    assert (found["T"], found["DC"], found["bus:2"]) == (("secure", 0), ("secure", 0), ("islanding", 50))


def test_a_listed_outage_can_drop_a_load_and_takes_the_place_of_one_with_its_id():
    table = Contingencies.of(contingency=["1-2-1"] * 2, element=["1-2-1", "L3"], kind=["breaker", "load"])
    snapshot = Snapshot.normal(replace(substation(), contingencies=table))
    outages = list_outages(snapshot, SecurityOptions())
    after = outages[outages.index["1-2-1"]].apply(snapshot)
    assert outages.id.tolist().count("1-2-1") == 1
    assert (after.abnormal_breakers, after.p_mw.loads.tolist()) == (["1-2-1@1", "1-2-1@2"], [50, 0])


def test_a_busbar_fault_spreads_through_disconnectors_and_stops_at_breakers():
    grid = drawn([(1, 2, 0.1, 0), (1, 3, 0.1, 0), (1, 4, 0.1, 0)], [(1, 0, 400)], {2: 1, 3: 2, 4: 4})
    switches = Switches.of(id=["D", "Q"], from_bus=[1, 2], to_bus=[2, 3], kind=["disconnector", "breaker"])
    snapshot = Snapshot.normal(replace(grid, switches=switches))
    assert named_outages(snapshot, ["bus:2"])[0].apply(snapshot).lost_load_mw == 3
    parted = snapshot.switched(["D"])
    assert named_outages(parted, ["bus:2"])[0].apply(parted).lost_load_mw == 1


def test_unknown_outages_are_all_named_with_what_may_be_meant():
    with pytest.raises(InputError, match=r"no outage '1-2'.*1-2-1.*\n.*no outage 'bus:9'"):
        named_outages(Snapshot.normal(substation()), ["1-2", "T", "DC", "1-2-1@1", "bus:9"])


def test_the_largest_rating_holds_after_an_outage_and_0_is_unlimited():
    ratings = {"rating_mva": [100, 100, 100, 0, 0, 0], "emergency_rating_mva": [0, 120, 80, 150, 0, 0]}
    limits = branch_limits(changed(substation(), branches=ratings), SecurityOptions(rating_pct=50.0))
    assert limits.normal_mva.tolist() == [50, 50, 50, np.inf, np.inf, np.inf]
    assert limits.emergency_mva.tolist() == [50, 60, 50, 75, np.inf, np.inf]
