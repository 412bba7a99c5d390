"""Data frames of pandas and Dask. The index is not a column."""

import functools
import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from dask.task_spec import DataNode, TaskRef

from daskcore.core.designs.levels import Labels, label_of
from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.storage.options import Options
from daskcore.storage.slices import IN_MEMORY_PREFIX, height_for
from daskcore.storage.tables.table import Column, Parts, Table, Wanted

_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_N_SAMPLED_ROWS = 1000
_DATE_OBJECTS = ("date", "datetime", "datetime64", "timedelta", "timedelta64")


def frame_table(frame: Any, options: Options, label: str) -> Table:
    """A data frame as a table, or a series where a vector is wanted."""
    import pandas as pd

    if frame.ndim == 1 and not options.is_vector:
        raise InputError(
            f"{label} must be a matrix with 2 dimensions, but it is a Series, which has 1. For a "
            "single column, pass series.to_frame()."
        )
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if not len(frame.columns):
        raise InputError(f"{label} has no columns. Select at least one.")
    is_lazy = is_dask_collection(frame)
    columns = []
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype) and options.is_vector:
            dtype = dtype.categories.dtype
        is_objects = isinstance(dtype, np.dtype) and dtype.kind == "O" and not is_lazy
        kind = _kind_of_objects(frame.iloc[:, place]) if is_objects else _kind(dtype)
        is_short = dtype.kind == "f" and getattr(dtype, "itemsize", 8) <= 4
        columns.append(Column(str(name), kind, place, f"dtype {dtype}", is_short))
        if kind == "text" and not is_lazy:
            columns[-1] = _with_lists(columns[-1], frame.iloc[:_N_SAMPLED_ROWS, place].dropna())
    split = functools.partial(_partitions if is_lazy else _slices, frame)
    version, index = frame._name if is_lazy else None, _index(frame, is_lazy)
    return Table(columns, split, label=label, version=version, index=index, is_pandas=True)


def _index(frame: Any, is_lazy: bool) -> list[Column]:
    """None where Dask numbers the rows of each partition from 0."""
    index = frame._meta.index if is_lazy else frame.index
    if is_lazy and index.name is None and index.dtype.kind == "i" and not frame.known_divisions:
        return []
    unnamed = ["index"] if index.nlevels == 1 else [f"level_{i}" for i in range(index.nlevels)]
    names = [str(unnamed[i] if name is None else name) for i, name in enumerate(index.names)]
    return [Column(name, "other", level) for level, name in enumerate(names)]


def _with_lists(column: Column, first: Any) -> Column:
    """Parquet's lists come to pandas as arrays or lists in a column of objects."""
    if not len(first) or not isinstance(first.iloc[0], list | np.ndarray):
        return column
    is_short = getattr(first.iloc[0], "dtype", None) == np.float32
    length = functools.partial(_list_length, first)
    return replace(column, kind="other", is_float32=is_short, list_length=length)


def _list_length(first: Any) -> int:
    from daskcore.storage.tables.lists import common_length, pa

    try:
        return common_length([pa.Array.from_pandas(first)].copy)
    except pa.ArrowException:
        return 0


def _kind(dtype: Any) -> str:
    if dtype.kind in "biuf" or str(dtype).startswith("decimal"):
        return "number"
    return {"M": "date", "m": "date", "c": "other"}.get(dtype.kind, "text")


def _kind_of_objects(series: Any) -> str:
    import pandas as pd

    found = pd.api.types.infer_dtype(series, skipna=True)
    return "number" if found in _NUMBER_OBJECTS else "date" if found in _DATE_OBJECTS else "text"


def _slices(frame: Any, width: int) -> Parts:
    height, name = height_for((len(frame), width)), IN_MEMORY_PREFIX + uuid.uuid4().hex
    views = [frame.iloc[start : start + height] for start in range(0, len(frame) or 1, height)]
    graph = {(name, i): DataNode((name, i), view) for i, view in enumerate(views)}
    return Parts(_read, list(map(TaskRef, graph)), list(map(len, views)), graph)


def _partitions(frame: Any, width: int) -> Parts:
    """The frame's own tasks, which X and y therefore share.

    Dask's optimizer would give each its own copy of the reads. It is let at Parquet alone, where
    the two then read different columns.
    """
    sources = [node for node in frame.expr.walk() if not node.dependencies()]
    if all(type(node).__name__.startswith("ReadParquet") for node in sources):
        frame = frame.simplify()
    keys = frame.__dask_keys__()
    return Parts(_read, list(map(TaskRef, keys)), [math.nan] * len(keys), frame.__dask_graph__())


def _read(frame: Any, wanted: Sequence[Wanted]) -> Iterator[Any]:
    if all(column.use == "number" for column in wanted):
        chosen = frame.iloc[:, [column.key for column in wanted]]
        if all(isinstance(own, np.dtype) and own.kind in "iuf" for own in set(chosen.dtypes)):
            yield chosen.to_numpy()  # at once: a wide frame has too many columns for a loop
            return
    columns = [series for _, series in frame.items()]
    yield [_converted(columns[column.key], column.use) for column in wanted]


def _converted(series: Any, use: str) -> Any:
    import pandas as pd

    if use == "raw":
        return require("pyarrow", "tables").Array.from_pandas(series)
    if use == "labels" and isinstance(series.dtype, pd.CategoricalDtype):
        return Labels(series.cat.codes.to_numpy(), list(map(label_of, series.cat.categories)), True)
    if use == "labels":
        codes, values = pd.factorize(series)
        return Labels(codes, [label_of(value) for value in values])
    if use == "time":
        if series.dtype.kind != "m" and "timedelta" not in pd.api.types.infer_dtype(series):
            series = pd.to_datetime(series, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
        series = pd.to_timedelta(series).dt.total_seconds()
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy()
    try:
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object)
        return series.to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The column {series.name!r} is declared as numbers, but a partition holds something "
            f"else ({error}). Convert it, or leave it out."
        ) from None
