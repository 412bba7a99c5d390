"""From a pilot's ℓp fit to the proven optimum of all rows, for 1 < p ≤ ∞."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from daskcore.core.block import Block
from daskcore.graphs.passes import Passes
from daskcore.graphs.violators import worst_rows
from daskcore.numerics.rows import Floats, Rows, stack, take
from daskcore.numerics.seeding import Draw, generator
from daskcore.regression.band import Band, BandScan, joined, scan_block
from daskcore.regression.gauge import Gauge, fit_gauge
from daskcore.regression.maths.chebyshev import solve_chebyshev
from daskcore.regression.maths.interior_point import Solution
from daskcore.regression.maths.power_loss import PowerLoss, combine, evaluate, newton, solve_power
from daskcore.regression.maths.problem import plain_problem
from daskcore.regression.maths.quantile import sampling_error
from daskcore.regression.model import Model, Points
from daskcore.regression.pilot import Pilot, row_budget
from daskcore.regression.planning import Planner

_MAX_PASSES = 100
# A better start only saves Newton steps, so it is not worth more passes than this.
_MAX_STARTING_PASSES = 8
_TOLERANCE = 1e-7
# Above this p the largest residuals set the fit, and a Lewis sample misses most of them.
_LARGE_P = 8
# Below this p the curvature comes from the few rows nearest the fit.
_SMALL_P = 1.3
_BAND_ROWS = 50_000


def refine_power(
    passes: Passes, model: Model, pilot: Pilot, points: Points, p: float, noise: float
) -> Solution:
    """Newton steps from the pilot's fit, one pass each."""
    solution, loss = solve_power(*points, p, noise, _TOLERANCE)
    total_weight = float(pilot.weights.sum())
    if p > _LARGE_P:
        solution, loss = _with_extremes(passes, model, pilot, solution, p, noise)
    elif p < _SMALL_P and solution.loss > noise:
        solution, loss = _with_band(passes, model, pilot, points, solution, loss, noise)

    def sweep(loss: PowerLoss, *step: Any) -> tuple[Any, ...]:
        parts = functools.partial(combine, loss)
        return passes.scan(_sweep_block, model, loss, *step, combine=parts)

    # Near p = 1 the gap is mostly the smoothing's, which the start was solved to: leave it room.
    tol = _TOLERANCE * (5 if p < _SMALL_P else 1)
    return newton(sweep, loss, solution.coef, total_weight, _MAX_PASSES, tol, noise)[0]


def refine_chebyshev(passes: Passes, model: Model, points: Points, noise: float) -> Solution:
    """Add the rows that stick out, until none does. Fewer rows can only lower the least loss."""
    rows, target = points.rows, points.target
    while True:
        solution = solve_chebyshev(rows, target, noise)
        worst = worst_rows(passes, _excess, model, solution.coef, solution.loss)
        loss = solution.loss + float(worst.largest)
        if loss <= solution.loss * (1 + 1e-9) + noise or passes.count >= _MAX_PASSES:
            return replace(solution, loss=loss)
        new = model.points(worst.rows, None)
        rows, target = np.vstack([rows, new.rows]), np.append(target, new.target)


