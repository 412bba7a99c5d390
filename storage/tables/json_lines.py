"""JSON Lines: an object in each line, whose keys are the columns."""

import functools
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.storage.locations import Location
from daskcore.storage.options import Options
from daskcore.storage.tables import cells, dates, spelling
from daskcore.storage.tables.arrow import arrow_column, converted, pa
from daskcore.storage.tables.lines import Lines, line_pieces
from daskcore.storage.tables.lists import listed
from daskcore.storage.tables.records import line_number
from daskcore.storage.tables.streams import text_file
from daskcore.storage.tables.table import Column, Parts, Table, Wanted
from daskcore.text import short_list

arrow_json = require("pyarrow.json", "tables")

_SAMPLE_BYTES = 2**20


def json_table(locations: Sequence[Location], options: Options) -> Table:
    """The columns and their types are those of the first megabyte."""
    files = [text_file(location, None) for location in locations]
    files = [file for file in files if file.size]
    head = Lines(files[0], 0, _SAMPLE_BYTES)
    offset, text = head.read()
    sample = _parsed(head, offset, text, None)
    if not sample.num_columns:
        raise InputError(f"{files[0].location!r} has no keys. Check that it is a table.")
    schema = pa.schema(field.with_type(_roomy(field.type)) for field in sample.schema)
    sample = _parsed(head, offset, text, schema)
    columns = [_column(name, sample[name]) for name in schema.names]
    orders = {
        own.name: options.date_order or dates.sampled_order(sample[own.name].to_pylist())
        for own in columns
        if own.kind == "date"
    }
    reader = _Reader(schema, options.columns is None, orders)
    split = functools.partial(_split, files, reader, len(text) / max(len(sample), 1))
    return Table(columns, split)


def _roomy(kind: Any) -> Any:
    """A type that the later lines fit too. Integers are left to each piece: 1 may precede 1.5."""
    if pa.types.is_list(kind) and pa.types.is_integer(kind.value_type):
        return pa.list_(pa.float64())
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _column(name: str, values: Any) -> Column:
    column = arrow_column(name, values.type)
    if values.type != pa.string():
        return listed(column, values.type, [values].copy)
    first = [cell.strip() for cell in values[:1000].drop_null().to_pylist()]
    kind, example = spelling.kind_of(first, ".", spelling.MISSING_NUMBERS)  # as in a CSV file
    return replace(column, kind=kind, remark=example and f"such as {example[:40]!r}")


@dataclass(frozen=True)
class _Reader:
    schema: Any
    wants_all: bool  # so that a key which comes late must not be lost
    date_orders: dict[str, str | None]

    def __call__(self, piece: Lines, wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
        offset, text = piece.read()
        if not text.strip():
            return
        is_open = (pa.types.is_integer, pa.types.is_null, pa.types.is_struct)
        fixed = [f for f in self.schema if not any(test(f.type) for test in is_open)]
        rows = _parsed(piece, offset, text, pa.schema(fixed))
        label = repr(piece.file.location)
        late = [name for name in rows.column_names if name not in self.schema.names]
        if late and self.wants_all:
            raise InputError(
                f"{label} has the keys {short_list(late)}, which the first lines lack. Write them "
                "in the first line too, or choose among the others with columns (--columns)."
            )
        yield [self._values(rows, column, label) for column in wanted]

    def _values(self, rows: Any, column: Wanted, label: str) -> Any:
        if column.key not in rows.column_names:
            return converted(pa.nulls(len(rows)), column.use)
        values = rows[column.key].combine_chunks()
        if values.type == pa.string() and column.use != "raw":
            return self._from_text(values, column, label)
        if column.use == "number" and arrow_column("", values.type).kind != "number":
            raise InputError(
                f"In {label}, the key {column.name!r} starts with numbers or nulls, and later "
                f"holds the type {values.type}. Repair it, or use exclude (--exclude)."
            )
        return converted(values, column.use)

    def _from_text(self, values: Any, column: Wanted, label: str) -> Any:
        try:
            if column.use == "time":
                return cells.seconds(values, (), self.date_orders[column.key])
            return (
                cells.numbers(values, ".", ())
                if column.use == "number"
                else cells.labels(values, ())
            )
        except cells.BadCellError as error:
            is_ambiguous = isinstance(error, cells.AmbiguousDateError)
            fault = error.args[1] if is_ambiguous else "is unlike its first values. Repair it."
            raise InputError(
                f"{label} has {error.args[0][:60]!r} for the key {column.name!r}, which {fault}"
            ) from None


def _split(files: Sequence[Any], reader: _Reader, row_bytes: float, width: int) -> Parts:
    pieces = line_pieces(files, row_bytes / (4 * width))
    return Parts(reader, pieces, [math.nan] * len(pieces))


def _parsed(piece: Lines, offset: int, text: bytes, schema: Any) -> Any:
    if piece.file.is_guessed(text):
        raise InputError(f"{piece.file.location!r} is not UTF-8, as JSON must be. Save it so.")
    try:
        return arrow_json.read_json(
            pa.BufferReader(text),
            arrow_json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            arrow_json.ParseOptions(explicit_schema=schema),
        )
    except pa.ArrowException as error:
        fault, _, row = str(error).partition(" in row ")
        lines = list(re.finditer(rb"(?m)^[ \t]*\S.*", text))
        # Arrow names no row for some faults, such as a line that was cut short.
        named = lines[int(row) :] if row.isdecimal() else (x for x in lines if not _is_json(x[0]))
        place = repr(piece.file.location)
        if bad := next(iter(named), None):
            line = line_number(piece.file, offset) + text.count(b"\n", 0, bad.start())
            place = f"Line {line} of {place}"
        raise InputError(
            f"{place} is not JSON Lines with one type for each key ({fault}). Repair it."
        ) from None


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True
