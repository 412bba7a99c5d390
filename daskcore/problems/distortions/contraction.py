"""The error of a coreset in ``Σ (row · x)^p`` and in ``Σ |row · x|^p``, relative to the latter.

A signed sum can cancel to 0, so it cannot be its own yardstick. As for norms, the search runs
against an independent and much larger coreset.
"""

from typing import Any

import numpy as np

from daskcore.graphs.passes import Passes
from daskcore.kernels.norms import lp_norm
from daskcore.kernels.rows import dense
from daskcore.kernels.seeding import generator
from daskcore.problems.distortions.norm import _REFERENCE_ENTRIES, _TIMES_LARGER
from daskcore.solvers.worst_contraction import worst_signed_error
from daskcore.solvers.worst_direction import worst_directions
from daskcore.summaries.lewis import Lewis


def measure(summary: Any, passes: Passes) -> float:
    """The largest error of either sum that the search finds."""
    p = summary.method.p
    size = max(_TIMES_LARGER * len(summary), _REFERENCE_ENTRIES // max(summary.n_columns, 16))
    (reference,) = passes.summarize(Lewis(p=min(p, 16), size=size), draw=1)
    ours, theirs = dense(summary.rows), dense(reference.rows)
    search = ours, summary.weights, theirs, reference.weights, p, generator(passes.seed)
    directions = worst_directions(*search)
    estimates = lp_norm(np.dot(ours, directions), p, summary.weights)
    truths = lp_norm(np.dot(theirs, directions), p, reference.weights)
    error = np.abs((estimates[truths > 0] / truths[truths > 0]) ** p - 1).max(initial=0.0)
    return float(max(error, worst_signed_error(*search)) if p % 2 else error)
