"""daskcore enclose"""

from typing import Any

import click

import daskcore as dc
from daskcore.cli.job import Job, with_job
from daskcore.cli.report import Report, with_report

_PROBLEMS = {"ellipsoid": "enclosing_ellipsoid", "shell": "enclosing_shell", "hull": "convex_hull"}


@click.command("enclose")
@click.argument("source", metavar="INPUT")
@click.option(
    "--shape",
    type=click.Choice(list(_PROBLEMS)),
    default="ellipsoid",
    show_default=True,
    help="The smallest ellipsoid, the thinnest spherical shell, or the convex hull.",
)
@click.option("--tol", type=float, help="Stop within this share of the best shape.")
@click.option("--max-passes", type=int, help="Read the input at most this often.  [default: 20]")
@with_job
@with_report
def command(source: str, shape: str, job: Job, report: Report, **limits: Any) -> None:
    """Find a shape that holds every row.

    INPUT is a matrix, or a summary saved with --method extent --affine (for a shell, with
    --method shell-extent). A summary gives a larger shape, which still holds every row.

    \b
    Example:
      daskcore enclose points.zarr --shape ellipsoid --json
    """
    given = {name: value for name, value in limits.items() if value is not None}
    X = job.open(source)
    report.show(getattr(dc, _PROBLEMS[shape])(X, **given, **job.keywords), picture={"X": X})
