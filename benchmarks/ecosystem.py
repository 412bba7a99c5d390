"""The estimators beside scikit-learn."""

import warnings
from collections import Counter

import numpy as np
from sklearn import linear_model, metrics
from sklearn.utils.estimator_checks import check_estimator

from benchmarks.harness import side_by_side, table
from benchmarks.public_data import quantreg_table
from daskcore import estimators

TITLE = "Estimators"


def checks() -> str:
    """scikit-learn's checks.

    `check_estimator` on each estimator with its default parameters. Skipped checks are those of
    the array API.
    """
    lines = []
    for name in estimators.__all__:
        with warnings.catch_warnings(action="ignore"):
            outcomes = check_estimator(getattr(estimators, name)(), on_fail=None)
        counts = Counter(outcome["status"] for outcome in outcomes)
        failed = [outcome["check_name"] for outcome in outcomes if outcome["status"] == "failed"]
        lines.append([name, counts["passed"], counts["skipped"], ", ".join(failed) or "none"])
    return table(["estimator", "passed", "skipped", "failed"], lines)


def quantile_loss() -> str:
    """QuantileRegressor beside scikit-learn's.

    The peer has `alpha=0` and the solver `highs-ipm`. Each loss is scikit-learn's
    `mean_pinball_loss` of the predictions. The synthetic rows have Student t noise.
    """
    problems = {}
    for name, target in (("engel", "foodexp"), ("stackloss", "STACKLOSS")):
        frame = quantreg_table(name)
        problems[name] = frame.drop(columns=target), frame[target]
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 10))
    problems["synthetic"] = X, X.sum(axis=1) + rng.standard_t(2, len(X))
    lines = [
        [name, " × ".join(f"{n:,}" for n in X.shape), quantile, *_compared(X, y, quantile)]
        for name, (X, y) in problems.items()
        for quantile in (0.1, 0.5)
    ]
    header = ["data", "shape", "quantile", "our loss / theirs − 1", "their time / ours"]
    return table(header, lines)


def _compared(X: np.ndarray, y: np.ndarray, quantile: float) -> list[float]:
    ours = estimators.QuantileRegressor(quantile)
    theirs = linear_model.QuantileRegressor(quantile=quantile, alpha=0, solver="highs-ipm")
    times = side_by_side(lambda: ours.fit(X, y), lambda: theirs.fit(X, y), repeats=2)
    losses = [metrics.mean_pinball_loss(y, m.predict(X), alpha=quantile) for m in (ours, theirs)]
    return [losses[0] / losses[1] - 1, times[1] / times[0]]


SECTIONS = [checks, quantile_loss]
