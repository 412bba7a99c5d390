"""Every method on ten times the rows."""

from benchmarks.harness import in_fresh_process, stored, table

TITLE = "Ten times the rows"
METHODS = [
    "Uniform(4000)",
    "Lewis()",
    "SubspaceSample(3)",
    "SignedSample(3)",
    "Extent()",
    "Extent(rank=3)",
    "ShellExtent()",
    "ExponentialExtent(3, 1)",
    "SketchedSample(3)",
    "LineFilter(3)",
    "KernelFilter(3)",
    "Chain(dc.LineFilter(3), dc.KernelFilter(3))",
    "Spectral(0.3)",
    "Quadratic(4)",
    "ChangeOfDensity(4, 2)",
]


def _measure(method, path):
    setup = f"import pickle; method = dc.{method}; X = dc.open_matrix({path!r})\n"
    setup += "dc.summarize(X.array[:5000], method)  # imports"
    return in_fresh_process("print(len(pickle.dumps(dc.summarize(X, method))))", setup)


def methods():
    """Time, memory and bytes sent for each method.

    One pass with default sizes over 1,000,000 and 10,000,000 rows of 8 Student t₃ columns in Zarr
    (125,000-row chunks), each in a fresh process with two threads; one turn. Memory is the peak
    resident size, imports included. On a cluster, at most one summary leaves each block.
    """
    block = lambda rng, n_rows: rng.standard_t(3, size=(n_rows, 8))  # noqa: E731
    lines = []
    with stored(block, 10**6, 125_000) as small, stored(block, 10**7, 125_000) as large:
        for method in METHODS:
            (time, memory, _), (long, peak, size) = _measure(method, small), _measure(method, large)
            label = f"`{method.replace('dc.', '')}`"
            lines.append([label, long, long / time, round(peak), peak / memory, int(size) / 1000])
    return table(["Method", "10M rows, s", "Over 1M", "MB", "Over 1M", "Summary, kB"], lines)


SECTIONS = [methods]
