"""Arrow's tables and datasets, and the frames that become one, as those of Polars do."""

import functools
import math
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import dask
from dask.task_spec import DataNode, TaskRef

from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.storage.locations import Location
from daskcore.storage.slices import IN_MEMORY_PREFIX, height_for
from daskcore.storage.tables.arrow import arrow_column, converted, pa
from daskcore.storage.tables.lists import N_SAMPLED_LISTS, listed
from daskcore.storage.tables.parquet import parquet_table
from daskcore.storage.tables.schemas import data_types
from daskcore.storage.tables.table import Parts, Table, Wanted

# The result of a lazy query stays in memory up to this size as Parquet, and on disk above it.
_MAX_HELD_BYTES = 64 * 2**20


def memory_table(source: Any, label: str) -> Table:
    """An Arrow table or batch, a Polars frame, or anything else that exports an Arrow stream."""
    table = source.to_arrow() if hasattr(source, "to_arrow") else source
    table = table if isinstance(table, pa.Table) else pa.table(table)
    columns = [
        listed(arrow_column(name, kind), kind, table.column(name).chunks.copy)
        for name, kind in data_types(table.schema, label).items()
    ]
    return Table(columns, functools.partial(_slices, table), label=label)


def dataset_table(dataset: Any, label: str) -> Table:
    """A `pyarrow.dataset.Dataset`, with its filter. Each file is read by a task of its own."""
    datasets = require("pyarrow.dataset", "tables")
    if not isinstance(dataset, datasets.FileSystemDataset):
        return memory_table(dataset.to_table(), label)
    # Arrow has no public way to the filter, nor to the files of a dataset that has one.
    condition = dataset._scan_options.get("filter")
    found = dataset.get_fragments() if condition is None else dataset._get_fragments(condition)
    if not (fragments := list(found)):
        return memory_table(dataset.schema.empty_table(), label)
    columns = [
        listed(arrow_column(name, kind), kind, functools.partial(_first_values, dataset, name))
        for name, kind in data_types(dataset.schema, label).items()
    ]
    split = functools.partial(_fragments, fragments, dataset.schema, condition)
    is_local = dataset.filesystem.type_name == "local"
    files = tuple(os.path.abspath(own.path) for own in fragments) if is_local else ()
    return Table(columns, split, label=label, files=files)


def query_table(query: Any, label: str) -> Table:
    """A lazy Polars frame. It is run once, now: another run might reorder its rows."""
    scratch = _Scratch()
    path = os.path.join(scratch.folder, "query.parquet")
    polars = require("polars", "tables")
    try:
        try:
            query.sink_parquet(path)
        except polars.exceptions.InvalidOperationError:  # a query that Polars cannot stream
            query.collect().write_parquet(path)
    except (polars.exceptions.PolarsError, OSError) as error:
        raise InputError(f"The Polars query {label} failed: {error}") from None
    if os.path.getsize(path) <= _MAX_HELD_BYTES:
        return memory_table(polars.read_parquet(path, memory_map=False), label)
    file = Location(path).pinned()
    table = parquet_table(file, [file])
    return replace(table, label=label, split=functools.partial(_split_kept, scratch, table.split))


def _first_values(dataset: Any, name: str) -> list[Any]:
    return [dataset.head(N_SAMPLED_LISTS, columns=[name]).column(0)]


class _Scratch:
    """A temporary folder, which goes when the last graph that reads it does."""

    def __init__(self) -> None:
        parent = dask.config.get("temporary-directory", None)
        self.folder = os.path.abspath(tempfile.mkdtemp(prefix="daskcore-", dir=parent))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


def _split_kept(scratch: _Scratch, split: Callable[[int], Parts], width: int) -> Parts:
    parts = split(width)
    return replace(parts, read=functools.partial(_read_kept, scratch, parts.read))


def _read_kept(scratch: _Scratch, read: Callable[..., Any], *arguments: Any) -> Any:
    return read(*arguments)


class _Slice:
    """Some rows of a table. Pickled as it is, a slice would take the whole table along."""

    def __init__(self, rows: Any) -> None:
        self.rows = rows

    def __getstate__(self) -> Any:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.rows.schema) as writer:
            writer.write_table(self.rows)
        return {"stream": sink.getvalue()}

    def __setstate__(self, state: Any) -> None:
        self.rows = pa.ipc.open_stream(state["stream"]).read_all()


def _slices(table: Any, width: int) -> Parts:
    height, name = height_for((len(table), width)), IN_MEMORY_PREFIX + uuid.uuid4().hex
    views = [table.slice(start, height) for start in range(0, len(table) or 1, height)]
    graph = {(name, i): DataNode((name, i), _Slice(view)) for i, view in enumerate(views)}
    return Parts(_read_slice, list(map(TaskRef, graph)), list(map(len, views)), graph)


def _read_slice(piece: _Slice, wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
    for batch in piece.rows.select([column.key for column in wanted]).to_batches():
        if len(batch):
            yield [converted(own, w.use) for own, w in zip(batch.columns, wanted, strict=True)]


def _fragments(fragments: Sequence[Any], schema: Any, condition: Any, width: int) -> Parts:
    """Parquet files are cut between their row groups."""
    read = functools.partial(_read_fragment, schema, condition)
    if not hasattr(fragments[0], "row_groups"):
        return Parts(read, fragments, [math.nan] * len(fragments))
    groups = [fragment.row_groups for fragment in fragments]
    goal = height_for((sum(group.num_rows for own in groups for group in own), width))
    pieces, heights = [], []
    for fragment, own in zip(fragments, groups, strict=True):
        step = max(goal // max([1, *(group.num_rows for group in own)]), 1)
        for run in (own[first : first + step] for first in range(0, len(own) or 1, step)):
            pieces.append(fragment.subset(row_group_ids=[group.id for group in run]))
            heights.append(sum(group.num_rows for group in run))
    return Parts(read, pieces, heights if condition is None else [math.nan] * len(pieces))


def _read_fragment(
    schema: Any, condition: Any, fragment: Any, wanted: Sequence[Wanted]
) -> Iterator[list[Any]]:
    names = list(dict.fromkeys(column.key for column in wanted))
    try:
        rows = fragment.to_table(schema, columns=names, filter=condition, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The dataset's file {fragment.path!r} cannot be read: {error}") from None
    return _read_slice(_Slice(rows), wanted)
