"""A measure of length under which a band has its share of rows in every direction.

Where a group of rows is noisier than the rest, or its targets have a gap at the fit, the fit is
less certain and a band of even width is emptier. Lengthening the group's rows widens it there.
"""

import math

import numpy as np

from daskcore.numerics.rows import Floats, squared_norms
from daskcore.numerics.wide_scores import random_mixing
from daskcore.regression.gauge import SKETCH
from daskcore.regression.maths.problem import Problem

# A direction is weak if it has less than this share of a typical one's rows in the band.
_WEAK_SHARE = 0.3
# With fewer rows to a column than this, chance alone would make some directions weak.
_ROWS_PER_COLUMN, _MORE_ROWS = 8, 30
# Weak directions are lengthened by up to this factor, and then the band is looked at again.
_MOST, _STEPS = 4.0, 5


def fit_stretch(rows: Problem, reach: float, rng: np.random.Generator) -> Floats:
    """The S for which rows z get the length ``‖(z, z @ S)‖``. The targets are residuals."""
    width = rows.rows.shape[1]
    metric, stretch = np.eye(width), np.zeros((width, 0))
    for _ in range(_STEPS):
        ratios, sides = ratios_of(rows, stretch), []
        for signed in (ratios, -ratios):
            order, count = _nearest(signed, rows.weights, reach)
            sides.append(order[: max(count, _ROWS_PER_COLUMN * width + _MORE_ROWS)])
        # Both sides count together: at an extreme quantile, one alone is uneven at any length.
        weak = weak_directions(masses_of(rows.take(np.concatenate(sides))), _MOST)
        if not weak.size:
            break
        units = weak / np.linalg.norm(weak, axis=0)
        metric = metric + np.dot(weak - units, np.dot(units.T, metric))
        vectors, values, _ = np.linalg.svd(metric)
        long = values > 1.3
        stretch = vectors[:, long] * np.sqrt(values[long] ** 2 - 1)
        stretch = np.dot(stretch, random_mixing(stretch.shape[1], SKETCH, rng))
    return stretch


def masses_of(rows: Problem) -> Floats:
    """``Σ w · z zᵀ / ‖z‖``, which over all rows is a multiple of the identity."""
    scaled = rows.rows * np.sqrt(rows.weights / rows.lengths)[:, None]
    return np.asarray(np.dot(scaled.T, scaled))


def weak_directions(masses: Floats, most: float) -> Floats:
    """The directions with little mass, each as long as it falls short, but at most `most`."""
    values, vectors = np.linalg.eigh(masses)
    # Rare groups are held whole, which makes some directions far stronger than the typical.
    typical = max(np.median(values), values.mean() / 2) if len(values) else 0.0
    weak = values < _WEAK_SHARE * typical
    return np.asarray(vectors[:, weak] * typical / np.maximum(values[weak], typical / most))


def stretched_lengths(rows: Problem, stretch: Floats) -> Floats:
    """``‖(z, z @ stretch)‖`` for each row."""
    if not stretch.size:
        return rows.lengths
    return np.sqrt(rows.lengths**2 + squared_norms(np.dot(rows.rows, stretch)))


def ratios_of(rows: Problem, stretch: Floats) -> Floats:
    """The targets over the stretched lengths."""
    lengths = stretched_lengths(rows, stretch)
    return np.asarray(np.clip(rows.target, -1e200 * lengths, 1e200 * lengths) / lengths)


def side_limit(ratios: Floats, weights: Floats, reach: float) -> float:
    """The ratio up to which the positive ones weigh `reach`, with room for rounding."""
    order, count = _nearest(ratios, weights, reach)
    return float(ratios[order[count]]) * (1 + 1e-9) if count < len(order) else math.inf


def _nearest(ratios: Floats, weights: Floats, reach: float) -> tuple[Floats, int]:
    """The positions of the positive ratios in rising order, and how many weigh `reach`."""
    order = np.flatnonzero(ratios > 0)
    order = order[np.argsort(ratios[order])]
    return order, max(int(np.searchsorted(np.cumsum(weights[order]), reach)), 4)
