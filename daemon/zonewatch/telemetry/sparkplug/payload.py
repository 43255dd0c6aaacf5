"""Sparkplug B's protobuf payload. Only the fields that we read are declared, and protobuf skips the others."""

import zlib
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from zonewatch.telemetry.mapping.point import Trust
from zonewatch.telemetry.receipts import Refused

BOOLEAN, TEMPLATE = 11, 19
COMPRESSED = "SPBV1.0_COMPRESSED"
"""The `uuid` by which Eclipse Tahu marks a payload whose `body` is another payload, compressed."""
QUALITY_GOOD, QUALITY_STALE = 192, 500
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By datatype: Int8, Int16, Int32 and Int64."""

_VALUES = ("uint32 int", "uint64 long", "float float", "double double", "bool boolean", "string string")
_SCHEMA: dict[str, dict[int, str]] = {
    "PropertyValue": {1: "uint32 type", 2: "bool is_null"} | {n: f"{v}_value" for n, v in enumerate(_VALUES, 3)},
    "PropertySet": {1: "string[] keys", 2: "PropertyValue[] values"},
    "Metric": {1: "string name", 2: "uint64 alias", 3: "uint64 timestamp", 4: "uint32 datatype"}
    | {5: "bool is_historical", 7: "bool is_null", 9: "PropertySet properties"}
    | {n: f"{v}_value" for n, v in enumerate(_VALUES, 10)}
    | {18: "Template template_value"},
    "Template": {2: "Metric[] metrics", 5: "bool is_definition"},
    "Payload": {1: "uint64 timestamp", 2: "Metric[] metrics", 3: "uint64 seq", 4: "string uuid", 5: "bytes body"},
}


def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for number, declaration in fields.items():
            kind, field_name = declaration.replace("[]", "").split()
            label = kinds.LABEL_REPEATED if "[]" in declaration else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            if kind in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()


def unpack(data: bytes, max_bytes: int) -> Any:
    """Decode a payload that may be compressed, and may then grow to `max_bytes`."""
    outer = decode(data)
    if outer.uuid != COMPRESSED:
        return outer
    inner = decode(_inflate(outer.body, max_bytes))
    if inner.uuid == COMPRESSED:
        raise Refused("invalid", "the payload is compressed twice")
    if outer.HasField("seq") and not inner.HasField("seq"):
        inner.seq = outer.seq
    return inner


def _inflate(body: bytes, max_bytes: int) -> bytes:
    for window_bits in (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS):  # With a gzip or zlib header, or with none.
        inflater = zlib.decompressobj(window_bits)
        try:
            data = inflater.decompress(body, max_bytes + 1)
        except zlib.error:
            continue
        if len(data) > max_bytes:
            raise Refused("too_large", "decompressed, the payload is more than telemetry.max_payload_bytes")
        if inflater.eof:
            return data
    raise Refused("malformed", "the compressed body is no whole GZIP or DEFLATE stream")


def decode(data: bytes) -> Any:
    try:
        return Payload.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise Refused("malformed", "this is not a Sparkplug B payload") from None


def value_of(metric: Any, datatype: int) -> Any:
    """None for a null, and for arrays, data sets and templates. `datatype` is the one that the birth gave."""
    field = metric.WhichOneof("value")
    if field in (None, "template_value") or metric.is_null:
        return None
    value = getattr(metric, field)
    if field in ("int_value", "long_value") and (bits := _SIGNED_BITS.get(datatype)):
        # Senders mask a negative number to its own width, or extend it to the field's: its low bits are the same.
        bits = min(bits, 32) if field == "int_value" else bits
        value &= (1 << bits) - 1
        return value - (1 << bits) if value >> (bits - 1) else value
    return value


def trust_of(metric: Any) -> Trust:
    if metric.HasField("properties"):
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
            name, code = str(key).lower(), value_of(value, 0)
            if name == "quality" and code != QUALITY_GOOD:
                return Trust.STALE if code == QUALITY_STALE else Trust.BAD
            if name == "good" and code is not True:
                return Trust.BAD
    return Trust.GOOD


def rebirth_request(now: float) -> bytes:
    milliseconds = int(now * 1000)
    metric = {"name": "Node Control/Rebirth", "timestamp": milliseconds, "datatype": BOOLEAN, "boolean_value": True}
    return bytes(Payload(timestamp=milliseconds, metrics=[metric]).SerializeToString())
