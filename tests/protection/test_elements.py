"""Zones of any shape, from their tables to their geometry, against plain plane geometry one point at a time."""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from tests.support.relay_grids import engine_of
from tests.support.tables import refusal, write_tables
from zonewatch.grid.readers import read_grid
from zonewatch.protection.distance.elements import SHAPE_NAMES, Elements

ROW = np.array(0)


def polar(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def winds_round(corners, point):
    return abs(sum(cmath.phase((b - point) / (a - point)) for a, b in pairwise([*corners, corners[0]]))) > math.pi


@dataclass
class Zone:
    shape: str
    reach: complex
    line: complex = polar(10, 75)
    offset: float = 0.0
    side: float = math.inf
    corners: tuple = (0j,)
    reverse: bool = False
    load: tuple = (math.inf, math.inf)
    """With wedges from -20 to 35 degrees, and from 140 to 205."""

    def holds(self, z, loaded=True):
        degrees = math.degrees(cmath.phase(z))
        exported, imported = -20 <= degrees <= 35, 140 <= degrees % 360 <= 205
        if loaded and ((exported and abs(z) >= self.load[0]) or (imported and abs(z) >= self.load[1])):
            return False
        z = -z if self.reverse else z
        if self.shape == "polygon":
            return winds_round(self.corners, z)
        if abs(z.real - z.imag / math.tan(cmath.phase(self.line))) > self.side:
            return False
        if self.shape == "quadrilateral":
            return -15 <= math.degrees(cmath.phase(z)) <= 115 and z.imag <= self.reach.imag
        back = -self.offset * self.reach / abs(self.reach)
        return abs(z - (self.reach + back) / 2) <= abs(self.reach - back) / 2

    def extent(self, degrees, loaded=True):
        inside, outside = 1e-7, 1e3
        for _ in range(36):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.holds(polar(middle, degrees), loaded) else (inside, middle)
        return inside

    def element(self):
        return Elements.of(
            owner=np.array([0]),
            zone=1,
            earth=False,
            shape=SHAPE_NAMES.index(self.shape),
            reverse=self.reverse,
            t_s=0.0,
            line_ohm=self.line,
            k0=0j,
            reach_ohm=self.reach,
            offset_ohm=self.offset,
            side_ohm=self.side,
            corners=np.array([self.corners], dtype=complex),
            load_ohm=np.array([self.load]),
            load_lag=np.radians([[35, 25]]),
            load_lead=np.radians([[20, 40]]),
        )


KITE = (0j, 6 - 2j, 8 + 9j, -3 + 9j)
SHAPES = [
    {"shape": "quadrilateral", "reach": polar(9, 75), "side": 4.0},
    {"shape": "quadrilateral", "reach": polar(3, 40), "line": polar(5, 40), "side": 9.0},
    {"shape": "mho", "reach": polar(9, 60)},
    {"shape": "mho", "reach": polar(9, 85), "offset": 4.0},
    {"shape": "mho", "reach": polar(12, 75), "offset": 1.0, "side": 3.5},
    {"shape": "memory_mho", "reach": polar(9, 75)},
    {"shape": "polygon", "reach": 0j, "corners": KITE},
    {"shape": "polygon", "reach": 0j, "corners": (-4 - 2j, -5 + 8j, 9 + 8j, 4 + 2j, 7 - 3j)},
]
ZONES = [Zone(**it, reverse=back, load=load) for it in SHAPES for back in (False, True) for load in (Zone.load, (3, 2))]
TABLE = Elements.joined([zone.element() for zone in ZONES])
POINTS = [complex(*pair) for pair in np.random.default_rng(0).uniform(-13, 13, (400, 2))]
DEGREES = np.arange(0.3, 360, 11)
every_zone = pytest.mark.parametrize(("row", "zone"), list(enumerate(ZONES)), ids=range(len(ZONES)))


def test_the_worked_mho_cuts_the_r_axis_further_out_with_memory():
    zs, ohms = polar(20, 80), np.array([1.388, 1.390, 11.649, 11.651], dtype=complex)
    own, memory = (Zone(shape, polar(8, 80)).element() for shape in ("mho", "memory_mho"))
    assert own.extent_ohm(ROW, np.array(1 + 0j)) == pytest.approx(1.389, abs=5e-4)
    assert own.holds(ROW, ohms, ohms + zs).tolist() == [True, False, False, False]
    assert memory.holds(ROW, ohms, ohms + zs).tolist() == [True, True, True, False]
    assert memory.holds(ROW, ohms, ohms * np.nan).tolist() == [True, False, False, False]
    reverse = Zone("memory_mho", polar(8, 80), reverse=True).element()
    assert reverse.holds(ROW, -ohms, -ohms - zs).tolist() == [True, True, True, False]
    assert not reverse.holds(ROW, 0 * ohms, zs + 0 * ohms).any()


@every_zone
def test_what_a_zone_holds_and_how_far(row, zone):
    expected = [zone.holds(point) for point in POINTS]
    assert any(expected) and TABLE.holds(np.array(row), np.array(POINTS)).tolist() == expected
    assert zone.element().holds(ROW, np.array(POINTS)).tolist() == expected
    extents = TABLE.extent_ohm(np.array(row), 5 * np.exp(1j * np.radians(DEGREES)))
    assert extents == pytest.approx([zone.extent(degrees) for degrees in DEGREES], abs=1e-6)


@pytest.mark.parametrize("row", range(0, len(ZONES), 2))
def test_its_outer_measures(row):
    zone = ZONES[row]
    sign, angle = -1 if zone.reverse else 1, cmath.phase(zone.line)
    on_line = zone.extent(math.degrees(angle) + 180 * zone.reverse)
    assert TABLE.x_ohm[row] == pytest.approx(on_line * math.sin(angle))
    around = np.exp(1j * np.radians(np.arange(0, 360, 0.04)))
    border = sign * around * TABLE.extent_ohm(np.array(row), around)
    assert TABLE.radius_ohm[row] == pytest.approx(np.abs(border).max(), rel=2e-3)
    assert TABLE.width_ohm[row] == pytest.approx((border.real - border.imag / math.tan(angle)).max(), rel=2e-3)


@every_zone
def test_the_reactance_at_which_it_would_just_hold_a_point(row, zone):
    for point, x_ohm in zip(POINTS, TABLE.reactance_through(np.array(row), np.array(POINTS[:60])), strict=False):
        if zone.shape == "quadrilateral":
            assert x_ohm == (-point if zone.reverse else point).imag
        elif math.isinf(x_ohm):
            assert not zone.holds(point * 1e-6)
        else:
            shrunk = point * TABLE.x_ohm[row] / x_ohm
            assert zone.holds(0.9999 * shrunk, loaded=False) and not zone.holds(1.0001 * shrunk, loaded=False)


@every_zone
def test_its_outline_encloses_what_it_holds(row, zone):
    outline = TABLE.outline(row)
    clear = [it for it in POINTS if len({zone.holds(it + step) for step in (0.15, -0.15, 0.15j, -0.15j)}) == 1][:150]
    assert [winds_round(outline, point) for point in clear] == [zone.holds(point) for point in clear]


def test_every_shape_holds_a_bolted_fault_at_either_end_of_its_reach_and_nothing_unmeasured():
    rows = np.arange(0, len(ZONES), 2)
    end = np.where(TABLE.reverse, -1, 1)[rows] * TABLE.line_ohm[rows] * (TABLE.x_ohm / TABLE.line_ohm.imag)[rows]
    assert TABLE.holds(rows, end).all() and not TABLE.holds(rows, 1.0001 * end).any()
    assert TABLE.holds(rows, 0 * end).all()
    assert not TABLE.holds(rows, np.nan * end).any()


MODEL = {
    "buses": "id,base_kv / a,100 / b,100 / c,100 / d,20",
    "branches": "id,from_bus,to_bus,r_pu,x_pu,r0_pu,x0_pu / ab,a,b,0.03,0.1,0.12,0.4 / bc,b,c,0,0.1,, / cd,c,d,0,0.1,,",
    "generators": "id,bus,rated_mva,x1_pu / Ga,a,100,0.1 / Gc,c,100,0.1",
}
"""Line ab has 3 + j10 ohm, and a k0 of 1."""


def read(tmp_path, **tables):
    return read_grid(write_tables(tmp_path / "grid", **MODEL, **tables))


def elements_of(grid, relay="ab@a", group=1):
    return engine_of(grid).stored.elements_in(np.array([grid.relays.index[relay]]), np.array([group]))


def test_rows_become_elements_in_primary_ohms_and_are_published_per_loop(tmp_path):
    grid = read(
        tmp_path,
        relays="id,ct_primary_a,ct_secondary_a,vt_primary_v,vt_secondary_v,ohms,resistance / "
        "ab@a,500,1,100000,100,secondary,phase",
        groups="relay,group,load_ohm,load_lag_deg,reverse_load_ohm,reverse_load_lead_deg / ab@a,1,20,30,25,10",
        relay_zones="relay,group,zone,loop,shape,direction,t_s,trips,x_ohm,r_ohm,reach_ohm,angle_deg,offset_ohm,"
        "corners,k0,k0_deg / ab@a,1,1,both,quadrilateral,,,,4,3,,,,,, / ab@a,1,2,phase,mho,both,0.4,,,5,7,70,1,,, / "
        "ab@a,1,3,earth,polygon,reverse,,no,,,,,,(0 0) (3 -1) (4 4.5) (-1.5 4.5),0.5,0",
    )
    elements = elements_of(grid)
    records = [elements.record(row) for row in range(len(elements))]
    blank = dict.fromkeys(("r_ohm", "reach_ohm", "angle_deg", "offset_ohm", "corners", "k0", "load_ohm"))
    first = blank | {"zone": 1, "shape": "quadrilateral", "direction": "forward", "t_s": 0, "x_ohm": 8, "r_ohm": 12}
    mho = Zone("mho", polar(14, 70), 3 + 10j, offset=2)
    x_ohm = mho.extent(math.degrees(cmath.phase(mho.line))) * 10 / abs(mho.line)
    second = blank | {"zone": 2, "loop": "phase", "shape": "mho", "t_s": 0.4, "x_ohm": x_ohm, "r_ohm": 20}
    second |= {"reach_ohm": 14, "angle_deg": 70, "offset_ohm": 2, "load_ohm": 40}
    third = blank | {"zone": 3, "loop": "earth", "shape": "polygon", "direction": "reverse", "t_s": None, "x_ohm": 9}
    assert records[4].pop("corners") == list(KITE) and third.pop("corners") is None
    assert records == [
        pytest.approx(first | {"loop": "phase", "load_ohm": 40}),
        pytest.approx(second | {"direction": "forward"}),
        pytest.approx(second | {"direction": "reverse"}),
        pytest.approx(first | {"loop": "earth", "k0": 1}),
        pytest.approx(third | {"k0": 0.5}),
    ]
    assert elements.side_ohm[[0, 3]] == pytest.approx([6, 6]) and elements.load_ohm[0].tolist() == [40, 50]
    assert np.degrees([elements.load_lag[0], elements.load_lead[0]]) == pytest.approx(np.array([[30, 30], [30, 10]]))


def test_a_row_replaces_only_its_zone_and_loop_and_roles_go_to_forward_zones_that_trip(tmp_path):
    grid = read(
        tmp_path,
        groups="relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s / ab@a,1,8,5,5,12,6,6,0.4",
        relay_zones="relay,group,zone,loop,shape,direction,t_s,trips,reach_ohm / ab@a,1,2,phase,mho,,,no,13 / "
        "ab@a,1,3,both,mho,reverse,1,,5 / ab@a,1,4,both,mho,,1,,20 / ab@a,1,5,both,mho,,2,,30 / "
        "ab@a,2,2,phase,mho,,0,,9",
    )
    elements = elements_of(grid)
    assert [SHAPE_NAMES[shape][0] for shape in elements.shape] == [*"qmmmm", *"qqmmm"]
    assert elements.role.tolist() == [1, 0, 0, 2, 3, 1, 2, 0, 3, 0]
    assert elements_of(grid, group=2).role.tolist() == [1]


@pytest.mark.parametrize("written", ["(0 0)(6 -2);(8 9), (-3 9) (0 0)", "( 0,0 0 ) (6, -2) (+8.0 9e0) (-3,0 9)"])
def test_corners_as_people_write_them(tmp_path, written):
    grid = read(tmp_path, relay_zones=f'relay,group,zone,shape,corners / ab@a,1,1,polygon,"{written}"')
    assert elements_of(grid).outline(0) == list(KITE)


def test_a_main_2_shares_its_breaker_and_has_its_own_scheme_and_zones(tmp_path):
    grid = read(
        tmp_path,
        relays="id,main_1 / A2,ab@a / B2,ab@b",
        relay_schemes="id,line,kind,main / one,ab,pott, / two,ab,differential,2",
        relay_zones="relay,group,zone,shape,reach_ohm / A2,1,1,mho,7",
    )
    first, second, other = (grid.relays.index[name] for name in ("ab@a", "A2", "bc@b"))
    assert grid.relay_breaker[first] == grid.relay_breaker[second]
    assert grid.relay_twin[[first, second, other]].tolist() == [second, first, -1]
    assert grid.relay_scheme[[first, second, other]].tolist() == [0, 1, -1]
    assert [elements_of(grid, name).record(0)["shape"] for name in ("ab@a", "A2")] == ["quadrilateral", "mho"]


def zone(**cells):
    cells = {"relay": "ab@a", "group": 1, "zone": 1, "shape": "mho", "reach_ohm": 8} | cells
    return {"relay_zones": f"{','.join(cells)} / {','.join(map(str, cells.values()))}"}


def polygon(corners):
    return zone(shape="polygon", reach_ohm="", corners=corners)


def blinder(columns, cells):
    return zone() | {"groups": f"relay,group,{columns} / ab@a,1,{cells}"}


@pytest.mark.parametrize(
    ("tables", "rule"),
    [
        (zone(reach_ohm=""), "relay ab@a, group 1, zone 1: reach_ohm is missing, and a mho needs it"),
        (zone(shape="quadrilateral", reach_ohm="", x_ohm=8), "r_ohm is missing, and a quadrilateral needs it"),
        (zone(shape="quadrilateral", reach_ohm="", r_ohm=8), "x_ohm is missing, and a quadrilateral needs it"),
        (zone(shape="quadrilateral", x_ohm=8, r_ohm=8), "a quadrilateral has no reach_ohm"),
        (zone(shape="memory_mho", offset_ohm=1), "a memory_mho has no offset_ohm"),
        (zone(corners="(0 0) (1 0) (1 1)"), "a mho has no corners"),
        (zone(reach_ohm=0), "reach_ohm must be above 0"),
        (zone(r_ohm=0), "r_ohm must be above 0"),
        (zone(reach_ohm="inf"), "reach_ohm"),
        (zone(offset_ohm="inf"), "offset_ohm"),
        (zone(k0="inf", k0_deg=0), "k0"),
        (zone(zone=2), "t_s is missing"),
        (zone(zone=6, t_s=1), "only zones 1 to 5 trip by a timer"),
        (zone(zone=7, trips="no"), "column zone"),
        (zone(group=2), "1, the normal one, is missing"),
        (zone(group=9), "column group"),
        (zone(relay="ab@c"), "ab@c"),
        (zone(k0=0.7), "give both k0 and k0_deg"),
        (zone(k0=1, k0_deg=180), "k0 is -1"),
        (zone(loop="phase", k0=0.7, k0_deg=0), "a phase zone has no k0"),
        ({"relay_zones": zone(loop="both")["relay_zones"] + " / ab@a,1,1,mho,9,earth"}, "another row gives this shape"),
        (polygon(""), "corners is missing"),
        (polygon("(0 0) (1 1)"), "corners must be 3 to 24 pairs"),
        (polygon("(0 0) (1 0) (1 1) (2 x)"), "corners must be 3 to 24 pairs"),
        (polygon("(0 0) (4 4) (5 0) (0 4)"), "sides cross"),
        (polygon("(0 0) (0.1 0.3) (0.7 2.1)"), "no area"),
        (blinder("load_ohm", "30"), "load_ohm is given, and so needs load_lag_deg"),
        (blinder("reverse_load_ohm", "30"), "reverse_load_ohm is given, and so needs load_lag_deg"),
        (blinder("load_ohm,load_lag_deg", "0,30"), "load_ohm must be above 0"),
        (blinder("load_lag_deg", "30"), "load_lag_deg is given, but load_ohm is not"),
        (blinder("x1_ohm", "8"), "r1pp_ohm is missing"),
        ({"groups": "relay,group / ab@a,1"}, "give its zones here, or in the table relay_zones"),
        ({"relays": "id,main_1 / bc@b,ab@a"}, "a Main 2 needs an id of its own"),
        ({"relays": "id,main_1 / A2,ab@A"}, "main_1 'ab@A' is not the first relay of any line end"),
        ({"relays": "id,main_1 / A2,ab@a / A3,A2"}, "main_1 'A2' is not the first relay"),
        ({"relays": "id,main_1 / A2,ab@a / A3,ab@a"}, "ab@a has a Main 2 already"),
        ({"relays": "id,main_1 / A2,"}, "A2"),
        ({"relay_schemes": "id,line,kind / S,cd,pott"}, "cd is no line with breakers at two ends"),
        ({"relay_schemes": "id,line,kind / S,ab,pott / T,ab,putt"}, "another scheme joins Main 1"),
        ({"relay_schemes": "id,line,kind,main / S,ab,pott,2"}, "only 0 of the line's 2 terminals have a Main 2"),
        ({"relay_schemes": "id,line,kind,wait_s / S,ab,blocking,0.01"}, "wait_s must be longer than delay_s"),
        ({"relay_schemes": "id,line,kind / Ga,ab,pott"}, "Ga"),
        ({"relay_schemes": "id,line,kind / ab,ab,pott"}, "ab"),
        ({"relay_schemes": "id,line,kind,pickup_a / S,ab,differential,inf"}, "pickup_a"),
    ],
)
def test_a_broken_rule_is_refused_by_file_and_row(tmp_path, tables, rule):
    said = refusal(read, tmp_path, **tables).replace(str(tmp_path), "")
    assert rule in said and any(f"{name}.csv" in said for name in tables) and "row " in said
