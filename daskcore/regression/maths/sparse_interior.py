"""A piecewise linear fit on a sparse design, by a primal-dual interior point.

With r = target − Aθ, minimising ``Σ max(low·r, high·r) − linearᵀθ`` has the dual

    maximise  aᵀtarget   subject to   Aᵀa + linear = 0,   low ≤ a ≤ high.

A quantile has ``low = w·(τ − 1)`` and ``high = w·τ``. A penalty, a limit on a step and the largest
residual are rows with other bounds, and `linear` stands for the rows that are not held.

After a few steps most rows are clearly on one side. They are set aside, into the linear term, and
no step takes one across the fit: it comes back first. So the rows that remain prove the optimum.
"""

import math

import numpy as np

from daskcore.numerics.rows import Floats
from daskcore.regression.maths.central_path import Path
from daskcore.regression.maths.hinges import Hinges, typical_size
from daskcore.regression.maths.interior_point import Solution
from daskcore.regression.maths.normal_equations import disjoint_columns, factorize

_MAX_STEPS = 300
TOLERANCE = 1e-11
# Aᵀa + linear counts as zero below this share of the most that a column's terms can add up to.
_FEASIBLE = 1e-9
# A dual value is settled when it is nearer to a bound than this share of the lesser bound.
_SETTLED = 0.2
# A row with more than this share of its columns' masses stays: few others hold those in place.
_LEVERAGE = 0.02
# So do all rows of a column that would keep less than this share of its mass.
_LEAST_MASS = 0.05
# On fewer rows, a step costs little beside its factorization.
_FEW_ROWS = 4000
# Rows have been set aside too early if they must come back this often. Then all do, for good.
_MAX_RETURNS = 12


def minimize_hinges(
    hinges: Hinges,
    live: Floats,
    linear: Floats | None = None,
    scale: float | None = None,
    tol: float = TOLERANCE,
) -> tuple[Solution, Floats]:
    """The optimum, found from θ = 0, and its dual values. The bound is −∞ if none was feasible.

    The gap ends below `tol` times `scale`, which is about the least loss. Without one, the loss of
    the typical rows takes its place. Sparse columns that are not `live` keep a coefficient of 0.
    """
    linear = np.zeros(hinges.design.width) if linear is None else linear
    return _minimize(hinges, live, linear, scale, tol, _FEW_ROWS)


def _minimize(
    hinges: Hinges, live: Floats, linear: Floats, scale: float | None, tol: float, few_rows: float
) -> tuple[Solution, Floats]:
    design, target, low, high = hinges
    first = scale or float(hinges.costs().sum())
    coef, proof = np.zeros(design.width), None
    if first == 0:
        return Solution(coef, 0.0, 0.0), np.zeros(len(target))
    slack = _FEASIBLE * ((high - low) @ abs(design))
    slack[: len(live)][~live] = np.inf
    lead, goal = disjoint_columns(design.links()), math.inf
    work = _WorkingSet(hinges, linear, first / len(target), few_rows)
    is_proven = False
    for _ in range(_MAX_STEPS):
        masses = work.renew(coef)
        rows, path = work.rows.about(coef), work.path
        duals, gap = path.duals(rows.low, rows.high), path.gap()
        excess = duals @ rows.design + work.linear
        is_feasible = bool((np.abs(excess) <= slack).all())
        if is_feasible:
            proof = coef, work.fixed, work.chosen, duals
        if gap <= 10 * tol * first:
            if goal == math.inf:
                usual = scale or len(target) * typical_size(hinges.about(coef).costs())
                goal = tol * max(usual, 1e-6 * first)
            is_proven = is_feasible and float(np.sum(rows.costs() - duals * rows.target)) <= goal
            if is_proven or gap <= 1e-3 * goal:
                break
        solve = factorize(rows.design.gram(masses), live, lead)
        coef = coef + path.step(rows.design, solve, rows.target, excess, work.allowed)
    if not is_proven and work.fixed.any():  # the rows that were left did not hold every direction
        return _minimize(hinges, live, linear, scale, tol, math.inf)

    # The rows on the fit outweigh all others by now, so least squares passes through them.
    rows, masses = work.rows.about(coef), work.path.masses()
    solve = factorize(rows.design.gram(masses), live, lead)
    exact = coef + solve((masses * rows.target) @ rows.design)
    exact_loss, loss = (
        float(hinges.about(point).costs().sum() - np.dot(linear, point)) for point in (exact, coef)
    )
    if exact_loss <= loss + 1e-14 * abs(loss):
        coef, loss = exact, exact_loss
    if proof is None:
        return Solution(coef, loss, -math.inf), np.zeros(len(target))
    point, duals, chosen, own = proof
    duals[chosen] = own
    bound = float(np.dot(duals, hinges.about(point).target) - np.dot(linear, point))
    return Solution(coef, loss, min(bound, loss)), duals


