"""The error of a chain, in what its second method preserves, against the whole matrix."""

import importlib
from dataclasses import replace
from typing import Any

from daskcore.graphs.passes import Passes


def measure(summary: Any, passes: Passes) -> float:
    """The second method's own measure."""
    second = replace(summary._second, n_rows=summary.n_rows, n_dropped=summary.n_dropped)
    module = importlib.import_module(f"daskcore.problems.distortions.{second.method._preserves}")
    return module.measure(second, passes)
