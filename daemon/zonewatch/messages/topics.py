"""The model of each topic below `PREFIX/NAME/`."""

from zonewatch.messages.advisory import AdvisoryMessage
from zonewatch.messages.alarm import AlarmGroupMessage, AlarmMessage
from zonewatch.messages.base import PublishedMessage
from zonewatch.messages.record import RecordMessage
from zonewatch.messages.redispatch import RedispatchMessage
from zonewatch.messages.replies import ReplyMessage
from zonewatch.messages.security import SecurityMessage
from zonewatch.messages.status import StatusMessage
from zonewatch.messages.supply import ReliabilityMessage, RestorationMessage

PUBLISHED: dict[str, type[PublishedMessage]] = {
    "status": StatusMessage,
    "security": SecurityMessage,
    "advisory/{relay}": AdvisoryMessage,
    "alarm/{id}": AlarmMessage,
    "group/{id}": AlarmGroupMessage,
    "redispatch": RedispatchMessage,
    "restoration": RestorationMessage,
    "reliability": ReliabilityMessage,
    "record/{relay}": RecordMessage,
    "reply/{request_id}": ReplyMessage,
}
_BY_FAMILY = {pattern.partition("/")[0]: model for pattern, model in PUBLISHED.items()}


def model_of(topic: str) -> type[PublishedMessage]:
    return _BY_FAMILY[topic.partition("/")[0]]
