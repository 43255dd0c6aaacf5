"""The AsyncAPI 3 document, made from the models of the messages."""

import inspect
import json
import re

from pydantic.json_schema import models_json_schema

from zonewatch import __version__
from zonewatch.messages.replies import REPLIES
from zonewatch.messages.topics import PUBLISHED
from zonewatch.service.requests import REQUESTS
from zonewatch.telemetry.messages import MESSAGES

PARAMETERS = {
    "name": "The grid's name.",
    "id": "An id, with /, +, # and % percent-encoded.",
    "relay": "A relay's id, encoded likewise.",
    "quantity": "p_mw, q_mvar, v_kv or i_ka.",
    "request_id": "As the request gave it, encoded likewise.",
}


def asyncapi_text():
    topics = [("receive", f"scada/{{name}}/{topic}", model) for topic, model in MESSAGES.items()]
    topics += [("receive", f"zonewatch/{{name}}/request/{kind}", model) for kind, model in REQUESTS.items()]
    topics += [("send", f"zonewatch/{{name}}/{topic}", model) for topic, model in PUBLISHED.items()]
    topics += [("send", "zonewatch/{name}/reply/{request_id}", model) for model in REPLIES.values()]
    models = [(model, "validation") for *_, model in topics]
    references, schemas = models_json_schema(models, ref_template="#/components/schemas/{model}")
    published = models_json_schema([(model, "validation") for action, _, model in topics if action == "send"])[1][
        "$defs"
    ]
    for schema in schemas["$defs"].values():
        if "schema" in schema.get("properties", ()):
            schema["required"].insert(0, "schema")
        if schema["title"] in published and "properties" in schema:
            del schema["additionalProperties"]  # A later release may add fields, so a reader must not refuse them.
            for field in schema["properties"].values():
                field.pop("default", None)  # A field that is left out has no value.
    messages = [
        (action, address, model.__name__, inspect.getdoc(model), {"payload": references[model, "validation"]})
        for action, address, model in topics
    ]
    about = "A COMTRADE record: a CFF file, or a zip of CFG and DAT."
    messages.append(
        ("receive", "scada/{name}/record/{relay}", "Record", about, {"contentType": "application/octet-stream"})
    )
    document = {
        "asyncapi": "3.0.0",
        "info": {"title": "zonewatch", "version": __version__, "description": "Both topic prefixes are configurable."},
        "defaultContentType": "application/json",
        "channels": {
            name: {
                "address": address,
                "description": about,
                "parameters": {it: {"description": PARAMETERS[it]} for it in re.findall(r"{(\w+)}", address)},
                "messages": {name: message},
            }
            for _, address, name, about, message in messages
        },
        "operations": {
            f"{action}{name}": {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for action, _, name, *_ in messages
        },
        "components": {"schemas": schemas["$defs"]},
    }
    return json.dumps(document, indent=1) + "\n"
