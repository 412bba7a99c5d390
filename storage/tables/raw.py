"""A table's columns as they are stored, for copying them into an output."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da

from daskcore.core.columns import column_indices
from daskcore.core.designs.design import Variable
from daskcore.core.designs.encoder import Bound
from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.storage.matrix import Matrix
from daskcore.storage.tables.arrays import array_table
from daskcore.storage.tables.arrow import pa
from daskcore.storage.tables.blocks import lazy_columns, survey
from daskcore.storage.tables.cells import present
from daskcore.storage.tables.spelling import MISSING_NUMBERS
from daskcore.storage.tables.table import Parts, Table, Wanted

pc = require("pyarrow.compute", "tables")

# A leading zero, or more digits than the type holds, marks an identifier, which stays text.
_PATTERNS = {
    "int64": r"^-?(0|[1-9]\d{0,17}|[1-8]\d{18})$",
    "float64": r"^-?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
}


def table_of(matrix: Matrix) -> tuple[Table, Parts]:
    """All columns of a matrix's source, and the pieces that match the matrix's blocks."""
    if matrix._plan is not None:
        return matrix._plan.table, matrix._parts
    table = array_table(matrix)
    return table, table.split(1)


def raw_columns(
    table: Table, parts: Parts, columns: Sequence[Any] | None = None, as_text: bool = False
) -> dict[str, da.Array]:
    """Lazy columns by name, all by default, whose blocks are Arrow arrays: one for each piece.

    A text file has no types. Its columns of numbers are read once, now, to see whether all their
    cells are plain integers or floats; with `as_text` they stay as they were written.
    """
    width = len(table.columns)
    places = range(width) if columns is None else column_indices(columns, table.names, width)
    chosen = [table.columns[place] for place in places]
    names = [column.name for column in chosen]
    if len(set(names)) < len(names):
        raise InputError(f"{table.label} has two columns of the same name. Rename one of them.")
    written = [
        place
        for place, column in zip(places, chosen, strict=True)
        if column.kind == "number" and table.is_untyped(column)
    ]
    # Beside decimal commas, 1.234 is over a thousand.
    fits = functools.partial(_Fits.of, types=["int64"] if table.decimal == "," else [*_PATTERNS])
    probes = [(Bound(Variable.plain("", "raw"), (place,)), fits) for place in written]
    tallies = dict(zip(written, [] if as_text else survey(table, probes), strict=False))
    types = [next(iter(tallies[j].types), None) if tallies.get(j) else None for j in places]
    wanted = [Wanted(column.key, "raw", column.name) for column in chosen]
    read = functools.partial(_read, parts.read, wanted, types)
    return dict(zip(names, lazy_columns(parts, read, len(names)), strict=True))


@dataclass(frozen=True)
class _Fits:
    """The types that all cells so far can take without loss, the narrowest first."""

    types: tuple[str, ...]

    @classmethod
    def of(cls, cells: Any, types: Sequence[str]) -> "_Fits":
        cells = present(cells, MISSING_NUMBERS)
        fits = {name: pc.match_substring_regex(cells, _PATTERNS[name]) for name in types}
        return cls(tuple(name for name, matches in fits.items() if not matches.false_count))

    @classmethod
    def merged(cls, parts: Sequence["_Fits"]) -> "_Fits":
        return cls(tuple(name for name in _PATTERNS if all(name in p.types for p in parts)))


def _read(read: Any, wanted: Sequence[Wanted], types: Sequence[Any], piece: Any) -> list[Any]:
    batches = list(read(piece, wanted))
    if not batches:
        return [pa.chunked_array([], kind or pa.null()) for kind in types]
    return [
        pa.chunked_array(
            chunk if kind is None else present(chunk, MISSING_NUMBERS).cast(kind)
            for array in arrays
            for chunk in getattr(array, "chunks", [array])
        )
        for kind, arrays in zip(types, zip(*batches, strict=True), strict=True)
    ]
