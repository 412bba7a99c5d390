"""An array as a table, so that its columns can be factors, or the variables of a formula."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.task_spec import List, TaskRef

from daskcore.core.block import as_floats
from daskcore.core.designs.levels import as_labels
from daskcore.extras import require
from daskcore.storage.matrix import Matrix
from daskcore.storage.tables.table import Column, Parts, Table, Wanted


def array_table(matrix: Matrix, label: str = "X") -> Table:
    """Its pieces are the array's own blocks. A vector is one column, and may hold text."""
    array = matrix.array
    kind = "number" if array.dtype.kind in "biuf" else "text"
    names = matrix.columns or map(str, range(array.shape[1] if array.ndim == 2 else 1))
    columns = [Column(name, kind, j, f"dtype {array.dtype}") for j, name in enumerate(names)]
    split = functools.partial(_blocks, array)
    has_names = matrix.columns is not None
    table = Table(columns, split, has_names, label=label, path=matrix.path, files=matrix.files)
    return replace(table, row_labels=matrix._row_labels, _location=matrix._location)


def _blocks(array: da.Array, width: int) -> Parts:
    rows: list[Any] = array.__dask_keys__()
    pieces = [List(*map(TaskRef, keys if array.ndim == 2 else [keys])) for keys in rows]
    return Parts(_read, pieces, array.chunks[0], source=array)


def _read(chunks: Sequence[Any], wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
    blocks = [chunk[:, None] if chunk.ndim == 1 else chunk for chunk in chunks]
    starts = np.cumsum([0, *(block.shape[1] for block in blocks)])
    homes = starts.searchsorted([column.key for column in wanted], "right") - 1
    yield [
        _column(blocks[home], column.key - starts[home], column.use)
        for home, column in zip(homes, wanted, strict=True)
    ]


def _column(block: Any, index: int, use: str) -> Any:
    values = sp.csr_array(block)[:, [index]].toarray() if sp.issparse(block) else block[:, [index]]
    values = (as_floats(values, "X") if np.ma.isMaskedArray(values) else np.asarray(values))[:, 0]
    if use == "raw":
        return require("pyarrow", "tables").array(values.astype(values.dtype.newbyteorder("=")))
    return as_labels(values) if use == "labels" and values.dtype.kind not in "biuf" else values
