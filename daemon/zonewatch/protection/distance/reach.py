"""The reactive reach of the zones, in per unit.

Zone 2 by rule follows Zaidan and Al-Jabi's adaptive setting of protective relays (ASPR). The rule alone can pass the
end of a next line's zone 1, so the advised reach is the rule's, capped by simulated faults.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.distance.junctions import Junctions, RelayPairs, forward_reactance
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.rows import least, picked

RULES = ("radial", "short_next", "A", "B", "C", "tapped")


class Limit(IntEnum):
    """What decided the advised zone 2."""

    RULE = 0
    PARALLEL_TRANSFORMERS = 1
    NEXT_LINE = 2
    TRANSFORMER = 3
    MOST = 4
    LEAST = 5


@dataclass(frozen=True, eq=False)
class ByRule:
    """Zone 2 as the paper's rules give it, per relay of the junctions."""

    rule: Ints
    shortest: Ints
    """The shortest next line, as a place in `Junctions.end`, or -1."""
    zp: Complexes
    """The reach before infeed."""
    infeed: Floats
    """|I3ph - Ish-n| / |Ip-n| where the rule allows for it, and otherwise 1."""
    x2: Floats


@dataclass(frozen=True, eq=False)
class Caps:
    """The longest zone 2 that each next element allows, per pair of the junctions."""

    m: Floats
    """Where the next line's zone 1 ends; 1 for a transformer."""
    present: Floats
    """The least reactance seen from there to the far bus of the next element."""
    worst: Floats
    """The same, with the infeed that the options ask to do without."""
    out: Ints
    """The strongest other infeed, as a place in `Junctions.end`, where its loss gives the worst; otherwise -1."""
    x2: Floats


@dataclass(frozen=True, eq=False)
class Reach:
    """The advised reactances of the three zones, per relay of the junctions."""

    by_rule: ByRule
    caps: Caps
    x: Floats
    """[relay, zone]"""
    limit: Ints
    limiting_pair: Ints
    """The pair whose cap decided zone 2 or is broken by it, or -1."""
    graded_by_time: Bools


def reach_of(junctions: Junctions, on_tapped: Floats, options: ProtectionOptions) -> Reach:
    """`on_tapped` is what `tapped.seen_on_tapped` gives."""
    pairs, count = junctions.pairs, len(junctions.relays)
    xl = junctions.z[junctions.e].imag
    onward = pairs.take(np.flatnonzero(junctions.is_line[pairs.f] & ~junctions.leads_back(pairs)))
    by_rule, caps = _by_rule(junctions, onward, options), _caps(junctions, on_tapped, options)
    cap, pair = least(caps.x2, pairs.relay, count)
    cap_kind = np.where(picked(junctions.is_line[pairs.f], pair, True), Limit.NEXT_LINE, Limit.TRANSFORMER)
    floor = options.min_zone2_reach * xl

    x2, limit = by_rule.x2, np.full(count, Limit.RULE)
    for bound, kind in (
        (_short_of_transformers(junctions, by_rule, options), Limit.PARALLEL_TRANSFORMERS),
        (cap, cap_kind),
        (options.max_zone2_reach * xl, Limit.MOST),
    ):
        x2, limit = np.minimum(x2, bound), np.where(bound < x2, kind, limit)
    x2, limit = np.maximum(x2, floor), np.where(x2 < floor * (1 - 1e-12), Limit.LEAST, limit)
    graded = cap < floor

    longest = np.zeros(count)
    np.maximum.at(longest, onward.relay, junctions.layout.longest[junctions.end[onward.f]].imag)
    source_ratio = np.abs(junctions.positive.znn[junctions.e] / junctions.positive.a[junctions.e] - 1)
    x3 = np.minimum(options.zone3_reach * np.fmax(xl + longest, x2), options.max_zone3_reach * xl)
    x = np.column_stack([zone1_share(source_ratio, options) * xl, x2, x3])
    return Reach(by_rule, caps, x, limit, np.where(graded | (limit == cap_kind), pair, -1), graded)


def zone1_share(source_ratio: Floats, options: ProtectionOptions) -> Floats:
    """Between a fault at the reach m and one at the far bus, the relay's voltage differs by (1 - m)/(1 + SIR) pu.

    A shortened zone 1 keeps that difference at what it is for the ratio `high_sir`.
    """
    if not options.shorten_zone1:
        return np.full(len(source_ratio), options.zone1_reach)
    share = 1 - (1 - options.zone1_reach) * (1 + source_ratio) / (1 + options.high_sir)
    return np.clip(share, options.min_zone1_reach, options.zone1_reach)


