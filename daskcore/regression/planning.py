"""How wide the next band must be, and how it is held within memory."""

import math
from dataclasses import dataclass

import numpy as np

from daskcore.numerics.rows import Floats
from daskcore.numerics.sampling import sample
from daskcore.numerics.wide_scores import random_mixing
from daskcore.regression.band import Band, BandScan, Ties, tail_chances
from daskcore.regression.gauge import SKETCH
from daskcore.regression.maths.problem import Problem, row_lengths, sign_duals
from daskcore.regression.maths.repeats import first_of_each, has_repeats, row_keys
from daskcore.regression.maths.smoothing import fit_multiplier
from daskcore.regression.model import Points
from daskcore.regression.stretching import (
    fit_stretch,
    masses_of,
    ratios_of,
    side_limit,
    stretched_lengths,
    weak_directions,
)

# In standard errors of the fit, on each side: a band that no row is likely to leave, one that is
# worth solving exactly, and the narrowest, below which it is better to sample a band.
_AMPLE, _ENOUGH, _NARROWEST = 5.0, 2.8, 1.4
# The whole error vector is about √d standard errors long. With these margins no row can leave.
_SURE_FACTOR, _SURE_MARGIN = 1.15, 1.8
# The error is itself an estimate. Where the band is thin anyway, it is made this much wider.
_SAFETY = 1.3
# Past this share of the weight on each side, solving so wide a band costs more than a pass.
_CHEAP_SHARE = 0.15
# Rows are sampled up to this many times the band's limits, which adds a third to its size.
_TAIL, _WITH_TAIL = 3.0, 4 / 3
_SHORTEST_TAIL = 1.5
# A row is prominent if its weight · length is above this many times the mean.
_USUAL_MASS = 2.0
# Enough rows to place a band's limits to a few percent, and few enough to sort at once.
_PLANNING_ROWS = 30_000
# The limits are estimates, so a band is planned to fill only this part of its budget.
_FILL, _NARROWINGS = 0.9, 4
# This many standard errors' worth of tied rows can take up what their dual values leave over.
_HELD_TIES = 10.0
# The pilot's rows that stand for all beyond the tail: this many to a column, and a few more.
_FAR_PER_COLUMN, _FAR_ROWS = 4, 2000
# A band of this many rows is solved in no time. Up to this width, so is a new stretch.
_CHEAP_ROWS, _CHEAP_WIDTH = 8000, 64
# A residual below this share of its terms is rounding: some thousands of float64 steps.
_TIE_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Plan:
    """A scan, and what to expect of it."""

    scan: BandScan
    is_enough: bool  # the band is likely to hold every row that changes sign
    is_sure: bool  # and wide enough to prove that, given exact lengths


