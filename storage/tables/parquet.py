"""Parquet files, alone or in folders that may be partitioned as Hive does it."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from daskcore.core.designs.levels import Labels
from daskcore.storage.failures import concurrently
from daskcore.storage.locations import Location
from daskcore.storage.slices import height_for
from daskcore.storage.tables.arrow import arrow_column, converted, pa
from daskcore.storage.tables.cells import BadCellError, seconds
from daskcore.storage.tables.lists import N_SAMPLED_LISTS, listed
from daskcore.storage.tables.parquet_files import batches, first_values, footer
from daskcore.storage.tables.parquet_index import common_index, index_in
from daskcore.storage.tables.schemas import common_types, mismatch_error
from daskcore.storage.tables.table import IN_FOLDER_NAMES, Column, Parts, Table, Wanted, even_ranges

# A row group that makes a larger block is cut, although each piece decodes the rows before it.
_MAX_PIECE_BYTES = 256 * 2**20
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class ParquetPart:
    """One file of a table. `constants` fill the columns that it lacks: text, or Arrow scalars."""

    location: Location
    constants: dict[str, Any]
    heights: list[int]  # of its row groups


@dataclass(frozen=True)
class _Piece:
    """The rows from `start` to `stop` of some consecutive row groups."""

    location: Location
    constants: dict[str, Any]
    groups: range
    start: int
    stop: int
    is_last: bool = True  # of the pieces of these groups


def parquet_table(root: Location, files: Sequence[Location]) -> Table:
    """Only the footers are read. Columns are matched by name."""
    found = concurrently(
        lambda file: described_part(file, _partition_values(root, file)), files, not files[0].files
    )
    parts, folders = [part for part, _ in found], found[0][0].constants
    types = common_types(files, [schema for _, schema in found])
    for part in parts:
        if part.constants.keys() != folders.keys():
            raise mismatch_error(files[0], part.location, folders.keys() ^ part.constants.keys())
    columns = stored_columns(types, parts)
    for name in (name for name in folders if name not in types):
        kind = _kind_of_folders({part.constants[name] for part in parts})
        columns.append(Column(name, kind, name, IN_FOLDER_NAMES))
    labels = common_index([index_in(schema, sum(part.heights)) for part, schema in found])
    return replace(table_of_parts(columns, parts), **labels)


def described_part(location: Location, constants: dict[str, Any]) -> tuple[ParquetPart, Any]:
    """A pinned file as a part of a table, and its schema."""
    metadata, schema = footer(location)
    heights = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
    return ParquetPart(location, constants, heights), schema


def stored_columns(types: dict[str, Any], parts: Sequence[ParquetPart]) -> list[Column]:
    """The columns of these names and Arrow types."""
    return [
        listed(arrow_column(name, kind), kind, functools.partial(_first_values, parts, name))
        for name, kind in types.items()
    ]


def table_of_parts(columns: Sequence[Column], parts: Sequence[ParquetPart]) -> Table:
    """The table that stacks these files."""
    return Table(columns, functools.partial(_split, parts))


def _first_values(parts: Sequence[ParquetPart], name: str) -> Iterator[Any]:
    for part in parts:
        yield from first_values(part.location, name, N_SAMPLED_LISTS)


def _split(parts: Sequence[ParquetPart], width: int) -> Parts:
    goal = height_for((sum(sum(part.heights) for part in parts), width))
    pieces = []
    for part in parts:
        first, held = 0, 0
        for number, height in enumerate(part.heights):
            held += height
            if number + 1 == len(part.heights) or held + part.heights[number + 1] > goal:
                where = (part.location, part.constants, range(first, number + 1))
                ranges = even_ranges(held, _MAX_PIECE_BYTES // (8 * width))
                pieces += [_Piece(*where, start, stop, stop == held) for start, stop in ranges]
                first, held = number + 1, 0
    pieces = pieces or [_Piece(parts[0].location, parts[0].constants, range(0), 0, 0)]
    return Parts(_read, pieces, [piece.stop - piece.start for piece in pieces])


def _read(piece: _Piece, wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
    present = set(footer(piece.location)[1].names)
    stored = list(dict.fromkeys(column.key for column in wanted if column.key in present))
    if not stored or piece.start == piece.stop:
        if height := piece.stop - piece.start:
            yield [_constant(piece, column, height) for column in wanted]
        return
    done = 0
    for batch in batches(piece.location, piece.groups, stored):
        rows = batch[max(piece.start - done, 0) : piece.stop - done]
        if len(rows):
            yield [
                converted(rows.column(column.key), column.use)
                if column.key in present
                else _constant(piece, column, len(rows))
                for column in wanted
            ]
        done += len(batch)
        if done >= piece.stop and not piece.is_last:  # the last piece checks the file for all
            return


def _constant(piece: _Piece, column: Wanted, height: int) -> Any:
    value = piece.constants[column.key]
    if isinstance(value, pa.Scalar):
        return converted(pa.repeat(value, height), column.use)
    if column.use == "raw":
        return pa.repeat(pa.scalar(value, pa.string()), height)
    if column.use == "labels":
        return Labels(np.zeros(height, np.int8), [value])
    if column.use == "time":
        return np.full(height, seconds(pa.array([value], pa.string()), ())[0])
    return np.full(height, float(value or "nan"))


def _partition_values(root: Location, file: Location) -> dict[str, str | None]:
    """The key=value folders between the path that was given and the file."""
    given = root.parts()[1].split("/")
    folders = [part for part in file.parts()[1].split("/")[:-1] if part not in given]
    pairs = [map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder]
    return {key: None if value == _HIVE_NULL else value for key, value in pairs}


def _kind_of_folders(values: set[str | None]) -> str:
    present = [value for value in values if value]
    try:
        if present and all(re.match(r"\d{4}-\d\d-\d\d", value) for value in present):
            seconds(pa.array(present), ())
            return "date"
        list(map(float, present))
    except (ValueError, BadCellError):
        return "text"
    return "number"
