from zonewatch.grid.labels import breaker_label, outage_label
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Switches

GRID = Grid(
    name="north",
    buses=Buses.of(id=["1", "2", "3"], name=["HAMA", "HOMS", ""], base_kv=230.0, is_reference=[True, False, False]),
    branches=Branches.of(
        id=["a", "b", "c", "d", "e"],
        name=["", "", "Line 7", "Linea Sur", "e"],
        from_bus=[0] * 5,
        to_bus=[1, 2, 1, 1, 1],
        x_pu=0.1,
    ),
    generators=Generators.of(id=["G1", "G2"], name=["HAMA 1", ""], bus=[0, 2], p_mw=0.0),
    switches=Switches.of(id=["S1"], name=["East tie"], kind=["disconnector"], from_bus=[1], to_bus=[2]),
)


def test_plant_goes_by_its_name_or_its_stations_and_always_by_its_id():
    assert [outage_label(GRID, name) for name in ("a", "b", "c", "d", "e", "G1", "G2", "a site's own")] == [
        "line HAMA - HOMS (a)",
        "line b",
        "Line 7 (c)",
        "line Linea Sur (d)",
        "line e",
        "generator HAMA 1 (G1)",
        "generator G2 at bus 3",
        "a site's own",
    ]
    assert breaker_label(GRID, GRID.breakers.index["S1"]) == "disconnector East tie (S1) at HOMS"
