"""The edge nodes that the point map names, and which of them a message is for."""

from zonewatch.telemetry.mapping.point import MappedPoint
from zonewatch.telemetry.realtime import Arrival, RealTimeState
from zonewatch.telemetry.receipts import RebirthRequest, Receipt, Refused
from zonewatch.telemetry.sources import Source
from zonewatch.telemetry.sparkplug.node import EdgeNode
from zonewatch.telemetry.sparkplug.topics import DEVICE_TYPES, NAMESPACE, NODE_TYPES, edge_address


class Host:
    def __init__(self, realtime: RealTimeState, points: list[MappedPoint], now: float) -> None:
        self._nodes: dict[tuple[str, str], EdgeNode] = {}
        for point in points:
            group, node, device = edge_address(point.topic) or ("", "", "")
            if (group, node) not in self._nodes:
                self._nodes[group, node] = EdgeNode(realtime, group, node, now)
            self._nodes[group, node].add(device, point)
        # Every device of a node is heard, mapped or not: they share its sequence numbers.
        # These are two filters, since brokers differ on whether NODE/# matches NODE.
        self.filters = [f"{NAMESPACE}{group}/+/{node}{device}" for group, node in self._nodes for device in ("", "/+")]

    def senders(self, topic: str) -> list[Source]:
        """The mapped node or device whose birth or data a topic carries, if any."""
        group, kind, name, device = [*topic.split("/"), "", "", ""][1:5]
        node = self._nodes.get((group, name))
        source = node.sources.get(device) if node and kind[1:] in ("BIRTH", "DATA") else None
        return [source] if source else []

    def receive(self, payload: bytes, arrival: Arrival) -> None:
        levels = arrival.topic.split("/")
        (group, kind, name), device = [*levels, "", ""][1:4], levels[4:]
        if kind in ("NCMD", "DCMD") or group == "STATE":
            return
        node = self._nodes.get((group, name))
        if node is None or len(device) > 1 or "" in device or kind not in (DEVICE_TYPES if device else NODE_TYPES):
            raise Refused("unknown_topic", "this is no message of an edge node in the point map")
        if arrival.retained:
            raise Refused("late", "Sparkplug data is never retained, so this is a leftover")
        try:
            node.receive(kind, "".join(device), payload, arrival)
        finally:
            arrival.receipt.requests += node.requests(arrival.now)

    def tick(self, now: float, receipt: Receipt) -> None:
        for node in self._nodes.values():
            node.tick(now, receipt)
            receipt.requests += node.requests(now)

    def connected(self, now: float) -> list[RebirthRequest]:
        for node in self._nodes.values():
            node.await_birth(now)
        return [request for node in self._nodes.values() for request in node.requests(now)]

    def disconnected(self) -> None:
        for node in self._nodes.values():
            node.end_session()
