"""The fault duties and calculated settings of one topology, beside those of the normal one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.protection.causes import Causes
from zonewatch.protection.overcurrent.calculation import GradedSettings, Ranges, calculate, clearing_s
from zonewatch.protection.overcurrent.checks import StoredSettings
from zonewatch.protection.overcurrent.curves import Setting
from zonewatch.protection.overcurrent.duties import Duties, FaultSurvey
from zonewatch.protection.overcurrent.grading import margins_s


@dataclass(frozen=True, eq=False)
class OvercurrentSettings:
    """Arrays by the rows of the overcurrent relay table."""

    survey: FaultSurvey
    duties: Duties
    calculated: GradedSettings
    normal: OvercurrentSettings | None
    """None for the normal topology itself."""

    @classmethod
    def of(
        cls, survey: FaultSurvey, ranges: Ranges, topology: Topology, normal: OvercurrentSettings | None = None
    ) -> OvercurrentSettings:
        duties = survey.duties(topology)
        return cls(survey, duties, calculate(duties, ranges, survey.options), normal)

    @property
    def grid(self) -> Grid:
        return self.survey.grid

    @cached_property
    def stored(self) -> StoredSettings:
        """The stored groups. Unknown ones are taken as calculated for the normal topology, or else for this one."""
        normal = self.normal or self
        rows = np.flatnonzero(normal.duties.ok)
        return StoredSettings.of(self.grid, self.calculated.setting.patched(rows, normal.calculated.setting.take(rows)))

    @cached_property
    def apart(self) -> Floats:
        """[relay, column]: how far each stored group is from the calculated settings."""
        offered = self.stored.setting.within(self.duties.currents.close_in_a[:, None])
        return offered.apart(self.calculated.setting.take(np.s_[:, None]))

    @cached_property
    def as_normal(self) -> Bools:
        """The calculated settings are within the hysteresis of the normal ones."""
        normal = self.normal or self
        apart = self.calculated.setting.apart(normal.calculated.setting.within(self.duties.currents.close_in_a))
        return np.asarray((apart <= self.survey.options.hysteresis_pct / 100) & normal.duties.ok)

    @cached_property
    def causes(self) -> Causes:
        return Causes(self.survey.layout, self.survey.normal, self.duties.network.topology)

    @cached_property
    def assumed(self) -> Bools:
        """Some fault data in the relay's island are assumed."""
        return np.asarray(self.duties.network.bus_assumed[self.survey.layout.bus])

    @cached_property
    def flags(self) -> dict[str, Bools]:
        network, units, layout = self.duties.network, self.grid.generators, self.survey.layout
        topology = network.topology
        sources = np.zeros(len(self.grid.buses), dtype=np.complex128)
        converters = topology.generator_on & (units.kind == "converter")
        np.add.at(sources, topology.generator_bus, self.survey.impedances.generator_y1 * converters)
        share = np.abs(network.z1.solve(sources))[topology.bus_of[layout.bus]]
        negative = topology.branch_on & (self.grid.branches.x_pu < 0) & self.grid.branches.is_line
        beside = np.append(topology.from_bus[negative], topology.to_bus[negative])
        return {
            "converter_fed": share > self.survey.options.converter_share,
            "negative_reactance": np.isin(topology.bus_of[[layout.bus, layout.far_bus]], beside).any(axis=0),
            "zone_cut_short": self.duties.currents.cut_short,
        }

    def low_confidence(self, row: int) -> bool:
        return any(mask[row] for mask in self.flags.values())

    def change_pct(self, row: int) -> dict[str, float | None]:
        """The change of the calculated settings from those of the normal topology."""
        normal = self.normal or self
        now, before = self.calculated.setting.record(row), normal.calculated.setting.record(row)
        both = self.duties.ok[row] and normal.duties.ok[row]
        return {
            name: round(100 * (now[name] / before[name] - 1), 6) if both and now[name] and before[name] else None
            for name in ("pickup_a", "dial", "instantaneous_a")
        }

    def record(self, row: int) -> dict[str, Any]:
        relays, duties, setting = self.grid.overcurrent_relays, self.duties, self.calculated.setting
        currents = duties.currents
        figures = {
            **setting.record(row),
            "clearing_s": float(clearing_s(setting.take(row), currents.close_in_a[row], self.survey.options)),
            "load_a": float(duties.load_a[row]),
            "close_in_a": float(currents.close_in_a[row]),
            "least_fault_a": float(currents.min_a[row]),
            "sensitivity": float(currents.min_a[row] / setting.pickup_a[row]),
        }
        return {
            "id": relays.id[row],
            "measures": relays.measures[row],
            "status": self.calculated.status[row],
            **(figures if duties.ok[row] else dict.fromkeys(figures)),
            "change_pct": self.change_pct(row),
            "primaries": [self._pair(pair, setting) for pair in np.flatnonzero(duties.pairs.backup == row).tolist()],
            "assumed": bool(self.assumed[row]),
            "low_confidence": self.low_confidence(row),
            "flags": [name for name, mask in self.flags.items() if mask[row]],
        }

    def _pair(self, pair: int, setting: Setting) -> dict[str, Any]:
        pairs, options = self.duties.pairs, self.survey.options
        cases = self.duties.cases.take(slice(*np.searchsorted(self.duties.cases.pair, [pair, pair + 1])))
        margins = margins_s(cases, setting.take(cases.backup), setting.take(cases.primary), options.flat_above)
        margin_s = float(margins.min(initial=np.inf))
        sensitivity = float(pairs.min_a[pair] / setting.pickup_a[pairs.backup[pair]])
        return {
            "id": self.grid.overcurrent_relays.id[pairs.primary[pair]],
            "margin_s": margin_s,
            "grades": margin_s >= options.grading_margin_s * (1 - 1e-4),
            "backup_sensitivity": sensitivity,
            "backed_up": sensitivity >= options.backup_sensitivity,
        }
