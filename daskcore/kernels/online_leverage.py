"""Exact online leverage scores, a panel of rows at a time.

The score of row i is ``aᵢᵀ (AᵢᵀAᵢ)⁺ aᵢ``, where Aᵢ holds the rows up to and including i. A row
that raises the rank scores 1, and changes the score of no row before it. So all such rows are
taken in first, and what is left is a problem of full rank on independent columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from daskcore.kernels.online_span import completion, grow_span, independent_columns
from daskcore.kernels.rows import PANEL_ENTRIES, Floats, Indices, Rows, dense, squared_norms
from daskcore.records import Record

# Rows are whitened afresh once their squared lengths add up to this. It bounds the condition
# number of every matrix that is given to Cholesky.
_MAX_MASS = 1e5


@dataclass(frozen=True, eq=False)
class OnlineLeverage(Record, kind="online-leverage"):
    """What the scores of later rows need of the rows A so far: O(rank · d) numbers."""

    spanning: Floats  # rank × d: rows of A that span all of them
    columns: Indices  # `rank` independent columns of A
    triangle: Floats  # the upper triangular R of A[:, columns] = QR

    @classmethod
    def empty(cls, width: int) -> Self:
        """The state before any row."""
        return cls(np.zeros((0, width)), np.zeros(0, dtype=np.intp), np.zeros((0, 0)))

    @property
    def rank(self) -> int:
        return len(self.columns)

    def factor(self) -> Floats:
        """A rank × d matrix F with ``FᵀF = AᵀA``."""
        return np.dot(self.triangle, completion(self.spanning, self.columns))

    def extended(self, rows: Rows) -> tuple[Floats, Self]:
        """The score of each further row, and the state after them."""
        scores, state = np.empty(rows.shape[0]), self
        for batch in batches(*rows.shape):
            scores[batch], state = state._extended(dense(rows[batch]), scored=True)
        return scores, state

    def absorbed(self, rows: Rows) -> Self:
        """The state after further rows. It takes a fraction of the time that their scores do."""
        state = self
        for batch in batches(*rows.shape):
            state = state._extended(dense(rows[batch]), scored=False)[1]
        return state

    def whitened(self, rows: Rows) -> Floats:
        """Coordinates, of rows in the span, in which ``AᵀA`` is the identity."""
        chosen = dense(rows if self.rank == rows.shape[1] else rows[:, self.columns])
        return _whitened(self.triangle, chosen) if self.rank else chosen

    def merged(self, other: Self) -> Self:
        """The state after the rows of both."""
        return self._refactored(grow_span(self.spanning, other.spanning)[0], other.factor())

    def _extended(self, rows: Floats, scored: bool) -> tuple[Floats, Self]:
        spanning, grown = grow_span(self.spanning, rows)
        state = self._refactored(spanning, rows[grown]) if len(grown) else self
        scores = np.zeros(len(rows))
        scores[grown] = 1
        if state.rank == 0:
            return scores, state
        others = np.flatnonzero(scores == 0) if len(grown) else slice(None)
        rows = rows if state.rank == rows.shape[1] else rows.take(state.columns, axis=1)
        scores[others], triangle = _full_rank_scores(state.triangle, rows[others], scored)
        return scores, type(self)(spanning, state.columns, triangle)

    def _refactored(self, spanning: Floats, rows: Floats) -> Self:
        """The state with `rows` added, which makes `spanning` its span."""
        if not len(spanning):
            return self
        columns = independent_columns(spanning)
        both = np.vstack([self.factor()[:, columns], rows[:, columns]])
        # Householder's QR keeps the digits of small rows if the large ones come first.
        both = both[np.argsort(-np.abs(both).max(axis=1), kind="stable")]
        triangle = scipy.linalg.qr(both, mode="raw", check_finite=False)[1]
        return type(self)(spanning, columns, _invertible(triangle))


def batches(n_rows: int, width: int) -> Iterator[slice]:
    """Row ranges to hold densely: 8 MB, or enough rows to repay a factorization."""
    height = max(2**20 // max(width, 1), min(2 * width, 2**24 // max(width, 1)), 1)
    return (slice(start, start + height) for start in range(0, n_rows, height))


def _full_rank_scores(triangle: Floats, rows: Floats, scored: bool) -> tuple[Floats, Floats]:
    rank = len(triangle)
    panel = max(rank + 4, 16)
    tallest = panel * max(PANEL_ENTRIES // (panel * rank), 4)
    scores = np.zeros(len(rows))
    start, height = 0, panel
    while start < len(rows):
        with np.errstate(over="ignore", invalid="ignore"):
            whitened = _whitened(triangle, rows[start : start + height])
            masses = squared_norms(whitened)
            count = max(int(np.count_nonzero(np.cumsum(masses) <= _MAX_MASS)), 1)
        count -= count % panel if count >= 2 * panel else 0
        stretch = slice(start, start + count)
        if count == 1:
            scores[start] = masses[0] / (1 + masses[0]) if masses[0] < 1e17 else 1.0
            # Rotations, unlike reflections, lose nothing to a row far larger than the others.
            triangle = scipy.linalg.qr_insert(
                np.eye(rank), triangle, rows[start], rank, check_finite=False
            )[1][:rank]
        elif count < 2 * panel:
            if scored:
                scores[stretch] = _one_panel(whitened[:count], masses[:count])
            triangle = scipy.linalg.lapack.dtpqrt(0, min(rank, 32), triangle, rows[stretch])[0]
        else:
            whitened = whitened[:count]
            if scored:
                scores[stretch], gram = _many_panels(whitened.reshape(-1, panel, rank))
            else:
                gram = np.dot(whitened.T, whitened) + np.eye(rank)
            triangle = np.dot(np.linalg.cholesky(gram).T, triangle)
        triangle = _invertible(triangle)
        start, height = start + count, min(4 * count, tallest)
    return np.clip(scores, 0, 1), np.ascontiguousarray(triangle)


def _one_panel(whitened: Floats, masses: Floats) -> Floats:
    """With L the Cholesky factor of I + ZZᵀ, the scores are 1 − 1/Lᵢᵢ²."""
    lower = np.linalg.cholesky(np.dot(whitened, whitened.T) + np.eye(len(whitened)))
    excess = masses - squared_norms(np.tril(lower, -1))  # Lᵢᵢ² − 1, without adding the 1
    return excess / (1 + excess)


def _many_panels(panels: Floats) -> tuple[Floats, Floats]:
    """The scores of a stack of panels, in one call of Cholesky, and the final Gram matrix.

    Let M be the Gram matrix after the panel Z. Eliminating M from [[M, Zᵀ], [Z, I]] leaves
    I − Z M⁻¹ Zᵀ, whose first pivot is 1 − score if the last row comes first. Each later pivot
    takes one more row out of M. What a pivot lacks of 1 is the sum of squares to its left.
    """
    count, height, rank = panels.shape
    grams = np.matmul(panels.transpose(0, 2, 1).copy(), panels)
    grams[0] += np.eye(rank)
    if count <= 128:  # running sums by BLAS, which is faster while they are few
        grams = np.dot(np.tri(count), grams.reshape(count, -1)).reshape(grams.shape)
    else:
        np.cumsum(grams, axis=0, out=grams)
    bordered = np.zeros((count, rank + height, rank + height))
    bordered[:, :rank, :rank] = grams
    bordered[:, rank:, :rank] = panels[:, ::-1]
    diagonal = np.arange(rank, rank + height)
    bordered[:, diagonal, diagonal] = 1
    lower = np.linalg.cholesky(bordered)
    lower[:, diagonal, diagonal] = 0
    return np.einsum("kij,kij->ki", lower[:, rank:], lower[:, rank:])[:, ::-1].ravel(), grams[-1]


def _whitened(triangle: Floats, rows: Floats) -> Floats:
    if len(rows) > 4 * len(triangle):  # a product is faster than a solve, and frees the GIL
        return np.dot(rows, scipy.linalg.lapack.dtrtri(triangle)[0])
    return scipy.linalg.solve_triangular(triangle, rows.T, trans="T", check_finite=False).T


def _invertible(triangle: Floats) -> Floats:
    """Raise a pivot that has cancelled to exactly 0 to the size of its rounding."""
    lost = np.flatnonzero(triangle.diagonal() == 0)
    if len(lost):
        triangle[lost, lost] = np.maximum(1e-16 * np.abs(triangle[:, lost]).max(axis=0), 1e-300)
    return triangle
