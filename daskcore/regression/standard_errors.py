"""Sandwich standard errors: plan on the rows in memory, add up over all rows, and judge."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from daskcore.core.block import Block
from daskcore.graphs.passes import Passes, add_up
from daskcore.numerics.rows import Floats, dense
from daskcore.regression.data import Data, rounding_errors
from daskcore.regression.fit import RegressionFit
from daskcore.regression.inference.absorbing import EffectsTally
from daskcore.regression.inference.clusters import cluster_limit
from daskcore.regression.inference.equations import Equation, neighbours
from daskcore.regression.inference.observations import PlainReader, Reader
from daskcore.regression.inference.planning import Fitted, plan_equation, plan_scaling, tie_size
from daskcore.regression.inference.request import Request
from daskcore.regression.inference.sandwich import Coefficients, Errors, sandwiches
from daskcore.regression.inference.totals import Tally
from daskcore.regression.inference.uncertainty import row_norms
from daskcore.regression.model import Model, Points
from daskcore.regression.pilot import Pilot
from daskcore.text import printable, short_list


def quantiles_to_fit(
    request: Request | None, quantiles: list[float], pilot: Pilot, passes: Passes | None
) -> list[float]:
    """The quantiles that were asked for, and for "nid" then the two neighbours of each."""
    if request is None or request.method != "nid":
        return quantiles
    n_rows: float = len(pilot.weights) if passes is None else pilot.n_rows
    if request.counts_rows and passes is not None and not pilot.is_whole:
        n_rows = passes.scan(_weight, combine=add_up)
    elif request.counts_rows:
        n_rows = pilot.weights.sum()
    return with_neighbours(request, quantiles, n_rows, n_rows)


def with_neighbours(
    request: Request | None, quantiles: list[float], n_rows: float, total_weight: float
) -> list[float]:
    """`quantiles_to_fit`, where the totals of all rows are known."""
    if request is None or request.method != "nid":
        return quantiles
    n_rows = total_weight if request.counts_rows else n_rows
    return quantiles + [near for quantile in quantiles for near in neighbours(quantile, n_rows)]


def plain_fitted(
    data: Data,
    model: Model,
    coefs: Sequence[Floats],
    pilot: Pilot,
    points: Points,
    passes: Passes | None,
    **loss: Any,
) -> Fitted:
    """For fits without fixed effects. `points` are the pilot's; without `passes`, all there is."""
    rounding = rounding_errors(pilot, model.target, *model.coefficients(coefs[0]))
    reader = PlainReader(model, np.column_stack(coefs))
    return Fitted(
        model,
        reader,
        reader.observe(points),
        passes if data.cluster is None else data.passes,  # a pilot keeps no clusters
        len(points.weights) if passes is None else pilot.n_rows,
        float(points.weights.sum()),
        tie_size(rounding, points.target),
        dense(pilot.rows[:, model.target : model.target + 1])[:, 0],
        **loss,
    )


def orthonormal_fitted(
    model: Model, coef: Floats, passes: Passes, n_rows: int, total_weight: float, power_mean: float
) -> Fitted:
    """For least squares, which holds no rows."""
    reader = PlainReader(model, coef[:, None].copy())
    return Fitted(model, reader, None, passes, n_rows, total_weight, p=2.0, power_mean=power_mean)


def with_errors(fits: list[RegressionFit], request: Request, fitted: Fitted) -> list[RegressionFit]:
    """The fits with their errors, for a pass (two with fixed effects) if rows are not held."""
    found = _find_errors(len(fits), request, fitted)
    passes: dict[str, Any] = {} if fitted.passes is None else {"passes": fitted.passes.count}
    return [
        replace(fit, stderr_method=request.method, **passes, **_attributes(fit, errors))
        for fit, errors in zip(fits, found, strict=True)
    ]


