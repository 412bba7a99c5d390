"""daskcore export"""

import warnings
from typing import Any

import click

import daskcore as dc
from daskcore.cli import cluster, reading
from daskcore.cli.job import progress_option, with_input_options
from daskcore.cli.report import Report, json_option, overwrite_option
from daskcore.redaction import redacted
from daskcore.text import printable


@click.command("export")
@click.argument("summary")
@click.argument("output")
@click.option(
    "--source",
    "sources",
    metavar="INPUT",
    multiple=True,
    help="Fetch the rows whole from the data that was summarized. For merged summaries, repeat "
    "it in the order of the merge.",
)
@with_input_options
@progress_option
@overwrite_option
@json_option
def command(
    summary: str,
    output: str,
    sources: tuple[str, ...],
    progress: bool,
    overwrite: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write a summary's rows as a table, with their positions and weights.

    OUTPUT ends in .parquet, .csv, .tsv or .zarr.

    \b
    Example:
      daskcore export summary.zarr sample.parquet --source data.parquet
    """
    from daskcore.coresets.exporting import coreset_table
    from daskcore.graphs.table_writing import check_table_output, write_table

    with cluster.connected(flags):
        check_table_output(output, overwrite, [summary, *sources])
        coreset = dc.load(summary)
        if not isinstance(coreset, dc.Coreset):
            raise dc.InputError(
                f"{redacted(summary)!r} is a {type(coreset).__name__}, which holds no rows. "
                "Export a summary by a method that keeps rows, such as --method lewis."
            )
        given = {name: value for name, value in flags.items() if value not in (None, ())}
        for name in () if sources else given:
            raise dc.InputError(f"--{name.replace('_', '-')} applies to --source. Give both.")
        opened = [_opened(source, coreset, given) for source in sources]
        table = coreset_table(coreset, opened, progress)
        write_table(table, output, overwrite=overwrite)
    if not (coreset.method.counts_rows or coreset.is_whole):
        warnings.warn(
            f"The weights of a summary by {coreset.method!r} do not count rows, so do not train "
            "a model with them. --method lewis gives weights that do.",
            stacklevel=1,
        )
    output = redacted(output)
    facts = {"path": output, "n_rows": len(table), "columns": table.column_names}
    text = f"Wrote {len(table):,} rows × {table.num_columns:,} columns to {printable(output)}."
    Report(as_json).show(facts, text)


def _opened(source: str, coreset: Any, given: dict[str, Any]) -> Any:
    """A summary says how its columns were made, unless it lacks names or is of format 1."""
    from daskcore.graphs.fetching import open_whole
    from daskcore.storage.options import Options

    needed = {"text", "dummies", "dates", *(() if coreset.columns else ("columns", "exclude"))}
    if coreset.design is None and needed & given.keys():
        return reading.open_input(source, (), **given)
    given.pop("design", None)
    return open_whole(source, Options(**given))
