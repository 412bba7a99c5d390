"""daskcore summarize"""

from typing import Any

import click

import daskcore as dc
from daskcore.cli.job import Job, with_job
from daskcore.cli.methods import build_method, describe, method_options
from daskcore.cli.report import Report, json_option, overwrite_option


@click.command("summarize")
@click.argument("source", metavar="INPUT")
@click.argument("output")
@method_options
@click.option("--shard", metavar="I/N", help="Only part I (from 0) of N, for a job array.")
@with_job
@overwrite_option
@json_option
def command(
    source: str,
    output: str,
    shard: str | None,
    job: Job,
    overwrite: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Reduce a matrix to a summary in one pass, and save it.

    \b
    Example:
      daskcore summarize data.zarr summary.zarr -p 1 --size 4000
    """
    from daskcore.storage.paths import absolute, check_not_input, check_output
    from daskcore.storage.saving import is_summary

    method = build_method(**flags)
    check_not_input(output, source)
    check_output(absolute(output), overwrite, is_summary)
    summary = dc.summarize(job.open(source), method, shard=shard, **job.keywords)
    dc.save(summary, output, overwrite=overwrite)
    Report(as_json).show(describe(summary), repr(summary))