class Planner:
    """Plans the bands of one fit. An `error` is the weight of rows by which a fit may be off."""

    def __init__(
        self, pilot: Problem, n_rows: int, budget: int, noise: float, rng: np.random.Generator
    ) -> None:
        self.pilot, self.budget, self.rng = pilot, budget, rng
        self.total, self.width = float(pilot.weights.sum()), pilot.rows.shape[1]
        self.row_weight = self.total / n_rows
        self.has_repeats = has_repeats(pilot.rows, pilot.target)
        self.holds_all = self.has_repeats and self._distinct_rows(n_rows) <= budget
        ratios = np.abs(pilot.target) / pilot.lengths
        self.target_scale = float(np.median(ratios[ratios > 0])) if ratios.any() else 0.0
        self.rounding = noise / float(np.dot(pilot.weights, pilot.lengths))
        self.usual_mass = _USUAL_MASS * float(np.dot(pilot.weights, pilot.lengths)) / n_rows
        # The pilot stands for the rows that a tail would sample more thinly than it does.
        self.tail = float(np.clip((n_rows / len(pilot.target)) ** 0.25, _SHORTEST_TAIL, _TAIL))
        self.stretch: Floats | None = None  # fitted when it is first needed
        self.copies = 1.0  # how many equal rows the last band merged into one, on average

    def tie(self, coef: Floats) -> float:
        """The largest ratio of residual to length that is rounding."""
        return _TIE_SHARE * (float(np.linalg.norm(coef)) + self.target_scale) + self.rounding

    def plan(
        self, rows: Problem, residuals: Floats, coef: Floats, error: float, tied_error: float = 0
    ) -> Plan:
        """Read the band's limits, and the rates that fit it in memory, off a sample of all rows."""
        tie, room = self.tie(coef), _FILL * self.budget * self.row_weight * self.copies
        is_tied = np.abs(residuals) <= tie * rows.lengths
        tied_weight, ties = float(np.dot(rows.weights, is_tied)), None
        # The nearer the fit is to the optimum, the more of the room its tied rows may take.
        spare = room - np.clip(2 * _WITH_TAIL * _AMPLE * error, room / 8, room / 2)
        wanted = min(max(_HELD_TIES * tied_error, self._cheap_weight()), spare)
        is_many = tied_weight > wanted / 4 and np.count_nonzero(is_tied) > 2 * self.width
        if tied_error and is_many and not self.holds_all:
            ties = self._ties(rows, residuals, is_tied, wanted)
        room -= min(tied_weight, wanted)

        reach, tail, is_whole = self._reach(error, room, tied_weight <= wanted)
        untied = np.flatnonzero(~is_tied)
        every = len(untied) // max(_PLANNING_ROWS, 70 * self.width) + 1
        few = rows._replace(target=residuals, weights=rows.weights * every)
        few = few if len(untied[::every]) == len(residuals) else few.take(untied[::every])
        if self.stretch is None or self.width <= _CHEAP_WIDTH:
            self.stretch = fit_stretch(few, reach, self.rng)
        ratios = ratios_of(few, self.stretch)
        for _ in range(_NARROWINGS):
            low, high = (side_limit(sign * ratios, few.weights, reach) + tie for sign in (-1, 1))
            distances = np.maximum(ratios / high, ratios / -low)
            chances = tail_chances(distances) * (distances <= tail)
            # Where rows lie closer together beyond the band's limits, its tail is heavier.
            held = tail_chances(distances, few.lengths * self.row_weight / self.usual_mass)
            excess = np.dot(few.weights, held * (distances <= tail)) / room
            if self.holds_all or not is_whole or excess <= 1.03:
                break
            is_whole = reach / excess >= _NARROWEST * error
            reach = reach / excess if is_whole else _NARROWEST * error
        rate = math.inf
        if not is_whole and not self.has_repeats:  # equal rows are merged before they are thinned
            rate = _rate(few.weights, few.lengths * chances * self.row_weight, room)
        limits = (low, high, tie, self.stretch, tail, self.usual_mass, rate)
        seed = int(self.rng.integers(2**62))
        scan = BandScan(rows.quantile, coef, *limits, ties, self.has_repeats, self.budget, seed)
        is_sure = is_whole and reach >= self._sure(error) and tied_weight <= wanted
        return Plan(scan, is_whole and reach >= _ENOUGH * error, is_sure)

    def with_far_rows(self, scan: BandScan, band: Band, size: int = 0) -> tuple[Points, Floats]:
        """A sample of all rows about the scan's fit, pool first, and their dual values."""
        pilot, pool, residuals = self.pilot, band.pool, self.pilot.residuals(scan.coef)
        distances = scan.distances(residuals, stretched_lengths(pilot, scan.stretch))
        claims = pilot.weights * pilot.lengths / np.clip(distances, 1, 10 * scan.tail)
        size = max(size, _FAR_PER_COLUMN * self.width + _FAR_ROWS, len(pool) // 8)
        far, chances = sample(claims * (distances > scan.tail), size, self.rng)
        points = Points(
            np.concatenate([*pool.pieces, pilot.rows[far]]),
            np.append(pool.residuals, residuals[far]),
            np.append(pool.weights, pilot.weights[far] / chances),
        )
        return points, np.append(pool.duals, sign_duals(residuals[far], scan.quantile))

    def _reach(self, error: float, room: float, can_be_sure: bool) -> tuple[float, float, bool]:
        """The weight on each side, the band's tail, and whether all within it is held."""
        if self.holds_all:
            return math.inf, 1.0, True
        fitting, sure = room / (2 * _WITH_TAIL), self._sure(error)
        # An error is only an estimate, so no band is made narrower than saves time.
        cheap = min(self._cheap_weight() / 2, fitting)
        if can_be_sure and cheap < sure <= min(room / 2, _CHEAP_SHARE * self.total):
            return max(sure, min(_SAFETY * sure, room / 2, self.total / 20)), 1.0, True
        reach = min(_AMPLE * error, max(_NARROWEST * error, min(fitting, self.total / 8)))
        return max(reach, cheap), self.tail, reach <= fitting

    def _sure(self, error: float) -> float:
        return (_SURE_FACTOR * math.sqrt(self.width) + _SURE_MARGIN) * error

    def _cheap_weight(self) -> float:
        """The weight of a band whose cost is lost beside that of the pass."""
        rows = max(_CHEAP_ROWS, 12 * self.width) * self.copies
        return max(rows * self.row_weight, self.total / 200)

    def _ties(self, rows: Problem, residuals: Floats, is_tied: Floats, wanted: float) -> Ties:
        tied = rows.fixing_others(np.flatnonzero(is_tied), sign_duals(residuals, rows.quantile))
        multiplier = fit_multiplier(tied, self.rng)
        stretch = weak_directions(masses_of(tied), 1e6)
        stretch = stretch @ random_mixing(stretch.shape[1], SKETCH, self.rng)
        if self.has_repeats:
            return Ties(multiplier, 1e200, stretch)
        lengths = np.hypot(tied.lengths, row_lengths(np.dot(tied.rows, stretch)))
        return Ties(multiplier, _rate(tied.weights, lengths * self.row_weight, wanted), stretch)

    def _distinct_rows(self, n_rows: int) -> float:
        """About a bound: a row that the pilot has once may stand for rows that are all distinct."""
        copies = np.bincount(first_of_each(row_keys(self.pilot.rows, self.pilot.target))[1])
        return float(len(copies) + np.count_nonzero(copies == 1) / copies.sum() * n_rows)


def _rate(weights: Floats, masses: Floats, room: float) -> float:
    """The c at which rows that are held with the chance ``min(1, c·mass)`` weigh `room`."""
    if np.dot(weights, masses > 0) <= room:
        return 1e200
    rate = room / float(np.dot(weights, masses))
    for _ in range(6):
        rate *= room / float(np.dot(weights, np.minimum(rate * masses, 1)))
    return rate
