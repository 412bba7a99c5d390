"""The passes that one problem makes over one matrix."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import dask
import numpy as np
import scipy.sparse as sp
from dask.array.utils import meta_from_array
from dask.delayed import Delayed

from daskcore.core.block import BadRowError, Block, no_rows_error
from daskcore.core.designs.design import Design
from daskcore.core.merging import merge_node
from daskcore.core.run import Run
from daskcore.core.shards import Shard
from daskcore.core.summary import Method, Summary, check_method
from daskcore.errors import InputError
from daskcore.graphs.checkpoints import Checkpoint
from daskcore.graphs.gaps import explained_gap, warn_if_few_left
from daskcore.graphs.identity import check_same_data, digest, find_sources, layout_digest
from daskcore.graphs.inputs import as_matrix, is_lazy
from daskcore.graphs.layout import plan_layout
from daskcore.graphs.memory import check_fits
from daskcore.graphs.progress import Progress
from daskcore.graphs.running import compute_counting
from daskcore.graphs.tasks import Partial, Work, nothing
from daskcore.graphs.tree import Tree, lazy_pass
from daskcore.graphs.zarr_graphs import read_directly, zarr_markers
from daskcore.storage.paths import output_location
from daskcore.storage.tables.factors import Group

T = TypeVar("T")
_USUAL_RUN = Run()


class Passes:
    """A matrix, perhaps with a target and weights, and how to run over it.

    Making one reads nothing. `purpose` is the problem's name and its parameters, by which a
    checkpoint of another job is told apart. A `target` becomes the last column of the rows.
    The codes of the `groups` reach a scan as ``block.groups``.
    """

    def __init__(
        self,
        X: Any,
        purpose: tuple[Any, ...],
        run: Run = _USUAL_RUN,
        *,
        target: Any = None,
        weights: Any = None,
        shard: tuple[int, int] | None = None,
        groups: Sequence[Group] = (),
    ) -> None:
        self.run, self.seed, self.groups = run, run.seed, tuple(groups)
        self.matrix = as_matrix(X)
        if not is_lazy(target) and not is_lazy(weights) and not groups:  # which may share reads
            self.matrix = read_directly(self.matrix)
        self.layout = plan_layout(self.matrix.array, target, weights, [g.codes for g in groups])
        self.count = 0  # of the passes made
        self._first: Partial | None = None
        self.n_dropped = 0  # known after the first pass
        self._offsets = self.layout.offsets()
        if self.height == 0:
            raise no_rows_error(0)
        index, count = shard or (0, 1)
        n_leaves = self.layout.n_leaves
        self._shard, self._check = shard, functools.partial(_checked, shard)
        self._span = range(n_leaves * index // count, n_leaves * (index + 1) // count)
        self._markers = zarr_markers(self.layout)
        self._checkpoint = None
        if run.checkpoint is not None:
            folder = output_location(run.checkpoint, like=self.matrix._location)
            folder = folder.child(f"shard-{index}-of-{count}" if shard else "")
            job = (*purpose, self.seed, self.run.missing)
            self._checkpoint = Checkpoint(folder, job, self.matrix, self.layout)

    @property
    def height(self) -> int | None:
        """The number of rows, dropped ones included. After a pass it is always known."""
        return None if self._offsets is None else int(self._offsets[-1])

    @property
    def heights(self) -> Any:
        """The number of rows in each leaf, or None while that is unknown."""
        return None if self._offsets is None else np.diff(self._offsets)

    @property
    def n_columns(self) -> int:
        """The width of a block's rows, the target included."""
        return int(self.matrix.shape[1]) + (self.layout.target is not None)

    @property
    def is_sparse(self) -> bool:
        """Whether the matrix declares sparse blocks."""
        return bool(sp.issparse(meta_from_array(self.matrix.array)))

    @property
    def columns(self) -> tuple[str, ...] | None:
        names = self.matrix.columns
        return names if names is None or self.layout.target is None else (*names, "y")

    @property
    def design(self) -> Design | None:
        return self.matrix.design

    def summarize(self, *methods: Method, draw: int = 0) -> list[Any]:
        """One pass: the summary by each method. Another `draw` gives independent samples."""
        work, conclude = self._summary_plan(methods, self.seed + (draw << 64))
        return conclude(self._run(work, "summarize") if self._span else None)

    def summarize_lazily(
        self, methods: Sequence[Method], finish: Callable[[list[Any]], Any]
    ) -> Delayed:
        """`finish` of the summaries, to be computed."""
        work, conclude = self._summary_plan(methods, self.seed)
        if not self._span:
            return dask.delayed(finish(conclude(None)), traverse=False)
        deliver = functools.partial(_deliver, self._check, conclude, finish)
        return lazy_pass(self._tree(work, deliver, "summarize"), self.layout)

    def scan(self, function: Callable[..., T], *shared: Any, combine: Callable[[list[T]], T]) -> T:
        """One pass: ``function(block, *shared)`` for each `Block` with a row, combined in a tree.

        `combine` gets the results of consecutive blocks, in order. Both functions are pure and
        defined at the top of a module. So that a checkpoint can store them, results are made of
        None, numbers, strings, arrays, plain tuples, lists and dicts, and `Record` dataclasses.
        """
        leaf = functools.partial(_scan_block, function, shared)
        check_fits(self.layout)
        return self._run(self._work(leaf, functools.partial(_combine_scans, combine)), "scan").value

    def number_rows(self) -> None:
        """Make the position of each row known, by a pass if the chunk sizes are not."""
        if self.height is None:
            self.scan(len, combine=add_up)

    def _summary_plan(self, methods: Sequence[Method], seed: int) -> tuple[Work, Any]:
        """The work of the pass, and the function from its root to the finished summaries."""
        seeded = [check_method(method).seeded(self.seed) for method in methods]
        for method in seeded:
            method.check_shape(self.height, self.n_columns)
        check_fits(self.layout, sum(getattr(method, "size", None) or 0 for method in seeded))
        leaf = functools.partial(_reduce_block, seeded, seed)
        work = self._work(leaf, functools.partial(_merge_summaries, seed))
        empty = [Summary(method=method, n_columns=self.n_columns) for method in seeded]
        shard = self._shard and Shard(*self._shard, self._source_digest())
        facts = {"columns": self.columns, "design": self.design, "shard": shard}
        return work, functools.partial(_finished, empty, facts | {"_grid": self.matrix.grid})

    def _source_digest(self) -> str:
        """The same for every shard of one matrix, wherever it was copied to."""
        sources = find_sources(self.matrix, self.layout)
        content = sources.sample() if sources else self._reread([range(1)], True)
        return digest([layout_digest(self.matrix, self.layout), content])

    def _work(self, leaf: Any, combine: Any) -> Work:
        matrix = self.matrix
        work = Work(leaf, combine, self.run.missing, matrix.columns, matrix.shape[1], self._markers)
        groups = tuple(group.name for group in self.groups)
        return replace(work, groups=groups, has_merges=len(self._span) > 1)

    def _tree(self, work: Work, finish: Callable[[Partial], Any], label: str) -> Tree:
        if self._checkpoint is not None:
            pieces = self._checkpoint.open_pass(self.count + 1, work, self._span, self._reread)
            work = replace(work, pieces=pieces, wants_checksums=self.count == 0)
        return Tree(self.layout, self._offsets, work, finish, label, self._span)

    def _reread(self, spans: list[range], is_probe: bool) -> list[Any]:
        """The checksums of each span. A probe reads only the first row of chunks of its span."""
        work = replace(self._work(nothing, nothing), missing="drop", wants_checksums=True)
        finish, lazies = operator.attrgetter("checksums"), []
        for span in spans:
            layout = self.layout
            if is_probe:
                first = layout.bounds[span.start]
                layout, span = replace(layout, bounds=np.array([first, first + 1])), range(1)
            lazies.append(lazy_pass(Tree(layout, None, work, finish, "verify", span), layout))
        return list(dask.compute(*lazies))

    def _run(self, work: Work, label: str) -> Partial:
        tree = self._tree(work, self._check, label)
        lazy = lazy_pass(tree, self.layout)
        title, total = f"pass {self.count + 1}", len(self._span)
        with Progress(title, total, self.run.progress, total - tree.n_to_read) as progress:
            try:
                root = compute_counting(lazy, tree.leaf_name, progress)
            except InputError as error:
                raise explained_gap(error, self.layout, work, self._span) from error.__cause__
            progress.outcome = f"{root.heights.sum():,} rows"
        if tree.work.pieces is not None:
            tree.work.pieces.keep_only(self._span)
        if self.count == 0:
            warn_if_few_left(root.n_used, root.n_dropped)
        self._first = check_same_data(self.matrix, self._first, replace(root, value=None))
        self.count += 1
        self.n_dropped = root.n_dropped
        self._offsets = np.cumsum([0, *root.heights])
        return root


