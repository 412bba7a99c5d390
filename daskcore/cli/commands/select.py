"""daskcore select"""

import click

import daskcore as dc
from daskcore.cli.job import Job, with_job
from daskcore.cli.report import Report, with_report


@click.command("select")
@click.argument("source", metavar="INPUT")
@click.option("-k", type=int, required=True, help="How many columns or rows to choose.")
@click.option("--rows", is_flag=True, help="Choose rows, and not columns.")
@click.option("-p", type=float, default=1, show_default=True, help="The entrywise norm.")
@click.option(
    "--strategy",
    default="auto",
    show_default=True,
    help="auto, lewis, greedy, lazy, frobenius or local.",
)
@click.option("--size", type=int, help="The number of vectors in the summary.")
@click.option(
    "--error", "measure", is_flag=True, help="Measure the error on all of INPUT, in more passes."
)
@with_job
@with_report
def command(
    source: str,
    k: int,
    rows: bool,
    p: float,
    strategy: str,
    size: int | None,
    measure: bool,
    job: Job,
    report: Report,
) -> None:
    """Choose the k columns or rows that best explain all the others.

    \b
    Example:
      daskcore select sensors.zarr -k 10
    """
    X = job.open(source)
    if measure and not isinstance(X, dc.Matrix):
        raise dc.InputError("--error needs the matrix itself, but INPUT is a summary.")
    select = dc.select_rows if rows else dc.select_columns
    selection = select(X, k, p, strategy, size=size, **job.keywords)
    if not measure:
        report.show(selection)
        return
    # A checkpoint belongs to one job, and that was the selection.
    error = selection.error(X, progress=job.keywords["progress"])
    report.show(
        selection, f"{selection}\nThe error on all of the input is {error:.6g}.", error=error
    )
