"""Groups of any shape in tables that are laid over each other, and schemes that could never trip."""

import numpy as np
import pytest

from tests.support.tables import refusal, write_tables
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.survey import survey

ZONES = "relay,group,zone,shape,direction,reach_ohm,t_s"
COLUMNS = "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s"


def laid(folder, **tables):
    """Over a line whose relay at A has two groups of mhos, the first with a reverse zone 3 and a load blinder."""
    model = write_tables(
        folder / "model",
        buses="id,base_kv / A,100 / B,100",
        branches="id,from_bus,to_bus,x_pu / L,A,B,0.1",
        groups="relay,group,load_ohm,load_lag_deg / L@A,1,50,35",
        relay_zones=f"{ZONES} / L@A,1,2,mho,,13,0.3 / L@A,1,3,mho,reverse,5,1 / L@A,2,2,mho,,14,0.3",
    )
    return read_grid(model, [write_tables(folder / "layer", **tables)], None)


def zones_of(grid):
    zones = grid.relay_zones
    return sorted(zip(zones.group, zones.zone, zones.direction, zones.reach_ohm, strict=True))


def test_a_group_that_a_layer_gives_in_both_tables_keeps_nothing_of_the_earlier_one(tmp_path):
    grid = laid(tmp_path, groups="relay,group / L@A,1", relay_zones=f"{ZONES} / L@A,1,3,mho,,30,1.5")
    assert zones_of(grid) == [(1, 3, "forward", 30), (2, 2, "forward", 14)]
    assert np.isnan(grid.groups.load_ohm).all()


def test_a_full_row_of_quadrilaterals_replaces_earlier_zones(tmp_path):
    grid = laid(tmp_path, groups=f"{COLUMNS} / L@A,1,8,9,9,12,10,10,0.3")
    assert zones_of(grid) == [(2, 2, "forward", 14)] and np.isnan(grid.groups.load_ohm).all()


@pytest.mark.parametrize(
    "tables", [{"groups": "relay,group,k0,k0_deg / L@A,1,0.7,0"}, {"relay_zones": f"{ZONES} / L@A,1,2,mho,,,0.4"}]
)
def test_other_rows_only_change_their_cells(tmp_path, tables):
    grid = laid(tmp_path, **tables)
    assert zones_of(grid) == [(1, 2, "forward", 13), (1, 3, "reverse", 5), (2, 2, "forward", 14)]
    assert grid.groups.load_ohm[0] == 50


@pytest.mark.parametrize(
    ("zone", "said"),
    [(3, "group 1 of L@A has no forward zone 3"), (5, "L@B, whose calculated zones end at 3, has no forward zone 5")],
)
def test_a_scheme_needs_its_forward_zone_in_every_group_that_trips_by_it(tmp_path, zone, said):
    found = refusal(laid, tmp_path, relay_schemes=f"id,line,kind,forward_zone / K,L,pott,{zone}")
    assert "relay_schemes.csv" in found and said in found
    assert len(laid(tmp_path, relay_schemes="id,line,kind / K,L,pott").relay_schemes) == 1


def test_a_timer_in_cycles_is_worth_a_look(tmp_path):
    notes = survey(Snapshot.normal(laid(tmp_path, relay_zones=f"{ZONES} / L@A,1,2,mho,,,21")))
    assert any("cycles given as seconds? (1 of 2 relays: L@A)" in note.text for note in notes)
