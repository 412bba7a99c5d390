"""The two reads of a table: a survey of its columns, and its lazy blocks of numbers."""

import functools
import operator
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from daskcore.core.designs.design import Recipe
from daskcore.core.designs.encoder import Bound, Encoder
from daskcore.storage.environment import check_cluster
from daskcore.storage.slices import array_name
from daskcore.storage.tables.table import Parts, Table, Wanted

SECONDS = {"days": 86400.0, "seconds": 1.0}
_READ_AS = {**dict.fromkeys(SECONDS, "time"), "list": "raw"}
_FAN_IN = 8

# A variable, and the function that tallies its values. A tally has a class method `merged`.
Probe = tuple[Bound, Callable[[Any], Any]]


class Batches:
    """Reads the inputs of some variables from a piece. `bounds` say where they are in a batch."""

    def __init__(self, table: Table, parts: Parts, bounds: Sequence[Bound]) -> None:
        slots: dict[tuple[int, str], int] = {}
        self.read, self.bounds = parts.read, []
        for bound in bounds:
            pairs = zip(bound.places, (use for _, use in bound.variable.inputs), strict=True)
            places = tuple(slots.setdefault(pair, len(slots)) for pair in pairs)
            self.bounds.append(replace(bound, places=places))
        self.units = [SECONDS.get(use) for _, use in slots]
        self.lengths = {
            bound.places[0]: bound.variable.width
            for bound in self.bounds
            if bound.variable.inputs[0][1] == "list"
        }
        self.wanted = [
            Wanted(table.columns[i].key, _READ_AS.get(use, use), table.columns[i].name)
            for i, use in slots
        ]

    def __call__(self, piece: Any) -> Iterator[Any]:
        for batch in self.read(piece, self.wanted):
            for slot, length in self.lengths.items():
                from daskcore.storage.tables.lists import list_rows

                batch[slot] = list_rows(batch[slot], self.wanted[slot].name, length)
            if any(self.units):
                pairs = zip(batch, self.units, strict=True)
                batch = [values / unit if unit else values for values, unit in pairs]
            yield batch


def survey(table: Table, probes: Sequence[Probe]) -> list[Any]:
    """The tally of each probe over all rows, or None if there are none. It is one read."""
    if not probes:
        return []
    check_cluster()
    parts, name = table.split(len(probes)), f"survey-{uuid.uuid4().hex}"
    batches = Batches(table, parts, [bound for bound, _ in probes])
    tally = functools.partial(_tallies, batches, [count for _, count in probes])
    layer = [Task((name, 0, i), tally, piece) for i, piece in enumerate(parts.pieces)]
    tasks, depth = list(layer), 0
    while len(layer) > 1:
        depth += 1
        groups = [layer[i : i + _FAN_IN] for i in range(0, len(layer), _FAN_IN)]
        layer = [
            Task((name, depth, i), _merged, List(*(task.ref() for task in group)))
            for i, group in enumerate(groups)
        ]
        tasks += layer
    graph = _graph(name, parts, {task.key: task for task in tasks})
    return Delayed(layer[0].key, graph, layer=name).compute() or [None] * len(probes)


def lazy_blocks(
    table: Table,
    bounds: Sequence[Bound],
    recipes: Sequence[Recipe],
    beside: Sequence[Bound] = (),
    unseen: str | None = None,
    token: str | None = None,
) -> tuple[Parts, list[da.Array]]:
    """The parts that are read; the lazy matrix, then the vectors that its reads make beside it."""
    is_short = all(
        bound.variable.expression is None and table.columns[bound.places[0]].is_float32
        for bound in bounds
    ) and all(len(recipe) == 1 for recipe in recipes)
    meta = np.empty((0, 0), np.float32 if is_short else np.float64)
    parts, name = table.split(len(recipes) + len(beside)), array_name("table", token)
    batches = Batches(table, parts, [*bounds, *beside])
    own, others = batches.bounds[: len(bounds)], batches.bounds[len(bounds) :]
    job = (batches, Encoder(own, recipes, others, unseen, meta.dtype))
    chunks = (tuple(parts.heights), (len(recipes),))
    sized = list(enumerate(zip(parts.pieces, parts.heights, strict=True)))
    if not beside:
        convert = functools.partial(_block, job)
        tasks = [Task((name, i, 0), convert, *piece) for i, piece in sized]
        graph = _graph(name, parts, {task.key: task for task in tasks})
        return parts, [da.Array(graph, name, chunks, meta=meta)]

    # There may be a million levels, which are sent to a worker once.
    shared = DataNode(f"levels-{name}", job)
    tasks = [Task((name, i), _encoded, shared.ref(), *piece) for i, piece in sized]
    graph = _graph(name, parts, {task.key: task for task in (shared, *tasks)})
    shapes = [(chunks, meta), *[(chunks[:1], np.empty(0))] * len(beside)]
    return parts, [_item(graph, name, k, *shape) for k, shape in enumerate(shapes)]


def lazy_columns(
    parts: Parts, function: Callable[[Any], Sequence[Any]], n_columns: int
) -> list[da.Array]:
    """A lazy vector of objects for each result of ``function(piece)``."""
    name = array_name("columns", None)
    tasks = [Task((name, i), function, piece) for i, piece in enumerate(parts.pieces)]
    graph = _graph(name, parts, {task.key: task for task in tasks})
    chunks, meta = (tuple(parts.heights),), np.empty(0, object)
    return [_item(graph, name, k, chunks, meta) for k in range(n_columns)]


def _graph(name: str, parts: Parts, tasks: Mapping[Any, Any]) -> HighLevelGraph:
    sources: list[Any] = [] if parts.source is None else [parts.source]
    return HighLevelGraph.from_collections(name, {**parts.graph, **tasks}, sources)


def _item(graph: HighLevelGraph, source: str, number: int, chunks: Any, meta: Any) -> da.Array:
    """The array whose blocks are one item of the tuples that the layer `source` makes."""
    name, tail = f"item{number}-{source}", (0,) * (len(chunks) - 1)
    tasks = [
        Task((name, i, *tail), operator.getitem, TaskRef((source, i)), number)
        for i in range(len(chunks[0]))
    ]
    layers = {**graph.layers, name: {task.key: task for task in tasks}}
    whole = HighLevelGraph(layers, {**graph.dependencies, name: {source}})
    return da.Array(whole, name, chunks, meta=meta)


def _encoded(job: tuple[Batches, Encoder], piece: Any, height: float) -> Any:
    return job[1].encode(job[0](piece), height)


def _block(job: tuple[Batches, Encoder], piece: Any, height: float) -> Any:
    return _encoded(job, piece, height)[0]


def _tallies(batches: Batches, counts: Sequence[Callable[[Any], Any]], piece: Any) -> list[Any]:
    found = []
    for batch in batches(piece):
        columns = list(batch.T) if isinstance(batch, np.ndarray) else batch
        pairs = zip(counts, batches.bounds, strict=True)
        found.append([count(bound.values(columns)) for count, bound in pairs])
    return _merged(found)


def _merged(parts: Sequence[Sequence[Any]]) -> list[Any]:
    return [own[0].merged(own) for own in zip(*filter(None, parts), strict=True)]
