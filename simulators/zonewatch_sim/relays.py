"""Relays whose engineer does as advised: each switches to the advised group, and reports it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

import aiomqtt
from pydantic import BaseModel, ValidationError

from zonewatch.telemetry.topics import encode_id
from zonewatch_sim.traffic import Traffic


class _Advisory(BaseModel):
    relay: str
    state: str
    advised_group: int | None = None
    switch_after: list[str] = []
    outdated: bool = False
    returned_for_closing: bool = False


async def follow_advisories(
    client: aiomqtt.Client, traffic: Traffic, daemon_root: str, delay_s: float, tell: Callable[[str], None]
) -> None:
    """Runs until it is cancelled. An advisory that is withdrawn or replaced within the delay is not followed.

    One that waits for other relays is followed once they have switched, and the daemon has given it anew.
    """

    async def switch(relay: str, group: int) -> None:
        await asyncio.sleep(delay_s)
        await client.publish(f"{traffic.root}relay/{encode_id(relay)}", f'{{"active_group":{group}}}', qos=1)
        tell(f"relay {relay} switches to group {group}")

    await client.subscribe(f"{daemon_root}advisory/+", qos=1)
    pending: dict[str, tuple[int | None, asyncio.Task[None] | None]] = {}
    async with asyncio.TaskGroup() as tasks:
        async for message in client.messages:
            try:
                advisory = _Advisory.model_validate_json(message.payload)
            except ValidationError:
                continue
            to_follow = advisory.state == "active" and not (advisory.outdated or advisory.returned_for_closing)
            group = advisory.advised_group if to_follow and not advisory.switch_after else None
            earlier, task = pending.get(advisory.relay, (None, None))
            if group != earlier:
                if task:
                    task.cancel()
                pending[advisory.relay] = (group, tasks.create_task(switch(advisory.relay, group)) if group else None)
