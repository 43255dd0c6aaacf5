"""The models against the wire. Every test with a SCADA also checks all that it heard against them."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from tests.asyncapi import asyncapi_text
from tests.support.places import DEMO_SITE
from tests.support.virtual import VirtualSite
from zonewatch.messages.alarm import AlarmDetails
from zonewatch.messages.base import MessagePart, PublishedMessage, rfc3339
from zonewatch.messages.status import StatusMessage
from zonewatch.protection.advisory import GroupAdvisory

FAST_ONLY = "[service]\nslow_lane = false\n"


def test_a_field_that_was_not_given_is_absent_and_a_missing_number_is_null():
    details = AlarmDetails(contingency=None, value=np.float64("nan"), limit=np.inf)
    assert details.data() == {"contingency": None, "value": None, "limit": None}
    will = StatusMessage(ts=rfc3339(0.25), state="offline")
    assert will.payload() == '{"schema":1,"ts":"1970-01-01T00:00:00.250Z","state":"offline"}'


def test_an_undeclared_field_is_refused_also_in_a_copy():
    with pytest.raises(ValidationError, match="colour"):
        AlarmDetails(value=1.0).replace(colour="red")


def test_every_published_field_is_described():
    def below(model):
        return {model.__name__}.union(*map(below, model.__subclasses__()))

    schemas = json.loads(asyncapi_text())["components"]["schemas"]
    fields = {
        f"{name}.{field}": schema
        for name in below(MessagePart) & schemas.keys()
        for field, schema in schemas[name]["properties"].items()
    }
    bare = [name for name, it in fields.items() if "description" not in it and "$ref" not in json.dumps(it)]
    assert "description" in fields["AdvisoryMessage.margin_pct"]
    inherited = {
        f"{name}.{it}" for name in ("AdvisoryMessage", "QualifiedAdvisory") for it in GroupAdvisory.model_fields
    }
    assert set(bare) <= inherited


def test_an_advisory_is_serialised_once_for_the_broker_the_store_and_the_history(tmp_path, monkeypatch):
    made, serialise = [], PublishedMessage.payload
    monkeypatch.setattr(PublishedMessage, "payload", lambda it: made.append(serialise(it)) or made[-1])
    with VirtualSite(tmp_path, DEMO_SITE, FAST_ONLY) as site:
        site.breaker("22-24-1@22", "open")
        advisory = site.wait("advisory/23-24-1@23")
        assert list(map(json.loads, made)).count(advisory) == 1
        assert site.daemon.publisher.store.get("notice")["advisory/23-24-1@23"] == advisory
        assert site.ask("history", id="23-24-1@23")["history"][0]["message"] == advisory


def test_stored_advice_outlasts_a_restart_unless_it_fits_no_model(tmp_path):
    with VirtualSite(tmp_path, DEMO_SITE, FAST_ONLY) as site:
        site.breaker("22-24-1@22", "open")
        since = site.wait("advisory/23-24-1@23")["since"]
        site.daemon.publisher.store.put("notice", "advisory/other", {"relay": "other"})
        site.stop()
        site.start()
        site.advance(5)
        assert site.wait("advisory/23-24-1@23", state="active")["since"] == since
        assert "advisory/other" not in site.daemon.publisher.store.get("notice")


def test_what_an_earlier_run_left_in_the_broker_is_announced_as_cleared(tmp_path):
    with VirtualSite(tmp_path, DEMO_SITE, FAST_ONLY) as earlier:
        earlier.breaker("22-24-1@22", "open")
        earlier.wait("alarm/trip:22-24-1")
    (tmp_path / "afresh").mkdir()
    site = VirtualSite(tmp_path / "afresh", DEMO_SITE, FAST_ONLY)
    site.retained = earlier.retained
    with site:
        site.advance(5)
    for topic in ("advisory/23-24-1@23", "alarm/trip:22-24-1"):
        assert [body and body["state"] for name, body in site.heard if name == topic] == ["cleared", None]
