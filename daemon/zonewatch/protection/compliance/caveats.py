"""What a reader of the compliance report must know before relying on it."""

from __future__ import annotations

from zonewatch.protection.distance.settings import DistanceSettings

UNCHECKED_WORDING = (
    "PRC-023: the load point, the figures of criteria 1, 2, 3 and 5, and which zones count were not checked against "
    "the standard's text. Its other criteria are not tried.",
    "PRC-026: the 15 cycles, the shape of the region and the removal of parallel paths were not checked against the "
    "standard's text.",
    "PRC-027: the 15% and the kinds of fault were not checked against the standard's text.",
)
_ALWAYS = (
    "Every distance relay is judged, whether or not a standard applies to its line. Overcurrent relays, "
    "switch-onto-fault logic and transformers are not.",
    "The model's rating is taken as that of PRC-023's criterion 1, and its emergency rating as the 15-minute one.",
    "A source counts as weak if its current for a fault at the line's end is less than the line's rated current. "
    "That test is zonewatch's own.",
    "The tables do not say which zones are blocked on power swings, so none is taken to be. "
    "PRC-026 does not apply to one that is.",
    "Zones are judged without memory polarisation.",
)


def assumptions(found: DistanceSettings) -> list[str]:
    said = list(_ALWAYS)
    if unknown := int((~found.stored.known).sum()):
        said.append(
            f"Relays whose groups are unknown, judged by calculated settings that they may not hold: {unknown}."
        )
    if found.assumptions:
        said.append(f"Fault data that the model lacks: {'; '.join(found.assumptions)}.")
    return said + [f"In reading the model: {note.text}." for note in found.grid.notes if note.kind == "assumed"]
