"""The options that say where a command runs."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from daskcore.errors import InputError

NAMES = ("workers", "memory_limit", "scheduler", "scheduler_file")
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
]


@contextmanager
def connected(
    workers: int | None, memory_limit: str | None, scheduler: str | None, scheduler_file: str | None
) -> Iterator[None]:
    """Make the chosen cluster the current one."""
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