class _WorkingSet:
    """The `rows` that follow the `path`. The dual values of all others are `fixed` at a bound."""

    def __init__(self, whole: Hinges, linear: Floats, mu: float, few_rows: float) -> None:
        self.whole, self.rows, self.given, self.linear = whole, whole, linear, linear
        self.path = Path.centered(whole.target, whole.high - whole.low, mu)
        self.chosen, self.fixed = np.arange(len(whole.target)), np.zeros(len(whole.target))
        self.margins = np.full(len(whole.target), np.inf)  # the residuals of the rows set aside
        self.returning, self.n_returns = self.chosen[:0], 0
        self.few_rows = few_rows

    def renew(self, coef: Floats) -> Floats:
        """Take rows back, or set rows aside. Returns the masses of those that are then held."""
        if len(self.returning):
            self._take_back()
        elif len(self.chosen) > self.few_rows and self.n_returns < _MAX_RETURNS:
            self._set_aside(coef)
        return self.path.masses()

    def allowed(self, change: Floats) -> float:
        """The share of a change that leaves each row that is set aside on its side."""
        if len(self.chosen) == len(self.margins):
            return 1.0
        moves = self.whole.design @ change
        rates, share = moves / self.margins, 1.0
        if (fastest := rates.max()) > 0.99:
            self.returning, share = np.flatnonzero(rates > 0.5), 0.9 / fastest
        self.margins -= moves if share == 1 else share * moves
        return share

    def _set_aside(self, coef: Floats) -> None:
        """Only if that halves the rows, which pays for copying the others."""
        rows, path = self.rows, self.path
        is_far = np.minimum(path.x, path.s) < _SETTLED * np.minimum(-rows.low, rows.high)
        if is_far.mean() < 0.5:
            return
        masses, squares = path.masses(), rows.design.squared()
        diagonal, residuals = masses @ squares, rows.about(coef).target
        is_far &= masses * (squares @ (1 / np.maximum(diagonal, 1e-300))) < _LEVERAGE
        is_far &= np.where(path.s < path.x, residuals > 0, residuals < 0)
        if (is_bare := (masses * ~is_far) @ squares < _LEAST_MASS * diagonal).any():
            is_far &= squares @ (1.0 * is_bare) == 0
        if not 0.5 <= is_far.mean() < 1:
            return
        duals = np.where(residuals > 0, rows.high, rows.low) * is_far
        self.linear, self.fixed = self.linear + duals @ rows.design, self.fixed.copy()
        self.fixed[self.chosen] = duals
        self.margins[self.chosen] = np.where(is_far, residuals, np.inf)
        kept = np.flatnonzero(~is_far)
        self.chosen, self.rows, self.path = self.chosen[kept], rows.take(kept), path.take(kept)

    def _take_back(self) -> None:
        self.n_returns += 1
        whole, back = self.whole, self.returning
        if self.n_returns == _MAX_RETURNS:
            back = np.flatnonzero(np.isfinite(self.margins))
        mu = self.path.gap() / (2 * len(self.chosen))
        new = Path.centered(self.margins[back], whole.high[back] - whole.low[back], mu)
        self.path, self.chosen = self.path.followed_by(new), np.append(self.chosen, back)
        self.fixed = self.fixed.copy()
        self.fixed[back], self.margins[back], self.returning = 0, np.inf, back[:0]
        self.rows, self.linear = whole.take(self.chosen), self.given + self.fixed @ whole.design
