"""The Sparkplug host's STATE. It has a connection of its own, since a connection has only one will."""

import asyncio
from contextlib import suppress

import aiomqtt

from zonewatch.config.sections import Config
from zonewatch.service.mqtt.connection import open_client
from zonewatch.telemetry.sparkplug.state import host_state, state_payload


async def announce_host(config: Config, now: float) -> None:
    """Runs until it is cancelled or its connection is lost."""
    state = host_state(config.telemetry, now)
    if state is None:
        await asyncio.Event().wait()
        return
    loop = asyncio.get_running_loop()
    began = loop.time()
    will = aiomqtt.Will(state.topic, state.death, qos=1, retain=True)
    identifier = f"zonewatch-host-{config.telemetry.sparkplug_host_id}"
    async with open_client(config.broker, identifier=identifier, will=will) as client:
        try:
            await client.subscribe(state.topic, 1)
            await client.publish(state.topic, state.birth, qos=1, retain=True)
            async for message in client.messages:
                if state.contradicted_by(message.payload):
                    await client.publish(state.topic, state.birth, qos=1, retain=True)
        finally:
            # Only the will has the time of connecting. A clean stop has its own, which is never before the birth's.
            death = state_payload(False, now + loop.time() - began)
            with suppress(aiomqtt.MqttError):
                await client.publish(state.topic, death, qos=1, retain=True, timeout=0.5)
