"""One connection to the broker, with TLS, login and the settings that keep it quick and lossless."""

import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from zonewatch.config.addresses import broker_address
from zonewatch.config.secrets import read_secret
from zonewatch.config.sections import BrokerOptions
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.mqtt.client import LimitedClient, reason_code
from zonewatch.service.mqtt.reader import OnMessage, Reader

_HANDSHAKE_S = 3.0
_RETAIN_NOT_SUPPORTED, _QOS_NOT_SUPPORTED = 0x9A, 0x9B
_MAY_LACK_MQTT_5 = {None, 0x80, 0x81, 0x82, 0x84, 0x85}
"""No answer, or a reason code that a broker may give because it cannot read the CONNECT packet of MQTT 5."""

# Its failures reach us as exceptions, and its own lines would only repeat them.
_quiet = logging.getLogger("zonewatch.mqtt")
_quiet.disabled = True


@asynccontextmanager
async def open_client(
    options: BrokerOptions,
    *,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    on_message: OnMessage | None = None,
) -> AsyncIterator[aiomqtt.Client]:
    """A connected client. Raises `aiomqtt.MqttError` for the broker's faults and `InputError` for our own files'.

    `on_message` gets each message before the broker is told that it arrived, and nothing queues up behind it.
    """
    client = await _connect(options, identifier, will, on_message)
    client.timeout = 2.0 * options.keepalive_s
    try:
        yield client
    finally:
        client.timeout = 1.0
        with suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)
        _release(client)


async def _connect(
    options: BrokerOptions, identifier: str | None, will: aiomqtt.Will | None, on_message: OnMessage | None
) -> aiomqtt.Client:
    """Connect with the newest protocol and the strongest will that the broker takes."""
    version = aiomqtt.ProtocolVersion.V311 if options.protocol == "3.1.1" else aiomqtt.ProtocolVersion.V5
    first_failure = None
    while True:
        # A client that was refused once would enter without a login the next time, so each try has a new one.
        client = _new_client(options, version, identifier, will)
        if on_message:
            Reader(client._client, on_message)
        try:
            return await client.__aenter__()
        except aiomqtt.MqttError as error:
            _release(client)
            code = reason_code(error)
            if will and will.retain and code == _RETAIN_NOT_SUPPORTED:
                will = replace(will, retain=False)
            elif will and will.qos and code == _QOS_NOT_SUPPORTED:
                will = replace(will, qos=will.qos - 1)
            elif options.protocol == "auto" and first_failure is None and code in _MAY_LACK_MQTT_5:
                version, first_failure = aiomqtt.ProtocolVersion.V311, str(error)
            elif first_failure in (None, str(error)):
                raise
            else:
                raise aiomqtt.MqttError(f"with MQTT 5: {first_failure}; with MQTT 3.1.1: {error}") from None
        except BaseException:
            _release(client)
            raise


def _new_client(
    options: BrokerOptions, version: aiomqtt.ProtocolVersion, identifier: str | None, will: aiomqtt.Will | None
) -> aiomqtt.Client:
    address = broker_address(options.url)
    properties = None
    if version == aiomqtt.ProtocolVersion.V5:
        # Without this, Mosquitto silently drops all but about a thousand messages of a burst or a retained snapshot.
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = 65535
    return LimitedClient(
        address.host,
        address.port,
        username=options.username,
        password=broker_password(options),
        identifier=identifier,
        protocol=version,
        will=will,
        keepalive=options.keepalive_s,
        timeout=_HANDSHAKE_S,
        properties=properties,
        tls_context=tls_context(options),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_quiet,
        max_packet_bytes=options.max_packet_bytes,
    )


def _release(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket of a failed handshake or a frozen broker open, and has no public way to close it."""
    client._client._sock_close()


def broker_password(options: BrokerOptions) -> str | None:
    if options.username is not None:
        return read_secret(options.password_file, "ZONEWATCH_BROKER_PASSWORD")
    if options.password_file or read_secret(None, "ZONEWATCH_BROKER_PASSWORD") is not None:
        raise InputError(Problem("a broker password is given, but no login", remedy="Set username under [broker]."))
    return None


def tls_context(options: BrokerOptions) -> ssl.SSLContext | None:
    if not broker_address(options.url).tls:
        if options.ca_file or options.cert_file:
            raise InputError(Problem("certificates are given, but the broker's URL is not mqtts://", place="[broker]"))
        return None
    file = options.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := options.cert_file:
            passphrase = read_secret(None, "ZONEWATCH_KEY_PASSWORD") or ""
            context.load_cert_chain(file, options.key_file, passphrase)
    except OSError as error:
        rule = f"cannot be used as a PEM certificate, or its key cannot ({error.strerror})"
        raise InputError(Problem(rule, str(file))) from None
    return context
