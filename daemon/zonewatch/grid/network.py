"""The tables of the primary network. Per-unit values are on the grid's base MVA unless a column says otherwise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints, Texts
from zonewatch.grid.columns import Table, flag, integer, number, ref, text

if TYPE_CHECKING:
    from zonewatch.grid.model import Grid

ZERO_IMPEDANCE_PU = 1e-9
WINDINGS = ("", "YN", "Y", "D", "ZN", "Z")
DEVICES = ("", "breaker", "fuse", "disconnector", "none")


@dataclass(frozen=True, eq=False, repr=False)
class Buses(Table):
    """Points of connection. Closed switches join them into electrical buses."""

    id: Texts = text("The bus's id.", required=True)
    name: Texts = text("Its name for people.")
    base_kv: Floats = number("Nominal line voltage; 0 if unknown.", 0.0, minimum=0)
    kind: Texts = text(
        "A busbar, a mere node between switches, or the star point of a three-winding transformer.",
        "bus",
        choices=("bus", "node", "star"),
    )
    substation: Texts = text("The substation that it belongs to.")
    is_reference: Bools = flag("Whether it holds the angle and takes the mismatch.", False)
    v_min_pu: Floats = number("Lowest permitted voltage.", 0.9, minimum=0)
    v_max_pu: Floats = number("Highest permitted voltage.", 1.1, minimum=0)
    vm_pu: Floats = number("Stored voltage, a starting point for the power flow.", 1.0, minimum=0)
    va_deg: Floats = number("Stored angle.", 0.0)
    x: Floats = number("Position in the diagram, eastwards.")
    y: Floats = number("Position in the diagram, northwards.")

    @property
    def known_kv(self) -> Floats:
        """`base_kv`, with NaN where it is unknown."""
        return np.where(self.base_kv > 0, self.base_kv, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Branches(Table):
    """Lines and transformers: an ideal ratio at the from end, then a pi section. Each end has a breaker."""

    id: Texts = text("The branch's id.", required=True)
    name: Texts = text("Its name for people.")
    from_bus: Ints = ref("The bus at the end with the tap.", "buses")
    to_bus: Ints = ref("The bus at the other end.", "buses")
    kind: Texts = text("Only lines get distance relays.", "line", choices=("line", "transformer"))
    r_pu: Floats = number("Series resistance.", 0.0)
    x_pu: Floats = number("Series reactance.", required=True)
    b_pu: Floats = number("Total charging susceptance, half at each end of the pi.", 0.0)
    g_from_pu: Floats = number("Further shunt conductance at the from terminal, outside the ratio.", 0.0)
    b_from_pu: Floats = number("Further shunt susceptance at the from terminal, outside the ratio.", 0.0)
    g_to_pu: Floats = number("Further shunt conductance at the to terminal.", 0.0)
    b_to_pu: Floats = number("Further shunt susceptance at the to terminal.", 0.0)
    tap: Floats = number("Off-nominal ratio.", 1.0, minimum=0.01)
    shift_deg: Floats = number("Phase shift; positive delays the to side.", 0.0)
    rating_mva: Floats = number("Normal rating; 0 is unlimited.", 0.0, minimum=0)
    emergency_rating_mva: Floats = number("Rating after an outage; 0 is the normal one.", 0.0, minimum=0)
    closed_from: Bools = flag("Normal state of the breaker at the from end.", True)
    closed_to: Bools = flag("Normal state of the breaker at the to end.", True)
    breaker_from: Texts = text("A second id for the breaker at the from end, such as the station's own.")
    breaker_to: Texts = text("A second id for the breaker at the to end.")
    length_km: Floats = number("Length of a line.", minimum=0)
    r0_pu: Floats = number("Zero-sequence resistance.")
    x0_pu: Floats = number("Zero-sequence reactance.")
    winding_from: Texts = text("Connection of the from winding; N is earthed.", choices=WINDINGS)
    winding_to: Texts = text("Connection of the to winding; YN at a star point.", choices=WINDINGS)
    neutral_r_from_ohm: Floats = number("Earthing resistance of the from winding.", 0.0, minimum=0)
    neutral_x_from_ohm: Floats = number("Earthing reactance of the from winding.", 0.0)
    neutral_r_to_ohm: Floats = number("Earthing resistance of the to winding.", 0.0, minimum=0)
    neutral_x_to_ohm: Floats = number("Earthing reactance of the to winding.", 0.0)
    rated_mva: Floats = number("Nameplate power of a transformer or winding.", minimum=0)
    rated_from_kv: Floats = number("Nameplate voltage of the from winding.", minimum=0)
    rated_to_kv: Floats = number("Nameplate voltage of the to winding.", minimum=0)
    on_load_tap_changer: Bools = flag("Whether a transformer has one.", False)
    transformer: Texts = text("For a leg from a winding's bus to a star point: the three-winding transformer's id.")
    failures_per_yr: Floats = number("Failure rate.", minimum=0)
    repair_h: Floats = number("Mean time to repair.", minimum=0)
    device_at_from: Texts = text("What really stands at the from end of a line; empty is a breaker.", choices=DEVICES)
    device_at_to: Texts = text("What really stands at the to end.", choices=DEVICES)

    def problems(self, grid: Grid) -> Iterator[tuple[int, str]]:
        second_ids = grid.breakers.second_ids
        taken = {*grid.breakers.id.tolist(), *self.index, *grid.buses.index} if second_ids else set()
        for end, name in second_ids:
            if name in taken:
                yield end % len(self), f"the second id {name!r} of its breaker is the id of something else too"
            taken.add(name)

    @cached_property
    def z_pu(self) -> Complexes:
        return np.asarray(self.r_pu + 1j * self.x_pu, dtype=np.complex128)

    @cached_property
    def is_line(self) -> Bools:
        return np.asarray(self.kind == "line", dtype=bool)

    @cached_property
    def is_tie(self) -> Bools:
        """Branches of zero impedance. They join their buses as a closed switch does."""
        return np.asarray(np.abs(self.z_pu) < ZERO_IMPEDANCE_PU)


@dataclass(frozen=True, eq=False, repr=False)
class Generators(Table):
    """Whatever feeds the grid, each behind a breaker. One end of a DC link is a `dc_terminal` of fixed power."""

    id: Texts = text("The generator's id, and its breaker's.", required=True)
    name: Texts = text("Its name for people.")
    bus: Ints = ref("The bus that it feeds.", "buses")
    kind: Texts = text(
        "A machine, a converter, the equivalent of a neighbouring network, or one end of a DC link.",
        "synchronous",
        choices=("synchronous", "converter", "feeder", "dc_terminal"),
    )
    closed: Bools = flag("Normal state of its breaker.", True)
    p_mw: Floats = number("Scheduled active power.", 0.0)
    q_mvar: Floats = number("Reactive power, where it does not hold a voltage.", 0.0)
    holds_voltage: Bools = flag("Whether it holds its bus at v_set_pu.", True)
    v_set_pu: Floats = number("Voltage set point.", 1.0, minimum=0)
    p_min_mw: Floats = number("Least active power.", 0.0)
    p_max_mw: Floats = number("Greatest active power.", math.inf)
    q_min_mvar: Floats = number("Least reactive power.", -math.inf)
    q_max_mvar: Floats = number("Greatest reactive power.", math.inf)
    rated_mva: Floats = number("The base of its own impedances.", minimum=0)
    rated_kv: Floats = number("Nameplate voltage, where it is not the bus's.", minimum=0)
    r1_pu: Floats = number("Resistance, on rated_mva.", minimum=0)
    x1_pu: Floats = number("Subtransient reactance, on rated_mva.", minimum=0)
    r0_pu: Floats = number("Zero-sequence resistance with earthing, on rated_mva.", minimum=0)
    x0_pu: Floats = number("Zero-sequence reactance with earthing, on rated_mva.", minimum=0)
    earthed: Bools = flag("Whether it feeds zero-sequence current.", True)
    power_factor: Floats = number("Nameplate power factor.", minimum=0, maximum=1)
    voltage_range_pct: Floats = number("How far above nameplate its voltage is held (pG of IEC 60909).", 0.0)
    unit_transformer: Ints = ref(
        "The transformer with which it forms a power station unit.", "branches", required=False
    )
    fault_mva: Floats = number("A feeder's three-phase fault level, in place of r1_pu and x1_pu.", minimum=0)
    min_fault_mva: Floats = number("A feeder's least fault level, for minimum currents by IEC 60909.", minimum=0)
    r_over_x: Floats = number("A feeder's R/X.", minimum=0)
    x0_over_x1: Floats = number("A feeder's X0/X1.", minimum=0)
    r0_over_x0: Floats = number("A feeder's R0/X0.", minimum=0)
    fault_current_pu: Floats = number("A converter's fault current over its rated current.", minimum=0)
    cost_per_h: Floats = number("Fixed cost while it runs.", 0.0)
    cost_per_mwh: Floats = number("Linear cost.")
    cost_per_mw2h: Floats = number("Quadratic cost.", 0.0)
    margin_mw: Floats = number("How far it can move after an outage.", minimum=0)
    must_run: Bools = flag("Whether redispatch may not lower it.", False)
    dispatchable: Bools = flag("Whether redispatch may move it at all.", True)
    preference: Ints = integer("The operator's order for moving units: 1 first, 0 no preference.", minimum=0)
    slack_weight: Floats = number("Its share of a distributed slack.", minimum=0)

    @cached_property
    def is_source(self) -> Bools:
        """All but the ends of DC links."""
        return np.asarray(self.kind != "dc_terminal", dtype=bool)


@dataclass(frozen=True, eq=False, repr=False)
class CostPoints(Table):
    """Corners of piecewise linear costs. They replace the generator's polynomial."""

    KEY: ClassVar[tuple[str, ...]] = ("generator", "p_mw")

    generator: Ints = ref("The generator.", "generators")
    p_mw: Floats = number("Its power.", required=True)
    cost_per_h: Floats = number("Its cost at that power.", required=True)


