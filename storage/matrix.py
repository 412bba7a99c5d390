"""A lazy matrix with its column names."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import dask.array as da

from daskcore.errors import InputError
from daskcore.text import short_list

# What a reader aims to hand to one task.
BLOCK_BYTES = 32 * 2**20
# Above this, a row of chunks is read in slabs, although each chunk is then decoded more than once.
MAX_BLOCK_BYTES = 512 * 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """A matrix that has not been read yet. `open_matrix` returns one.

    Attributes
    ----------
    array : dask.array.Array
    columns : tuple of str, or None
        The column names.
    path : str or None
        The absolute path or the URL that it came from.
    shape : tuple
        The number of rows is NaN where only a pass can tell it.

    Examples
    --------
    >>> import dask.array as da, daskcore as dc
    >>> dc.Matrix(da.ones((100, 3)), columns=["a", "b", "c"]).select(["c", "a"])
    <Matrix 100 × 2, float64, 1 block: 'c', 'a'>
    """

    array: da.Array
    columns: tuple[str, ...] | None = None
    path: str | None = None

    def __post_init__(self) -> None:
        if self.columns is None:
            return
        object.__setattr__(self, "columns", tuple(map(str, self.columns)))
        if self.array.ndim == 2 and len(self.columns) != self.shape[1]:
            raise InputError(
                f"There are {len(self.columns)} column names for {self.shape[1]} columns. "
                "Give one name for each column."
            )

    @property
    def shape(self) -> tuple[Any, ...]:
        return tuple(self.array.shape)

    def __repr__(self) -> str:
        size = " × ".join("?" if math.isnan(n) else f"{n:,}" for n in self.shape)
        blocks = f"{self.array.npartitions:,} block{'s' * (self.array.npartitions != 1)}"
        names = f": {short_list(self.columns)}" if self.columns else ""
        return f"<Matrix {size}, {self.array.dtype}, {blocks}{names}>"

    def select(self, columns: Sequence[str | int]) -> Self:
        """The matrix of the given columns, by name or index. Nothing is read."""
        chosen = [column_index(column, self.columns, self.shape[1]) for column in columns]
        names = self.columns and tuple(self.columns[index] for index in chosen)
        return replace(self, array=self.array[:, chosen], columns=names)


def column_index(column: Any, names: Sequence[str] | None, width: int) -> int:
    """The index of a column given by index, by name, or by a name in other case or padding."""
    if isinstance(column, str):
        for spelling in (str, lambda name: name.strip().casefold()):
            found = [i for i, name in enumerate(names or ()) if spelling(name) == spelling(column)]
            if len(found) > 1:
                raise InputError(f"Columns {found} are all named {column!r}. Give an index.")
            if found:
                return found[0]
        if column.strip().removeprefix("-").isdecimal():
            column = int(column)
    if isinstance(column, Integral) and not isinstance(column, bool):
        if -width <= int(column) < width:
            return int(column) % width
        raise InputError(f"There is no column {column}: indices run from 0 to {width - 1}.")
    choices = f"one of {short_list(names)}, or " if names else ""
    unnamed = "" if names else " The columns have no names."
    raise InputError(
        f"There is no column {column!r}.{unnamed} Give {choices}an index from 0 to {width - 1}."
    )


def block_height(shape: Sequence[int], itemsize: int, stored_height: int = 1) -> int:
    """How many rows a reader hands to one task: whole stored chunks, and enough to pay its way."""
    row_bytes = max(math.prod(shape[1:]) * itemsize, 1)
    goal = min(max(shape[0] * row_bytes // 4, BLOCK_BYTES // 8), BLOCK_BYTES)
    return max(goal // (row_bytes * stored_height), 1) * stored_height
