"""The setting-group advisory: one value and one set of reasons for every kind of relay."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from pydantic import Field

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.grid.relays import MAX_GROUPS
from zonewatch.grid.topology import Topology
from zonewatch.inputs.jsontext import plain
from zonewatch.protection.judgement import FaultEvidence, Judgement, Published
from zonewatch.protection.wording import FailedCheck, Reason, Wording

NO_GROUP = 0


class ZoneElement(Published):
    """One shape of one zone, for one loop and direction. Ohms are primary."""

    zone: int
    loop: Literal["phase", "earth"]
    shape: Literal["quadrilateral", "mho", "memory_mho", "polygon"]
    direction: Literal["forward", "reverse"]
    t_s: float | None
    """Null where it only serves teleprotection."""
    x_ohm: float
    """The reactance up to which it sees bolted faults along the line."""
    r_ohm: float | None
    """The resistive reach per loop of a quadrilateral, or of a mho's blinders."""
    reach_ohm: float | None
    angle_deg: float | None
    offset_ohm: float | None
    corners: list[tuple[float, float]] | None
    k0: tuple[float, float] | None
    load_ohm: float | None
    """Where its load blinder starts, for an export."""


class DistanceGroup(Published):
    """A distance relay's settings. Ohms are primary, and resistive reaches per loop: pp phase to phase, pe to earth."""

    x1_ohm: float | None
    r1pp_ohm: float | None
    r1pe_ohm: float | None
    x2_ohm: float | None
    r2pp_ohm: float | None
    r2pe_ohm: float | None
    x3_ohm: float | None
    r3pp_ohm: float | None
    r3pe_ohm: float | None
    t2_s: float | None
    t3_s: float | None
    k0: tuple[float, float] | None
    """(Z0 - Z1)/(3 Z1), as [re, im]."""
    kn: float | None
    """(X0 - X1)/(3 X1)."""
    zones: list[ZoneElement] | None = None
    """The true zones, where they are more than three quadrilaterals. The reaches above are then outer measures."""
    teleprotection: Literal["on", "send_only", "off"] | None = None
    """With those of a stored group: what the relay does for its scheme, if it has one."""


class OvercurrentGroup(Published):
    """An overcurrent relay's settings, in primary amperes."""

    curve: str
    pickup_a: float | None
    dial: float | None
    instantaneous_a: float | None


class GroupAdvisory(Published):
    """Which setting group a relay should be in, and why."""

    relay: str
    active_group: int
    active_group_assumed: bool
    """The relay has never reported its group, so the normal one is assumed."""
    advised_group: int | None
    groups_known: bool
    """Whether the groups table holds this relay's groups. If not, the advised group is the band."""
    band: Literal[1, 2, 3, 4] | None
    """By the largest change of zone 2 against the normal topology; null for an overcurrent relay."""
    settings: DistanceGroup | OvercurrentGroup | None
    """Those of the advised group, or the calculated ones where there is no such stored group."""
    change_pct: dict[str, float | None]
    """By setting, signed: how far the calculated settings are from those of the normal topology."""
    cause: list[str]
    """The breakers behind it."""
    reason: Reason | None
    failed_check: str | None
    """The check that the active group fails by most."""
    margin_pct: float | None
    """By how much it fails."""
    against: str | None
    """The element or relay against which it fails."""
    switch_after: list[str]
    """Relays that must have switched first."""
    mends: FaultEvidence | None = None
    """Simulated faults that go wrong in the active group, and that the advised one mends."""
    delay_s: float = 0.0
    """The most by which the advised group clears a fault later, though not slowly."""
    return_before_closing: list[str] = Field(default_factory=list)
    """Open breakers that must not close while the relay is in the advised group: return it to group 1 first."""
    assumed: bool
    """It rests on assumed fault data or settings."""
    low_confidence: bool
    """The phasor model suits this relay badly, as near converters or a series capacitor."""
    text: str
    """One sentence to act on."""


