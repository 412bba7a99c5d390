"""The few thousand points that a picture shows of a matrix, found in one pass."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from daskcore.checks import check_same_columns
from daskcore.core.block import Block
from daskcore.core.coreset import Coreset
from daskcore.core.run import Run
from daskcore.core.uniform import Uniform
from daskcore.errors import InputError
from daskcore.graphs.inputs import as_matrix_like
from daskcore.graphs.passes import Passes
from daskcore.numerics.rows import Floats, Indices
from daskcore.plot._canvas import BACKGROUND
from daskcore.subspaces.maths.signed_sample import SignedPoints

N_RANDOM = 5000
N_EXTREME = 200
_NONE = np.zeros(0, dtype=np.intp)
# The columns of the table that a scan passes up. The coordinates follow them.
_POSITION, _LOT, _SCORE = range(3)


@dataclass(frozen=True)
class Backdrop:
    """Some rows' positions in the matrix, ascending, and their coordinates in the picture."""

    positions: Indices
    coordinates: Floats
    source: str  # what they are, for the legend

    def scatter(self, axes: Axes, x: Floats, y: Floats, color: str = BACKGROUND) -> None:
        """Draw them as a backdrop."""
        size = float(np.clip(8000 / len(x), 4, 20))
        axes.scatter(x, y, size, color, linewidths=0, label=self.source, rasterized=len(x) > 1000)


def look_at(
    X: Any,
    result: Any,
    width: int,
    measure: Callable[..., tuple[Floats, Floats]],
    *shared: Any,
    wanted: Indices = _NONE,
    **keywords: Any,
) -> Backdrop:
    """Random rows, those with the highest scores, and the `wanted` ones.

    ``measure(rows, *shared)`` gives each row's score and coordinates. A uniform sample alone
    would miss the outliers, which are what most of these pictures are about.
    """
    if X is None:
        raise InputError("This picture shows rows. Give the matrix, or a coreset of it, as X.")
    if isinstance(X, SignedPoints):
        raise InputError("Signed points are not rows of the matrix. Give the matrix itself as X.")
    keywords.setdefault("missing", "drop" if result.n_dropped else "raise")
    passes = Passes(
        X.rows if isinstance(X, Coreset) else as_matrix_like(X, result),
        ("plot", wanted, *shared),
        Run(**keywords),
    )
    names = X.columns if isinstance(X, Coreset) else passes.columns
    check_same_columns(passes.n_columns, names, "result", width, result.columns)
    passes.number_rows()
    if isinstance(X, Coreset):
        wanted = np.flatnonzero(np.isin(X.indices, wanted))
    combine = functools.partial(_thinned, wanted)
    table = passes.scan(_of_block, measure, shared, wanted, passes.seed, combine=combine)
    positions = table[:, _POSITION].astype(np.intp)
    n_rows = (passes.height or 0) - passes.n_dropped
    source = (
        f"all {n_rows:,} rows" if n_rows == len(table) else f"{len(table):,} of {n_rows:,} rows"
    )
    if isinstance(X, Coreset):
        kind = "a uniform sample" if isinstance(X.method, Uniform) else "a summary"
        positions, source = X.indices[positions], f"{len(table):,} rows of {kind}"
    order = np.argsort(positions, kind="stable")
    return Backdrop(positions[order], table[order, _SCORE + 1 :], source)


def _of_block(
    block: Block, measure: Callable[..., Any], shared: tuple[Any, ...], wanted: Indices, seed: int
) -> Floats:
    scores, coordinates = measure(block.rows, *shared)
    lots = block.generator(seed).random(len(block))
    table = np.column_stack([block.indices(np.arange(len(block))), lots, scores, coordinates])
    return _thinned(wanted, [table])


def _thinned(wanted: Indices, parts: list[Floats]) -> Floats:
    table = np.concatenate(parts)
    keep = np.isin(table[:, _POSITION], wanted)
    keep[_lowest(table[:, _LOT], N_RANDOM)] = True
    keep[_lowest(-table[:, _SCORE], N_EXTREME)] = True
    return table[keep]


def _lowest(values: Floats, count: int) -> Indices:
    return np.argpartition(values, min(count, len(values)) - 1)[:count]
