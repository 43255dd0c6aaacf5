"""The states of an alarm by ISA-18.2, and what moves it between them."""

from enum import StrEnum


class AlarmState(StrEnum):
    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned_unacknowledged"
    SHELVED = "shelved"
    SUPPRESSED = "suppressed_by_design"
    OUT_OF_SERVICE = "out_of_service"


class AlarmEvent(StrEnum):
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


_SHOWN = (AlarmState.UNACKNOWLEDGED, AlarmState.ACKNOWLEDGED, AlarmState.RETURNED)
_HIDDEN = (AlarmState.SHELVED, AlarmState.SUPPRESSED, AlarmState.OUT_OF_SERVICE)

# None stands for "as if new": unacknowledged where the condition is there, and otherwise normal.
_TRANSITIONS: dict[tuple[AlarmState, AlarmEvent], AlarmState | None] = {
    (AlarmState.NORMAL, AlarmEvent.RAISED): AlarmState.UNACKNOWLEDGED,
    (AlarmState.RETURNED, AlarmEvent.RAISED): AlarmState.UNACKNOWLEDGED,
    (AlarmState.UNACKNOWLEDGED, AlarmEvent.ESCALATED): AlarmState.UNACKNOWLEDGED,
    (AlarmState.ACKNOWLEDGED, AlarmEvent.ESCALATED): AlarmState.UNACKNOWLEDGED,
    (AlarmState.UNACKNOWLEDGED, AlarmEvent.UPDATED): AlarmState.UNACKNOWLEDGED,
    (AlarmState.ACKNOWLEDGED, AlarmEvent.UPDATED): AlarmState.ACKNOWLEDGED,
    (AlarmState.UNACKNOWLEDGED, AlarmEvent.ACKNOWLEDGED): AlarmState.ACKNOWLEDGED,
    (AlarmState.UNACKNOWLEDGED, AlarmEvent.RETURNED): AlarmState.RETURNED,
    (AlarmState.ACKNOWLEDGED, AlarmEvent.RETURNED): AlarmState.NORMAL,
    (AlarmState.RETURNED, AlarmEvent.ACKNOWLEDGED): AlarmState.NORMAL,
    (AlarmState.RETURNED, AlarmEvent.EXPIRED): AlarmState.NORMAL,
    (AlarmState.SHELVED, AlarmEvent.UNSHELVED): None,
    (AlarmState.SUPPRESSED, AlarmEvent.UNSUPPRESSED): None,
    (AlarmState.OUT_OF_SERVICE, AlarmEvent.RETURNED_TO_SERVICE): None,
    **{(state, AlarmEvent.SHELVED): AlarmState.SHELVED for state in (*_SHOWN, AlarmState.SHELVED)},
    **{(state, AlarmEvent.SUPPRESSED): AlarmState.SUPPRESSED for state in (AlarmState.NORMAL, *_SHOWN)},
    **{(state, AlarmEvent.REMOVED_FROM_SERVICE): AlarmState.OUT_OF_SERVICE for state in (*_SHOWN, AlarmState.SHELVED)},
    **{
        (state, event): state
        for state in _HIDDEN
        for event in (AlarmEvent.RAISED, AlarmEvent.ESCALATED, AlarmEvent.UPDATED, AlarmEvent.RETURNED)
    },
    (AlarmState.SUPPRESSED, AlarmEvent.RETURNED): AlarmState.NORMAL,
    # An operator shelved what they saw. What has become more urgent since, they have not seen.
    (AlarmState.SHELVED, AlarmEvent.ESCALATED): AlarmState.UNACKNOWLEDGED,
}


def allows(state: AlarmState, event: AlarmEvent) -> bool:
    return (state, event) in _TRANSITIONS


def next_state(state: AlarmState, event: AlarmEvent, condition_present: bool) -> AlarmState:
    following = _TRANSITIONS[state, event]
    if following is None:
        return AlarmState.UNACKNOWLEDGED if condition_present else AlarmState.NORMAL
    return following
