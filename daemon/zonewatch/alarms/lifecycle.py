"""The states of an alarm by ISA-18.2, and what moves it between them."""

from __future__ import annotations

from enum import StrEnum


class State(StrEnum):
    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned_unacknowledged"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed_by_design"
    OUT_OF_SERVICE = "out_of_service"


class Event(StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    UPDATED = "updated"
    RETURNED = "returned"
    EXPIRED = "expired"
    ACKNOWLEDGED = "acknowledged"
    SHELVED = "shelved"
    UNSHELVED = "unshelved"
    SUPPRESSED = "suppressed"
    UNSUPPRESSED = "unsuppressed"
    REMOVED_FROM_SERVICE = "removed_from_service"
    RETURNED_TO_SERVICE = "returned_to_service"


_SHOWN = (State.UNACKNOWLEDGED, State.ACKNOWLEDGED, State.RETURNED)
_HIDDEN = (State.SHELVED, State.SUPPRESSED, State.OUT_OF_SERVICE)

# None stands for "as if new": unacknowledged where the condition is there, and otherwise normal.
_TRANSITIONS: dict[tuple[State, Event], State | None] = {
    (State.NORMAL, Event.RAISED): State.UNACKNOWLEDGED,
    (State.RETURNED, Event.RAISED): State.UNACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Event.ESCALATED): State.UNACKNOWLEDGED,
    (State.ACKNOWLEDGED, Event.ESCALATED): State.UNACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Event.UPDATED): State.UNACKNOWLEDGED,
    (State.ACKNOWLEDGED, Event.UPDATED): State.ACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Event.ACKNOWLEDGED): State.ACKNOWLEDGED,
    (State.UNACKNOWLEDGED, Event.RETURNED): State.RETURNED,
    (State.ACKNOWLEDGED, Event.RETURNED): State.NORMAL,
    (State.RETURNED, Event.ACKNOWLEDGED): State.NORMAL,
    (State.RETURNED, Event.EXPIRED): State.NORMAL,
    (State.SHELVED, Event.UNSHELVED): None,
    (State.SUPPRESSED, Event.UNSUPPRESSED): None,
    (State.OUT_OF_SERVICE, Event.RETURNED_TO_SERVICE): None,
    **{(state, Event.SHELVED): State.SHELVED for state in (*_SHOWN, State.SHELVED)},
    **{(state, Event.SUPPRESSED): State.SUPPRESSED for state in (State.NORMAL, *_SHOWN)},
    **{(state, Event.REMOVED_FROM_SERVICE): State.OUT_OF_SERVICE for state in (*_SHOWN, State.SHELVED)},
    **{
        (state, event): state
        for state in _HIDDEN
        for event in (Event.RAISED, Event.ESCALATED, Event.UPDATED, Event.RETURNED)
    },
    (State.SUPPRESSED, Event.RETURNED): State.NORMAL,
    # An operator shelved what they saw. What has become more urgent since, they have not seen.
    (State.SHELVED, Event.ESCALATED): State.UNACKNOWLEDGED,
}


def allows(state: State, event: Event) -> bool:
    return (state, event) in _TRANSITIONS


def next_state(state: State, event: Event, condition_present: bool) -> State:
    following = _TRANSITIONS[state, event]
    if following is None:
        return State.UNACKNOWLEDGED if condition_present else State.NORMAL
    return following
