"""The subspace that is nearest to the rows, in the ℓp norm of their distances."""

import warnings
from dataclasses import replace

from daskcore.checks import whole_number
from daskcore.core.coreset import Coreset
from daskcore.core.run import Run
from daskcore.core.suitability import check_left_out
from daskcore.core.summary import Summary
from daskcore.errors import ConvergenceWarning
from daskcore.graphs.passes import Passes
from daskcore.numerics.threads import single_blas_thread
from daskcore.subspaces.goal import checked_goal
from daskcore.subspaces.maths.sample import check_dimension
from daskcore.subspaces.result import SubspaceFit
from daskcore.subspaces.solving import fitted, owners_warning
from daskcore.types import MatrixLike, PathLike, VectorLike


def fit_subspace(
    X: MatrixLike | Summary,
    k: int,
    p: float = 1,
    center: bool = False,
    size: int | None = None,
    refine: int = 0,
    *,
    scale: bool = False,
    clip: float | None = None,
    weights: VectorLike | None = None,
    solver: str = "auto",
    budget: int | None = None,
    seed: int = 0,
    missing: str = "raise",
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> SubspaceFit:
    """Find the k-dimensional subspace with the least ``Σ weight · distance^p`` over the rows.

    p = 1 is a PCA in which a row pulls by its length and not by its square, p = 2 is PCA itself,
    and p = ∞ minimises the largest distance. A row that is long enough takes a component at any p,
    unless `clip` is given. Except for p = 2 the problem is not convex: the answer is the best of
    several local minima.

    Parameters
    ----------
    X : matrix of shape (n, d), Coreset or SignedPoints
        Any input that `summarize` takes.
    k : int
        The dimension, from 1 to d.
    p : float
        The exponent, with 1 ≤ p ≤ ∞.
    center : bool
        Let the subspace move off the origin. The centre is fitted with it, in the same norm.
    size : int, optional
        The rows of the coreset: a `SubspaceSample`, or for p = ∞ an `Extent`, by default of
        ``max(300, 20·k)`` rows. Without `size` and `clip`, p = 2 needs no coreset and is exact
        for up to 4,096 columns, and for any matrix of up to 67 million entries.
    refine : int
        Extra passes. Each measures the subspace on all rows and, except the last, improves it.
        A single one, for p ≤ 2, does improve it: `cost` is then that of the subspace before.
        For p > 2 fewer are made if nothing is left to gain, and none where p = 2 is exact.
    scale : bool
        Divide each column by 1.48 times its median absolute deviation, so that units do not matter.
        Sparse input stays sparse. It needs a finite p.
    clip : float, optional
        A quantile, at least 0.5 and below 1. No row pulls harder than a row whose length from the
        median (or the origin) is at that quantile, and a row t times as long pulls as if it were
        t times shorter. Choose it below the share of sound rows. It needs a finite p.
    weights : array of shape (n,), optional
        How many rows each row counts for. For p = ∞ only 0 matters, which leaves a row out.
    solver : {"auto", "candidates"}
        Where the local search starts. "auto" takes PCA, spherical PCA and spans of sampled rows.
        "candidates" takes the best subspaces of CandidateSet (Feldman, Monemizadeh, Sohler and
        Woodruff, 2010) and needs a finite p. Its nets are sampled, so the paper's (1 + ε)
        guarantee does not apply.
    budget : int, optional
        How many candidates to try. The default is 1,000.
    seed, missing, checkpoint, progress
        As for `summarize`.

    Returns
    -------
    SubspaceFit
        With `components`, `center`, `explained`, `cost`, `transform(X)` and `outlier_scores(X)`.

    Warns
    -----
    UserWarning
        If, without `clip`, a few rows own a component. It names them.

    See Also
    --------
    SubspaceSample : Its summary.
    select_columns : Explains the matrix by its own columns.
    daskcore.estimators.RobustPCA : The same for scikit-learn.

    Notes
    -----
    ``1 + refine`` passes, and none for a summary. The solver holds a few copies of the coreset
    and of a k × d matrix. Exact PCA holds up to 20 matrices of d × d or, if that is less, a few
    copies of the rows. Nothing else is of size d × d, and sparse data stays sparse.

    References
    ----------
    Feldman, Monemizadeh, Sohler and Woodruff, "Coresets and sketches for high dimensional subspace
    approximation problems", 2010.

    Examples
    --------
    >>> import numpy as np, daskcore as dc
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50_000, 3)) * [1, 0.01, 0.01]
    >>> X[7, 2] = 1e30
    >>> fit = dc.fit_subspace(X, k=1, clip=0.95)
    >>> int(fit.components.argmax()), int(fit.outlier_scores(X).argmax())
    (0, 7)
    """
    run = Run(seed, missing, checkpoint, progress)
    goal = checked_goal(k, p, center, scale, clip, solver, budget, run.seed)
    refine = whole_number("refine", refine, 0)
    if isinstance(X, Summary):
        check_left_out(size=size, weights=weights, refine=refine or None)
        summary, typical, passes = goal.checked_summary(X), None, None
        if isinstance(summary, Coreset) and (summary.method.counts_rows or summary.is_whole):
            typical = summary
    else:
        passes = Passes(X, goal.purpose(size, refine), run, weights=weights)
        check_dimension(goal.k, passes.n_columns)
        summary, typical = goal.summaries(X, passes, size)
    with single_blas_thread():
        fit = fitted(summary, typical, goal, passes, refine)
        if message := owners_warning(fit, summary, typical):
            warnings.warn(message, stacklevel=2)
    if not fit.converged:
        warnings.warn(
            "The search for the subspace was still gaining when its steps ran out. The best "
            "subspace found is returned; another seed or a smaller k may do better.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return fit if passes is None else replace(fit, passes=passes.count)
