"""What every table shares: its columns, its pieces, and what becomes of text and dates."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da

from daskcore.core.columns import column_index, column_indices
from daskcore.errors import InputError
from daskcore.storage.locations import Location
from daskcore.storage.options import Options, chosen_columns, option
from daskcore.storage.row_labels import RowLabels
from daskcore.text import short_list

_FOUND = {"date": "dates", "number": "numbers", "quantity": "numbers with units", "text": "text"}
IN_FOLDER_NAMES = "in folder names"  # the remark on a column of a partitioned table
_EXPANDED = ("dummies", "factors")
_LIST_HINT = " Lists of one length become columns, unless text is dropped: exclude it by name."


@dataclass(frozen=True)
class Column:
    """`kind` is "number", "text", "date", "quantity" (such as "12 kg") or "other" (such as lists).

    A quantity becomes dummies only when it is named, and the last kind never does.
    """

    name: str
    kind: str
    key: Any  # by which the reader knows it
    remark: str = ""  # a value or a type, for messages
    is_float32: bool = False
    # For lists of numbers: reads the first few, and gives their length, or 0 if they differ.
    list_length: Callable[[], int] | None = None
    doubt: str = ""  # a notice for whoever uses the column without naming it


@dataclass(frozen=True)
class Wanted:
    """A column to read, and its use: "number", "time" (seconds), "labels" or "raw".

    A raw column is an Arrow array of the type that it has in the source.
    """

    key: Any
    use: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Parts:
    """The pieces of a table, with their numbers of rows (NaN if unknown).

    ``read(piece, wanted)`` gives batches of rows, each a list with an entry for each wanted
    column: numbers, seconds, or `Labels`. It may give the finished block instead. A piece may refer
    to a task in `graph`, or to a block of `source`.
    """

    read: Callable[[Any, Sequence[Wanted]], Any]
    pieces: Sequence[Any]
    heights: Sequence[float]
    graph: Mapping[Any, Any] = field(default_factory=dict)
    source: da.Array | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """``split(width)`` cuts it into parts of a good size for blocks of that many columns."""

    columns: Sequence[Column]
    split: Callable[[int], Parts]
    has_names: bool = True
    is_text: bool = False
    label: str = "X"
    path: str | None = None
    files: tuple[str, ...] = ()
    version: str | None = None  # changes with the data
    # What labels the rows: columns that are read apart from the others, or else a look-up.
    index: Sequence[Column] = ()
    row_labels: RowLabels | None = None
    is_pandas: bool = False  # whether each piece is a pandas frame
    decimal: str | None = None  # of a text file, as are the further spellings of a missing value
    na_values: tuple[str, ...] = ()
    _location: Location | None = None  # with its storage options

    @property
    def names(self) -> list[str] | None:
        return [column.name for column in self.columns] if self.has_names else None

    def is_untyped(self, column: Column) -> bool:
        """Whether the column is stored as text, whatever it holds."""
        return self.is_text or column.remark == IN_FOLDER_NAMES


def column_uses(table: Table, options: Options) -> dict[int, str]:
    """For each column to read, in order: "number", a unit of time, "list", or its expansion."""
    names, width = table.names, len(table.columns)
    expanded = {
        place: rule
        for rule in _EXPANDED
        for place in column_indices(getattr(options, rule), names, width)
    }
    needed = {column_index(column, names, width) for column in options.needed}
    uses, dropped, refused = {}, [], []
    for place in chosen_columns(options, names, width):
        column = table.columns[place]
        rule = options.dates if column.kind == "date" and options.dates else options.text
        if place in expanded and column.kind == "other":
            raise InputError(f"The column {described(column)} cannot become dummies. Exclude it.")
        if place in expanded:
            rule = expanded[place]
        elif column.kind == "number":
            rule = "number"
        if rule in ("number", "days", "seconds"):
            uses[place] = rule
        elif place in needed:
            raise InputError(
                f"The column {described(column)} is needed as numbers. Choose another, or repair "
                "its values."
            )
        elif rule == "drop":
            dropped.append(column)
        elif column.list_length and not options.is_vector and column.list_length():
            uses[place] = "list"
        elif rule in _EXPANDED and (column.kind in ("text", "date") or place in expanded):
            uses[place] = rule
        else:
            refused.append(column)
    if refused or not uses:
        raise _not_numbers(table, refused or dropped, options)
    if dropped:
        left_out = short_list([column.name for column in dropped])
        lists = _LIST_HINT * any(column.list_length for column in dropped)
        warnings.warn(f"Columns without numbers are left out: {left_out}.{lists}", stacklevel=2)
    return uses


def described(column: Column) -> str:
    found = _FOUND.get(column.kind)
    return f"{column.name!r} ({', '.join(filter(None, (found, column.remark)))})"


def _not_numbers(table: Table, columns: Sequence[Column], options: Options) -> InputError:
    listed = ", ".join(map(described, columns[:12]))
    more = f" and {len(columns) - 12} more" * (len(columns) > 12)
    found = f"{table.label} has columns that are not numbers: {listed}{more}."
    found += _LIST_HINT * any(column.list_length for column in columns)
    if options.is_vector or options.text == "drop":
        return InputError(f"{found} Convert them to numbers.")
    if options.text in _EXPANDED:
        names = [column.name for column in columns[:12]]
        return InputError(
            f"{found} Convert them, or leave them out with {option('exclude', names)}."
        )
    has_dates = any(column.kind == "date" for column in columns)
    dates = f" Dates become numbers with {option('dates', 'days')}." * has_dates
    where = " These are options of dc.open_matrix, which takes a data frame too." * (not table.path)
    return InputError(
        f"{found} Drop them with {option('text', 'drop')}, make them factors with "
        f"{option('text', 'factors')}, or choose with columns (--columns) or exclude "
        f"(--exclude).{dates}{where}"
    )


def even_ranges(n_rows: int, most: int) -> list[tuple[int, int]]:
    """The fewest ranges of nearly equal length, none longer than `most`. There is at least one."""
    count = max(math.ceil(n_rows / max(most, 1)), 1)
    return [(n_rows * i // count, n_rows * (i + 1) // count) for i in range(count)]
