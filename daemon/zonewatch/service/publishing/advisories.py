"""Setting-group advisories over time: given, held, escalated when they are not followed, and cleared."""

from __future__ import annotations

from datetime import datetime

from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.condition import Priority
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.listing import listed
from zonewatch.messages.advisory import AdvisoryMessage
from zonewatch.service.publishing.publisher import Publisher
from zonewatch.service.tasks import sharing_the_loop
from zonewatch.service.workers.advisories import RelayResult
from zonewatch.telemetry.topics import encode_id

STILL_SAFE = ("closer", "backup")
"""The reasons for advice under which the active group was tested and found safe."""


async def follow_advice(
    publisher: Publisher, news: RelayResult, options: AlarmOptions, revision: int, cause: Cause | None
) -> None:
    standing, held = publisher.advice.standing(AdvisoryMessage), []
    doubted: dict[str, None] = {}
    async for relay, advisory in sharing_the_loop(news.advisories.items()):
        topic = f"advisory/{encode_id(relay)}"
        old = standing.get(topic)
        if advisory.doubtful_breakers and options.on_doubt == "hold":
            held.append(relay)
            doubted |= dict.fromkeys(advisory.doubtful_breakers)
            publisher.advice.withdraw(
                topic, f"Advice for relay {relay} is held until its breakers are trusted.", revision
            )
        elif old is None or old.advised_group != advisory.advised_group:
            fields = advisory.given() | {"group": cause.id if cause else None, "escalated": False}
            publisher.advice.give(topic, AdvisoryMessage, fields, afresh=True)
        else:
            fields = advisory.given() | {"group": old.group, "escalated": old.escalated}
            publisher.advice.give(topic, AdvisoryMessage, fields)
    async for topic, old in sharing_the_loop(standing.items()):
        if (relay := old.relay) not in news.advisories:
            group = news.reported_groups.get(relay)
            if group == old.advised_group:
                text = f"Relay {relay} reports group {group}, as advised: nothing more is needed."
            else:
                text = f"The advice for relay {relay} no longer applies: do not change its group."
            publisher.advice.withdraw(topic, text, revision, **({"active_group": group} if group else {}))
    text = (
        f"Advice for {listed(held, 3)} is held, as it rests on doubtful breakers: confirm {listed(list(doubted), 3)}."
    )
    holding = [condition("advice_held", "", text, details={"relays": held[:100]}, revision=revision)] if held else []
    publisher.alarms.report("relays", news.conditions + holding, cause)
    escalate(publisher, options)


def escalate(publisher: Publisher, options: AlarmOptions) -> None:
    """Raise an alarm for overdue advice. A relay that never reports its group cannot be known to lag."""
    standing, late, now = publisher.advice.standing(AdvisoryMessage), [], publisher.clock.now()
    for topic, advisory in standing.items():
        waited_s = now - datetime.fromisoformat(advisory.since).timestamp()
        if waited_s >= options.follow_within_s and not advisory.active_group_assumed:
            if not advisory.escalated:
                publisher.advice.give(topic, AdvisoryMessage, advisory.given() | {"escalated": True})
            text = (
                f"Relay {advisory.relay} still reports group {advisory.active_group}, though group "
                f"{advisory.advised_group} was advised at {advisory.since}: switch it, or find out why it refuses."
            )
            priority: Priority | None = "low" if advisory.reason in STILL_SAFE else None
            late.append(condition("advice_not_followed", advisory.relay, text, priority, revision=advisory.revision))
    publisher.alarms.report("followed", late)
    publisher.metrics.advisories.set(len(standing))