def add_up(parts: list[Any]) -> Any:
    """The `combine` of a scan whose results are sums: numbers, arrays, or tuples of them."""
    if isinstance(parts[0], tuple):
        return tuple(add_up(list(items)) for items in zip(*parts, strict=True))
    return sum(parts[1:], parts[0])


def _reduce_block(methods: Sequence[Method], seed: int, block: Block) -> list[Any]:
    reducers = [method.reduce_for_merge if block.is_merged else method.reduce for method in methods]
    return [reduce(block, block.generator(seed)) for reduce in reducers]


def _merge_summaries(seed: int, children: list[Any], span: range) -> list[Any]:
    return [merge_node(parts, seed, span.start, len(span)) for parts in zip(*children, strict=True)]


def _scan_block(function: Callable[..., T], shared: tuple[Any, ...], block: Block) -> T | None:
    return function(block, *shared) if len(block) else None


def _combine_scans(combine: Callable[[list[T]], T], children: list[Any], span: range) -> T | None:
    results = [child for child in children if child is not None]
    return combine(results) if len(results) > 1 else next(iter(results), None)


def _checked(shard: tuple[int, int] | None, root: Partial) -> Partial:
    if root.bad_row is not None:
        row, fault = root.bad_row
        raise BadRowError(row, fault if shard is None else f"within this shard, {fault}").plain()
    if root.n_used == 0 and shard is None:
        raise no_rows_error(int(root.heights.sum()), root.n_dropped)
    return root


def _finished(empty: list[Summary], facts: dict[str, Any], root: Partial | None) -> list[Any]:
    """A shard may have no rows, or no blocks: only the merge of all must stand for some."""
    return [replace(s, **facts) for s in (root.value if root else empty)]


def _deliver(check: Any, conclude: Any, finish: Callable[[list[Any]], T], root: Partial) -> T:
    return finish(conclude(check(root)))
