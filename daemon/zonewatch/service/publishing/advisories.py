"""Setting-group advisories over time: given, held, escalated when they are not followed, and cleared."""

from __future__ import annotations

from datetime import datetime

from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import Priority
from zonewatch.alarms.options import AlarmOptions
from zonewatch.grid.labels import restoring_label
from zonewatch.grid.model import Grid
from zonewatch.inputs.listing import listed
from zonewatch.messages.advisory import AdvisoryMessage
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.publishing.returns import apart_from_twin
from zonewatch.service.tasks import sharing_the_loop
from zonewatch.service.workers.advisories import RelayResult
from zonewatch.service.workers.study_input import StudyInput
from zonewatch.telemetry.topics import encode_id

_PRIORITIES: dict[str | None, Priority] = {"closer": "low", "backup": "low", "mends": "medium"}
"""By the reasons under which the active group passes its checks."""
_OUTDATED = "Wait for this to be confirmed, since the grid has changed: "


def urgency(advisory: AdvisoryMessage) -> Priority:
    return "low" if advisory.returned_for_closing else _PRIORITIES.get(advisory.reason, "high")


async def follow_advice(
    publisher: Publisher,
    grid: Grid,
    news: RelayResult,
    options: AlarmOptions,
    revision: int,
    cause: Cause | None,
    outdated: bool,
) -> None:
    """Publish a judgement. What stops a relay goes out first, so that at no moment are two free that must not be."""
    standing, held = publisher.advice.standing(AdvisoryMessage), []
    doubted: dict[str, None] = {}
    async for topic, ended in sharing_the_loop(standing.items()):
        if ended.relay not in news.advisories:
            _withdraw(publisher, grid, topic, ended, news.reported_groups.get(ended.relay, 0), revision)
    holds = options.on_doubt == "hold"
    in_order = sorted(
        news.advisories.values(), key=lambda it: not (it.switch_after or (holds and it.doubtful_breakers))
    )
    async for advisory in sharing_the_loop(in_order):
        relay = advisory.relay
        topic = f"advisory/{encode_id(relay)}"
        old = standing.get(topic)
        if advisory.doubtful_breakers and holds:
            held.append(relay)
            doubted |= dict.fromkeys(advisory.doubtful_breakers)
            publisher.advice.withdraw(
                topic, f"Advice for relay {relay} is held until its breakers are trusted.", revision
            )
            continue
        duty = publisher.returns.duties.get((relay, advisory.advised_group or 0))
        returned, text = duty is not None and duty.returned, advisory.text
        if returned:
            text = (
                f"Relay {relay} is back in group 1, ready for {restoring_label(grid, advisory.return_before_closing)}. "
                f"Only if the outage is to go on: {text}"
            )
        fields = advisory.given() | {"text": _OUTDATED * outdated + text}
        fields |= {"outdated": outdated, "returned_for_closing": returned}
        if old is None or old.advised_group != advisory.advised_group or old.returned_for_closing != returned:
            fields |= {"group": cause.id if cause else None, "escalated": False}
            publisher.advice.give(topic, AdvisoryMessage, fields, afresh=True)
        else:
            publisher.advice.give(topic, AdvisoryMessage, fields | {"group": old.group, "escalated": old.escalated})
    text = (
        f"Advice for {listed(held, 3)} is held, as it rests on doubtful breakers: confirm {listed(list(doubted), 3)}."
    )
    holding = [condition("advice_held", "", text, details={"relays": held[:100]}, revision=revision)] if held else []
    publisher.alarms.report("relays", news.conditions + holding, cause)
    escalate(publisher, options)


def withdraw_endangered(publisher: Publisher, grid: Grid, now: StudyInput) -> None:
    """Withdraw advice for a group that must not be in use, now that a breaker has closed."""
    for topic, old in publisher.advice.standing(AdvisoryMessage).items():
        if now.closed_among(grid, old.return_before_closing):
            _withdraw(publisher, grid, topic, old, now.group_of(grid, old.relay), now.revision)


def mark_outdated(publisher: Publisher) -> None:
    for topic, old in publisher.advice.standing(AdvisoryMessage).items():
        if not old.outdated:
            publisher.advice.give(
                topic, AdvisoryMessage, old.given() | {"outdated": True, "text": _OUTDATED + old.text}
            )


def _withdraw(publisher: Publisher, grid: Grid, topic: str, old: AdvisoryMessage, group: int, revision: int) -> None:
    """`group` is the one that the relay reports, or 0."""
    relay, duty = old.relay, publisher.returns.duties.get((old.relay, group))
    ended = f"The advice for relay {relay} no longer applies"
    if group == old.advised_group:
        rest = (
            f"it must be back in group 1 before {restoring_label(grid, duty.breakers)}"
            if duty
            else "nothing more is needed"
        )
        text = f"Relay {relay} reports group {group}, as advised: {rest}."
    elif not group and old.return_before_closing:
        text = f"{ended}: if it was switched to group {old.advised_group}, return it to group 1 now."
        text = apart_from_twin(grid, relay, text)
    elif duty:
        text = f"{ended}, but it must be back in group 1 before {restoring_label(grid, duty.breakers)}."
    else:
        text = f"{ended}: do not change its group."
    publisher.advice.withdraw(topic, text, revision, **({"active_group": group} if group else {}))


def escalate(publisher: Publisher, options: AlarmOptions) -> None:
    """Raise an alarm for overdue advice. A relay that never reports its group cannot be known to lag."""
    standing, late, now = publisher.advice.standing(AdvisoryMessage), [], publisher.clock.now()
    for topic, advisory in standing.items():
        waited_s = now - datetime.fromisoformat(advisory.since).timestamp()
        excused = advisory.returned_for_closing or (advisory.outdated and not advisory.escalated)
        if waited_s >= options.follow_within_s and not advisory.active_group_assumed and not excused:
            if not advisory.escalated:
                publisher.advice.give(topic, AdvisoryMessage, advisory.given() | {"escalated": True})
            action = "switch it, or find out why it refuses"
            if advisory.switch_after:
                action = f"switch it, but only after {listed(advisory.switch_after)}"
            text = (
                f"Relay {advisory.relay} still reports group {advisory.active_group}, though group "
                f"{advisory.advised_group} was advised at {advisory.since}: {action}."
            )
            priority = urgency(advisory)
            late.append(condition("advice_not_followed", advisory.relay, text, priority, revision=advisory.revision))
    publisher.alarms.report("followed", late)
    publisher.metrics.advisories.set(len(standing))
