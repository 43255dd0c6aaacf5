"""MQTT packets as bytes, for where a client library would be too slow or too well behaved."""


def counted(body):
    """The body after its length, as a variable byte integer."""
    length, digits = len(body), bytearray()
    while not digits or length:
        length, digit = divmod(length, 128)
        digits.append(digit | (128 if length else 0))
    return bytes(digits) + body


def packet(first_byte, body=b""):
    return bytes([first_byte]) + counted(body)


def string(data):
    return len(data).to_bytes(2) + data
