"""The result of state estimation."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.estimation.fit import Fit

Status = Literal["ok", "partial", "unobservable", "unsolved"]

_MAX_NAMED = 10


@dataclass(frozen=True)
class BadMeasurement:
    point: int
    """Its number in `Points`."""
    name: str
    measured: float
    estimated: float
    alternatives: tuple[str, ...]
    """Points that could be the wrong one just as well."""
    text: str


@dataclass(frozen=True)
class SuspectBreaker:
    element: str
    """The id of a branch, a generator or a switch."""
    breakers: tuple[int, ...]
    reported: Literal["open", "closed"]
    certain: bool
    """False where failed meters or a neighbouring breaker could explain the same."""
    text: str


@dataclass(frozen=True, eq=False, kw_only=True)
class StateEstimate:
    """An estimate and its findings. It holds matrix factors for the next scan, and so cannot be pickled."""

    status: Status
    text: str
    snapshot: Snapshot
    """The estimated injections and set points, with the breakers as reported."""
    corrected: Snapshot
    """The same with the suspect breakers reversed. Its AC power flow is the estimate."""
    voltage: Complexes
    """Per unit at every bus of the model: 0 where dead, and NaN without an estimate."""
    assumed: Bools
    """Per bus, the columns P, Q and V: whether the meters leave it to the model's values."""
    used: int = 0
    """How many measurements it rests on."""
    noise_ratio: float = 1.0
    """How much noisier the meters are than the options say; never below 1."""
    bad_data: tuple[BadMeasurement, ...] = ()
    suspect_breakers: tuple[SuspectBreaker, ...] = ()
    fit: Fit | None = field(default=None, repr=False)

    @property
    def solved(self) -> bool:
        return self.status in ("ok", "partial")

    @cached_property
    def critical(self) -> Ints:
        """The points that no other meter checks, so that an error in them passes unseen."""
        return np.flatnonzero(self.fit.critical_points() if self.fit else [])

    def summary(self) -> dict[str, Any]:
        assumed = self.snapshot.grid.buses.id[self.assumed.any(axis=1)]
        return {
            "status": self.status,
            "text": self.text,
            "measurements_used": self.used,
            "noise_ratio": round(self.noise_ratio, 1),
            "bad_data_count": len(self.bad_data),
            "bad_points": [bad.name for bad in self.bad_data[:_MAX_NAMED]],
            "suspect_breaker_count": len(self.suspect_breakers),
            "suspect_elements": [suspect.element for suspect in self.suspect_breakers[:_MAX_NAMED]],
            "unobservable_bus_count": len(assumed),
            "unobservable_buses": assumed[:_MAX_NAMED].tolist(),
        }
