"""Some rows of a piece of a table, with each column in its own type."""

from collections.abc import Callable, Sequence
from typing import Any

from daskcore.errors import InputError
from daskcore.numerics.rows import Indices
from daskcore.storage.tables import cells
from daskcore.storage.tables.arrow import pa
from daskcore.storage.tables.spelling import MISSING_NUMBERS, MISSING_TEXT
from daskcore.storage.tables.table import Column, Table, Wanted

pc = cells.pc

# A leading zero, or more digits than a float holds, marks an identifier.
_IDENTIFIER = r"^[-+]?(0\d+|\d{16,}|\d{17,}[.,]0*)$"
_INTEGER = r"^-?(0|[1-9]\d*)$"


def take_raw(
    read: Callable[..., Any], columns: Sequence[Column], piece: Any, rows: Indices
) -> list[Any]:
    """Arrow tables of the sorted `rows`. One batch of the piece is in memory at a time."""
    wanted = [Wanted(column.key, "raw", column.name) for column in columns]
    # Names come later: a table may have the same one twice.
    places = list(map(str, range(len(columns))))
    taken, start = [], 0
    for batch in read(piece, wanted):
        stop = start + len(batch[0])
        own = rows[rows.searchsorted(start) : rows.searchsorted(stop)] - start
        if len(own):
            taken.append(pa.Table.from_arrays([_taken(array, own) for array in batch], places))
        if stop > rows[-1]:
            break
        start = stop
    return taken


def joined(table: Table, columns: Sequence[Column], parts: Sequence[Any]) -> Any:
    """What `take_raw` gave, as one Arrow table. Cells of text files get their types."""
    arrays = [
        _typed(array.combine_chunks(), column, table) if table.is_untyped(column) else array
        for column, array in zip(columns, stacked(parts).columns, strict=True)
    ]
    return pa.Table.from_arrays(arrays, [column.name for column in columns])


def stacked(tables: Sequence[Any]) -> Any:
    """Arrow tables with the same columns, of which one may have a narrower type than another."""
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(
            f"A column changes its type from one part of the source to another ({error}). "
            "Write the parts with the same types."
        ) from None


def _taken(array: Any, rows: Indices) -> Any:
    if pa.types.is_string_view(array.type):  # as Polars holds text; Arrow cannot index it
        array = array.cast(pa.large_string())
    return array.take(rows)


def _typed(written: Any, column: Column, table: Table) -> Any:
    """Integers, truth values or floats, where that loses nothing. Other cells stay text."""
    is_number = column.kind == "number"
    missing = pa.array([*(MISSING_NUMBERS if is_number else MISSING_TEXT), *table.na_values])
    is_missing = pc.is_in(pc.utf8_trim_whitespace(written), missing)
    written = pc.if_else(is_missing, pa.scalar(None, written.type), written)
    if not is_number:
        return written
    text = pc.utf8_trim_whitespace(written)
    try:
        if not pc.match_substring_regex(text, _INTEGER).false_count:
            return text.cast(pa.int64())
        if pc.match_substring_regex(text, _IDENTIFIER).true_count:
            return written
        if not pc.match_substring_regex(text, "^(?i:true|false)$").false_count:
            return text.cast(pa.bool_())
        if table.decimal is None:
            return text.cast(pa.float64())
        return pa.array(cells.numbers(text, table.decimal, ()), from_pandas=True)
    except (pa.ArrowInvalid, cells.BadCellError):
        return written
