"""The entry point: find the commands, and turn bad input into one plain message."""

import importlib
import pkgutil
import warnings
from typing import Any

import click

import daskcore
import daskcore.cli.commands
from daskcore.errors import InputError
from daskcore.text import printable


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(m.name for m in pkgutil.iter_modules(daskcore.cli.commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"daskcore.cli.commands.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                click.echo(f"Error: {printable(str(error))}", err=True)
                ctx.exit(2)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    click.echo(f"Note: {printable(str(message))}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(daskcore.__version__, prog_name="daskcore")
def main() -> None:
    """Summarize a matrix too large for memory in one pass, and solve robust problems on it.

    \b
    Example:
      daskcore summarize data.zarr summary.zarr
      daskcore regress summary.zarr --target price
    """
