"""One quadratic form that bounds every ℓp norm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daskcore.checks import real_number
from daskcore.errors import InputError
from daskcore.kernels.density import central_scale, check_finite, fit_density, merge_densities
from daskcore.kernels.factors import gram_factor
from daskcore.kernels.norms import lp_norm
from daskcore.kernels.rows import Floats, Rows
from daskcore.summaries.certified import (
    check_width,
    direction_bounds,
    factor_cost,
    plain,
    subspace_bounds,
)
from daskcore.summaries.coreset import as_directions
from daskcore.summaries.method import Method
from daskcore.summaries.summary import Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuadraticForm(Summary, kind="quadratic-form"):
    """A d × d factor R such that ``‖R @ x‖₂`` is within a known ratio of ``‖X @ x‖_p``.

    It has the attributes of a `Summary` too. Its methods make no pass over the matrix.

    Attributes
    ----------
    factor : ndarray, shape (d, d)
        Upper triangular. ``‖factor @ x‖₂`` is the upper bound for p ≥ 2, and the lower one for
        p ≤ 2. For p = 2, ``factor.T @ factor`` is ``X.T @ X``.
    mass : float
        The sum of the Lewis-weight overestimates behind it; 1 for p = 2, which needs none.
    ratio : float
        ``upper / lower``, which is ``mass ** abs(1/2 − 1/p)``.

    Examples
    --------
    >>> import daskcore as dc
    >>> round(dc.summarize([[3.0, 1.0], [4.0, 1.0]], dc.Quadratic()).norm([1, 0]), 12)
    5.0
    """

    factor: Floats
    mass: float

    def __post_init__(self) -> None:
        if self.factor.ndim != 2 or len(self.factor) != self.factor.shape[1] or not self.mass >= 1:
            raise InputError("A quadratic form needs a square factor and a mass of at least 1.")
        super().__post_init__()

    def __len__(self) -> int:
        return len(self.factor)

    @property
    def ratio(self) -> float:
        return float(self.mass ** abs(1 / 2 - 1 / self.method.p))

    def norm(self, x: ArrayLike) -> Any:
        """Estimate ``‖X @ x‖_p`` within a factor √ratio, for `x` of shape (d,) or (d, q)."""
        lengths = lp_norm(np.dot(self.factor, as_directions(x, len(self))), 2)
        return plain(central_scale(self.mass, self.method.p, 2) * lengths)

    def bounds(self, x: ArrayLike) -> tuple[Any, Any]:
        """``(lower, upper)`` on ``‖X @ x‖_p`` that always hold; `x` has shape (d,) or (d, q)."""
        lower, upper = direction_bounds(self, as_directions(x, len(self)))
        return plain(lower), plain(upper)

    def cost(self, basis: ArrayLike) -> float:
        """Estimate ``(Σ dist(row, span(basis))^p)^(1/p)`` for a k × d `basis`, within √ratio."""
        return float(central_scale(self.mass, self.method.p, 2) * factor_cost(self.factor, basis))

    def cost_bounds(self, basis: ArrayLike) -> tuple[float, float]:
        """``(lower, upper)`` on the cost of a k × d `basis`. They always hold."""
        return subspace_bounds(self, self.factor, basis)


@dataclass(frozen=True)
class Quadratic(Method, kind="quadratic"):
    """A d × d factor that gives ``‖X @ x‖_p`` within a certified ratio, and exactly for p = 2.

    Theorem I.15 of Woodruff and Yasuda, "High-dimensional geometric streaming in polynomial
    space", 2022. It draws no random numbers. The ratio is about ``d ** abs(1/2 − 1/p)`` for one
    block, which is the best possible, and grows slowly with merges.

    Parameters
    ----------
    p : float
        The norm, with 0 < p < ∞.

    Notes
    -----
    One pass, O(d²) time a row: one QR factorization of each block for p = 2, and a few otherwise.
    A task holds its block and a few numbers a row. More than 4,096 columns are refused.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> X = np.random.default_rng(0).standard_t(3, size=(20_000, 4))
    >>> lower, upper = dc.summarize(X, dc.Quadratic(p=4)).bounds([1, -1, 0, 2])
    >>> bool(lower <= np.linalg.norm(X @ [1, -1, 0, 2], 4) <= upper <= 1.5 * lower)
    True
    """

    _preserves = "density"

    p: float = 2

    def __post_init__(self) -> None:
        self._set(p=real_number("p", self.p, above=0))

    def _check_shape(self, n_rows: int | None, n_columns: int) -> None:
        check_width(self, n_columns)

    def _reduce(self, rows: Rows, weights: Floats | None, rng: np.random.Generator) -> Summary:
        if self.p == 2:
            factor, mass = gram_factor(rows, None if weights is None else np.sqrt(weights)), 1.0
            check_finite(factor, self.p)
        else:
            _, factor, mass = fit_density(rows, weights, self.p)
        return QuadraticForm(method=self, factor=factor, mass=mass)

    def _merge(self, parts: Sequence[QuadraticForm], rng: np.random.Generator) -> Summary:
        factors, masses = [part.factor for part in parts], [part.mass for part in parts]
        _, factor, mass = merge_densities(factors, masses, self.p)
        return QuadraticForm(method=self, factor=factor, mass=mass)
