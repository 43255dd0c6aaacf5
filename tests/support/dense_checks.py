"""An independent judge of zone settings over every single outage, by dense inversion and with no margins.

It takes a bus-branch grid with default fault data, and uses none of the product's fault code.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.advice import advise

GRADING_S, PLAIN_T2_S = 0.25, 0.35
PLACES = np.linspace(0, 1, 4)


def width_of(zones):
    """Zone 2's greater resistive reach per loop, which is well beyond either of its polygons."""
    return np.maximum(zones.rpp_ohm[:, 1], zones.rpe_ohm[:, 1])


class DenseJudge:
    def __init__(self, grid):
        self.grid, branches, units = grid, grid.branches, grid.generators
        self.z1, self.z0 = branches.z_pu, branches.z_pu * np.where(branches.is_line, 3, 1)
        self.y1 = np.maximum(units.rated_mva, units.p_max_mw) / grid.base_mva / 0.2j
        self.line, at_from = grid.relay_branch, grid.relay_at_from
        f, t = branches.from_bus, branches.to_bus
        self.p, self.n = np.where(at_from, f[self.line], t[self.line]), np.where(at_from, t[self.line], f[self.line])
        self.ohm = grid.buses.base_kv[self.p] ** 2 / grid.base_mva
        relay_at = {(line, bus): relay for relay, (line, bus) in enumerate(zip(self.line, self.p, strict=True))}
        self.relay, self.next, self.k, self.neighbour = np.transpose(
            [
                (relay, row, f[row] + t[row] - n, relay_at.get((row, n), -1))
                for relay, n in enumerate(self.n)
                for row in np.flatnonzero((f == n) | (t == n))
                if row != self.line[relay]
            ]
        )

    def open(self, outage):
        branches, units, size = self.grid.branches, self.grid.generators, len(self.grid.buses)
        self.on, running = branches.id != outage, units.closed & (units.id != outage)
        self.z = []
        for series, shunt in ((self.z1, self.y1), (self.z0, 2 * self.y1)):
            y = np.zeros((size, size), dtype=complex)
            f, t, values = branches.from_bus[self.on], branches.to_bus[self.on], 1 / series[self.on]
            for i, j, sign in ((f, f, 1), (t, t, 1), (f, t, -1), (t, f, -1)):
                np.add.at(y, (i, j), sign * values)
            part = connected_components(y != 0)[1]
            live = np.isin(part, part[units.bus[running]])
            np.add.at(y, (units.bus, units.bus), shunt * running)
            self.z.append(np.linalg.inv(y + np.diag(~live)))
        self.on = self.on & live[branches.from_bus]

    def seen(self, relay, branch, k, m, k0, width=np.inf):
        """Forward reactances in ohms, for a three-phase fault and for an earth fault, within `width` of the line."""
        p, n, terms = self.p[relay], self.n[relay], []
        for z, series in zip(self.z, (self.z1, self.z0), strict=True):
            zff = (1 - m) ** 2 * z[n, n] + m**2 * z[k, k] + m * (1 - m) * (2 * z[n, k] + series[branch])
            vp, vn = (zff - (1 - m) * z[x, n] - m * z[x, k] for x in (p, n))
            terms.append((vp, (vp - vn) / series[self.line[relay]]))
        (v1, i1), (v0, i0) = terms
        with np.errstate(all="ignore"):
            z = np.array([v1 / i1, (2 * v1 + v0) / (2 * i1 + (1 + 3 * k0) * i0)])
            line = self.z1[self.line[relay]]
            aside = abs(z.real - z.imag * line.real / line.imag) * self.ohm[relay]
        in_reach = (z.imag > 1e-9) & (np.angle(z, deg=True) < 120) & (aside <= width) & (abs(i1) > 1e-6)
        return np.where(in_reach, z.imag * self.ohm[relay], np.inf)

    def miscoordinated(self, x1, x2, r2, t2, k0):
        """Per relay that has a source: its zone 1 passes the far bus or its zone 2 is short or unselective."""
        relays = np.arange(len(x1))
        far_bus = self.seen(relays, self.line, self.n, 0.0, k0)
        working = self.on[self.line] & np.isfinite(far_bus[0]) & ~np.isnan(x2)
        wrong = (x1 >= far_bus.min(axis=0)) | (x2 <= far_bus.max(axis=0))
        relay, neighbour, has_relay = self.relay, self.neighbour, self.neighbour >= 0
        share = np.nan_to_num(x1 / (self.z1[self.line].imag * self.ohm), nan=0.85)
        start = np.where(has_relay, share[neighbour], 1.0)
        places = (start + place * (1 - start) for place in PLACES)
        least = np.min([self.seen(relay, self.next, self.k, m, k0[relay], r2[relay]) for m in places], axis=(0, 1))
        theirs = np.where(has_relay, np.nan_to_num(t2, nan=PLAIN_T2_S)[neighbour], PLAIN_T2_S)
        unselective = self.on[self.next] & (x2[relay] >= least) & (t2[relay] < theirs + GRADING_S - 1e-9)
        wrong[relay[unselective]] = True
        return wrong & working

    def judge(self, zones):
        return self.miscoordinated(zones.x_ohm[:, 0], zones.x_ohm[:, 1], width_of(zones), zones.t_s[:, 1], zones.k0)


def followed(engine, outage):
    """The advice after an outage that finds every relay in group 1, and the groups once it has been followed."""
    snapshot = Snapshot.normal(engine.layout.grid).switched([outage])
    advice = advise(engine.compute(snapshot), np.ones(len(engine.layout.line), dtype=np.intp))
    return advice, np.where(advice.change, advice.advised_group, 1)
