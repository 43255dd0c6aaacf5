"""Sparkplug's topics: spBv1.0/GROUP/TYPE/NODE[/DEVICE]."""

NAMESPACE = "spBv1.0/"
NODE_TYPES = ("NBIRTH", "NDATA", "NDEATH")
DEVICE_TYPES = ("DBIRTH", "DDATA", "DDEATH")


def edge_address(topic: str) -> tuple[str, str, str] | None:
    """Group, node and device (or "") of a topic in the point map, which may leave out the message type."""
    levels = topic.removeprefix(NAMESPACE).split("/")
    if len(levels) > 2 and levels[1] in NODE_TYPES + DEVICE_TYPES:
        del levels[1]
    if not topic.startswith(NAMESPACE) or len(levels) not in (2, 3) or not all(levels):
        return None
    return levels[0], levels[1], "".join(levels[2:])
