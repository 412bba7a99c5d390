"""The options that say where a command runs, and how it reaches its stores."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from daskcore.errors import InputError
from daskcore.redaction import is_secret_name


def _use_storage_options(
    context: click.Context, _: click.Parameter, given: tuple[str, ...]
) -> None:
    """Make them the default of every URL until the command ends. No message repeats them."""
    options: dict[str, Any] = {}
    for item in given:
        name, mark, text = item.partition("=")
        is_pair = bool(mark) and name.isidentifier()
        try:
            value = json.loads(text if is_pair else item)
        except ValueError:
            value = text if is_pair else None
        if is_pair and isinstance(value, int | float) and is_secret_name(name):
            value = text  # a key that happens to be all digits
        if not is_pair and not isinstance(value, dict):
            raise click.BadParameter("Give NAME=VALUE, as in anon=true, or a JSON object.")
        options |= {name: value} if is_pair else value
    if options:
        import dask

        from daskcore.storage.addresses import OPTIONS_SETTING

        context.with_resource(dask.config.set({OPTIONS_SETTING: options}))


storage_option = click.option(
    "--storage-options",
    metavar="NAME=VALUE|JSON",
    multiple=True,
    expose_value=False,
    callback=_use_storage_options,
    help="For fsspec, for the URLs of inputs and outputs. Repeat it for several.",
)
_NAMES = ("workers", "memory_limit", "scheduler", "scheduler_file")
OPTIONS = [
    click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Start N worker processes on this machine.  [default: one thread for each core]",
    ),
    click.option("--memory-limit", metavar="SIZE", help="For each of --workers, such as 2GB."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--scheduler-file", metavar="FILE", help="Run on the cluster that wrote FILE."),
    storage_option,
]


@contextmanager
def connected(options: dict[str, Any]) -> Iterator[None]:
    """Make the chosen cluster the current one. Its options are taken out of a command's."""
    workers, memory_limit, scheduler, scheduler_file = map(options.pop, _NAMES)
    n_given = sum(option is not None for option in (workers, scheduler, scheduler_file))
    if n_given > 1:
        raise InputError("Give only one of --workers, --scheduler and --scheduler-file.")
    if memory_limit is not None and workers is None:
        raise InputError("--memory-limit applies to --workers. Give both, or neither.")
    if not n_given:
        yield
        return
    from daskcore.graphs.connection import connect, start_workers

    with start_workers(workers, memory_limit) if workers else connect(scheduler, scheduler_file):
        yield
