"""Sampling without replacement, with unequal probabilities and a fixed size."""

import numpy as np

from daskcore.numerics.rows import Floats, Indices


def inclusion_probabilities(scores: Floats, size: int) -> Floats:
    """``min(1, c · scores)`` with c such that they sum to `size`, or 1 for all positive scores."""
    scores = np.asarray(scores, dtype=np.float64)
    positive = scores > 0
    if np.count_nonzero(positive) <= size:
        return positive.astype(np.float64)
    factor = size / scores.sum()
    if factor * scores.max() > 1:
        # If the j largest are certain, c = (size − j) / (the sum of the rest). The smallest j
        # that leaves the next score uncertain is the answer. Sum upwards, so nothing cancels.
        split = len(scores) - size
        ordered = np.partition(scores, split)
        top = np.sort(ordered[split:])
        factors = np.arange(1, size + 1) / (ordered[:split].sum() + np.cumsum(top))
        factor = factors[np.flatnonzero(factors * top <= 1 + 1e-12)[-1]]
    scaled = factor * scores
    return np.minimum(scaled, 1.0, out=scaled)


def draw(probabilities: Floats, rng: np.random.Generator) -> Indices:
    """Sorted indices, each included with its probability; their number is the sum, rounded.

    This is Deville's systematic sampling. Lay the probabilities end to end and take one point in
    each unit interval. Unlike one shared offset, fresh points cannot resonate with periodic data;
    unlike a shuffle, this costs one cumulative sum and stratifies sorted data for free.
    """
    certain = probabilities >= 1
    open_chances = np.where(certain, 0, probabilities) if certain.any() else probabilities
    ends = np.cumsum(open_chances, dtype=np.float64)
    if not len(ends) or ends[-1] == 0:
        return np.flatnonzero(certain)
    starts = np.arange(np.ceil(ends[-1]))
    # A straddler lies across an interval's start: `before` of it in the last interval, `after`
    # in this one. If it was not taken there, it is taken here with after / (1 − before).
    straddlers = np.searchsorted(ends, starts, side="right")
    after = ends[straddlers] - starts
    before = probabilities[straddlers] - after
    wants_straddler = rng.random(len(starts)) * (1 - before) < after
    points = starts + after + rng.random(len(starts)) * (1 - after)
    others = np.searchsorted(ends, points, side="right")
    # An interval takes the next straddler if its point hits it and it has not taken its own.
    # That depends on the interval before only when it both hits and wants: carry the state on.
    hits_next = others == np.append(straddlers[1:], -1)
    deciding = np.where(hits_next & wants_straddler, 0, np.arange(1, len(starts) + 1))
    already_taken = np.append(False, hits_next)[np.maximum.accumulate(np.append(0, deciding))]
    chosen = np.where(wants_straddler & ~already_taken[:-1], straddlers, others)
    certain[chosen[chosen < len(ends)]] = True
    return np.flatnonzero(certain)


def sample(scores: Floats, size: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
    """`size` sorted indices drawn in proportion to `scores`, and their inclusion probabilities."""
    probabilities = inclusion_probabilities(scores, size)
    chosen = draw(probabilities, rng)
    return chosen, probabilities[chosen]


def with_certain(probabilities: Floats, certain: Indices, size: int) -> Floats:
    """Make some rows certain, and share what is left of the budget among the others.

    Rows that were certain stay so, unless there is no room for both kinds.
    """
    if len(both := np.union1d(certain, np.flatnonzero(probabilities >= 1))) < size:
        certain = both
    rest = probabilities.copy()
    rest[certain] = 0
    result = inclusion_probabilities(rest, max(size - len(certain), 1))
    result[certain] = 1
    return result
