"""`zonewatch alarms`: the operator's side of a running daemon, through its broker."""

import asyncio
import getpass
import json
import uuid
from typing import Annotated, Any, Literal

import aiomqtt
import typer

from zonewatch.cli.common.arguments import BrokerOption, ConfigOption, JsonOption, NameOption, new_app
from zonewatch.cli.common.output import print_json, print_table, say, warn
from zonewatch.config.loading import load_config, load_grid
from zonewatch.config.sections import BrokerOptions
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.service.mqtt.connection import open_client
from zonewatch.telemetry.topics import topic_root

app = new_app()

_PATIENCE_S = 10.0


@app.command()
def alarms(
    action: Annotated[
        Literal["list", "history", "acknowledge", "ack", "shelve", "unshelve", "disable", "enable"],
        typer.Argument(help="What to do. `disable` takes an alarm out of service until `enable`."),
    ] = "list",
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="Alarms, as the list names them.")] = None,
    group: Annotated[str | None, typer.Option(metavar="ID", help="Act on all alarms of this group.")] = None,
    by: Annotated[str | None, typer.Option(metavar="WHO", help="Who does it; by default your login.")] = None,
    minutes: Annotated[float, typer.Option(help="How long a shelve lasts.")] = 60.0,
    note: Annotated[str | None, typer.Option(help="Why, for the history.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=5000, help="How many entries of the history.")] = 50,
    config_file: ConfigOption = None,
    name: NameOption = None,
    broker: BrokerOption = None,
    as_json: JsonOption = False,
) -> None:
    """List, acknowledge and shelve the alarms of a running daemon."""
    config = load_config(config_file, None, {"grid": {"name": name}, "broker": {"url": broker}})
    if config.grid.name is None and config.grid.path is None:
        raise InputError(Problem("which grid's daemon is meant?", remedy="Give --name or --config."))
    root = topic_root(config.broker.prefix, config.grid.name or load_grid(config).name)
    request: dict[str, Any] = {}
    if action == "history":
        request = {"limit": limit, "id": ids[0] if ids else None}
    elif action != "list":
        request = {"action": "acknowledge" if action == "ack" else action, "ids": ids or [], "group": group}
        request |= {"by": by or getpass.getuser(), "note": note, "duration_s": 60 * minutes}
    kind = {"list": "alarms", "history": "history"}.get(action, "alarm")
    reply = asyncio.run(_ask(config.broker, root, kind, request))
    if not reply["ok"]:
        raise InputError(reply["error"])
    if as_json:
        print_json(reply)
    else:
        _show(reply)


async def _ask(broker: BrokerOptions, root: str, kind: str, request: dict[str, Any]) -> dict[str, Any]:
    name = uuid.uuid4().hex
    try:
        async with open_client(broker) as client, asyncio.timeout(_PATIENCE_S):
            await client.subscribe(f"{root}reply/{name}", 1)
            await client.publish(f"{root}request/{kind}", json.dumps(request | {"request_id": name}), qos=1)
            return dict(json.loads((await anext(client.messages)).payload))
    except aiomqtt.MqttError as error:
        raise InputError(Problem(f"the broker cannot be reached ({error})", place=broker.url)) from None
    except TimeoutError:
        raise InputError(Problem("no daemon answered", place=root, remedy="Does it run, under that name?")) from None


def _show(reply: dict[str, Any]) -> None:
    if "history" in reply:
        rows = [(it["ts"], it["id"], it["event"], it["by"], it["message"]["text"]) for it in reply["history"]]
        print_table(["Time", "Alarm or relay", "Event", "By", "Text"], rows)
    elif listed := reply.get("alarms") or reply.get("changed"):
        keys = ("id", "priority", "lifecycle", "group", "by", "text")
        print_table(["Alarm", "Priority", "State", "Group", "By", "Text"], [[it[k] for k in keys] for it in listed])
    elif "omitted" not in reply:
        say("No alarms." if "alarms" in reply else "Nothing changed: no alarm was in a state that allows this.")
    if omitted := sum(reply.get("omitted", {}).values()):
        warn(f"{omitted} more did not fit the broker's size limit: see the daemon's page.")
    if reply.get("stored") is False:
        warn("The daemon could not store this, and will forget it when it stops.")
