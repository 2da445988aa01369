"""``opframe plugins``."""

from itertools import groupby

import click

from opframe._cli.shell import Command, Outcome, columns
from opframe.plugins import available, failures


@click.command(cls=Command, short_help="List the installed plugins, and those that failed.")
def plugins() -> Outcome:
    """List every plugin with its provider and options, and what failed to load.

    \b
    Examples:
      opframe plugins
      opframe plugins --json
    """
    found, failed = available(), failures()
    lines = []
    for kind, group in groupby(found, key=lambda plugin: plugin.kind):
        rows = []
        for plugin in group:
            rows.append((f"  {plugin.name}", plugin.provider, plugin.summary))
            if plugin.options:
                settings = (f"{name}={default}" for name, default in plugin.options.items())
                rows.append(("", "", f"options: {', '.join(settings)}"))
        lines += [f"{kind.replace('_', ' ').capitalize()}s", *columns(rows), ""]
    if failed:
        lines += ["Failed to load", *columns((f"  {f.provider}", f.reason) for f in failed), ""]
    fields = ("kind", "name", "provider", "summary", "options")
    values = {
        "plugins": [{field: getattr(plugin, field) for field in fields} for plugin in found],
        "failures": [{"provider": each.provider, "reason": each.reason} for each in failed],
    }
    return Outcome(values, lines[:-1])
