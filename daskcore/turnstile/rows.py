"""A linear sketch of each row, for distances to subspaces (Feldman et al., Theorem 7.3)."""

import functools
import os
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as da
import numpy as np
import zarr
from numpy.typing import ArrayLike

from daskcore.checks import one_of, real_number
from daskcore.core.block import MISSING_CHOICES, Block
from daskcore.core.changes import check_same_parameters, checked_parameters
from daskcore.core.coreset import as_basis
from daskcore.core.run import Run
from daskcore.errors import InputError
from daskcore.graphs.inputs import as_matrix, is_lazy
from daskcore.graphs.layout import with_sizes
from daskcore.graphs.mapping import map_rows
from daskcore.graphs.passes import Passes
from daskcore.numerics.norms import lp_norm
from daskcore.numerics.rows import Floats
from daskcore.storage.paths import absolute, atomic_output, check_output
from daskcore.turnstile.maths.linear_sketch import sketch_each_row
from daskcore.turnstile.maths.stable_fit import sketched_distances
from daskcore.turnstile.shuffle import sketch_table_rows
from daskcore.turnstile.sketching import Updates
from daskcore.turnstile.subspace import RowCombination, best_combination, check_room
from daskcore.types import MatrixLike, PathLike

_ATTRIBUTE = "daskcore_row_sketches"