@dataclass(frozen=True, eq=False, repr=False)
class Loads(Table):
    id: Texts = text("The load's id.", required=True)
    bus: Ints = ref("The bus that feeds it.", "buses")
    p_mw: Floats = number("Active demand.", 0.0)
    q_mvar: Floats = number("Reactive demand.", 0.0)
    in_service: Bools = flag("Whether it is connected.", True)
    sheddable: Bools = flag("Whether redispatch may shed it, as a last resort.", False)
    shed_cost_per_mwh: Floats = number("The cost of energy not supplied.", minimum=0)
    customers: Ints = integer("How many customers it serves.", minimum=0)


@dataclass(frozen=True, eq=False, repr=False)
class Shunts(Table):
    id: Texts = text("The shunt's id.", required=True)
    bus: Ints = ref("Its bus.", "buses")
    g_mw: Floats = number("Active power drawn at 1 pu.", 0.0)
    b_mvar: Floats = number("Reactive power given at 1 pu; a capacitor is positive.", 0.0)
    in_service: Bools = flag("Whether it is connected.", True)


@dataclass(frozen=True, eq=False, repr=False)
class Motors(Table):
    """Asynchronous motors as sources of fault current. Their demand belongs to the loads."""

    id: Texts = text("The motor's id.", required=True)
    bus: Ints = ref("Its bus.", "buses")
    rated_mva: Floats = number("Nameplate apparent power, of the whole group.", required=True, minimum=0)
    rated_kv: Floats = number("Nameplate voltage, where it is not the bus's.", minimum=0)
    locked_rotor_ratio: Floats = number("Starting current over rated current.", required=True, minimum=0)
    r_over_x: Floats = number("Its R/X.", minimum=0)
    in_service: Bools = flag("Whether it is connected.", True)


