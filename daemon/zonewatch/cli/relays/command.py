"""zonewatch relays: setting files, and what the relays hold."""

from zonewatch.cli.common.arguments import new_app
from zonewatch.cli.relays.compliance import compliance

app = new_app()


@app.callback(no_args_is_help=True)
def relays() -> None:
    """Import, export and check the settings that distance relays hold."""


app.command()(compliance)
