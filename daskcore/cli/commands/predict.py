"""daskcore predict"""

import warnings
from typing import Any

import click

import daskcore as dc
from daskcore.cli import cluster, reading
from daskcore.cli.job import progress_option, with_input_options
from daskcore.cli.report import Report, json_option, overwrite_option
from daskcore.redaction import redacted
from daskcore.text import free_name, printable, short_list


@click.command("predict")
@click.argument("saved", metavar="FIT")
@click.argument("source", metavar="INPUT")
@click.argument("output")
@click.option("--keep", metavar="A,B,...", multiple=True, help="Copy these columns of the input.")
@click.option("--sort", is_flag=True, help="Sort each row's quantiles, so that none cross.")
@click.option(
    "--missing",
    type=click.Choice(["raise", "drop"]),
    default="raise",
    show_default=True,
    help="With drop, a row with a missing or infinite value keeps its line, and gets NaN. "
    "--unseen nan implies it.",
)
@with_input_options
@progress_option
@overwrite_option
@json_option
def command(
    saved: str,
    source: str,
    output: str,
    keep: tuple[str, ...],
    sort: bool,
    missing: str,
    progress: bool,
    overwrite: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Apply a saved fit to each row of the input, and write Parquet, CSV or Zarr.

    A regression gives `prediction`, or one for each quantile. A subspace gives coordinates and
    outlier scores, an ellipsoid `inside`, and a topic model the share of each topic.

    \b
    Example:
      daskcore regress sales.csv --formula "log(price) ~ area + city" --save fit.zarr
      daskcore predict fit.zarr offers.csv prices.csv --keep id
    """
    from daskcore.cli.scoring import RowCheck, first_faults, kept_columns, scored
    from daskcore.graphs.table_writing import check_table_output, is_text_output, write_table

    check_table_output(output, overwrite, [saved, source])
    fit, unseen = dc.load(saved), flags.pop("unseen") or "raise"
    with cluster.connected(flags):
        warnings.filterwarnings("ignore", "The index .* is left out")  # here it is copied
        opened = reading.open_unchosen(source, **flags)
        matrix, scores = scored(fit, opened, unseen, sort)
        columns = kept_columns(opened, matrix, keep, is_text_output(output))
        for name, values in (*scores.items(), ("faults", first_faults(matrix))):
            columns[free_name(name, columns)] = values
        # An unseen level has become NaN by then, and cannot be told from a missing value.
        check = RowCheck(matrix, len(scores), is_strict=missing == unseen == "raise")
        write_table(columns, output, overwrite=overwrite, progress=progress, finish=check)
    names, place = list(columns)[:-1], redacted(output)
    facts = {"path": place, "n_rows": check.n_rows, "n_missing": check.n_blank, "columns": names}
    lines = f"{check.n_rows:,} line{'s' * (check.n_rows != 1)}"
    blank = f" ({check.n_blank:,} with NaN)" * (check.n_blank > 0)
    text = f"Wrote {lines}{blank} to {printable(place)}: {short_list(names)}."
    Report(as_json).show(facts, text)