class GroupAdvice(ABC):
    """The advice for all relays of one kind in one topology, as arrays by the rows of their table."""

    ids: Texts
    topology: Topology
    judgement: Judgement
    known: Bools
    """The groups table holds the relay's groups."""
    active_group: Ints
    active_assumed: Bools
    """The relay has never reported its group, so the normal one is assumed."""
    advised_group: Ints
    """NO_GROUP where the relay has no settings, or no adequate group."""
    no_adequate_group: Bools
    active_unsafe: Bools
    """The active group fails a check, or is not one of the relay's stored groups."""

    @cached_property
    def change(self) -> Bools:
        """The relays that should switch."""
        return np.asarray((self.advised_group != self.active_group) & (self.advised_group != NO_GROUP))

    def reason(self, row: int) -> Reason | None:
        if self.no_adequate_group[row]:
            return "no_adequate_group"
        if not self.change[row]:
            return None
        if self.active_unsafe[row]:
            return "unsafe" if self.failure(row) else "unknown_group"
        return self._reason_while_safe(row) or ("mends" if self.mends(row) else "closer")

    def mends(self, row: int) -> FaultEvidence | None:
        key = row, int(self.advised_group[row])
        return (self.judgement.examples.get(key) or self.judgement.mends.get(key)) if self.change[row] else None

    def return_before(self, row: int) -> list[int]:
        """The open breakers that must not close while the relay is in the advised group, or in its own if none is."""
        return self.judgement.return_before.get((row, int(self.advised_group[row] or self.active_group[row])), [])

    def advisory(self, row: int) -> GroupAdvisory:
        wording, advised = self._wording(row), int(self.advised_group[row])
        failure, reason = wording.failure, self.reason(row)
        after = self.ids[self.switch_after(row)].tolist()
        return GroupAdvisory(
            relay=self.ids[row],
            active_group=wording.active_group,
            active_group_assumed=wording.active_assumed,
            advised_group=advised or None,
            cause=self.topology.grid.breakers.id[wording.cause].tolist(),
            reason=reason,
            failed_check=failure.check if failure else None,
            margin_pct=plain(failure.margin_pct) if failure else None,
            against=failure.against if failure else None,
            switch_after=after,
            mends=wording.mends,
            delay_s=round(wording.delay_s, 3),
            return_before_closing=self.topology.grid.breakers.id[wording.return_before].tolist(),
            assumed=wording.assumed,
            low_confidence=bool(wording.low_confidence),
            text=wording.advisory(reason, advised, after),
            **plain(self._figures(row)),
        )

    def audit_record(self, row: int) -> dict[str, Any]:
        """The advisory's fields, with the relay's status and the checks of each stored group."""
        fields = self.advisory(row).model_dump(mode="json")
        return {"id": fields.pop("relay"), "status": self.status(row), **fields, "groups": self.groups(row)}

    def inadequate_text(self, row: int) -> str:
        return self._wording(row).inadequate()

    def _facts(self, row: int) -> dict[str, Any]:
        """Those fields of a `Wording` that all kinds of relay find in the same way."""
        key, harms = (row, int(self.advised_group[row])), self.judgement.harms
        return {
            "row": row,
            "active_group": int(self.active_group[row]),
            "active_assumed": bool(self.active_assumed[row]),
            "topology": self.topology,
            "cause": self.cause(row),
            "failure": self.failure(row),
            "mends": self.mends(row),
            "delay_s": self.judgement.delays_s.get(key, 0.0) if self.change[row] else 0.0,
            "return_before": self.return_before(row),
            "refused": {group: harms[row, group] for group in range(1, MAX_GROUPS + 1) if (row, group) in harms},
        }

    @abstractmethod
    def cause(self, row: int) -> Ints:
        """The breakers behind the advice."""

    @abstractmethod
    def status(self, row: int) -> str: ...

    @abstractmethod
    def groups(self, row: int) -> list[dict[str, Any]]:
        """Each stored group with its checks, against the neighbours' active groups."""

    @abstractmethod
    def failure(self, row: int) -> FailedCheck | None:
        """The check that the active group fails by most."""

    @abstractmethod
    def switch_after(self, row: int) -> list[int]:
        """The rows of the relays that must have switched first."""

    @abstractmethod
    def _reason_while_safe(self, row: int) -> Reason | None:
        """Why a relay should switch though its active group passes the checks, if this kind has a reason of its own."""

    @abstractmethod
    def _figures(self, row: int) -> dict[str, Any]:
        """The advisory's `groups_known`, `band`, `settings` and `change_pct`."""

    @abstractmethod
    def _wording(self, row: int) -> Wording: ...
