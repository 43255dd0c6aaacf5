"""A small grid whose state is plain to see, with meters everywhere.

G - 1 ==a,b== 2 --d-- 4 --e-- 5        Each line is rated 90 MVA. The loads at 2 and 3 are 40 MW,
     \\\\       /                        and those at 4 and 5 are 10 MW, all times a scale.
      c     f
       \\\\   /
         3
"""

from dataclasses import replace

import numpy as np

from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.flow import solve_flow
from zonewatch_sim.metering import Meters, positions

LINES = {"a": (1, 2), "b": (1, 2), "c": (1, 3), "d": (2, 4), "e": (4, 5), "f": (2, 3)}
TABLES = {
    "grid": "format,name,base_mva,frequency_hz\n1,triangle,100,50\n",
    "buses": "id,base_kv,is_reference\n1,110,yes\n" + "".join(f"{bus},110,no\n" for bus in range(2, 6)),
    "branches": "id,from_bus,to_bus,r_pu,x_pu,rating_mva\n"
    + "".join(f"{name},{start},{end},0.002,0.02,90\n" for name, (start, end) in LINES.items()),
    "generators": "id,bus,p_mw,p_max_mw,v_set_pu\nG,1,100,1000,1.02\n",
    "loads": "id,bus,p_mw,q_mvar\nL2,2,40,4\nL3,3,40,4\nL4,4,10,1\nL5,5,10,1\n",
}
CONFIG = "[security]\ngenerator_outages = false\n"


class Triangle:
    def __init__(self, folder):
        self.path = folder / "triangle"
        self.path.mkdir()
        for name, text in TABLES.items():
            (self.path / f"{name}.csv").write_text(text)
        self.grid = read_grid(self.path)
        self._meters, self._random = Meters(self.grid), np.random.default_rng(0)

    def snapshot(self, opened=(), scale=1.0):
        snapshot = Snapshot.normal(self.grid).switched(opened)
        p_mw = replace(snapshot.p_mw, loads=scale * snapshot.p_mw.loads, generators=scale * snapshot.p_mw.generators)
        return replace(snapshot, p_mw=p_mw)

    def scan(self, opened=(), scale=1.0, reported=None):
        """What SCADA sends. `reported` are the lines that it calls open, by default those that are."""
        told = self.snapshot(opened if reported is None else reported)
        values = self._meters.read(solve_flow(self.snapshot(opened, scale)), self._random)
        return {"breakers": positions(self.grid, told.closed), "measurements": values}
