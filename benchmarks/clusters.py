"""Worker processes: graph size, scaling, traffic, a billion rows, and a cost model."""

import os
import pickle
import time
from contextlib import ExitStack
from functools import partial

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client

import daskcore as dc
from benchmarks.harness import own_environment, side_by_side, stored, table

TITLE = "Clusters"
METHOD = dc.Lewis(1, 4000)
_TRIMMING = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"


def _client(n_workers, memory_limit="auto"):
    options = {"dashboard_address": None, "silence_logs": 40, "memory_limit": memory_limit}
    return Client(n_workers=n_workers, threads_per_worker=1, **options)


def _rows(rng, n_rows, width=10):
    """Uniform columns; the last is the target, with Cauchy noise."""
    rows = rng.random((n_rows, width))
    rows[:, -1] = rows[:, :-1] @ np.arange(1.0, width) + np.tan(np.pi * (rows[:, -1] - 0.5))
    return rows


def _block(block_id=None):
    return _rows(np.random.default_rng(block_id[0]), 500_000)


def graph_size():
    """The graph of a pass.

    For blocks of 300,000 × 10 from `da.ones`, each a leaf. The client builds a description and
    sends it; the scheduler expands and fuses it. Dask warns of graphs above 10 MB.
    """
    lines = []
    for n_blocks in (1000, 10_000, 100_000):
        X = da.ones((n_blocks * 300_000, 10), chunks=(300_000, 10))
        (build,) = side_by_side(lambda X=X: dc.summarize(X, METHOD, compute=False))
        lazy = dc.summarize(X, METHOD, compute=False)
        sent = len(pickle.dumps(lazy.dask))
        (expand,) = side_by_side(lambda z=lazy: z.__dask_optimize__(z.dask, [z.key]), repeats=1)
        lines.append([n_blocks, build, sent / 1e6, expand])
    return table(["Blocks", "Build, s", "Sent, MB", "Expand and fuse, s"], lines)


def _pin(cores, dask_worker):
    for thread in psutil.Process().threads():
        os.sched_setaffinity(thread.id, {cores[dask_worker.name]})


def _transfers(dask_worker):
    return [item for entry in dask_worker.transfer_incoming_log for item in entry["keys"].items()]


def two_workers():
    """One worker and two, and what crosses between them.

    `summarize` of 8,000,000 × 20 from Zarr, in chunks of 32 MB, with each worker process pinned to
    a core; the best of 5 turns. The scheduler and the client share those cores. The transfers are
    all those in the two workers' logs.
    """
    cores = sorted(os.sched_getaffinity(0))
    with (
        stored(lambda rng, n: _rows(rng, n, 20), 8_000_000, 200_000) as path,
        _client(1) as one,
        _client(2) as two,
    ):
        calls = []
        for client in (one, two):
            client.run(_pin, cores)
            calls.append(
                lambda c=client: c.compute(dc.summarize(path, METHOD, compute=False), sync=True)
            )
        alone, together = side_by_side(*calls, repeats=5)
        moved = [item for log in two.run(_transfers).values() for item in log]
    kinds = ", ".join(sorted({f"`{dask.utils.key_split(key)}`" for key, _ in moved}))
    line = [alone, together, alone / together, kinds, max(size for _, size in moved) / 1e6]
    return table(["One, s", "Two, s", "Speed-up", "Keys moved", "Largest, MB"], [line])


def _health(dask_worker):
    spilled = sum(v for k, v in dask_worker.data.cumulative_metrics.items() if "disk-write" in k)
    with open("/proc/self/status") as status:
        return os.getpid(), spilled, int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _exact_fit(X, memory_limit):
    with _client(2, memory_limit) as client:
        pids = {pid for pid, *_ in client.run(_health).values()}
        start = time.perf_counter()
        dc.summarize(X, METHOD)
        middle = time.perf_counter()
        fit = dc.quantile_regression(X, 9)
        end = time.perf_counter()
        after, spilled, peaks = zip(*client.run(_health).values(), strict=True)
    header = ["`summarize`, s", "Exact fit, s", "Passes", "Gap", "Largest error of a coefficient"]
    error = np.abs(fit.coef - np.arange(1, 10)).max()
    line = [middle - start, end - middle, fit.passes, f"{fit.gap:.0e}", f"{error:.0e}"]
    health = [round(max(peaks)), "yes" if any(spilled) else "none", len(set(after) - pids)]
    return table([*header, "Worker's peak, MB", "Spill", "Restarts"], [line + health])


