"""What a fit with standard errors reports: intervals, p-values and tests."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from daskcore.checks import real_number
from daskcore.core.linear_fit import LinearFit
from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.graphs.inputs import is_lazy
from daskcore.graphs.mapping import map_rows
from daskcore.numerics.rows import Floats, Rows, panels, product
from daskcore.regression.inference.hypotheses import restrictions
from daskcore.regression.inference.uncertainty import (
    Uncertainty,
    WaldTest,
    p_value_text,
    row_norms,
    wald_test,
)
from daskcore.storage.matrix import Matrix
from daskcore.text import Table
from daskcore.types import MatrixLike, VectorLike

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "(intercept)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InferredFit(LinearFit):
    """The part of `RegressionFit` that rests on its standard errors."""

    stderr: Floats | None = None
    intercept_stderr: float | None = None
    stderr_method: str | None = None
    n_clusters: int | None = None
    notes: tuple[str, ...] = ()
    _has_intercept: bool = True
    _uncertainty: Uncertainty | None = None

    @property
    def covariance(self) -> Floats | None:
        """Of the coefficients, with the intercept first if there is one. None without errors."""
        if self.stderr is None:
            return None
        factor = np.where(np.isnan(self._errors())[:, None], np.nan, self._spread().factor)
        return np.dot(factor, factor.T)[self._first_term :, self._first_term :]

    @property
    def p_values(self) -> Floats | None:
        """For each of `coef`, the two-sided p-value of its being zero. None without errors."""
        return None if self.stderr is None else self._tests()[1][1:]

    def confidence_intervals(self, level: float = 0.95, intercept: bool = False) -> Floats:
        """One (low, high) row for each coefficient. It needs ``stderr=True``.

        Parameters
        ----------
        level : float
            The coverage. Intervals are normal, or with G clusters from Student's t with G − 1.
        intercept : bool
            Put the intercept's interval first.
        """
        reach = self._critical_value(level) * self._errors()
        values = self._values()
        return np.column_stack([values - reach, values + reach])[0 if intercept else 1 :]

    def prediction_intervals(self, X: MatrixLike, level: float = 0.95) -> Any:
        """One (low, high) row for the fitted quantile of each row of X. It needs ``stderr=True``.

        This is the uncertainty of `predict`. For the range of a new response, fit two quantiles.

        Parameters
        ----------
        X : matrix
            As for `predict`, which has the same passes and memory.
        level : float
            The coverage of each interval.

        Returns
        -------
        array of shape (n, 2)
            A Dask array for lazy input. A row is NaN if it needs a coefficient that has no
            standard error, unless the coefficient is aliased and the row is like those fitted.

        Examples
        --------
        >>> import numpy as np, daskcore as dc
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
        >>> fit = dc.quantile_regression(x[:, None], x + noise, stderr=True)
        >>> fit.prediction_intervals([[1], [2]]).round(1).tolist()
        [[1.0, 1.0], [2.0, 2.0]]
        """
        if self._spread().has_effects:
            raise InputError(
                "Fixed effects have no standard errors, so predictions that add them have no "
                "intervals. Put the factor among the regressors, as in the formula 'y ~ x + C(g)'."
            )
        shared = self._values(), self._spread(), self._critical_value(level)
        intervals = map_rows(self._design_of(X), _intervals, *shared, width=2)
        return intervals if is_lazy(X) else intervals.compute(scheduler="threads")

    def wald(
        self,
        names_or_matrix: str | int | Sequence[str | int] | MatrixLike | VectorLike,
        values: float | VectorLike = 0.0,
    ) -> WaldTest:
        """Test that some coefficients are all zero, or that ``matrix @ coefficients == values``.

        Parameters
        ----------
        names_or_matrix : names or indices into `coef`, or a matrix with a row for each restriction
            The names are those of the printed table. The matrix has the columns of `covariance`,
            or those of `coef`. Rows that repeat others are left out.
        values : float or vector
            What each name or row equals under the hypothesis.

        Examples
        --------
        >>> import numpy as np, daskcore as dc
        >>> X = np.random.default_rng(0).normal(size=(2000, 3))
        >>> fit = dc.quantile_regression(X[:, :2], X @ [1, 2, 1], stderr=True)
        >>> fit.wald([[1, -1]]).p_value < 1e-9  # the slopes differ
        True
        """
        spread = self._spread()
        matrix, wanted = restrictions(names_or_matrix, values, self._terms(), self._has_intercept)
        loadings = spread.loadings(matrix[:, 1:], matrix[:, 0])
        return wald_test(matrix @ self._values() - wanted, loadings, self.n_clusters)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """The printed table as a pandas frame, with the terms' names as its index.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Examples
        --------
        >>> import daskcore as dc
        >>> dc.quantile_regression([[0], [1], [2]], [1, 3, 5]).to_frame()["coef"].round(6).tolist()
        [1.0, 2.0]
        """
        pandas = require("pandas", "tables")
        return pandas.DataFrame(dict(self.table(level).columns)).set_index("name")

    def to_dict(self) -> dict[str, Any]:
        has_errors = self.stderr is not None
        is_whole = self._uncertainty is not None or self.stderr_method is not None
        return {
            **super().to_dict(),
            "confidence_intervals": self.confidence_intervals() if has_errors else None,
            "p_values": self.p_values,
            "covariance": self.covariance if is_whole else None,
        }

    def table(self, level: float = 0.95) -> Table:
        """One line for each term, with its error, interval and p-value if the fit has them."""
        loss, value = self._loss_parameter()
        labels = self._terms()
        columns: dict[str, Any] = {"name": labels, loss: [value] * len(labels)}
        columns["coef"] = self._values()
        titles: dict[str, str | None] = {"name": "", loss: None}
        if self.stderr is not None:
            columns["stderr"] = self._errors()
            lower, upper = f"lower_{100 * level:g}", f"upper_{100 * level:g}"
            columns[lower], columns[upper] = self.confidence_intervals(level, intercept=True).T
            columns["statistic"], columns["p_value"] = self._tests()
            titles |= {lower: f"{50 - 50 * level:g}%", upper: f"{50 + 50 * level:g}%"}
            titles |= {"statistic": "z" if self.n_clusters is None else "t", "p_value": "p-value"}
        columns = {name: cells[self._first_term :] for name, cells in columns.items()}
        formats = {"statistic": "{:.2f}".format, "p_value": p_value_text}
        return Table(columns, titles, formats=formats)

    @abstractmethod
    def _design_of(self, X: MatrixLike) -> Matrix:
        """The column of each coefficient, from what `predict` is given."""

    @abstractmethod
    def _loss_parameter(self) -> tuple[str, float | None]:
        """The name and the value of the quantile, or of p."""

    def _notes(self) -> tuple[str, ...]:
        if self._uncertainty is None:
            return self.notes
        count = self.n_clusters
        groups = "" if count is None else f", {count:,} cluster{'s' * (count != 1)}"
        return (f"Standard errors: {self.stderr_method}{groups}.", *self.notes)

    @property
    def _first_term(self) -> int:
        return 0 if self._has_intercept else 1

    def _terms(self) -> list[str]:
        return [INTERCEPT, *LinearFit.table(self).columns["name"]]

    def _values(self) -> Floats:
        return np.append(self.intercept, self.coef)

    def _errors(self) -> Floats:
        if self.stderr is None or self.intercept_stderr is None:
            raise InputError("This fit has no standard errors. Fit again with stderr=True.")
        return np.append(self.intercept_stderr, self.stderr)

    def _spread(self) -> Uncertainty:
        errors = self._errors()
        if self._uncertainty is not None:
            return self._uncertainty
        if self.stderr_method is None:
            raise InputError("This fit is from a release that kept no covariance. Fit it again.")
        nothing = np.full((len(errors), 1), np.nan)
        return Uncertainty(nothing, nothing[:, :0], np.isnan(errors), 0)

    def _tests(self) -> tuple[Floats, Floats]:
        """Each term over its standard error, and the p-value of that."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = self._values() / self._errors()
        if self.n_clusters is None:
            return ratios, 2 * ndtr(-np.abs(ratios))
        return ratios, 2 * stdtr(self.n_clusters - 1, -np.abs(ratios))

    def _critical_value(self, level: float) -> float:
        upper = (1 + real_number("level", level, above=0, below=1)) / 2
        is_normal = self.n_clusters is None
        return float(ndtri(upper) if is_normal else stdtrit((self.n_clusters or 0) - 1, upper))


def _intervals(rows: Rows, values: Floats, spread: Uncertainty, critical: float) -> Floats:
    reach = np.empty(rows.shape[0])
    for panel in panels(len(reach), spread.factor.shape[1]):
        ones = np.ones(len(reach[panel]))
        reach[panel] = critical * row_norms(spread.loadings(rows[panel], ones))
    fitted = product(rows, values[1:]) + values[0]
    return np.column_stack([fitted - reach, fitted + reach])
