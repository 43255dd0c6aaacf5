"""Every kind of alarm: its heading and its usual priority. docs/alarms.md says what to do about each."""

from __future__ import annotations

from typing import Any

from zonewatch.alarms.condition import AlarmCondition, Priority

KINDS: dict[str, tuple[str, Priority]] = {
    "supply_lost": ("Load without supply", "critical"),
    "supply_probably_lost": ("Meters that read nothing", "critical"),
    "islanded": ("The grid has split", "high"),
    "overload": ("Overloads", "medium"),
    "voltage": ("Voltages out of limits", "medium"),
    "trip": ("Plant out of service", "low"),
    "unsolved": ("Cases without a solution", "high"),
    "no_adequate_group": ("Relays with no adequate group", "high"),
    "channel_lost": ("Teleprotection channels that are lost", "medium"),
    "load_encroachment": ("Load near a relay's zone", "high"),
    "advice_not_followed": ("Advice not followed", "high"),
    "closed_before_return": ("Breakers closed before a relay was returned", "high"),
    "return_before_closing": ("Relays to return before closing", "low"),
    "advice_overdue": ("Advice that is overdue", "medium"),
    "advice_held": ("Advice held back", "medium"),
    "zone1_change": ("Zone 1 settings out of date", "low"),
    "no_settings": ("Relays that are not watched", "low"),
    "unobservable": ("Too few measurements", "low"),
    "bad_data": ("Suspect measurements", "low"),
    "topology_error": ("Breaker states that contradict the flows", "high"),
    "source_silent": ("SCADA is silent", "high"),
    "source_rejected": ("Sources whose messages are rejected", "high"),
    "points_missing": ("Mapped points that a source lacks", "medium"),
    "state_unmatched": ("Reported states that the new model has no place for", "high"),
    "snapshot_incomplete": ("Breakers never reported", "medium"),
    "breaker_faulty": ("Breakers that report a fault", "medium"),
    "breaker_stuck": ("Breakers between their positions", "medium"),
    "breaker_chattering": ("Chattering breakers", "medium"),
    "breaker_disputed": ("Breakers with conflicting reports", "medium"),
    "clock_off": ("Clocks that are off", "low"),
    "rate_limit": ("Too many messages", "medium"),
    "bad_record": ("Fault records that cannot be used", "low"),
    "broker_lost": ("The broker is lost", "high"),
    "broker_denies": ("The broker denies access", "high"),
    "message_set_aside": ("Messages that the broker would not take", "high"),
    "screening_overdue": ("A screening that lags its inputs", "high"),
    "study_failed": ("Studies that failed", "high"),
    "ac_overdue": ("AC checks that are overdue", "medium"),
    "storage_failed": ("Storage is failing", "medium"),
    "state_lost": ("Stored state was lost", "medium"),
    "reload_failed": ("A reload was refused", "medium"),
}


def condition(kind: str, element: str, text: str, priority: Priority | None = None, **more: Any) -> AlarmCondition:
    return AlarmCondition(kind, element, priority or KINDS[kind][1], text, **more)
