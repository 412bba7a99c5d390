"""Some rows of a source, read from only the blocks that hold one."""

import functools
import math
import uuid
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from daskcore.graphs.progress import Progress
from daskcore.graphs.running import compute_counting
from daskcore.numerics.rows import Indices
from daskcore.storage.matrix import Matrix
from daskcore.storage.opening import open_source
from daskcore.storage.options import Options
from daskcore.storage.tables.arrays import array_table
from daskcore.storage.tables.table import Parts, Table, Wanted

T = TypeVar("T")


def open_whole(source: Any, options: Options | None = None) -> Matrix | Table:
    """A source with all its columns. Its index is fetched too, so no note says it is left out."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*index.* left out", UserWarning)
        return open_source(source, options or Options(), label="The source")


@dataclass(eq=False)
class Fetcher:
    """Reads from the pieces of a table, and from the blocks of `numbers`, which match them."""

    table: Table
    parts: Parts
    numbers: da.Array | None = None
    progress: bool = False
    known_heights: Indices | None = None

    @classmethod
    def of(cls, source: Matrix | Table, **fields: Any) -> Self:
        """For all columns of a table or an array, also those that a matrix leaves out."""
        if isinstance(source, Matrix) and source._plan is not None:
            return cls(source._plan.table, source._parts, **fields)
        table = array_table(source) if isinstance(source, Matrix) else source
        return cls(table, table.split(len(table.columns)), **fields)

    @property
    def is_array(self) -> bool:
        """Whether each piece is a list of an array's chunks."""
        return self.parts.source is not None

    @functools.cached_property
    def heights(self) -> Indices:
        """The rows in each piece. A text file or a Dask frame is read to count them."""
        if not any(map(math.isnan, self.parts.heights)):
            return np.array(self.parts.heights, dtype=np.int64)
        if self.known_heights is not None:
            return self.known_heights
        count: Any = _rows_in_chunks if self.is_array else len
        if not (self.is_array or self.table.is_pandas):
            first = Wanted(self.table.columns[0].key, "raw")
            count = functools.partial(_rows_in_piece, self.parts.read, first)
        return np.array(self._each("count", count, [[piece] for piece in self.parts.pieces]))

    def fetch(self, positions: Indices, take: Callable[..., T]) -> list[T]:
        """``take(piece, rows)`` for each piece that holds one of the sorted positions.

        `rows` count from the start of the piece. The chunks of `numbers` are a third argument.
        """
        starts = np.cumsum([0, *self.heights])
        cuts = positions.searchsorted(starts)
        inputs = [
            [self.parts.pieces[i], positions[cuts[i] : cuts[i + 1]] - starts[i], *self._chunks(i)]
            for i in np.flatnonzero(np.diff(cuts)).tolist()
        ]
        return self._each("fetch", take, inputs)

    def _chunks(self, i: int) -> list[List]:
        if (array := self.numbers) is None:
            return []
        return [List(*(TaskRef((array.name, i, j)) for j in range(array.numblocks[1])))]

    def _each(self, title: str, function: Callable[..., T], inputs: Sequence[Any]) -> list[T]:
        token = uuid.uuid4().hex
        name, shared = f"{title}-{token}", DataNode(f"work-{token}", function)
        tasks = [Task((name, i), _call, shared.ref(), *own) for i, own in enumerate(inputs)]
        result = f"result-{token}"
        last = Task(result, list, List(*(task.ref() for task in tasks)))
        layer = {task.key: task for task in (shared, *tasks, last)}
        arrays: list[Any] = [a for a in (self.numbers, self.parts.source) if a is not None]
        # The graph of `numbers` holds the tasks of the pieces already.
        layer |= self.parts.graph if self.numbers is None else {}
        lazy = Delayed(result, HighLevelGraph.from_collections(result, layer, arrays))
        with Progress(title, len(tasks), self.progress) as progress:
            return list(compute_counting(lazy, name, progress))


def _call(function: Callable[..., T], *arguments: Any) -> T:
    return function(*arguments)


def _rows_in_piece(read: Callable[..., Any], column: Wanted, piece: Any) -> int:
    return sum(len(batch[0]) for batch in read(piece, [column]))


def _rows_in_chunks(chunks: Sequence[Any]) -> int:
    return int(chunks[0].shape[0])
