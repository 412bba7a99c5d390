"""daskcore info"""

import math
from typing import Any

import click

import daskcore as dc
from daskcore.cli.job import Job, with_job
from daskcore.cli.methods import describe
from daskcore.cli.report import Report, json_option
from daskcore.text import byte_size, printable, short_list


@click.command("info")
@click.argument("path")
@with_job
@json_option
def command(path: str, job: Job, as_json: bool) -> None:
    """Describe a matrix or a summary, without a pass.

    \b
    Example:
      daskcore info data.zarr
    """
    opened = job.open(path)
    facts = _describe_matrix(opened) if isinstance(opened, dc.Matrix) else describe(opened)
    shown = {**facts, "columns": facts.get("columns") and short_list(facts["columns"])}
    if facts.get("absent_chunks"):
        shown["absent_chunks"] = (
            f"{facts['absent_chunks']:,}, such as {short_list(facts['first_absent_chunks'])}. "
            "They are read as the fill value; --strict refuses them."
        )
    if facts.get("memory_per_task"):
        shown["memory_per_task"] = f"about {byte_size(facts['memory_per_task'])}, for summarize"
    shown.pop("first_absent_chunks", None)
    if facts["kind"] == "matrix" and facts["n_rows"] is None:
        shown |= {"shape": None, "n_rows": "not known before a pass"}
    lines = [f"{name}: {value}" for name, value in shown.items() if value is not None]
    Report(as_json).show(facts, "\n".join(map(printable, lines)))


def _describe_matrix(matrix: Any) -> dict[str, Any]:
    import dask.array as da
    import scipy.sparse as sp

    from daskcore.graphs.layout import plan_layout
    from daskcore.graphs.memory import task_bytes

    n_rows = None if math.isnan(matrix.shape[0]) else matrix.shape[0]
    n_absent, first_absent = matrix.absent_chunks() or (None, None)
    return {
        "kind": "matrix",
        "path": matrix.path,
        "shape": [n_rows, matrix.shape[1]],
        "n_rows": n_rows,
        "n_columns": matrix.shape[1],
        "columns": matrix.columns,
        "dtype": str(matrix.array.dtype),
        "sparse": sp.issparse(da.utils.meta_from_array(matrix.array)),
        "blocks": matrix.array.numblocks[0],
        "memory_per_task": task_bytes(plan_layout(matrix.array)),
        "absent_chunks": n_absent,
        "first_absent_chunks": first_absent,
    }
