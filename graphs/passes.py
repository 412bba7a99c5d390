"""The passes that one problem makes over one matrix."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from dask.delayed import Delayed

from daskcore.checks import one_of, whole_number
from daskcore.graphs.inputs import as_matrix
from daskcore.graphs.layout import plan_layout
from daskcore.graphs.running import compute, compute_with_bar
from daskcore.graphs.tasks import Partial, Work
from daskcore.graphs.tree import Tree, lazy_pass
from daskcore.summaries.block import MISSING_CHOICES, BadRowError, Block
from daskcore.summaries.merging import merge_node
from daskcore.summaries.method import Method, check_method, finished, no_rows_error

T = TypeVar("T")


class Passes:
    """A matrix, perhaps with a target and weights, and the keywords that every problem takes.

    Making one reads nothing. `purpose` is the problem's name and its parameters, by which a
    checkpoint of another job is told apart. A `target` becomes the last column of the rows.
    """

    def __init__(
        self,
        X: Any,
        purpose: tuple[Any, ...],
        *,
        target: Any = None,
        weights: Any = None,
        seed: int = 0,
        missing: str = "raise",
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> None:
        self.seed = whole_number("seed", seed, 0)
        self.missing = one_of("missing", missing, MISSING_CHOICES)
        self.progress = progress
        self.matrix = as_matrix(X)
        self.layout = plan_layout(self.matrix.array, target, weights)
        self.count = 0  # of the passes made
        self.n_dropped = 0  # known after the first pass
        self._offsets = self.layout.offsets()
        if self.height == 0:
            raise no_rows_error(0)

    @property
    def height(self) -> int | None:
        """The number of rows, dropped ones included. After a pass it is always known."""
        return None if self._offsets is None else int(self._offsets[-1])

    @property
    def n_columns(self) -> int:
        """The width of a block's rows, the target included."""
        return int(self.matrix.shape[1]) + (self.layout.target is not None)

    @property
    def columns(self) -> tuple[str, ...] | None:
        names = self.matrix.columns
        return names if names is None or self.layout.target is None else (*names, "y")

    def summarize(self, *methods: Method, draw: int = 0) -> list[Any]:
        """One pass: the summary by each method. Another `draw` gives independent samples."""
        work = self._summary_work(methods, self.seed + (draw << 64))
        return _finished(self.columns, self._run(work, "summarize"))

    def summarize_lazily(
        self, methods: Sequence[Method], finish: Callable[[list[Any]], Any]
    ) -> Delayed:
        """`finish` of the summaries, to be computed."""
        conclude = functools.partial(_conclude, finish, self.columns)
        tree = self._tree(self._summary_work(methods, self.seed), conclude, "summarize")
        return lazy_pass(tree, self.layout)

    def scan(self, function: Callable[..., T], *shared: Any, combine: Callable[[list[T]], T]) -> T:
        """One pass: ``function(block, *shared)`` for each `Block` with a row, combined in a tree.

        `combine` gets the results of consecutive blocks, in order. Both functions are pure and
        defined at the top of a module. So that a checkpoint can store them, results are made of
        None, numbers, strings, arrays, plain tuples, lists and dicts, and `Record` dataclasses.
        """
        leaf = functools.partial(_scan_block, function, shared)
        work = self._work(leaf, functools.partial(_combine_scans, combine))
        return self._run(work, "scan")

    def _summary_work(self, methods: Sequence[Method], seed: int) -> Work:
        seeded = [check_method(method)._seeded(self.seed) for method in methods]
        for method in seeded:
            method._check_shape(self.height, self.n_columns)
        leaf = functools.partial(_reduce_block, seeded, seed)
        return self._work(leaf, functools.partial(_merge_summaries, seed))

    def _work(self, leaf: Any, combine: Any) -> Work:
        return Work(leaf, combine, self.missing, self.matrix.columns, self.matrix.shape[1])

    def _tree(self, work: Work, finish: Callable[[Partial], Any], label: str) -> Tree:
        return Tree(self.layout, self._offsets, work, finish, label, range(self.layout.n_leaves))

    def _run(self, work: Work, label: str) -> Any:
        tree = self._tree(work, _checked, label)
        lazy = lazy_pass(tree, self.layout)
        if self.progress:
            root = compute_with_bar(lazy, tree.leaf_name, len(tree.span), f"pass {self.count + 1}")
        else:
            root = compute(lazy)
        self.count += 1
        self.n_dropped = root.n_dropped
        self._offsets = np.cumsum([0, *root.heights])
        return root.value


def add_up(parts: list[Any]) -> Any:
    """The `combine` of a scan whose results are sums: numbers, arrays, or tuples of them."""
    if isinstance(parts[0], tuple):
        return tuple(add_up(list(items)) for items in zip(*parts, strict=True))
    return sum(parts[1:], parts[0])


def _reduce_block(methods: Sequence[Method], seed: int, block: Block) -> list[Any]:
    return [method.reduce(block, block.generator(seed)) for method in methods]


def _merge_summaries(seed: int, children: list[Any], span: range) -> list[Any]:
    return [merge_node(parts, seed, span.start, len(span)) for parts in zip(*children, strict=True)]


def _scan_block(function: Callable[..., T], shared: tuple[Any, ...], block: Block) -> T | None:
    return function(block, *shared) if len(block) else None


def _combine_scans(combine: Callable[[list[T]], T], children: list[Any], span: range) -> T | None:
    results = [child for child in children if child is not None]
    return combine(results) if len(results) > 1 else next(iter(results), None)


def _checked(root: Partial) -> Partial:
    if root.bad_row is not None:
        raise BadRowError(*root.bad_row).plain()
    if root.n_used == 0:
        raise no_rows_error(int(root.heights.sum()), root.n_dropped)
    return root


def _finished(columns: Sequence[str] | None, summaries: list[Any]) -> list[Any]:
    return [finished(summary, columns) for summary in summaries]


def _conclude(finish: Callable[[list[Any]], T], columns: Sequence[str] | None, root: Partial) -> T:
    return finish(_finished(columns, _checked(root).value))
