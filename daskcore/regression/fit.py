"""The result of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskcore.graphs.inputs import is_lazy
from daskcore.regression.inference.inferred_fit import InferredFit
from daskcore.regression.new_rows import features_of, lazy_predictions
from daskcore.storage.matrix import Matrix
from daskcore.text import Table, printable
from daskcore.types import MatrixLike


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(InferredFit, kind="regression-fit"):
    """A linear fit. It prints as a table of named coefficients.

    Attributes
    ----------
    coef : ndarray, shape (d,)
        In the order of the columns, without the target. Finite for aliased columns too.
    intercept : float
    loss : float
        ``Σ w·ρ_τ(r)`` for a quantile and ``‖r‖_p`` for a norm. On a summary it is an estimate.
    gap : float or None
        A proven bound on ``(loss − optimum) / loss``, up to rounding. None if nothing was proven.
    rank : int
        Of the design, with the intercept's column.
    converged : bool
    passes, n_rows, n_dropped : int
    quantile, p : float or None
        Whichever was asked for.
    names : tuple of str, or None
        The name of each coefficient.
    columns : tuple of str, or None
        The names of all columns of X, with the target if it was one.
    stderr : ndarray of shape (d,), or None
    intercept_stderr : float or None
        With ``stderr=True``. NaN where a standard error has no meaning; `notes` says why.
    stderr_method : str or None
        ``"kernel"`` or ``"nid"`` for a quantile, and ``"sandwich"`` for p > 1.
    n_clusters : int or None
    covariance, p_values : ndarray or None
    effects : dict or None
        For each fixed effect, the value of each level. The first one holds the intercept.
    aliased : tuple of str
        The terms whose columns others can stand in for. Their values mean nothing by themselves.
    alpha, penalty : float
        The ℓ1 penalty that was asked for, and its part of `loss`.
    design : Design or None
        How a table became the columns. `predict` sends new tables through it.
    notes : tuple of str

    Methods
    -------
    predict
    confidence_intervals
    prediction_intervals
    wald
    to_frame

    See Also
    --------
    quantile_regression, lp_regression : Return this result.
    save : Stores it.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> fit = dc.quantile_regression([[0], [1], [2], [3], [4]], [1, 3, 5, 70, 9])
    >>> fit.predict([[10]]).round(6)
    array([21.])
    """

    n_rows: int
    quantile: float | None = None
    p: float | None = None
    effects: dict[str, dict[Any, float]] | None = None
    aliased: tuple[str, ...] = ()
    alpha: float = 0.0
    penalty: float = 0.0
    _target: int | None = None  # its column in the matrix, if it was one

    def predict(
        self, X: MatrixLike, *, unseen: str = "raise", fixed_effects: Sequence[Any] | None = None
    ) -> Any:
        """``X @ coef + intercept``, plus the fixed effects; NaN for a row with a missing value.

        Parameters
        ----------
        X : matrix or table with n rows
            A table goes through the fit's `design`. Where X and the fit both have names, columns
            are matched by name and others are not read. X may still hold the target and weights.
            One row may be a dictionary or a pandas Series.
        unseen : {"raise", "nan"}
            What to do with a row that has a level the fit has not seen.
        fixed_effects : list of vectors, optional
            The labels of the rows for each of `effects`, if they are not columns of X.

        Returns
        -------
        array of shape (n,)
            A Dask array for lazy input, and a NumPy array otherwise.

        Notes
        -----
        Computing the result is one pass, with one block in memory for each task.

        See Also
        --------
        daskcore.predict_quantiles : Several fits in one pass, sorted on request.
        """
        predictions = lazy_predictions([self], X, unseen, fixed_effects)[1][:, 0]
        return predictions if is_lazy(X) else predictions.compute(scheduler="threads")

    def table(self, level: float = 0.95) -> Table:
        """One line for each term, with its error, interval and p-value if the fit has them."""
        table = super().table(level)
        if not self.aliased:
            return table
        aliased = set(self.aliased)
        marks = ["aliased" * (name in aliased) for name in table.columns["name"]]
        return Table(
            {**table.columns, "note": marks}, {**table.titles, "note": ""}, formats=table.formats
        )

    def _design_of(self, X: MatrixLike) -> Matrix:
        return features_of(self, X, "raise", {})[0]

    @property
    def target_column(self) -> int | None:
        return self._target

    def _loss_parameter(self) -> tuple[str, float | None]:
        return ("quantile", self.quantile) if self.p is None else ("p", self.p)

    def _notes(self) -> tuple[str, ...]:
        lines = [
            f"Fixed effect {printable(name)}: {len(own):,} level{'s' * (len(own) != 1)}, "
            f"from {min(own.values()):.6g} to {max(own.values()):.6g}"
            for name, own in (self.effects or {}).items()
        ]
        if self.alpha:
            lines.append(
                f"alpha {self.alpha:g} adds {self.penalty:.6g} to the loss, and leaves "
                f"{np.count_nonzero(self.coef):,} of {len(self.coef):,} coefficients"
            )
        return (*lines, *super()._notes())

    def _heading(self) -> str:
        kind = f"Quantile {self.quantile:g}" if self.p is None else f"p = {self.p:g}"
        dropped = f" ({self.n_dropped:,} dropped)" if self.n_dropped else ""
        proof = "estimated on a summary" if self.gap is None else f"gap {self.gap:.1g}"
        return (
            f"{kind} regression on {self.n_rows:,} rows{dropped}, rank {self.rank}\n"
            f"loss {self.loss:.10g} ({proof}), {self.passes} pass{'es' * (self.passes != 1)}"
            f"{'' if self.converged else ', not converged'}"
        )
