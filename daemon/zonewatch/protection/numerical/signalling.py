"""Teleprotection and line differential on waveforms, between the numerical relays at a line's terminals.

No breaker opens in these waveforms, so no current reverses, and a reverse zone that has picked up is held.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.numerical.tripping import NumericalRelay, counted

_ECHO_WAIT_S = 0.04
"""How long an end that sees no fault waits for its reverse zone, before it returns a signal."""
_RESTRAINT = 0.2
"""The differential current must also exceed this share of the sum of the terminals' currents."""


@dataclass(frozen=True)
class LineScheme:
    """One row of the table relay_schemes, with the present state of its channel."""

    channel: str
    kind: str
    in_service: bool
    delay_s: float
    forward_zone: int
    wait_s: float
    off_when_lost: bool
    echo: str
    pickup_a: float

    @classmethod
    def of(cls, snapshot: Snapshot, relay: int) -> LineScheme | None:
        grid, schemes = snapshot.grid, snapshot.grid.relay_schemes
        if (row := grid.relay_scheme[relay]) < 0:
            return None
        return cls(
            channel=str(schemes.id[row]),
            kind=str(schemes.kind[row]),
            in_service=bool(snapshot.closed[grid.breakers.channels][row]),
            delay_s=float(schemes.delay_s[row]),
            forward_zone=int(schemes.forward_zone[row]),
            wait_s=float(schemes.wait_s[row]),
            off_when_lost=bool(schemes.off_when_lost[row]),
            echo=str(schemes.echo[row]),
            pickup_a=float(schemes.pickup_a[row]),
        )

    @property
    def name(self) -> str:
        return f"{SCHEME_WORDS[self.kind]} scheme"

    @property
    def can_trip(self) -> bool:
        return self.in_service or (self.kind == "blocking" and not self.off_when_lost)

    def acts_in(self, teleprotection: str) -> bool:
        """Whether it trips a relay whose group says so. No group switches a differential off."""
        return teleprotection == "on" or self.kind == "differential"

    def overreaching(self, relay: NumericalRelay) -> Bools:
        """[case, sample]: whether the zone that trips by the scheme has picked up."""
        return relay.picked_up(~relay.elements.reverse & (relay.elements.zone == self.forward_zone))


@dataclass(frozen=True, eq=False)
class SchemeEnd:
    relay: NumericalRelay
    teleprotection: str
    """As in its group: on, send_only or off."""


def scheme_trips_s(scheme: LineScheme, ends: Sequence[SchemeEnd], open_ends: int = 0) -> Floats:
    """[end, case]: when the scheme trips each end, or infinity. `open_ends` counts the line's other terminals."""
    if scheme.kind == "differential":
        trips_s = np.tile(_differential_s(scheme, ends), (len(ends), 1))
    else:
        trips_s = np.array([_distance_s(scheme, end, ends, open_ends) for end in ends])
    enabled = np.array([scheme.can_trip and scheme.acts_in(end.teleprotection) for end in ends])
    return np.where(enabled[:, None], trips_s, np.inf)


def first_s(relay: NumericalRelay, holds: Bools) -> Floats:
    """Per case, the time of the first sample at which something holds, or infinity."""
    return np.where(holds.any(axis=1), relay.measured().time_s[holds.argmax(axis=1)], np.inf)


def _distance_s(scheme: LineScheme, own: SchemeEnd, ends: Sequence[SchemeEnd], open_ends: int) -> Floats:
    relay, forward = own.relay, scheme.overreaching(own.relay)
    asked = _later(relay, forward, scheme.delay_s)
    sent = [_sent(scheme, end, asked) for end in ends if end is not own]
    sent += [asked & (scheme.kind == "pott" and scheme.echo != "none")] * open_ends
    received = [_later(relay, signal, scheme.delay_s) & scheme.in_service for signal in sent]
    if scheme.kind == "blocking":
        return first_s(relay, forward & _later(relay, forward, scheme.wait_s) & ~np.any(received, axis=0))
    return first_s(relay, forward & (np.any if scheme.kind == "putt" else np.all)(received, axis=0))


def _sent(scheme: LineScheme, end: SchemeEnd, asked: Bools) -> Bools:
    """[case, sample]: an end's signal. `asked` is the one that it receives, and may echo."""
    relay = end.relay
    if end.teleprotection == "off":
        return np.zeros_like(asked)
    if scheme.kind == "putt":
        return relay.picked_up(~relay.elements.reverse & (relay.elements.zone == 1))
    forward = scheme.overreaching(relay)
    behind = np.logical_or.accumulate(relay.picked_up(relay.elements.reverse), axis=1)
    if scheme.kind == "blocking":
        return np.asarray(behind & ~forward)
    return np.asarray(forward | (_later(relay, asked, _ECHO_WAIT_S) & ~behind & (scheme.echo == "weak")))


def _later(relay: NumericalRelay, signal: Bools, delay_s: float) -> Bools:
    time_s = relay.measured().time_s
    source = np.searchsorted(time_s, time_s - delay_s + 1e-9) - 1
    return np.asarray(signal[:, source] & (source >= 0))


def _differential_s(scheme: LineScheme, ends: Sequence[SchemeEnd]) -> Floats:
    """By each phase's change from the load state, so that charging current and tapped load do not count."""
    relay, changes_a = ends[0].relay, np.array([end.relay.measured().change_a[:, :3] for end in ends])
    threshold_a = np.maximum(math.sqrt(2) * scheme.pickup_a, _RESTRAINT * np.abs(changes_a).sum(axis=0))
    depth = 1 - threshold_a / np.abs(changes_a.sum(axis=0)).clip(min=1e-9)
    return first_s(relay, counted(depth.max(axis=1), relay.options)) + scheme.delay_s
