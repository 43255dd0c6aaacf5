"""The phrases of advice for overcurrent relays."""

from __future__ import annotations

import math
from dataclasses import dataclass

from zonewatch.inputs.listing import some
from zonewatch.protection.overcurrent.checks import BACKUP, GRADING, OvercurrentCheck
from zonewatch.protection.overcurrent.settings import OvercurrentSettings
from zonewatch.protection.wording import Reason, Wording

_NO_SETTING = {
    "insensitive": "no pickup lies both above its load and below its weakest fault",
    "no_grading": "no dial was found that grades within the longest clearing time",
    "too_slow": "even its lowest dial is too slow",
}


@dataclass(frozen=True)
class OvercurrentWording(Wording):
    NOT_IN_USE = "is not tested now"
    COORDINATED_WITH = "graded with"

    failure: OvercurrentCheck | None
    settings: OvercurrentSettings
    unknown_neighbours: list[str]

    def _label(self) -> str:
        grid, survey, row = self.settings.grid, self.settings.survey, self.row
        kind = "earth-fault" if survey.earth[row] else "overcurrent"
        here, there = grid.bus_label(survey.layout.bus[row]), grid.bus_label(survey.layout.far_bus[row])
        return f"{kind} relay at {here} on the branch to {there} ({grid.overcurrent_relays.id[row]})"

    def _failure(self) -> str:
        assert self.failure
        check, value, limit, against = self.failure.check, self.failure.value, self.failure.limit, self.failure.against
        if check == GRADING:
            if math.isinf(value):
                return f"it trips for a fault in the zone of relay {against} which that relay does not see"
            gap = f"only {value:.2f} s after" if value >= 0 else f"{-value:.2f} s before"
            return f"it trips {gap} relay {against} for a fault in that relay's zone, and should wait {limit:g} s"
        pickup = f"pickup of {value:.0f} A"
        return {
            "clearing_time": f"it takes {value:.2f} s to clear a close fault, against at most {limit:g} s",
            "load": f"its {pickup} is too near the load, which calls for at least {limit:.0f} A",
            "sensitivity": f"its {pickup} may miss a fault on {against}, which calls for at most {limit:.0f} A",
            "instantaneous": f"its instantaneous {pickup} may reach past its branch, and should be "
            f"at least {limit:.0f} A",
            BACKUP: f"its {pickup} does not back up relay {against}, which calls for at most {limit:.0f} A",
        }[check]

    def _wanted(self) -> str:
        setting = self.settings.calculated.setting.record(self.row)
        fast = f", instantaneous {setting['instantaneous_a']:.0f} A" if setting["instantaneous_a"] else ""
        return f"it needs pickup {setting['pickup_a']:.0f} A, dial {setting['dial']:g}{fast}"

    def _other_reason(self, reason: Reason, advised: int) -> str:
        return "a neighbouring relay cannot grade with its present group"

    def _remedy(self) -> str:
        status = self.settings.calculated.status[self.row]
        return _NO_SETTING.get(status) or f"with its neighbours set to match, {self._wanted()}"

    def _assumptions(self) -> list[str]:
        unknown = self.unknown_neighbours
        return super()._assumptions() + ([f"the settings of {some(unknown, 3)} are assumed"] if unknown else [])