def billion_rows():
    """A billion rows on two workers of 1 GB.

    1,000,000,000 × 10 (80 GB), generated afresh in every pass in blocks of 500,000 rows: uniform
    columns and a target with Cauchy noise.
    """
    chunks = ((500_000,) * 2000, (10,))
    return _exact_fit(da.map_blocks(_block, chunks=chunks, meta=np.empty((0, 0))), "1GB")


def large_store():
    """A store of four times the workers' memory.

    The same kind of rows, 65,000,000 × 10 (5.2 GB) in Zarr, on two workers of 650 MB.
    """
    with stored(_rows, 65_000_000, 250_000) as path:
        return _exact_fit(dc.open_matrix(path), "650MB")


def trimming():
    """Workers that keep their freed memory.

    Two workers with Dask's default `MALLOC_TRIM_THRESHOLD_`, and two without it, on 10,000,000 × 10
    of the same rows from Zarr, in chunks of 20 MB. Seconds, the best of 3 turns. The last line is
    the largest peak of a worker over all three jobs.
    """
    with stored(_rows, 10_000_000, 250_000) as path, ExitStack() as stack:
        clients = []
        for settings in ({}, {_TRIMMING: None}):
            with own_environment(), dask.config.set(settings):
                clients.append(stack.enter_context(_client(2)))
        jobs = {
            "`summarize`": lambda: dc.summarize(path, METHOD),
            "`quantile_regression`": lambda: dc.quantile_regression(path, 9),
            "`enclosing_ellipsoid`": lambda: dc.enclosing_ellipsoid(path),
        }
        lines = [
            [name, *side_by_side(*(partial(_run_on, client, job) for client in clients))]
            for name, job in jobs.items()
        ]
        peaks = [max(peak for *_, peak in client.run(_health).values()) for client in clients]
    lines = [[*line, line[1] / line[2]] for line in [*lines, ["Peak MB", *peaks]]]
    return table(["Job", "Dask's default", "Without trimming", "Ratio"], lines)


def _run_on(client, job):
    with dask.config.set(scheduler=client), client.as_current():
        job()


def cost_model():
    """The cost model, checked and projected.

    A pass over B blocks on W workers takes about `B·t/W + B·s + ⌈log₈ B⌉·m + c`. Here t is the time
    of one worker for a block of 200,000 × 20 from Zarr, with its share of the merges, and c the
    fixed cost of a pass (both from runs of 4 and 24 blocks on one worker); s is the scheduler's
    time for a block (from 2,000 tiny blocks, as an upper bound); m is one merge. The last line is a
    projection and was not run. It assumes that storage delivers the read rate shown.
    """
    with stored(lambda rng, n: _rows(rng, n, 20), 12_000_000, 200_000) as path:
        X = dc.open_matrix(path).array

        def seconds(n_blocks):
            return side_by_side(lambda: dc.summarize(X.blocks[:n_blocks], METHOD), repeats=2)[0]

        parts = [dc.summarize(X.blocks[i], METHOD) for i in range(8)]
        (merge,) = side_by_side(lambda: dc.merge(parts))
        with _client(1):
            few, many, measured = seconds(4), seconds(24), {(60, 1): seconds(60)}
        with _client(2):
            measured |= {(24, 2): seconds(24), (60, 2): seconds(60)}
            ones = da.ones((2000, 1), chunks=1)
            tiny = da.Array(ones.dask, ones.name, ((np.nan,) * 2000, (1,)), meta=np.empty((0, 0)))
            start = time.process_time()  # the scheduler runs in this process
            dc.summarize(tiny, dc.Uniform(1))
            scheduling = (time.process_time() - start) / 2000
    block = (many - few) / 20
    fixed = max(few - 4 * block, 0.0)
    lines = []
    for (n_blocks, workers), actual in (measured | {(31_250, 100): "projection"}).items():
        levels = np.ceil(np.log(n_blocks) / np.log(8))
        model = n_blocks * (block / workers + scheduling) + levels * merge + fixed
        lines.append([n_blocks * 0.032, workers, model, actual, n_blocks * 0.032 / model])
    constants = f"t = {block:.3f} s, s = {scheduling:.4f} s, m = {merge:.3f} s, c = {fixed:.3f} s."
    header = ["Data, GB", "Workers", "Model, s", "Measured, s", "Read rate, GB/s"]
    return f"{constants}\n\n{table(header, lines)}"


SECTIONS = [graph_size, two_workers, billion_rows, large_store, trimming, cost_model]
