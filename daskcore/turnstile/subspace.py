"""The best rank-k fit from per-row sketches, and the second pass that recovers it.

Theorem 7.5 of Feldman et al. looks for a subspace ``B @ A[indices]``. Its sketch is
``B @ sketches[indices]``, so B can be chosen without A, and A is then needed only linearly.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from daskcore.checks import whole_number
from daskcore.core.block import Block
from daskcore.core.result import Result
from daskcore.core.run import Run
from daskcore.errors import InputError
from daskcore.graphs.passes import Passes, add_up
from daskcore.graphs.updates import decoded
from daskcore.numerics.norms import lp_norm
from daskcore.numerics.rows import Floats, Indices, dense
from daskcore.numerics.threads import single_blas_thread
from daskcore.subspaces.fitting import fit_subspace
from daskcore.subspaces.maths.sample import SubspaceSample
from daskcore.subspaces.result import SubspaceFit
from daskcore.turnstile.maths.linear_sketch import variate_panels
from daskcore.turnstile.maths.stable_fit import combine_rows
from daskcore.turnstile.sketching import Updates, open_passes
from daskcore.types import MatrixLike


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowCombination(Result, kind="row-combination"):
    """A subspace known only as the span of ``coefficients @ A[indices]``.

    Attributes
    ----------
    indices : ndarray, shape (m,)
        Rows of the matrix, in rising order.
    coefficients : ndarray, shape (k, m)
    cost : float
        An estimate of ``(Σ distance^q)^(1/q)``, with distances in the ℓp norm of the sketches.
    q : float
    n_rows, n_columns : int
        The shape of the matrix.
    passes, n_dropped : int
        The passes are over the sketches.

    Methods
    -------
    recover

    See Also
    --------
    RowSketches.fit : Returns this result.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> X = np.outer(np.arange(50.0), np.eye(300)[7])
    >>> line = dc.sketch_rows(X).fit(k=1).recover(X)
    >>> int(np.abs(line.components).argmax())
    7
    """

    indices: Indices
    coefficients: Floats
    cost: float
    q: float
    n_rows: int
    n_columns: int

    def recover(self, X: MatrixLike | Updates, **keywords: Any) -> SubspaceFit:
        """The subspace itself, from the matrix or the `Updates` that the sketches stand for.

        One pass, in which a task holds k × d numbers beside its block. It takes `missing`,
        `checkpoint` and `progress`.
        """
        passes = open_passes(X, ("recover", self.indices, self.coefficients), Run(**keywords))
        is_table = isinstance(X, Updates)
        self._check_shape(
            None if is_table else passes.height, X.d if isinstance(X, Updates) else passes.n_columns
        )
        if not is_table:
            passes.number_rows()
            self._check_shape(passes.height, passes.n_columns)
        shared = self.indices, self.coefficients, self.n_columns if is_table else None
        spanning = passes.scan(_combine, *shared, combine=add_up)
        with single_blas_thread():
            components = scipy.linalg.qr(spanning.T, mode="economic")[0].T
        return SubspaceFit(
            components=np.ascontiguousarray(components),
            center=np.zeros(self.n_columns),
            cost=self.cost,
            p=self.q,
            columns=None if is_table else passes.columns,
            passes=passes.count,
            n_dropped=passes.n_dropped,
        )

    def _check_shape(self, n_rows: int | None, n_columns: int) -> None:
        if n_rows not in (None, self.n_rows) or n_columns != self.n_columns:
            raise InputError(
                f"X is {n_rows or '?'} × {n_columns}, but the sketches stand for {self.n_rows} × "
                f"{self.n_columns}. Give the matrix or the updates that they were made from."
            )


def best_combination(sketches: Any, k: int, q: float, run: Run) -> RowCombination:
    """Fit a subspace to a coreset of the sketches, and write it as combinations of their rows."""
    k = whole_number("k", k)
    if k > sketches.d:
        raise InputError(f"k is {k}, but the matrix has only {sketches.d} columns. Lower k.")
    check_room(k, sketches.size)
    # With columns of equal length, S roughly keeps Euclidean distances whatever its p.
    keys = np.arange(sketches.d, dtype=np.uint64)
    panels = variate_panels(keys, sketches.p, sketches.size, sketches.seed)
    lengths = lp_norm(np.array([lp_norm(variates, 2) for _, variates in panels]), 2)
    lengths[lengths == 0] = 1
    purpose = ("RowSketches.fit", k, q, sketches.p)
    passes = Passes(sketches.array / lengths, purpose, run)
    (coreset,) = passes.summarize(SubspaceSample(k, q))
    start = fit_subspace(coreset, k, q, seed=passes.seed).components * lengths
    order = np.argsort(coreset.indices)
    with single_blas_thread():
        rows, weights = dense(coreset.rows)[order] * lengths, coreset.weights[order]
        coefficients, cost = combine_rows(rows, weights, start, sketches.p, q)
    return RowCombination(
        indices=coreset.indices[order],
        coefficients=coefficients,
        cost=cost,
        q=q,
        n_rows=coreset.n_rows + coreset.n_dropped,
        n_columns=sketches.d,
        passes=passes.count,
        n_dropped=passes.n_dropped,
    )


def check_room(k: int, size: int) -> None:
    """Refuse a subspace that would take up most of a sketch."""
    if 2 * k > size:
        raise InputError(
            f"Sketches of size {size} are too small for a subspace of dimension {k}. "
            f"Build them with a size of {20 * k} or so."
        )


def _combine(block: Block, indices: Indices, coefficients: Floats, width: int | None) -> Floats:
    """This block's share of ``coefficients @ A[indices]``. `width` is given for a table."""
    if width is None:
        ids = block.indices(np.arange(len(block)))
    else:
        keys, columns, changes = decoded(block.rows, width)
        ids = keys.view(np.int64)
    places = np.minimum(np.searchsorted(indices, ids), len(indices) - 1)
    hits = np.flatnonzero(indices[places] == ids)
    if width is None:
        return np.asarray(coefficients[:, places[hits]] @ block.take(hits))
    cells = places[hits], columns[hits]
    return np.asarray(coefficients @ sp.csr_array((changes[hits], cells), (len(indices), width)))
