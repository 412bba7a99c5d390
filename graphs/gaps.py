"""When a pass fails on a missing value: the first such row, and which remedy suits the data."""

import operator
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import scipy.sparse as sp

from daskcore.core.block import MISSING_REMEDY, BadRowError
from daskcore.errors import InputError
from daskcore.graphs.layout import Layout
from daskcore.graphs.tasks import Work, joined_row, nothing
from daskcore.graphs.tree import Tree, lazy_pass
from daskcore.numerics.rows import is_sparse
from daskcore.storage.options import option
from daskcore.text import short_list

_N_PROBES = 5  # rows of chunks, spread over the matrix. An error is not worth a whole pass.
_PROBE_CELLS = 2**22  # of each
_FEW_LEFT = 0.5  # dropping rows is no remedy if it leaves less than this share
_HARDLY_ANY = 0.1  # below this share, even a user who asked for it is told
_LEAST_ROWS = 20  # fewer say nothing of how the gaps lie


def explained_gap(error: InputError, layout: Layout, work: Work, span: range) -> InputError:
    """The error of a pass over the leaves of `span`, improved if it is about missing values."""
    text = str(error)
    if not text.endswith(MISSING_REMEDY):
        return error
    text = _first_bad_row(layout, work, span) or text
    if text.endswith(MISSING_REMEDY) and (remedy := _better_remedy(layout, work.columns)):
        text = text.removesuffix(MISSING_REMEDY) + remedy
    return InputError(text)


def warn_if_few_left(n_used: int, n_dropped: int) -> None:
    """An answer from the few complete rows must not pass for one from the table."""
    if n_dropped >= _LEAST_ROWS and 0 < n_used < _HARDLY_ANY * (n_used + n_dropped):
        warnings.warn(
            f"Dropping the rows with a missing value left only {n_used:,} of "
            f"{n_used + n_dropped:,}. If the missing cells are scattered, fill them in first, or "
            "exclude the columns that miss most.",
            stacklevel=2,
        )


def _better_remedy(layout: Layout, names: Sequence[str] | None) -> str | None:
    """Advice for a mask or for scattered cells; None where dropping rows is the remedy."""
    values, width = layout.values, layout.values.shape[1]
    places = np.unique(np.linspace(0, values.numblocks[0] - 1, _N_PROBES).astype(int))
    probes = [
        dask.delayed(_gaps)(list(values.blocks[int(place)].to_delayed()[0]), width)
        for place in places
    ]
    n_rows, n_complete, counts = dask.delayed(_census)(probes).compute()
    looked = "rows" if n_rows == values.shape[0] else "rows that were looked at"
    advice, is_empty = [], (counts == n_rows) & (n_rows > 1)
    if 0 < is_empty.sum() < width:
        advice.append(
            f"{is_empty.sum():,} of the {width:,} columns {'is' if is_empty.sum() == 1 else 'are'} "
            f"missing in all {n_rows:,} {looked}, as under a mask, so dropping rows would leave "
            f"none. Leave out such columns with open_matrix's {option('empty_columns', 'drop')}."
        )
    if n_rows >= _LEAST_ROWS and n_complete < _FEW_LEFT * n_rows:
        counts = counts * ~is_empty
        worst = [int(j) for j in np.argsort(-counts, kind="stable")[:3] if counts[j]]
        share = counts.sum() / max(n_rows * (~is_empty).sum(), 1)
        advice.append(
            f"{'Other missing' if advice else 'Missing'} cells are scattered: they are {share:.2%} "
            f"of the cells, but dropping their rows would leave {n_complete:,} of {n_rows:,} "
            f"{looked}. Fill them in first, or exclude the columns that miss most, such as "
            f"{short_list([names[j] for j in worst] if names else worst)}."
        )
        if n_complete:
            advice.append(f"To lose those rows all the same, give {option('missing', 'drop')}.")
    return " ".join(advice) or None


def _first_bad_row(layout: Layout, work: Work, span: range) -> str | None:
    """Leaves fail in any order. Spans that double in length find the first without reading far."""
    offsets = layout.offsets()
    if offsets is None or len(span) == 1:  # without sizes, bad rows travel up the tree in order
        return None
    work = replace(work, leaf=nothing, combine=nothing)
    start, finish = span.start, operator.attrgetter("bad_row")
    while start < span.stop:
        part = range(start, min(2 * start - span.start + 1, span.stop))
        found = lazy_pass(Tree(layout, None, work, finish, "locate", part), layout).compute()
        if found is not None:
            return str(BadRowError(int(offsets[start]) + found[0], found[1]))
        start = part.stop
    return None


def _gaps(chunks: list[Any], width: int) -> sp.csr_array:
    """Where the first rows of a block are NaN."""
    rows = joined_row(chunks, width)
    if not is_sparse(rows):
        return sp.csr_array(np.isnan(rows[: max(_PROBE_CELLS // width, 1)]))
    return sp.csr_array((np.isnan(rows.data), rows.indices, rows.indptr), rows.shape)


def _census(parts: list[sp.csr_array]) -> tuple[int, int, np.ndarray]:
    """The rows, those that miss nothing outside the empty columns, and each column's gaps."""
    gaps = sp.vstack(parts, format="csr")
    n_rows, counts = gaps.shape[0], gaps.sum(axis=0)
    return n_rows, int((gaps @ (counts < n_rows).astype(float) == 0).sum()), counts
