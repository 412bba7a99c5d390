"""Timing, memory, data and output for the benchmarks.

A benchmark module has a `TITLE` and a list `SECTIONS` of functions. Each function returns
Markdown, and its docstring is the heading (first line) and the method (the rest).
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import zarr

ROOT = Path(__file__).parent.parent
PAGES = ROOT / "docs" / "benchmarks"


class Unavailable(Exception):
    """A data set or a peer is missing. The section is skipped, and keeps its figures and date."""


def side_by_side(*calls: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The best time of each call, in seconds. They take turns, so that noise hits all alike."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for number, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[number] = min(best[number], time.perf_counter() - start)
    return best


def in_fresh_process(code: str, setup: str = "") -> tuple[float, float, str]:
    """The seconds that `code` takes after `setup`, the peak resident MB, and what it printed."""
    # VmHWM starts afresh in the child, while ru_maxrss is inherited from this process.
    program = (
        f"import time, daskcore as dc\n{setup}\n_start = time.perf_counter()\n{code}\n"
        "_status = open('/proc/self/status').read()\n"
        "print(time.perf_counter() - _start, _status.split('VmHWM:')[1].split()[0])"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT)
    *printed, last = output.splitlines()
    seconds, kilobytes = map(float, last.split())
    return seconds, kilobytes * 1024 / 1e6, "\n".join(printed)


@contextmanager
def own_environment() -> Iterator[None]:
    """Restores the environment variables at its end.

    A local cluster sets its workers' variables in this process, and leaves them set. Every later
    child would have one BLAS thread and a slower allocator.
    """
    with mock.patch.dict(os.environ):
        yield


def run_r(program: str) -> str:
    """What an R program prints."""
    _require_r()
    return subprocess.check_output(["Rscript", "-"], input=program, text=True)


@functools.cache
def _require_r() -> None:
    """R gets OpenBLAS, as NumPy does. Debian's R comes with the slow reference BLAS."""
    if shutil.which("Rscript") is None:
        raise Unavailable("R is not installed. docs/benchmarks/README.md lists the packages")
    blas = subprocess.check_output(["Rscript", "-e", 'cat(extSoftVersion()["BLAS"])'], text=True)
    if "openblas" not in blas.lower():
        raise Unavailable(f"R uses {blas}, not OpenBLAS (Debian: libopenblas0-pthread)")


@contextmanager
def stored(
    block: Callable[[np.random.Generator, int], np.ndarray],
    n_rows: int,
    height: int,
    **options: Any,
) -> Iterator[str]:
    """The path of a temporary Zarr array whose chunks are ``block(rng, rows)``."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path, array = f"{folder}/data.zarr", None
        for start in range(0, n_rows, height):
            rows = block(rng, min(height, n_rows - start))
            if array is None:
                shape, chunks = (n_rows, rows.shape[1]), (height, rows.shape[1])
                array = zarr.create_array(
                    path, shape=shape, chunks=chunks, dtype=rows.dtype, **options
                )
            array[start : start + height] = rows
        yield path


@contextmanager
def stores_folder() -> Iterator[Path]:
    """A folder for large generated data, kept for the next run if DASKCORE_STORES names it."""
    with tempfile.TemporaryDirectory() as temporary:
        yield Path(os.environ.get("DASKCORE_STORES") or temporary)


def table(header: Sequence[str], lines: Iterable[Sequence[Any]]) -> str:
    """A Markdown table. Floats get three digits; pass text for more."""

    def cell(value: Any) -> str:
        if isinstance(value, float | np.floating):
            return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int | np.integer) else str(value)

    rows = [header, ["---"] * len(header), *lines]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def picture(figure: Any, name: str, description: str) -> str:
    """Save a Matplotlib figure beside the pages, and return the Markdown that shows it."""
    figure.savefig(PAGES / f"{name}.png", dpi=110, bbox_inches="tight")
    return f"![{description}]({name}.png)"
