"""Which chunks of X, y and the weights make up each leaf of a pass."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Alias, Task

from daskcore.core.block import BadRowError, as_vector, check_weights
from daskcore.errors import InputError
from daskcore.graphs.fusion import barriers
from daskcore.graphs.inputs import as_lazy_vector, from_memory, is_lazy, loaded_vector
from daskcore.numerics.rows import Indices
from daskcore.storage.matrix import MAX_BLOCK_BYTES

# Small chunks share a leaf up to this size, so that its fixed costs are spread.
_LEAF_BYTES = 8 * 2**20
_MIN_LEAVES = 16
_MAX_CHUNKS_PER_LEAF = 256


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays with the same row chunks. Leaf i has the chunks from bounds[i] to bounds[i + 1]."""

    values: da.Array
    target: da.Array | None
    weights: da.Array | None
    bounds: Indices
    groups: tuple[da.Array, ...] = ()

    @property
    def arrays(self) -> tuple[da.Array | None, ...]:
        return self.values, self.target, self.weights, *self.groups

    @property
    def n_leaves(self) -> int:
        return len(self.bounds) - 1

    def offsets(self) -> Indices | None:
        """The first row of each leaf, then the number of rows; None if the sizes are unknown."""
        if not _has_sizes(self.values):
            return None
        return np.cumsum([0, *self.values.chunks[0]])[self.bounds]


def plan_layout(
    values: da.Array, target: Any = None, weights: Any = None, groups: Sequence[da.Array] = ()
) -> Layout:
    """Align the vectors with the matrix, and group small chunks."""
    if weights is not None and not is_lazy(weights):
        try:
            check_weights(as_vector(loaded_vector(weights, "weights"), "weights"))
        except BadRowError as error:
            raise error.plain() from None
    codes = {f"The vector of groups {k}": own for k, own in enumerate(groups)}
    given = {"y": target, "weights": weights, **codes}
    vectors = {name: as_lazy_vector(v, name) for name, v in given.items() if v is not None}
    is_paired = all(
        not _has_sizes(vector) and vector.numblocks[0] == values.numblocks[0]
        for vector in vectors.values()
    )
    if _has_sizes(values) or not is_paired:
        values = _in_slabs(with_sizes(values))
        for name, vector in vectors.items():
            vectors[name] = _aligned(with_sizes(vector), given[name], name, values)
    aligned = tuple(vectors[name] for name in codes)
    return Layout(values, vectors.get("y"), vectors.get("weights"), _grouped(values), aligned)


def _has_sizes(array: da.Array) -> bool:
    return not math.isnan(array.shape[0])


def with_sizes(array: da.Array) -> da.Array:
    """Only a read can align unknown chunks with other ones. Dask does that in place: copy."""
    return array if _has_sizes(array) else array.copy().compute_chunk_sizes()


def _aligned(vector: da.Array, original: Any, name: str, values: da.Array) -> da.Array:
    if vector.shape[0] != values.shape[0]:
        raise InputError(
            f"{name} has {vector.shape[0]} values but X has {values.shape[0]} rows. "
            "Give one value a row."
        )
    if not is_lazy(original):
        return from_memory(as_vector(loaded_vector(original, name), name), values.chunks[0])
    return vector.rechunk({0: values.chunks[0]}, method="tasks")


def _in_slabs(values: da.Array) -> da.Array:
    """Cut tall column chunks, whose row of chunks would not fit in memory.

    Each slab computes the chunks afresh. Sharing them would hold the whole row of chunks.
    """
    height = max(MAX_BLOCK_BYTES // (values.dtype.itemsize * values.shape[1]), 1)
    is_dense = isinstance(da.utils.meta_from_array(values), np.ndarray)
    if values.numblocks[1] == 1 or max(values.chunks[0]) <= height or not is_dense:
        return values
    # A copy of a task would lose its annotations, and a shuffle cannot be run in part.
    graph: Any = values.dask
    is_shared = any(layer.annotations for layer in graph.layers.values()) or barriers(graph)
    slabs = [
        row_of_chunks[start : start + height]
        for row_of_chunks in (values.blocks[i] for i in range(values.numblocks[0]))
        for start in range(0, row_of_chunks.shape[0], height)
    ]
    return da.concatenate(slabs if is_shared else list(map(_afresh, slabs)))


def _afresh(array: da.Array) -> da.Array:
    """The same array with tasks of its own. Data that is already in memory stays shared."""
    tasks = dict(da.Array.__dask_optimize__(array.dask, array.__dask_keys__()))
    suffix = f"-{uuid.uuid4().hex}"
    names = {
        key: (key[0] + suffix, *key[1:]) if isinstance(key, tuple) else f"{key}{suffix}"
        for key, task in tasks.items()
        if key[0] == array.name or (isinstance(task, Task | Alias) and key not in task.dependencies)
    }
    for key, name in names.items():
        tasks[name] = tasks.pop(key).substitute(names, key=name)
    return da.Array(tasks, array.name + suffix, array.chunks, meta=da.utils.meta_from_array(array))


def _grouped(values: da.Array) -> Indices:
    n_chunks = values.numblocks[0]
    if not _has_sizes(values):
        return np.arange(n_chunks + 1)
    goal = min(_LEAF_BYTES // (8 * values.shape[1]), values.shape[0] // _MIN_LEAVES)
    most = max(_MAX_CHUNKS_PER_LEAF // values.numblocks[1], 1)
    bounds, held = [0], 0
    for number, height in enumerate(values.chunks[0]):
        if number > bounds[-1] and (held + height > goal or number - bounds[-1] >= most):
            bounds.append(number)
            held = 0
        held += height
    return np.array([*bounds, n_chunks])