def _with_band(
    passes: Passes,
    model: Model,
    raw: Pilot,
    pilot: Points,
    solution: Solution,
    loss: PowerLoss,
    noise: float,
) -> tuple[Solution, PowerLoss]:
    """A better start: the rows near the fit stand for themselves, and the pilot for the others.

    One more row makes up for the difference between their gradient and that of all rows.
    """
    budget = min(row_budget(passes.n_columns), max(_BAND_ROWS, 200 * model.rank))
    rng = generator(passes.seed, Draw.POWER_BAND)
    planner = Planner(plain_problem(*pilot, 0.5), raw.n_rows, budget, noise, rng)
    gauge = fit_gauge(model, raw.rows, rng).checked()
    coef, rows = solution.coef, planner.pilot
    residuals = rows.residuals(coef)
    error = planner.total * sampling_error(0.5, model.rank, len(residuals))
    for _ in range(_MAX_STARTING_PASSES):
        scan = planner.plan(rows, residuals, coef, error).scan
        band, gradient = passes.scan(
            _band_and_gradient, gauge, scan, loss, combine=functools.partial(_add_bands, scan)
        )
        near = planner.with_far_rows(scan, band, len(pilot.target))[0]
        missing = gradient - _gradient(near, loss)
        residual, weight = np.array([loss.unit]), np.array([planner.total / 10])
        extra = Points(missing[None] / (weight * loss.pulls(residual)[0]), residual, weight)
        both = map(np.concatenate, zip(near, extra, strict=True))
        solution, loss = solve_power(*Points(*both), loss.p, noise, _TOLERANCE)
        coef, rows = coef + solution.coef, plain_problem(*near, 0.5)
        residuals = rows.residuals(solution.coef)
        unheld = near.weights - np.append(band.pool.own, np.zeros(len(residuals) - len(band.pool)))
        flipped = np.abs(near.target) > scan.tie * rows.lengths
        flipped &= np.sign(residuals) != np.sign(near.target)
        if unheld @ flipped <= model.rank * planner.row_weight:
            break
        error = math.sqrt(model.rank * (near.weights * unheld) @ flipped)
    return replace(solution, coef=coef), loss


def _with_extremes(
    passes: Passes, model: Model, pilot: Pilot, solution: Solution, p: float, noise: float
) -> tuple[Solution, PowerLoss]:
    """A better start: the rows with the largest residuals stand for themselves."""
    rows, weights, known = pilot.rows, pilot.weights, np.zeros(0, dtype=np.intp)
    typical = pilot.weights.sum() / pilot.n_rows
    for _ in range(_MAX_STARTING_PASSES):
        worst = worst_rows(passes, _excess, model, solution.coef, math.inf)
        sizes = _excess(rows, model, solution.coef, math.inf)
        # The sampled rows among the extremes are now known one by one.
        is_sampled = np.arange(len(weights)) < len(weights) - len(known)
        kept = np.flatnonzero(
            ~is_sampled | (sizes < worst.scores.min()) | (weights < 1.5 * typical)
        )
        new = np.flatnonzero(~np.isin(worst.indices, known))
        rows = stack([take(rows, kept), take(worst.rows, new)])
        weights = np.append(weights[kept], np.full(len(new), typical))
        known = np.append(known, worst.indices[new])
        solution, loss = solve_power(*model.points(rows, weights), p, noise, _TOLERANCE)
        if sizes.max() / worst.largest <= 1 + 2 / p:
            break
    return solution, loss


def _excess(rows: Rows, model: Model, coef: Floats, level: float) -> Floats:
    """How far each residual exceeds the level. Under an infinite one, −1 / |residual|."""
    points = model.points(rows, None)
    sizes = np.abs(points.target - np.dot(points.rows, coef))
    return sizes - level if level < math.inf else -1 / np.maximum(sizes, 1e-300)


def _gradient(points: Points, loss: PowerLoss) -> Floats:
    return np.dot(points.weights * loss.pulls(points.target)[0], points.rows)


def _band_and_gradient(
    block: Block, gauge: Gauge, scan: BandScan, loss: PowerLoss
) -> tuple[Band, Floats]:
    (band,), _ = scan_block(block, gauge, [scan], math.inf)
    parts = [_gradient(points.about(scan.coef), loss) for points in gauge.model.panels(block)]
    return band, np.sum(parts, axis=0)


def _add_bands(scan: BandScan, parts: list[tuple[Band, Floats]]) -> tuple[Band, Floats]:
    return joined(scan, [band for band, _ in parts]), np.sum([part[1] for part in parts], axis=0)


def _sweep_block(block: Block, model: Model, *arguments: Any) -> tuple[Any, ...]:
    return evaluate(model.panels(block), *arguments)
