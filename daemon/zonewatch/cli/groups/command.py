"""zonewatch groups: design, audit and prove setting groups."""

from zonewatch.cli.common.arguments import new_app
from zonewatch.cli.groups.audit import audit
from zonewatch.cli.groups.design import design
from zonewatch.cli.groups.prove import prove

app = new_app()


@app.callback(no_args_is_help=True)
def groups() -> None:
    """Design, audit and prove the setting groups of distance relays."""


for command in (design, audit, prove):
    app.command()(command)
