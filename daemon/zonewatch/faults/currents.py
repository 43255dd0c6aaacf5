"""Bolted faults at every bus, with 1.0 pu before the fault: I3ph = 1/Z1 and I1ph = 3/(2 Z1 + Z0)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.faults.impedances import base_ka, base_ohm, impedances_of, require_base_kv
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Complexes, Floats, Texts
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.jsontext import records


@dataclass(frozen=True, eq=False)
class BusFaults:
    """Per bus of the model. A dead bus has no number; an unearthed one has an earth-fault current of 0."""

    id: Texts
    status: Texts
    """ok, unearthed, dead or no_base_kv."""
    i3ph_ka: Floats
    i1ph_ka: Floats
    z1_ohm: Complexes
    z0_ohm: Complexes
    assumed: Bools
    assumptions: tuple[str, ...]

    def records(self) -> list[dict[str, Any]]:
        return records(**{name: values for name, values in vars(self).items() if name != "assumptions"})


def bus_faults(snapshot: Snapshot, options: FaultOptions) -> BusFaults:
    grid, topology = snapshot.grid, snapshot.topology
    require_base_kv(grid)
    impedances = impedances_of(grid, options)
    network = FaultNetwork.of(topology, impedances)
    live, earthed = topology.bus_live, network.z0.grounded[topology.bus_of]
    z1 = np.where(live, network.z1.diagonal[topology.bus_of], np.nan)
    z0 = np.where(earthed, network.z0.diagonal[topology.bus_of], np.nan)
    ka, ohm = base_ka(grid), base_ohm(grid)
    status = np.select([~live, np.isnan(ka), ~earthed], ["dead", "no_base_kv", "unearthed"], "ok")
    return BusFaults(
        id=grid.buses.id,
        status=status.astype(object),
        i3ph_ka=ka / np.abs(z1),
        i1ph_ka=ka * np.where(live & ~earthed, 0.0, 3 / np.abs(2 * z1 + z0)),
        z1_ohm=np.asarray(z1 * ohm, dtype=np.complex128),
        z0_ohm=np.asarray(z0 * ohm, dtype=np.complex128),
        assumed=network.bus_assumed,
        assumptions=impedances.assumptions,
    )
