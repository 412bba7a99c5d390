"""daskcore topics"""

import click

import daskcore as dc
from daskcore.cli.job import Job, with_job
from daskcore.cli.report import Report, with_report


@click.command("topics")
@click.argument("source", metavar="INPUT")
@click.option("-k", type=int, required=True, help="The number of topics.")
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=10,
    show_default=True,
    help="How many words of each topic to print.",
)
@with_job
@with_report
def command(source: str, k: int, top: int, job: Job, report: Report) -> None:
    """Find topics in word counts, with one document a row, and print their top words.

    \b
    Example:
      daskcore topics counts.zarr -k 12
    """
    model = dc.topic_model(job.open(source), k, **job.keywords)
    report.show(model, model.describe(top), picture={"top": top}, top_words=model.top_words(top))
