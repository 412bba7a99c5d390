"""The arguments that all regressions share, and the way from a solution to a fit."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskcore.checks import check_narrow, whole_number
from daskcore.core.block import as_vector, check_weights
from daskcore.core.chain import last_stage
from daskcore.core.columns import column_index
from daskcore.core.coreset import Coreset
from daskcore.core.designs.design import Design
from daskcore.core.run import Run
from daskcore.core.suitability import check_suitable
from daskcore.core.summary import Summary, height
from daskcore.coresets.maths.lewis import Lewis
from daskcore.errors import ConvergenceWarning, InputError
from daskcore.extent.maths.method import Extent
from daskcore.graphs.inputs import as_lazy_vector
from daskcore.graphs.passes import Passes
from daskcore.numerics.rows import Floats, dense, panels, side_by_side, take
from daskcore.regression.aliasing import aliased_terms, with_aliased, with_empty_levels
from daskcore.regression.fit import RegressionFit
from daskcore.regression.inference.inferred_fit import INTERCEPT
from daskcore.regression.model import Model
from daskcore.regression.pilot import Pilot
from daskcore.storage.grouping import is_column as names_column
from daskcore.storage.grouping import separate
from daskcore.storage.opening import is_from
from daskcore.storage.tables.factors import Group

# A fit counts as converged up to this gap. Most end far below it.
GAP_TOLERANCE = 1e-6
_MAX_WIDE_BYTES = 10**9


@dataclass(frozen=True)
class Data:
    """What a regression runs on: passes over a matrix, or a summary and no passes."""

    passes: Passes | None
    summary: Any
    target: int  # its column in the rows
    is_column: bool  # whether the target is a column of X, and not a vector beside it
    names: tuple[str, ...] | None
    intercept: bool
    size: int | None
    vectors: tuple[Any, Any] = (None, None)  # the target and weights given beside a summary
    # Their codes are the columns of ``block.groups``: the effects in order, then the cluster.
    effects: tuple[Group, ...] = ()
    cluster: Group | None = None

    def coreset(self, p: float) -> tuple[Pilot, float]:
        """The rows of a one-pass fit, and the exponent to fit them with."""
        if self.passes is not None:
            method = (
                Lewis(p, self.size) if p < np.inf else Extent(size=self.size, affine=self.intercept)
            )
            (summary,) = self.passes.summarize(method)
            return Pilot(summary.rows, summary.weights, summary.n_rows), p
        if own := self.summary.regression_rows(p):
            rows, weights, p = own
        else:
            remedy = f"Lewis(p={p:g})" if p < np.inf else "Extent(affine=True)"
            check_suitable("a regression", self.summary, p, remedy, depth=3)
            rows, weights = self.summary.rows, self.summary.weights
        target, factors = self.vectors
        if target is not None:
            rows = side_by_side([rows, self._picked(target, "y")[:, None]])
        if factors is not None:
            factors = self._picked(factors, "weights")
            check_weights(factors)
            if not factors.any():
                raise InputError("Every row of the summary has weight 0. Check the weights.")
            rows, weights = take(rows, np.flatnonzero(factors)), (weights * factors)[factors > 0]
        return Pilot(rows, weights, self.summary.n_rows), p

    def fit(self, model: Model, coef: Floats, **attributes: Any) -> RegressionFit:
        """The result for a solution in the model's coordinates."""
        slopes, intercept = model.coefficients(coef)
        fit = self.result(slopes, intercept, rank=model.rank, **attributes)
        if model.rank == len(slopes) + self.intercept:
            return fit
        terms = np.array([INTERCEPT, *fit.labels()], object)
        fit = with_aliased(fit, tuple(terms[aliased_terms(model, self.intercept)]))
        return with_empty_levels(fit, model, self.intercept)

    def result(self, coef: Floats, intercept: float, **attributes: Any) -> RegressionFit:
        """The result, with a warning if it has not converged."""
        if not attributes["converged"]:
            warnings.warn(
                "The fit stopped before it was proven optimal; its gap says how far it may be. "
                "Let each pass hold more rows: raise the Dask setting daskcore.band-bytes.",
                ConvergenceWarning,
                stacklevel=5,
            )
        fit = RegressionFit(
            design=self._design(),
            coef=coef + 0.0,  # no negative zeros
            intercept=intercept + 0.0,
            names=self.names,
            columns=(self.passes or self.summary).columns if self.is_column else self.names,
            passes=self.passes.count if self.passes else 0,
            n_dropped=(self.passes or self.summary).n_dropped,
            _target=self.target if self.is_column else None,
            _has_intercept=self.intercept and not self.effects,
            **attributes,
        )
        return fit if self.effects else with_aliased(fit, fit.aliased)  # effects have their notes

    def _design(self) -> Design | None:
        design = (self.passes or self.summary).design
        if self.passes or not design or design.columns or not self.is_column:
            return design
        # The roles of an unnamed matrix count its own columns, and a summary lacks its weights.
        kept = [j for j in range(self.summary.n_columns + 1) if j not in design.taken_out]
        return replace(design, response=kept[self.target])

    def _picked(self, values: Any, name: str) -> Floats:
        """A vector over the rows of the matrix, or of the coreset, as one over the coreset."""
        vector, summary = as_lazy_vector(values, name), self.summary
        if isinstance(summary, Coreset) and vector.shape[0] in (height(summary), len(summary)):
            whole = vector.shape[0] == height(summary)
            picked = as_vector((vector[summary.indices] if whole else vector).compute(), name)
            if np.isfinite(picked).all():
                return picked
        raise InputError(
            f"Beside a summary, {name} needs a finite value for each row of its matrix "
            f"({height(summary)}). Better, summarize with {name} included."
        )


