"""The extreme rows of a very wide matrix, found on short random projections of them."""

import math

import numpy as np
import scipy.sparse as sp

from daskcore.core.block import Block
from daskcore.extent.maths.coreset import ExtentCoreset
from daskcore.extent.maths.method import Extent
from daskcore.graphs.passes import Passes
from daskcore.graphs.violators import Violators
from daskcore.numerics.rows import Floats, Indices, Rows, dense, panels, stack
from daskcore.numerics.seeding import generator

_BANDS = 8


def sketch_width(k: int) -> int:
    """The length of a projected row, for volumes of k rows."""
    return _BANDS * max(math.ceil(k / 2), 8)


def projected_extent(passes: Passes, k: int) -> ExtentCoreset:
    """One pass: the `Extent` of the projected rows. Unknown chunk sizes cost a pass more."""
    passes.number_rows()
    return passes.scan(_of_block, sketch_width(k), passes.seed, combine=_merged)


def fetch_rows(passes: Passes, indices: Indices) -> Violators:
    """One pass: the rows at these positions."""
    parts = passes.scan(_wanted, np.sort(indices), combine=_joined)
    return Violators(stack(parts), np.sort(indices), np.zeros(len(indices)), False)


def _of_block(block: Block, width: int, seed: int) -> ExtentCoreset:
    projected = _projected(block.rows, width, seed)
    return Extent().reduce_rows(projected, None, generator(seed)).reindexed(block.indices)


def _merged(parts: list[ExtentCoreset]) -> ExtentCoreset:
    return Extent().merge_parts(parts, generator(0))


def _projected(rows: Rows, width: int, seed: int) -> Floats:
    """Add each entry, with a random sign, to one place in each of 8 bands.

    Unlike a Gaussian matrix, this is quicker to draw than a block is to read, so every task draws
    it from the seed (Kane and Nelson, "Sparser Johnson-Lindenstrauss transforms", 2014).
    """
    n_columns, band = rows.shape[1], width // _BANDS
    draws = generator(seed).integers(2 * band, size=(n_columns, _BANDS), dtype=np.int32)
    signs = (1.0 - 2 * (draws & 1)) / math.sqrt(_BANDS)
    places = (draws >> 1) + band * np.arange(_BANDS, dtype=np.int32)
    starts = _BANDS * np.arange(n_columns + 1)
    sketch = sp.csr_array((signs.ravel(), places.ravel(), starts), shape=(n_columns, width))
    if sp.issparse(rows):
        return dense(rows @ sketch)
    return np.concatenate([rows[panel] @ sketch for panel in panels(*rows.shape)])


def _wanted(block: Block, indices: Indices) -> list[Rows]:
    chosen = np.flatnonzero(np.isin(block.indices(np.arange(len(block))), indices))
    return [block.take(chosen)] if len(chosen) else []


def _joined(parts: list[list[Rows]]) -> list[Rows]:
    return [rows for part in parts for rows in part]
