"""Columns to a block of numbers, with the same dummies in every block."""

import functools
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.task_spec import List, Task

from daskcore.errors import InputError
from daskcore.storage.locations import natural

# Rows are filled in panels of this many entries, so that writing by columns stays in the cache.
_PANEL_ENTRIES = 2**17
_MIN_PANEL_ROWS = 512
_FAN_IN = 32


@dataclass(frozen=True)
class Wanted:
    """A column to read, and its use: "number", "time" or "labels"."""

    key: Any
    use: str
    name: str = ""
    levels: tuple[str, ...] = ()
    unit: float = 1.0  # of time, in seconds


@dataclass(frozen=True, eq=False)
class Labels:
    """Text as indices into a list of values. -1 and None stand for a missing one."""

    codes: np.ndarray
    values: Sequence[str | None]

    def __len__(self) -> int:
        return len(self.codes)


def label_of(value: Any) -> str | None:
    """A value as the name of a level. 3.0 is 3: one missing value turns integers into floats."""
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else str(int(value) if value.is_integer() else value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def encode(read: Callable[..., Any], wanted: Sequence[Wanted], dtype: Any, piece: Any) -> Any:
    """One piece of a table as a C-ordered block."""
    batches = list(read(piece, wanted))
    if batches and isinstance(batches[0], np.ndarray):
        return np.ascontiguousarray(batches[0], dtype)
    starts = np.cumsum([0, *(len(column.levels) or 1 for column in wanted)]).tolist()
    block = np.empty((sum(len(batch[0]) for batch in batches), starts[-1]), dtype)
    step, done = max(_PANEL_ENTRIES // starts[-1], _MIN_PANEL_ROWS), 0
    while batches:
        batch = [_numbers(*pair) for pair in zip(batches.pop(0), wanted, strict=True)]
        height = len(batch[0])
        for first in range(0, height, step):
            panel = block[done + first : done + min(first + step, height)]
            for values, column, start in zip(batch, wanted, starts, strict=False):
                if column.use == "labels":
                    _fill_dummies(panel[:, start : start + len(column.levels)], values[first:])
                else:
                    panel[:, start] = values[first : first + step]
        done += height
    return block


def list_levels(
    read: Callable[..., Any],
    pieces: Sequence[Any],
    graph: Mapping[Any, Any],
    wanted: Sequence[Wanted],
    most: int,
) -> list[tuple[str, ...]]:
    """The sorted values of each column, in one read. No more than `most` + 1 are collected."""
    name = f"levels-{uuid.uuid4().hex}"
    survey = functools.partial(_levels_in, read, wanted, most)
    layer = [Task((name, 0, i), survey, piece) for i, piece in enumerate(pieces)]
    tasks, depth = list(layer), 0
    while len(layer) > 1:
        depth += 1
        groups = [layer[i : i + _FAN_IN] for i in range(0, len(layer), _FAN_IN)]
        layer = [
            Task((name, depth, i), _united, most, List(*(task.ref() for task in group)))
            for i, group in enumerate(groups)
        ]
        tasks += layer
    found = Delayed(layer[0].key, {**graph, **{task.key: task for task in tasks}}).compute()
    return [tuple(sorted(values, key=lambda value: (natural(value), value))) for values in found]


def _numbers(values: Any, column: Wanted) -> Any:
    if column.use != "labels":
        return values / column.unit if column.use == "time" else values
    places: dict[str | None, int] = {level: i for i, level in enumerate(column.levels)}
    # The last entry is where the code -1 leads.
    places[None] = -1
    codes = np.array([places.get(value, -2) for value in (*values.values, None)])[values.codes]
    if codes.min(initial=0) == -2:
        new = values.values[values.codes[codes.argmin()]]
        raise InputError(f"The value {new!r} is new since the table was opened. Open it again.")
    return codes


def _fill_dummies(panel: Any, codes: Any) -> None:
    codes = codes[: len(panel)]
    panel[...] = 0
    panel[np.arange(len(panel)), codes] = 1
    panel[codes < 0] = np.nan


def _levels_in(read: Callable[..., Any], wanted: Sequence[Wanted], most: int, piece: Any) -> Any:
    found: list[set[str]] = [set() for _ in wanted]
    for batch in read(piece, wanted):
        used = [{own.values[code] for code in np.unique(own.codes) if code >= 0} for own in batch]
        found = _united(most, [found, used])
    return found


def _united(most: int, parts: Sequence[Sequence[set[Any]]]) -> list[set[str]]:
    unions = (set().union(*sets) - {None} for sets in zip(*parts, strict=True))
    return [union if len(union) <= most else set(list(union)[: most + 1]) for union in unions]
