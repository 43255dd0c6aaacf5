"""What a birth declares, and how later messages are read by it. A template's member is named INSTANCE/MEMBER."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from zonewatch.telemetry.mapping.point import Trust
from zonewatch.telemetry.receipts import Refused
from zonewatch.telemetry.sparkplug.payload import TEMPLATE, trust_of, value_of


class NamedMetric(NamedTuple):
    """A metric under its full name. A member has the time of its instance, unless it gives its own."""

    name: str
    metric: Any
    trust: Trust
    timestamp_ms: int
    is_historical: bool


class Birth:
    """The metrics of one node or device. Its aliases are its own, since real nodes reuse them between devices."""

    def __init__(self, payload: Any) -> None:
        """Raises Refused for a birth by which data could be misread."""
        self.datatypes: dict[str, int] = {}
        self._aliases: dict[tuple[str, int], str] = {}
        self._bd_seq_alias: int | None = None
        self._declare(payload.metrics, "")
        self.bd_seq = bd_seq_of(payload)

    def named(self, payload: Any) -> Iterator[NamedMetric]:
        """Every metric and member of a message. One whose alias is unknown is named by that number."""
        return self._walk(payload.metrics, "", NamedMetric("", None, Trust.GOOD, payload.timestamp, False))

    def bd_seq_in(self, death: Any) -> int | None:
        return bd_seq_of(death, self._bd_seq_alias)

    def _declare(self, metrics: Iterable[Any], prefix: str) -> None:
        for metric in metrics:
            if not metric.name or not isinstance(metric.name, str):
                raise Refused("invalid", "every metric of a birth needs a name")
            if metric.template_value.is_definition:
                continue
            name = prefix + metric.name
            self.datatypes[name] = metric.datatype
            if metric.HasField("alias"):
                if name == "bdSeq":
                    self._bd_seq_alias = metric.alias
                elif self._aliases.setdefault((prefix, metric.alias), name) != name:
                    raise Refused("invalid", f"the alias {metric.alias} is given to two metrics of one birth")
            self._declare(metric.template_value.metrics, name + "/")

    def _walk(self, metrics: Iterable[Any], prefix: str, outer: NamedMetric) -> Iterator[NamedMetric]:
        for metric in metrics:
            is_template = metric.HasField("template_value")
            if is_template and metric.template_value.is_definition:
                continue
            name = f"{prefix}{metric.name}"
            if not metric.name and metric.HasField("alias"):
                name = self._aliases.get((prefix, metric.alias)) or f"{prefix}alias {metric.alias}"
            trust = trust_of(metric)
            timestamp_ms = metric.timestamp or outer.timestamp_ms
            named = NamedMetric(name, metric, trust, timestamp_ms, metric.is_historical or outer.is_historical)
            yield named
            if not is_template and self.datatypes.get(name) != TEMPLATE:
                continue
            if metric.is_null or trust is not Trust.GOOD:
                # What is said of an instance holds for the members that this message leaves out, too.
                yield from (named._replace(name=it) for it in self.datatypes if it.startswith(name + "/"))
            else:
                yield from self._walk(metric.template_value.metrics, name + "/", named)


def bd_seq_of(payload: Any, alias: int | None = None) -> int | None:
    for metric in payload.metrics:
        by_alias = not metric.name and metric.HasField("alias") and metric.alias == alias
        if (metric.name == "bdSeq" or by_alias) and type(value := value_of(metric, 0)) is int:
            return value
    return None
