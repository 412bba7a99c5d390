"""The experiments of "An efficient protocol for distributed column subset selection in the
entrywise ℓp norm". Its columns are our rows, so every matrix is given with one vector a row.
"""

import time

import dask.array as da
import numpy as np
import scipy.linalg

import daskcore as dc
from benchmarks.harness import table
from benchmarks.public_data import public_matrix
from benchmarks.selection import l1_error

TITLE = "Paper: distributed column subset selection"


def run(vectors, k, strategy, trial, size=None, servers=2) -> tuple[float, float]:
    """The ℓ1 error and the processor seconds, with the vectors shuffled among the servers."""
    order = np.random.default_rng(trial).permutation(len(vectors))
    if strategy == "uniform":
        return l1_error(vectors, order[:k]), 0.0
    X = da.from_array(vectors[order], chunks=(-(-len(vectors) // servers), -1), name=False)
    start = time.process_time()
    selection = dc.select_rows(X, k, strategy=strategy, size=size, seed=trial)
    seconds = time.process_time() - start
    return l1_error(vectors, order[selection.indices]), seconds


def svd_error(vectors, k) -> float:
    """The ℓ1 error of the best rank-k approximation in the Frobenius norm."""
    tall = vectors if len(vectors) > vectors.shape[1] else vectors.T
    width = tall.shape[1]
    basis = scipy.linalg.eigh(tall.T @ tall, subset_by_index=(width - k, width - 1))[1]
    return float(np.abs(tall - tall @ basis @ basis.T).sum())


def synthetic(n: int = 2000) -> str:
    """Section 6: the synthetic matrix.

    k spikes of height n^1.5 beside an n × n block of ones, with n = 2,000, on two servers. The best
    subset has k − 1 spikes and one vector of the block. Without noise, the paper gives its error
    as n^1.5 = 89,443 and the SVD's as n² = 4,000,000. Its experiment adds noise of deviation 0.01.
    Errors are divided by that of this subset, for one trial. `"greedy"` and `"lewis"` have the
    paper's coreset of 10·k vectors; `"auto"` has its defaults.
    """
    lines = []
    for noise in (0.0, 0.01):
        for k in (10, 20, 30):
            vectors = scipy.linalg.block_diag(n**1.5 * np.eye(k), np.ones((n, n)))
            vectors += noise * np.random.default_rng(k).normal(size=vectors.shape)
            optimum = l1_error(vectors, range(1, k + 1))
            sizes = {"auto": None, "greedy": 10 * k, "lewis": 10 * k}
            errors = [run(vectors, k, strategy, 0, size)[0] for strategy, size in sizes.items()]
            ratios = [f"{error / optimum:.3f}" for error in (*errors, svd_error(vectors, k))]
            lines.append([noise, k, optimum, *ratios])
    return table(["Noise", "k", "Best subset", "auto", "greedy", "lewis", "SVD"], lines)


def frobenius() -> str:
    """Appendix F: against the Frobenius protocol.

    The ℓ1 error of `"greedy"` with a coreset of 5·k vectors, divided by that of `"frobenius"`, on
    two servers. The paper has 15 trials; here gastro has 15 and secom has 3. Our gastro has 152
    rows, and the paper's has 76. The paper prints only the figures shown.
    """
    printed = {("gastro", 30): "below 0.60", ("secom", 90): "0.97", ("secom", 120): "0.97"}
    lines = []
    for name, vectors, counts, trials in (
        ("gastro", public_matrix("gastro").T, (10, 20, 30), 15),
        ("secom", public_matrix("secom"), (30, 60, 90, 120), 3),
    ):
        for k in counts:
            theirs, ours = (
                np.array([run(vectors, k, strategy, trial, 5 * k)[0] for trial in range(trials)])
                for strategy in ("frobenius", "greedy")
            )
            ratios = [f"{f(ours) / f(theirs):.2f}" for f in (np.min, np.mean)]
            lines.append([name, k, printed.get((name, k), ""), *ratios])
    return table(["Data", "k", "Least errors, paper", "Least errors", "Mean errors"], lines)


def strategies() -> str:
    """Appendix G: all strategies, the SVD and uniform choice.

    The mean ℓ1 error of 2 trials with k = 20 and default settings, divided by that of the rank-20
    SVD, which is not a subset. In brackets are the processor seconds of a selection. There are two
    servers. The paper's TechTC and Caltech-101 are replaced by 139 documents of BASEHOCK (on 20
    servers) and a photograph. The paper has plots only, in which `"greedy"` beats `"lewis"` and is
    slower.
    """
    k, names = 20, ("auto", "greedy", "lazy", "lewis", "frobenius", "local", "uniform")
    documents = public_matrix("BASEHOCK")
    sets = {
        "secom": public_matrix("secom"),
        "gastro": public_matrix("gastro").T,
        "ISOLET": public_matrix("ISOLET"),
        "bcsstk13": public_matrix("bcsstk13"),
        "BASEHOCK": documents[np.linspace(0, len(documents) - 1, 139).astype(int)].T,
        "Hubble photograph": public_matrix("Hubble photograph").T,
    }
    lines = []
    for name, vectors in sets.items():
        baseline, cells = svd_error(vectors, k), []
        servers = 20 if name == "BASEHOCK" else 2
        for strategy in names:
            trials = [run(vectors, k, strategy, trial, servers=servers) for trial in range(2)]
            error, seconds = np.mean(trials, axis=0)
            cells.append(f"{error / baseline:.2f}" + (f" ({seconds:.1f})" if seconds else ""))
        lines.append([name, *cells])
    return table(["Data", *names], lines)


SECTIONS = [synthetic, frobenius, strategies]
