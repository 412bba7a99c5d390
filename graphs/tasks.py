"""What the leaves and the inner nodes of a pass do on a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from dask.sizeof import sizeof

from daskcore.core.block import (
    BadRowError,
    Block,
    as_floats,
    as_vector,
    check_matrix_shape,
    clean_block,
)
from daskcore.errors import InputError
from daskcore.numerics.rows import Indices, side_by_side, stack
from daskcore.numerics.seeding import fingerprint
from daskcore.numerics.threads import single_blas_thread
from daskcore.records import Record
from daskcore.storage.codec import checksum
from daskcore.storage.paths import check_visible
from daskcore.storage.pieces import PassFolder


@dataclass(frozen=True, eq=False)
class Partial(Record, kind="partial"):
    """The result for a span of leaves."""

    value: Any
    heights: Indices  # of each leaf, so that later passes know where it starts
    n_used: int = 0
    n_dropped: int = 0
    checksums: Indices | None = None  # two for each leaf, for a checkpoint
    # A bad row travels up the tree when only the leaves before it can tell its position.
    bad_row: tuple[int, str] | None = None
    fingerprints: Indices | None = None  # of each leaf, which later passes must find again


@dataclass(frozen=True, eq=False)
class Work:
    """All that the tasks of one pass share. It is sent to each worker once."""

    leaf: Callable[[Block], Any]
    combine: Callable[[list[Any], range], Any]
    missing: str
    columns: Sequence[str] | None
    width: int
    markers: tuple[str, ...] = ()  # files that a worker must see
    pieces: PassFolder | None = None
    wants_checksums: bool = False
    groups: tuple[str, ...] = ()  # the names of the vectors of codes
    has_merges: bool = False


@sizeof.register(Record)
def _record_bytes(record: Any) -> int:
    """Without it, Dask would take a summary or a band for a few bytes when it places and spills."""
    return sum(sizeof(getattr(record, field.name)) for field in fields(record))


def run_leaf(
    work: Work, number: int, offset: int | None, chunks: list[Any], *beside: Any
) -> Partial:
    """Join, validate and reduce the chunks of one leaf. Beside them come y, weights and codes."""
    for marker in work.markers:
        check_visible(marker)
    with single_blas_thread():
        pieces = [[joined_row(row, work.width) for row in chunks]] + [
            [as_vector(part, name) for (part,) in parts or ()]
            for name, parts in zip(("y", "weights", *work.groups), beside, strict=True)
        ]
        checksums = _checksums(pieces) if work.wants_checksums else None
        values, y, weights, *codes = (_joined(parts) if parts else None for parts in pieces)
        assert values is not None
        del pieces
        heights, marks = np.array([values.shape[0]]), np.array([fingerprint(values)])
        how: dict[str, Any] = {"missing": work.missing, "columns": work.columns, "offset": offset}
        try:
            groups = list(zip(work.groups, codes, strict=True))
            block = clean_block(values, y, weights, groups=groups, **how)
        except BadRowError as error:
            if offset is not None:
                raise error.plain() from None
            return Partial(None, heights, bad_row=(error.row, error.fault))
        value = work.leaf(replace(block, number=number, is_merged=work.has_merges))
    partial = Partial(value, heights, len(block), block.n_dropped, checksums, None, marks)
    return _kept(work, range(number, number + 1), partial)


def run_node(work: Work, span: range, children: list[Partial]) -> Partial:
    """Combine the results of consecutive spans."""
    heights = np.concatenate([child.heights for child in children])
    rows_before = 0
    for child in children:
        if child.bad_row is not None:
            row, fault = child.bad_row
            return Partial(None, heights, bad_row=(rows_before + row, fault))
        rows_before += int(child.heights.sum())
    with single_blas_thread():
        value = work.combine([child.value for child in children], span)
    n_used = sum(child.n_used for child in children)
    n_dropped = sum(child.n_dropped for child in children)
    known = [child.checksums for child in children if child.checksums is not None]
    checksums = np.concatenate(known) if known else None
    marks = [child.fingerprints for child in children if child.fingerprints is not None]
    joined = np.concatenate(marks) if len(marks) == len(children) else None
    return _kept(work, span, Partial(value, heights, n_used, n_dropped, checksums, None, joined))


def run_stored(work: Work, span: range) -> Partial:
    """The result of a span that an earlier run finished."""
    assert work.pieces is not None
    return work.pieces.read(span)


def nothing(*arguments: Any) -> None:
    """The leaf and the combine of a pass that only checks its blocks."""


def joined_row(chunks: Sequence[Any], width: int) -> Any:
    """One row of chunks as float rows. The blocks decide the type, not what Dask declares."""
    parts = [as_floats(chunk, "X") for chunk in chunks]
    for part in parts:
        check_matrix_shape(part.shape, "A block of X")
    rows = parts[0] if len(parts) == 1 else side_by_side(parts)
    if rows.shape[1] != width:
        raise InputError(
            f"A block of X has {rows.shape[1]} columns, but X declares {width}. "
            "Give Dask the true shape of the blocks."
        )
    return rows


def _checksums(pieces: list[list[Any]]) -> Indices:
    """One row: the checksum of all rows of chunks, and that of the first alone."""
    sums = [
        [checksum(array) for part in row for array in _arrays(part)]
        for row in zip(*filter(None, pieces), strict=True)
    ]
    return np.array([[checksum(np.concatenate(sums)), checksum(np.array(sums[0]))]])


def _arrays(part: Any) -> list[Any]:
    return [part.data, part.indices, part.indptr] if sp.issparse(part) else [part]


def _joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else stack(parts)


def _kept(work: Work, span: range, partial: Partial) -> Partial:
    if work.pieces is not None:
        work.pieces.write(span, partial)
    return partial