@dataclass(frozen=True, eq=False, repr=False)
class RowSketches:
    """The product ``A @ S`` of an n × d matrix and p-stable variates. `sketch_rows` makes one.

    Sketches with the same parameters add and subtract, as their matrices do. Each use computes a
    lazy `array` afresh, so `persist` or `to_zarr` it first if it is used more than once.

    Attributes
    ----------
    array : Dask or NumPy array, shape (n, size)
    d, p, size, seed
        As given to `sketch_rows`.

    Methods
    -------
    distances
    cost
    fit
    persist
    to_zarr
    from_zarr

    See Also
    --------
    sketch_rows : Returns this result.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> X = np.random.default_rng(0).normal(size=(100, 2000))
    >>> (dc.sketch_rows(X) - dc.sketch_rows(X)).cost(X[:2])
    0.0
    """

    array: Any
    d: int
    p: float
    seed: int

    @property
    def size(self) -> int:
        return int(self.array.shape[1])

    def __repr__(self) -> str:
        return f"<RowSketches(d={self.d}, p={self.p}, size={self.size}, seed={self.seed})>"

    def __add__(self, other: Self) -> Self:
        return self._combined(other, 1.0)

    def __sub__(self, other: Self) -> Self:
        return self._combined(other, -1.0)

    def distances(self, basis: ArrayLike) -> Any:
        """Estimate ``min_x ‖row − x @ basis‖_p`` for each row; lazily, if `array` is lazy."""
        return map_rows(self.array, sketched_distances, self._design(basis), self.p)

    def cost(self, basis: ArrayLike, q: float = 1, **keywords: Any) -> float:
        """Estimate ``(Σ distance^q)^(1/q)`` to the span of a k × d `basis`, for 1 ≤ q ≤ 2.

        One pass over the sketches. It takes `missing`, `checkpoint` and `progress`.
        """
        q, design = real_number("q", q, at_least=1, at_most=2), self._design(basis)
        passes = Passes(self.array, ("RowSketches.cost", design, self.p, q), Run(**keywords))
        return passes.scan(_block_cost, design, self.p, q, combine=functools.partial(_total, q))

    def fit(self, k: int, q: float = 1, **keywords: Any) -> RowCombination:
        """Find k combinations of rows whose span has a `cost` near the least.

        One pass over the sketches, which keeps a coreset of them. It takes `seed`, `missing`,
        `checkpoint` and `progress`. The result's `recover` gives the subspace, from the matrix.
        """
        return best_combination(
            self, k, real_number("q", q, at_least=1, at_most=2), Run(**keywords)
        )

    def persist(self) -> Self:
        """The same sketches, held in the memory of this process or of the cluster."""
        return replace(self, array=self.array.persist()) if is_lazy(self.array) else self

    def to_zarr(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Compute the sketches into a Zarr array, which appears whole or not at all."""
        location = absolute(path)
        check_output(location, overwrite, lambda folder: _stored_parameters(folder) is not None)
        array = _with_sizes(self.array)
        array = array.rechunk((max(max(array.chunks[0]), 1), -1))  # one writer for each chunk
        with atomic_output(location) as draft:
            stored: Any = zarr.create_array(
                str(draft),
                shape=array.shape,
                chunks=array.chunksize,
                dtype=np.float64,
                attributes={_ATTRIBUTE: {"d": self.d, "p": self.p, "seed": self.seed}},
            )
            da.store(array, stored, lock=False)

    @classmethod
    def from_zarr(cls, path: PathLike) -> Self:
        """Open what `to_zarr` wrote. Nothing is read."""
        array, parameters = as_matrix(path).array, _stored_parameters(absolute(path))
        if parameters is None:
            raise InputError(f"{os.fspath(path)!r} holds no row sketches. Write them with to_zarr.")
        return cls(array, parameters["d"], parameters["p"], parameters["seed"])

    def _design(self, basis: ArrayLike) -> Floats:
        rows = as_basis(basis, self.d)
        check_room(len(rows), self.size)
        return np.ascontiguousarray(sketch_each_row(rows, self.p, self.size, self.seed).T)

    def _combined(self, other: Any, sign: float) -> Self:
        if not isinstance(other, RowSketches):
            return NotImplemented
        check_same_parameters(self, other)
        ours, theirs = self.array, other.array
        if is_lazy(ours) or is_lazy(theirs):
            ours, theirs = _with_sizes(ours), _with_sizes(theirs)
        if len(ours) != len(theirs):
            raise InputError(
                f"These sketches differ in height ({len(ours)} and {len(theirs)}). "
                "Give Updates the n_rows of the whole matrix."
            )
        return replace(self, array=ours + sign * theirs)


def sketch_rows(
    X: MatrixLike | Updates, p: float = 2, size: int = 128, *, seed: int = 0, missing: str = "raise"
) -> RowSketches:
    """A linear sketch of each row of a wide matrix, from which distances to any subspace follow.

    Parameters
    ----------
    X : matrix of shape (n, d), or Updates with `n_rows`
        The matrix, or the changes whose sums are its entries.
    p : float
        The norm within a row, with 1 ≤ p ≤ 2.
    size : int
        The numbers kept for each row. A distance to a k-dimensional subspace has a relative
        standard error of about ``√(2 / (size − k)) / p``.
    seed : int
        The same seed and input give the same result.
    missing : {"raise", "drop"}
        For `Updates`: "drop" leaves out those with a missing value. A row of a matrix that has
        one gets a sketch of NaN, and the `missing` of `cost` and `fit` decides.

    Returns
    -------
    RowSketches
        Lazy, unless X is a matrix in memory.

    See Also
    --------
    turnstile_sketch : Sketches the columns, for regression.

    Notes
    -----
    Computing them is one pass, and gives n × size numbers. A table is shuffled by row, with one
    small task for each pair of a chunk and a block of 32 MB of sketches.

    References
    ----------
    Feldman, Monemizadeh, Sohler and Woodruff, "Coresets and sketches for high dimensional subspace
    approximation problems", 2010.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> X = np.random.default_rng(0).normal(size=(200, 1000))
    >>> estimate = dc.sketch_rows(X, p=1).cost(np.eye(3, 1000))
    >>> bool(abs(estimate / np.abs(X[:, 3:]).sum() - 1) < 0.2)
    True
    """
    one_of("missing", missing, MISSING_CHOICES)
    if isinstance(X, Updates):
        d, p, size, seed = checked_parameters(X.d, p, size, seed).values()
        return RowSketches(sketch_table_rows(X, p, size, seed, missing), d, p, seed)
    matrix = as_matrix(X)
    d, p, size, seed = checked_parameters(matrix.shape[1], p, size, seed).values()
    source = matrix if is_lazy(X) else X
    return RowSketches(map_rows(source, sketch_each_row, p, size, seed, width=size), d, p, seed)


def _block_cost(block: Block, design: Floats, p: float, q: float) -> float:
    return _total(q, sketched_distances(block.rows, design, p))


def _total(q: float, parts: Any) -> float:
    return float(lp_norm(np.asarray(parts), q))


def _with_sizes(array: Any) -> da.Array:
    return with_sizes(as_matrix(array).array)


def _stored_parameters(location: Any) -> dict[str, Any] | None:
    try:
        stored = zarr.open_array(str(location), mode="r")
        given: Any = stored.attrs[_ATTRIBUTE]
        return checked_parameters(size=stored.shape[1], **given)
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        return None
