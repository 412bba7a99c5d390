"""Lewis scores of rows with many columns, at O(d) a row, for p ≤ 2.

The frame comes from a small pilot, by Cholesky factorizations in single precision. A row's length
in it is estimated from a few random directions.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from daskcore.numerics.lewis import LewisForm, polar_parts
from daskcore.numerics.rows import Floats, Rows, is_sparse, panels, squared_norms
from daskcore.numerics.sampling import inclusion_probabilities
from daskcore.numerics.single_frame import single_frame, times_upper
from daskcore.numerics.whitening import Frame, fit_frame

# Lengths are then right to 12%, which adds about 2% to the error of a sample.
_SKETCH_WIDTH = 32
# A row outside the span is so by many orders of magnitude, so a few directions cannot miss it.
_NORMALS = 4
_MAX_STEPS = 5
# Stop when a step moves no score by more than this, in logarithms, against the others.
_TOLERANCE = 0.3
# A pilot row with a higher score is nearly alone in its direction. It may be an outlier that
# came by luck, so it stands for no others: too little mass only makes scores too high.
_LONELY_SCORE = 0.4
# Rounding in float32 grows by the square root of a frame's inflation.
_MAX_INFLATION = 1e8
# Squares of numbers beyond this, or below its inverse, leave the range of float32.
_MAX_SCALE = 1e15


def fit_wide_form(
    pilot: Floats, weights: Floats, chances: Floats, p: float, affine: bool = True
) -> tuple[LewisForm, float]:
    """A form near the Lewis form of the rows that the pilot was drawn from, and its inflation.

    That is the largest variance inflation factor of a column in the form's weighting of the rows.
    """
    frame, directions, log_lengths = _first_frame(pilot, affine)
    log_weights, total = np.log(weights) - np.log(chances), None
    for _ in range(_MAX_STEPS):
        scores = _capped(log_weights + p * log_lengths, frame.rank)[0]
        masses = np.minimum(scores, np.maximum(scores * chances, _LONELY_SCORE))
        step = _whitener(directions * np.sqrt(masses, dtype=np.float32)[:, None])
        total = step if total is None else times_upper(total, step)
        directions = times_upper(directions, step)
        stretch = np.sqrt(np.maximum(squared_norms(directions), 1e-30))
        directions /= stretch[:, None]
        log_lengths += np.log(stretch)
        moves = p * np.log(stretch[scores < _LONELY_SCORE])
        if not len(moves) or np.abs(moves - np.median(moves)).max() < _TOLERANCE:
            break
    assert total is not None
    frame = frame.transformed(total.astype(np.float64))
    scores, log_unit = _capped(log_weights + p * log_lengths, frame.rank)
    with np.errstate(all="ignore"):
        reach = scores * np.exp(-2 * log_lengths)
        spreads = np.append(_spreads(pilot, frame.center, reach), reach.sum())
        both = np.vstack([frame.linear, frame.constant])[:, : frame.rank]
        inflation = np.nan_to_num(spreads * squared_norms(both), nan=np.inf).max()
    return LewisForm(frame, p, log_unit), float(inflation)


def sketched_scores(
    form: LewisForm, inflation: float, rows: Rows, weights: Floats | None, rng: np.random.Generator
) -> Floats:
    """The form's scores, each within a small factor."""
    thin = replace(form, frame=_sketched(form.frame, rng))
    is_in_range = suits_float32(thin.frame.linear[:, : thin.frame.rank])
    if is_sparse(rows) or inflation > _MAX_INFLATION or not is_in_range:
        return thin.score(rows, weights)[0]
    return thin.single_score(rows, weights)[0]


def _first_frame(pilot: Floats, affine: bool) -> tuple[Frame, Floats, Floats]:
    """A frame of the pilot's rank, and in it the rows' directions, in float32, and log lengths."""
    if affine and (single := single_frame(pilot)):
        directions, log_lengths = polar_parts(times_upper(single.balanced, single.whitener))
        return single.frame, directions, log_lengths + np.log(single.lengths)
    frame = fit_frame(pilot, affine)
    directions, log_lengths = polar_parts(frame.split(pilot)[0])
    return frame, directions.astype(np.float32), log_lengths


def _spreads(rows: Floats, center: Floats, weights: Floats) -> Floats:
    """``Σ weight · (row − center)²``."""
    parts = [np.dot(weights[span], (rows[span] - center) ** 2) for span in panels(*rows.shape)]
    return np.sum(parts, axis=0)


def _sketched(frame: Frame, rng: np.random.Generator) -> Frame:
    both = np.vstack([frame.linear, frame.constant])
    inside, outside = (
        np.dot(part, random_mixing(part.shape[1], count, rng))
        for part, count in zip(
            np.hsplit(both, [frame.rank]), (_SKETCH_WIDTH, _NORMALS), strict=True
        )
    )
    thin = np.column_stack([inside, outside])
    return Frame(frame.center, thin[:-1], thin[-1], inside.shape[1])


def random_mixing(width: int, count: int, rng: np.random.Generator) -> Floats:
    """A matrix of at most `count` columns that about keeps the lengths of vectors.

    It has unit rows, so a vector along one axis keeps its length exactly.
    """
    if width <= count:
        return np.eye(width)
    mixing = rng.standard_normal((width, count))
    return np.asarray(mixing / np.sqrt(squared_norms(mixing))[:, None])


def suits_float32(linear: Floats) -> bool:
    """Whether the squares of a frame's factors stay in the range of float32."""
    scales = np.abs(linear).max(axis=1, initial=0.0)
    return bool(np.all((scales == 0) | ((scales > 1 / _MAX_SCALE) & (scales < _MAX_SCALE))))


def _capped(log_scores: Floats, rank: int) -> tuple[Floats, float]:
    """Scores that are at most 1 and sum to the rank, and the logarithm that they were less."""
    middle = np.median(log_scores)
    relative = np.exp(np.clip(log_scores - middle, -300, 300))
    scores = inclusion_probabilities(relative, rank)
    return scores, float(middle - np.log((scores / relative).max()))


def _whitener(points: Floats) -> Floats:
    """The triangular T that gives ``points @ T`` orthonormal columns, but for a small ridge."""
    gram = np.dot(points.T, points).astype(np.float64)
    gram[np.diag_indices_from(gram)] += 1e-6 * np.trace(gram)
    upper = np.linalg.cholesky(gram).T.astype(np.float32, order="F")
    return scipy.linalg.lapack.strtri(upper, overwrite_c=True)[0]
