"""daskcore convert"""

from typing import Any

import click

from daskcore.cli import cluster, reading
from daskcore.cli.job import progress_option, with_input_options
from daskcore.cli.report import Report, json_option, overwrite_option
from daskcore.errors import InputError
from daskcore.redaction import redacted
from daskcore.text import printable


@click.command("convert")
@click.argument("source", metavar="INPUT")
@click.argument("output", metavar="OUTPUT.zarr")
@click.option(
    "--missing",
    type=click.Choice(["keep", "raise", "drop"]),
    default="keep",
    show_default=True,
    help="What to do with rows that hold a missing or infinite value.",
)
@with_input_options
@progress_option
@overwrite_option
@json_option
def command(
    source: str,
    output: str,
    missing: str,
    overwrite: bool,
    progress: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Store a matrix or a table as Zarr, which later passes read fastest.

    \b
    Example:
      daskcore convert sales.csv sales.zarr --text factors --exclude invoice
    """
    from daskcore.graphs.writing import check_destination, write_zarr
    from daskcore.storage.matrix import Matrix
    from daskcore.storage.paths import check_not_input

    check_not_input(output, source)
    check_destination(output, overwrite)
    with cluster.connected(flags):
        matrix = reading.open_input(source, (), **flags)
        if not isinstance(matrix, Matrix):
            raise InputError(f"{source!r} is a summary, and is stored as Zarr already.")
        stored, n_dropped = write_zarr(matrix, output, missing, overwrite, progress)
    n_rows, n_columns = stored.shape
    facts: dict[str, Any] = {"path": stored.path, "shape": stored.shape, "columns": stored.columns}
    facts |= {"n_rows": n_rows, "n_columns": n_columns, "n_dropped": n_dropped}
    dropped = f", without {n_dropped:,} rows that hold missing values" * (n_dropped > 0)
    place = printable(redacted(output))
    text = f"Wrote {n_rows:,} × {n_columns:,} {stored.array.dtype} to {place}{dropped}."
    Report(as_json).show(facts, text)