@dataclass(frozen=True, eq=False, repr=False)
class Switches(Table):
    """Couplers, disconnectors and the breakers of a node-breaker model."""

    id: Texts = text("The switch's id.", required=True)
    name: Texts = text("Its name for people.")
    from_bus: Ints = ref("The bus on one side.", "buses")
    to_bus: Ints = ref("The bus on the other.", "buses")
    kind: Texts = text("What it is.", "breaker", choices=("breaker", "disconnector", "fuse"))
    closed: Bools = flag("Its normal state.", True)
    remote: Bools = flag("Whether SCADA can work it.", False)


@dataclass(frozen=True, eq=False, repr=False)
class EarthingSwitches(Table):
    id: Texts = text("The earthing switch's id.", required=True)
    branch: Ints = ref("The line that it earths.", "branches")
    bus: Ints = ref("The end of that line at which it stands.", "buses")
    closed: Bools = flag("Its normal state.", False)


@dataclass(frozen=True, eq=False, repr=False)
class Couplings(Table):
    """Zero-sequence mutual impedance of two lines, for currents that flow from each one's from end."""

    KEY: ClassVar[tuple[str, ...]] = ("branch_a", "branch_b")

    branch_a: Ints = ref("One line.", "branches")
    branch_b: Ints = ref("The other.", "branches")
    rm_pu: Floats = number("Mutual resistance.", 0.0)
    xm_pu: Floats = number("Mutual reactance; negative where the two from ends lie opposite.", required=True)


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies(Table):
    """Listed outages, one row for each element that goes out."""

    KEY: ClassVar[tuple[str, ...]] = ("contingency", "element", "kind")

    contingency: Texts = text("The outage's id; rows that share it happen together.", required=True)
    element: Texts = text("The id of what goes out.", required=True)
    kind: Texts = text(
        "A breaker (also a whole branch, transformer or generator), a busbar with all on it, or a load.",
        "breaker",
        choices=("breaker", "bus", "load"),
    )
