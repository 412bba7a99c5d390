"""A Dask array over anything that can read a range of rows."""

import uuid
from collections.abc import Callable
from typing import Any

import dask.array as da


def from_row_ranges(
    read: Callable[[int, int], Any], shape: tuple[int, ...], height: int, meta: Any, label: str
) -> da.Array:
    """Blocks of `height` rows, each made by ``read(start, stop)`` on a worker.

    `read` is sent with every task, so it should hold a path and not data.
    """
    chunks = da.core.normalize_chunks((height, *(-1 for _ in shape[1:])), shape)
    # A block's index is enough to find its rows, so the graph does not grow with the file.
    numbers = da.arange(len(chunks[0]), chunks=1)
    return da.map_blocks(
        _read_block,
        numbers,
        read,
        height,
        shape[0],
        chunks=chunks,
        new_axis=list(range(1, len(shape))),
        meta=meta,
        name=f"read-{label}-{uuid.uuid4().hex}",
    )


def _read_block(number: Any, read: Callable[[int, int], Any], height: int, n_rows: int) -> Any:
    start = int(number[0]) * height
    return read(start, min(start + height, n_rows))
