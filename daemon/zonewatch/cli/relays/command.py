"""zonewatch relays: setting files, and what the relays hold."""

from zonewatch.cli.common.arguments import new_app
from zonewatch.cli.relays.compliance import compliance
from zonewatch.cli.relays.exporting import export
from zonewatch.cli.relays.importing import import_files

app = new_app()


@app.callback(no_args_is_help=True)
def relays() -> None:
    """Import, export and check the settings that distance relays hold."""


app.command("import")(import_files)
app.command()(export)
app.command()(compliance)
