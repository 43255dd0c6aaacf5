"""Plane geometry of zones that are given by their corners. A point is R + jX."""

from __future__ import annotations

from collections.abc import Sequence

Corners = Sequence[complex]
_TINY = 1e-9


def cross(a: complex, b: complex) -> float:
    return (a.conjugate() * b).imag


def sides_of(corners: Corners) -> list[tuple[complex, complex]]:
    return list(zip(corners, [*corners[1:], *corners[:1]], strict=True))


def area_of(corners: Corners) -> float:
    """Positive where they run anticlockwise."""
    return sum(cross(a, b) for a, b in sides_of(corners)) / 2


def distance_to_side(point: complex, a: complex, b: complex) -> float:
    share = ((point - a) / (b - a)).real if abs(b - a) > _TINY else 0.0
    return abs(a + min(max(share, 0.0), 1.0) * (b - a) - point)


def without_idle_corners(corners: Corners) -> tuple[complex, ...]:
    """Without repeats, and without points that lie on a straight side."""
    kept = list(corners)
    for at in reversed(range(len(kept))):
        if len(kept) > 2 and distance_to_side(kept[at], kept[at - 1], kept[(at + 1) % len(kept)]) < 1e-6:
            del kept[at]
    return tuple(kept)


def reach_towards(corners: Corners, direction: complex) -> float:
    """How far from the origin a ray last crosses a side; 0 if it crosses none."""
    turned = [corner * abs(direction) / direction for corner in corners]
    spanning = [(a, b) for a, b in sides_of(turned) if a.imag * b.imag <= 0 and abs(a.imag - b.imag) > _TINY]
    return max([0.0, *(cross(a, b) / (b.imag - a.imag) for a, b in spanning)])


def looks_back(corners: Corners, line: complex) -> bool:
    """Whether it reaches further behind the relay than along the line."""
    return reach_towards(corners, -line) > 1.001 * reach_towards(corners, line) + 1e-4


def gap_between(one: Corners, other: Corners) -> float:
    """The furthest that a corner, or the middle of a side, of either lies from the other's border."""
    return max(
        min(distance_to_side(point, *side) for side in sides_of(border))
        for corners, border in ((one, other), (other, one))
        for a, b in sides_of(corners)
        for point in (a, (a + b) / 2)
    )