def prepare(
    X: Any,
    y: Any,
    purpose: tuple[Any, ...],
    intercept: bool,
    weights: Any,
    size: int | None,
    run: Run,
    *,
    fixed_effects: Any = None,
    cluster: Any = None,
) -> Data:
    """Check the arguments. A table is read only to list levels, and for a formula's knots."""
    size = None if size is None else whole_number("size", size)
    effects = _listed(fixed_effects)
    if isinstance(X, Summary):
        has_groups = bool(effects or cluster is not None or (X.design and X.design.effects))
        return _on_summary(X, y, bool(intercept), weights, size, has_groups)
    taken = separate(X, y, weights, effects, cluster, intercept=bool(intercept))
    y, design = _checked_target(taken.target), taken.matrix.design
    is_column, groups = names_column(y), taken.groups
    _check_distinct([group.name for group in taken.effects])
    intercept = bool(intercept) and (design is None or design.intercept)
    purpose = (*purpose, y if is_column else None, intercept, size)
    if groups:
        levels = [(group.name, len(group.levels)) for group in groups]
        purpose = (*purpose, levels, len(taken.effects))
    vector = None if is_column else y
    passes = Passes(taken.matrix, purpose, run, target=vector, weights=taken.weights, groups=groups)
    if not passes.is_sparse:  # whose solver holds no d × d matrix
        check_width(passes)
    target, names = _target_and_names(y, passes.columns, passes.n_columns)
    data = Data(passes, None, target, is_column, names, intercept, size)
    return replace(data, effects=taken.effects, cluster=taken.cluster)


def rounding_errors(pilot: Pilot, target: int, coef: Floats, intercept: float) -> Floats:
    """For each row, a bound on the error of its residual from rounding alone."""
    factors = np.abs(np.insert(coef, target, 1.0))
    sizes = [
        np.dot(np.abs(dense(pilot.rows[panel])), factors) for panel in panels(*pilot.rows.shape)
    ]
    return 8 * np.finfo(float).eps * (np.concatenate(sizes) + abs(intercept))


def relative_gap(loss: float, bound: float, rounding: float) -> tuple[float, bool]:
    """The gap, and whether it is small enough. `rounding` is the loss of a perfect fit."""
    gap = 0.0 if loss <= rounding else max(loss - bound, 0.0) / loss
    return gap, gap <= GAP_TOLERANCE or loss - bound <= rounding


def check_width(passes: Passes) -> None:
    """Refuse more columns than a dense solver can take."""
    width, n_rows = passes.n_columns, passes.height
    if n_rows is None or 8 * n_rows * width > _MAX_WIDE_BYTES:
        remedy = "Reduce the columns first, with select_columns or fit_subspace."
        check_narrow("A regression", width, remedy)


def _listed(effects: Any) -> list[Any]:
    """One column or vector, a list of them, or a frame or array with a column for each."""
    if is_from(effects, "pandas", "DataFrame"):
        return [labels for _, labels in effects.items()]
    if isinstance(effects, np.ndarray) and effects.ndim == 2:
        return list(effects.T)
    return [] if effects is None else list(effects) if type(effects) in (list, tuple) else [effects]


def _check_distinct(names: list[str]) -> None:
    """A fit keeps its effects by name."""
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two fixed effects are named {repeated[0]!r}. Leave one out, or rename it."
        )


def _checked_target(y: Any) -> Any:
    if y is None:
        raise InputError(
            "y is None. Give a vector, the index or the name of a column of X, or a formula."
        )
    return y


def _target_and_names(y: Any, columns: Any, width: int) -> tuple[int, tuple[str, ...] | None]:
    target = column_index(y, columns, width) if names_column(y) else width - 1
    return target, columns and tuple(name for j, name in enumerate(columns) if j != target)


def _on_summary(
    summary: Summary, y: Any, intercept: bool, weights: Any, size: int | None, has_groups: bool
) -> Data:
    if has_groups:
        raise InputError("Fixed effects and clusters need the matrix itself, not a summary.")
    if names_column(weights):
        raise InputError("A column of weights applies to a matrix. A summary has its own weights.")
    design = summary.design or Design()
    if isinstance(y, str) and "~" in y and y not in (summary.columns or ()):
        if y.replace(" ", "") != (design.formula or "").replace(" ", ""):
            raise InputError(
                f"This summary was not made with the formula {y!r}, and its columns are fixed. "
                "Give the formula to summarize (--formula), or name a column as the target."
            )
        y = None
    y = _checked_target(design.response if y is None and design.formula else y)
    is_column = names_column(y)
    target, names = _target_and_names(y, summary.columns, summary.n_columns + (not is_column))
    vectors, intercept = (None if is_column else y, weights), intercept and design.intercept
    return Data(None, last_stage(summary), target, is_column, names, intercept, size, vectors)