def _find_errors(n_fits: int, request: Request, fitted: Fitted) -> list[Errors | str]:
    """The errors of each fit, or why it has none."""
    rank = (fitted.levels or fitted.model).rank
    if fitted.p == math.inf:
        return ["a fit with p = ∞ is set by a few extreme rows and is not near normal"] * n_fits
    if (fitted.total_weight if request.counts_rows else fitted.n_rows) <= rank + 1e-6:
        return ["there are no more rows than coefficients"] * n_fits
    if not rank:
        return ["every column is zero"] * n_fits
    scaling = plan_scaling(fitted, request)
    coefficients = _coefficients(fitted.model, scaling.whitening)
    directions = _directions(coefficients)
    pairs = [(n_fits + 2 * k, n_fits + 2 * k + 1) for k in range(n_fits)]
    plans = [
        plan_equation(fitted, scaling, directions, k, pair if request.method == "nid" else None)
        for k, pair in enumerate(pairs)
    ]
    equations = [plan for plan in plans if isinstance(plan, Equation)]
    if not equations:
        return [str(plan) for plan in plans]

    absorption = None
    if fitted.levels is not None:
        by_level = EffectsTally(scaling, equations)
        absorption, coefficients = by_level.absorb(
            _add_up(fitted, by_level), fitted.levels, coefficients
        )
        directions = _directions(coefficients)
        if not len(directions):
            return ["no column varies within the levels of the fixed effects"] * n_fits
    most = cluster_limit(len(equations) * len(directions) + directions.shape[1])
    tally = Tally(request, scaling, equations, directions, absorption, most)
    found = iter(sandwiches(tally, _add_up(fitted, tally), coefficients))
    return [plan if isinstance(plan, str) else next(found) for plan in plans]


def _add_up(fitted: Fitted, tally: Tally | EffectsTally) -> Any:
    if fitted.passes is not None:
        combine: Any = tally.combine
        return fitted.passes.scan(_totals, fitted.reader, tally, combine=combine)
    assert fitted.sample is not None
    return tally.totals(fitted.sample.panels())


def _directions(coefficients: Coefficients) -> Floats:
    lengths = row_norms(coefficients.functions)
    return np.ascontiguousarray(coefficients.functions.T / np.where(lengths > 0, lengths, 1))


def _coefficients(model: Model, whitening: Floats) -> Coefficients:
    inside, outside = model.terms()
    return Coefficients(inside @ whitening, outside * model.moves_freely()[:, None], model.rank)


def _attributes(fit: RegressionFit, errors: Errors | str) -> dict[str, Any]:
    if isinstance(errors, str):
        note = f"Standard errors have no meaning here: {errors}."
        nothing = np.full(len(fit.coef), np.nan)
        return {"stderr": nothing, "intercept_stderr": math.nan, "notes": (*fit.notes, note)}
    uncertainty, labels = errors.uncertainty, np.array(fit._terms(), dtype=object)
    is_aliased = uncertainty.aliases.any(axis=1)
    is_open = uncertainty.factor.any(axis=1) | uncertainty.is_refused | is_aliased
    is_open[0] &= fit._has_intercept
    aliased = (is_aliased, "it is aliased, so other columns can take its place", True)
    notes = []
    # Each coefficient gets the first reason that applies to it, and refusals come first.
    for marked, reason, is_fatal in [aliased, *sorted(errors.doubts, key=lambda d: not d.is_fatal)]:
        if named := labels[marked & is_open].tolist():
            subject = "No standard error for" if is_fatal else "Doubtful standard error for"
            notes.append(printable(f"{subject} {short_list(named, 6)}: {reason}."))
            is_open &= ~marked
    stderr = np.where(is_aliased | uncertainty.is_refused, np.nan, row_norms(uncertainty.factor))
    return {
        "stderr": stderr[1:],
        "intercept_stderr": float(stderr[0]),
        "n_clusters": errors.n_clusters,
        "notes": (*fit.notes, *notes, *errors.notes),
        "_uncertainty": uncertainty,
    }


def _totals(block: Block, reader: Reader, tally: Tally | EffectsTally) -> Any:
    return tally.totals(reader.read(block))


def _weight(block: Block) -> float:
    return float(len(block) if block.weights is None else block.weights.sum())
