"""Reading PSS/E, CGMES and pandapower files, and IEC 60909 at every bus, beside the programs that wrote the files."""

from tests.benchmarks.harness import cases, report, timed  # isort: skip

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pandapower.shortcircuit
import powerio
import pypowsybl

from tests.support.places import matpower_file
from zonewatch.faults.iec60909.currents import short_circuits
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot


def read_beside(study, case, path, peer, read):
    grid, seconds = timed(read_grid, path)
    report(study, case, "zonewatch", seconds, note=f"{len(grid.buses)} buses, {len(grid.branches)} branches")
    theirs, seconds = timed(read, str(path))
    report(study, case, peer, seconds)
    return grid, theirs


def psse_and_cgmes(case, folder):
    powerio.emit(powerio.parse(matpower_file(case)), "psse", folder / "model.raw")
    _, network = read_beside("read PSS/E", case, folder / "model.raw", "pypowsybl", pypowsybl.network.load)
    report("read PSS/E", case, "powerio", timed(powerio.parse, folder / "model.raw")[1])
    network.save(folder / "model.zip", "CGMES")
    read_beside("read CGMES", case, folder / "model.zip", "pypowsybl", pypowsybl.network.load)


def pandapower_and_iec60909(case, folder):
    """The same short-circuit data for all, as the cases have none. IEC 60909 leaves phase shifts out."""
    net = getattr(pandapower.networks, case)()
    net.ext_grid["s_sc_max_mva"], net.ext_grid["rx_max"] = 10_000.0, 0.1
    net.gen["vn_kv"], net.gen["sn_mva"] = net.bus.vn_kv[net.gen.bus].to_numpy(), net.gen.max_p_mw.clip(lower=50)
    net.gen["xdss_pu"], net.gen["rdss_ohm"], net.gen["cos_phi"] = 0.2, 0.0, 0.85
    net.sgen["in_service"], net.trafo["shift_degree"], net.trafo["tap_pos"] = False, 0.0, net.trafo.tap_neutral
    pandapower.to_json(net, str(folder / "net.json"))
    grid, net = read_beside("read pandapower", case, folder / "net.json", "pandapower", pandapower.from_json)
    ours, seconds = timed(short_circuits, Snapshot.normal(grid), FaultOptions())
    report("IEC 60909", case, "zonewatch", seconds, note="3-phase, 2-phase, earth and peak")
    _, seconds = timed(lambda: pandapower.shortcircuit.calc_sc(net, ip=True, kappa_method="C"))
    apart = np.abs(ours.i3ph_ka / net.res_bus_sc.ikss_ka.to_numpy() - 1).max()
    report("IEC 60909", case, "pandapower", seconds, note=f"3-phase and peak; currents differ by at most {apart:.1e}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for name in cases("case118", "case1354pegase", "case2869pegase"):
        with tempfile.TemporaryDirectory() as scratch:
            psse_and_cgmes(name, Path(scratch))
            pandapower_and_iec60909(name, Path(scratch))
