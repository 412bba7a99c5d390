"""A turnstile sketch of a whole matrix, or of a whole table of updates, in one pass."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from daskcore.checks import whole_number
from daskcore.core.block import Block
from daskcore.core.run import Run
from daskcore.errors import InputError
from daskcore.graphs.passes import Passes, add_up
from daskcore.graphs.updates import decoded, encoded_table
from daskcore.turnstile.maths.sketch import TurnstileSketch
from daskcore.types import MatrixLike, PathLike

_BATCH_ENTRIES = 2**18


class Updates:
    """A lazy table of (row id, column, change), which stands for the matrix of its sums.

    Parameters
    ----------
    table : tuple of three vectors, or a table of three columns in that order
        NumPy, Dask or Zarr vectors; a pandas or Dask data frame; an (m, 3) array; or a path.
        Integer row ids keep all 64 bits. Ids that arrive as floats, as they do from a text file,
        must be below 2**53.
    d : int
        The number of columns of the matrix.
    n_rows : int, optional
        Its height. Only `sketch_rows` needs it, and then row ids run from 0 to ``n_rows − 1``.

    See Also
    --------
    turnstile_sketch, sketch_rows : Take it.

    Notes
    -----
    Nothing is read.

    Examples
    --------
    >>> import daskcore as dc
    >>> dc.Updates(([5, 2**60, 5], [0, 1, 0], [1.5, 2.0, -1.5]), d=2)
    <Updates of a matrix with 2 columns, in 1 chunk>
    """

    def __init__(self, table: Any, d: int, n_rows: int | None = None) -> None:
        self.d = whole_number("d", d)
        self.n_rows = None if n_rows is None else whole_number("n_rows", n_rows)
        self.matrix = encoded_table(table)

    def __repr__(self) -> str:
        count = self.matrix.array.numblocks[0]
        return (
            f"<Updates of a matrix with {self.d} columns, in {count:,} chunk{'s' * (count != 1)}>"
        )


def turnstile_sketch(
    X: MatrixLike | Updates,
    p: float = 1,
    size: int = 2000,
    *,
    first_row: int = 0,
    seed: int = 0,
    missing: str = "raise",
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> TurnstileSketch:
    """The `TurnstileSketch` of a matrix or of a table of updates.

    Parameters
    ----------
    X : matrix of shape (n, d), or Updates
        The matrix, or the changes whose sums are its entries.
    p, size, seed
        As for `TurnstileSketch`.
    first_row : int
        The id of the first row of a matrix. The others follow it.
    missing, checkpoint, progress
        As for `summarize`. For a table, "drop" leaves out single updates.

    Returns
    -------
    TurnstileSketch
        It can be updated further.

    See Also
    --------
    Updates : Wraps a table of changes.
    sketch_rows : Sketches each row, for subspaces.

    Notes
    -----
    One pass; a matrix with unknown chunk sizes takes one more, to number its rows. A task holds
    one block or eight sketches. A table costs least when the updates of a row share a chunk.

    References
    ----------
    Feldman, Monemizadeh, Sohler and Woodruff, "Coresets and sketches for high dimensional subspace
    approximation problems", 2010.

    Examples
    --------
    >>> import dask.array as da, daskcore as dc
    >>> sketch = dc.turnstile_sketch(da.ones((1000, 2), chunks=(250, 2)))
    >>> sketch.update(range(500), 0, -1.0)
    >>> round(sketch.norm([1, 0]), -2)
    500.0
    """
    run = Run(seed, missing, checkpoint, progress)
    first_row = whole_number("first_row", first_row, -(2**63))
    is_table = isinstance(X, Updates)
    if first_row >= 2**64 or (is_table and first_row):
        raise InputError(
            "first_row must fit in 64 bits, and is only for a matrix, not for Updates."
        )
    purpose = ("turnstile_sketch", p, size, first_row, X.d if isinstance(X, Updates) else None)
    passes = open_passes(X, purpose, run)
    empty = TurnstileSketch(X.d if isinstance(X, Updates) else passes.n_columns, p, size, seed)
    parameters = (empty.d, empty.p, empty.size, empty.seed)
    if is_table:
        sketch = passes.scan(_sketch_updates, parameters, combine=add_up)
        return replace(sketch, n_dropped=passes.n_dropped)
    passes.number_rows()
    sketch = passes.scan(_sketch_block, parameters, first_row % 2**64, combine=add_up)
    return replace(sketch, n_dropped=passes.n_dropped, columns=passes.columns)


def open_passes(X: Any, purpose: tuple[Any, ...], run: Run) -> Passes:
    """The passes over a matrix, or over the encoded table of `Updates`."""
    return Passes(X.matrix if isinstance(X, Updates) else X, purpose, run)


def _sketch_updates(block: Block, parameters: tuple[Any, ...]) -> TurnstileSketch:
    sketch = TurnstileSketch(*parameters)
    sketch.update(*decoded(block.rows, sketch.d))
    return sketch


def _sketch_block(block: Block, parameters: tuple[Any, ...], first_row: int) -> TurnstileSketch:
    sketch = TurnstileSketch(*parameters)
    ids = block.indices(np.arange(len(block))).astype(np.uint64) + np.uint64(first_row)
    height = max(_BATCH_ENTRIES * len(block) // max(block.rows.size, 1), 1)
    for start in range(0, len(block), height):
        entries = sp.coo_array(block.rows[start : start + height])
        sketch.update(ids[start:][entries.row], entries.col, entries.data)
    return sketch
