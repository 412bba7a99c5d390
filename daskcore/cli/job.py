"""The options that every command with a pass shares, gathered in one object."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from daskcore.cli import cluster, reading

progress_option = click.option(
    "--progress/--no-progress",
    default=None,
    callback=lambda context, option, given: sys.stderr.isatty() if given is None else given,
    help="Report each pass on standard error: a bar on a terminal, and plain lines in a log.  "
    "[default: on a terminal only]",
)
_PASS_OPTIONS = [
    click.option("--seed", type=int, default=0, show_default=True, help="For the random choices."),
    click.option(
        "--missing",
        type=click.Choice(["raise", "drop"]),
        default="raise",
        show_default=True,
        help="What to do with rows that hold a missing or infinite value.",
    ),
    click.option(
        "--checkpoint", metavar="DIR", help="Keep finished work here, and resume from it."
    ),
    progress_option,
]


@dataclass(frozen=True)
class Job:
    """How to open the input, and the keywords for the library's functions."""

    keywords: dict[str, Any]
    reading_options: dict[str, Any]

    def open(self, path: str, needed: tuple[str, ...] = (), groups: tuple[str, ...] = ()) -> Any:
        """The saved summary or the lazy matrix at `path`. `needed` columns join --columns."""
        return reading.open_input(path, needed, groups, **self.reading_options)


def with_input_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say how to read and where to run, for a command that draws nothing."""
    for option in reversed([*reading.OPTIONS, *cluster.OPTIONS]):
        command = option(command)
    return command


def with_job(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options. The command gets them as `job`, and runs on the chosen cluster."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        keywords = {
            name: options.pop(name) for name in ("seed", "missing", "checkpoint", "progress")
        }
        job = Job(keywords, {name: options.pop(name) for name in reading.NAMES})
        with cluster.connected(options):
            command(job=job, **options)

    for option in reversed([*reading.OPTIONS, *_PASS_OPTIONS, *cluster.OPTIONS]):
        run = option(run)
    return run