def _by_rule(junctions: Junctions, onward: RelayPairs, options: ProtectionOptions) -> ByRule:
    """Zone 2 by the paper's rules, in its symbols. The figures in the comments are the defaults of the options.

    The relay at p protects the line p-n. Currents are for a three-phase fault at n, in shares of the whole.
    """
    count = len(junctions.relays)
    shortest = picked(onward.f, least(np.abs(junctions.length)[onward.f], onward.relay, count)[1], -1)
    zl = junctions.z[junctions.e]  # ZL, the protected line
    zsh = junctions.length[shortest]  # Zsh, the shortest next line
    i3ph = 1.0
    ipn = np.abs(junctions.share[junctions.e])  # |Ip-n|, in the protected line
    ishn = junctions.share[shortest]  # Ish-n, in the shortest next line
    next_zone1_end = zl + options.zone1_reach * zsh  # ZL + 0.85 Zsh

    def fits(zp: Complexes) -> Bools:
        covers_line = options.zone1_reach * np.abs(zp) > np.abs(zl)  # 0.85 Zp > ZL
        stays_short = options.grading_margin * np.abs(zp) < np.abs(next_zone1_end)  # 1.15 Zp < ZL + 0.85 Zsh
        return np.asarray(covers_line & stays_short)

    plain = options.min_zone2_reach * zl  # 1.2 ZL
    a = zl + options.next_line_reach * zsh  # A = ZL + 0.5 Zsh
    b = options.zone1_reach * next_zone1_end  # B = 0.85 (ZL + 0.85 Zsh)
    infeed = np.abs(i3ph - ishn) / ipn  # |I3ph - Ish-n| / |Ip-n|

    is_radial = (shortest < 0) | (np.abs(i3ph - ipn) <= options.radial_within * ipn)  # I3ph within 10% of Ip-n
    next_is_short = np.abs(zsh) <= options.short_next * np.abs(zl)  # Zsh <= 0.2 ZL
    a_is_larger_fit = fits(a) & (~fits(b) | (np.abs(a) >= np.abs(b)))
    rules = {  # When it applies, Zp, and the infeed that it allows for. The first that applies counts.
        "radial": (is_radial, plain, 1.0),
        "short_next": (next_is_short, a, 1.0),
        "A": (a_is_larger_fit, a, infeed),
        "B": (fits(b), b, infeed),
        "C": (np.ones(count, dtype=bool), plain, 1.0),
    }
    applies, reaches, infeeds = zip(*(rules[name] for name in RULES if name in rules), strict=True)
    rule = np.argmax(applies, axis=0)
    zp, allowed = np.choose(rule, reaches), np.choose(rule, infeeds)
    z2 = zl + (zp - zl) * allowed
    return ByRule(rule, shortest, zp, allowed, z2.imag)


def _short_of_transformers(junctions: Junctions, by_rule: ByRule, options: ProtectionOptions) -> Floats:
    """The rule's reach, where Zp passes most of the way through all the transformers at the far bus in parallel."""
    zl, pairs = junctions.z[junctions.e], junctions.pairs
    transformers = pairs.take(np.flatnonzero(junctions.is_transformer[pairs.f]))
    y = np.zeros(len(zl), dtype=np.complex128)
    np.add.at(y, transformers.relay, 1 / junctions.z[transformers.f])
    zt = 1 / np.where(y != 0, y, 1)
    passes = (y != 0) & (np.abs(by_rule.zp) > np.abs(zl + options.transformer_limit * zt))
    return np.where(passes, (zl + options.transformer_reach * zt * by_rule.infeed).imag, np.inf)


def _caps(junctions: Junctions, on_tapped: Floats, options: ProtectionOptions) -> Caps:
    pairs = junctions.pairs
    line, xl = junctions.is_line[pairs.f], junctions.z[pairs.e].imag
    m = np.where(line, zone1_share(junctions.source_ratio(), options)[pairs.f], 1.0)
    worst = present = _least_seen(junctions, pairs, m)
    out = np.full(len(pairs), -1, dtype=np.intp)
    if options.infeed == "secure":
        strongest = junctions.strongest_other(pairs)
        weakened = _least_seen(junctions, pairs, m, np.where(strongest >= 0, strongest, pairs.e))
        lower = (strongest >= 0) & (weakened < present)
        worst, out = np.where(lower, weakened, present), np.where(lower, strongest, -1)
    elif options.infeed == "none":
        worst = np.minimum(present, forward_reactance(junctions.z[pairs.e] + m * junctions.z[pairs.f]))
    if len(tapped := np.flatnonzero(~np.isnan(on_tapped[:, 0]))):
        zone1_x, present[tapped], worst[tapped] = on_tapped[tapped].T
        m[tapped], out[tapped] = zone1_x / junctions.length[pairs.f[tapped]].imag, -1
    x2 = np.where(line, worst / options.grading_margin, xl + options.transformer_reach * (worst - xl))
    return Caps(m, present, worst, out, x2)


def _least_seen(junctions: Junctions, pairs: RelayPairs, m: Floats, out: Ints | None = None) -> Floats:
    """The least forward reactance for faults from m to the far bus of the next element.

    It lies at one of the two. It is at the far bus where that bus feeds the junction by another way, as over a double
    circuit: that infeed fades as the fault comes near it.
    """
    near, far = (forward_reactance(junctions.seen(pairs, place, out)) for place in (m, junctions.far_end(pairs, m)))
    return np.minimum(near, far)
