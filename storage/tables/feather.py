"""Feather files, which are Arrow's own file format."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from daskcore.errors import InputError
from daskcore.storage.failures import concurrently
from daskcore.storage.locations import Location
from daskcore.storage.matrix import BLOCK_BYTES
from daskcore.storage.tables.arrow import arrow_column, converted, pa
from daskcore.storage.tables.lists import listed
from daskcore.storage.tables.schemas import checked_schema, common_types
from daskcore.storage.tables.table import Parts, Table, Wanted


def feather_table(files: Sequence[Location]) -> Table:
    """Only the footers are read, and they do not count the rows. Columns are matched by name."""
    schemas, counts = zip(*concurrently(_footer, files, not files[0].files), strict=True)
    split = functools.partial(_split, files, counts, len(schemas[0]))
    columns = [
        listed(arrow_column(name, kind), kind, functools.partial(_values, files, counts, name))
        for name, kind in common_types(files, schemas).items()
    ]
    return Table(columns, split)


def _values(files: Sequence[Location], counts: Sequence[int], name: str) -> Iterator[Any]:
    for file, count in zip(files, counts, strict=True):
        yield from (values for (values,) in _read((file, range(count)), [Wanted(name, "raw")]))


def _footer(location: Location) -> tuple[Any, int]:
    with _opened(location) as file:
        reader = pa.ipc.open_file(file)
        return checked_schema(reader.schema), reader.num_record_batches


def _split(files: Sequence[Location], counts: Sequence[int], n_stored: int, width: int) -> Parts:
    pieces = []
    for file, count in zip(files, counts, strict=True):
        # Stored values are compressed or narrow, so a quarter of a block is aimed at.
        batch_bytes = file.size / max(count, 1) * max(width / n_stored, 1)
        step = max(int(BLOCK_BYTES / 4 / batch_bytes), 1)
        pieces += [(file, range(i, min(i + step, count))) for i in range(0, count or 1, step)]
    return Parts(_read, pieces, [math.nan] * len(pieces))


def _read(piece: tuple[Location, range], wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
    location, numbers = piece
    with _opened(location) as file:
        schema = pa.ipc.open_file(file).schema
        fields = sorted({schema.get_field_index(column.key) for column in wanted})
        only = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        for batch in map(pa.ipc.open_file(file, options=only).get_batch, numbers):
            batch.validate(full=True)  # Arrow's kernels trust the offsets that a file gives
            if len(batch):
                yield [converted(batch.column(column.key), column.use) for column in wanted]


@contextlib.contextmanager
def _opened(location: Location) -> Iterator[Any]:
    with location.path_or_file() as source:
        try:
            with pa.OSFile(source) if location.is_local else contextlib.nullcontext(source) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"The Feather file {location!r} is damaged or incomplete ({error}). Copy it or "
                "write it again."
            ) from None
