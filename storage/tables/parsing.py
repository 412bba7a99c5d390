"""One block of a text file, parsed on a worker.

Arrow parses the numbers where it can. Where it refuses, the block is tidied and read as text, and
what is still wrong is reported with its line.
"""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskcore.errors import InputError
from daskcore.extras import require
from daskcore.storage.options import option
from daskcore.storage.tables import cells
from daskcore.storage.tables.arrow import converted, pa
from daskcore.storage.tables.records import Row, line_number, record_start, rows_of
from daskcore.storage.tables.spelling import MISSING_NUMBERS, decimal_mark
from daskcore.storage.tables.streams import TextFile, reading
from daskcore.storage.tables.table import Wanted

arrow_csv = require("pyarrow.csv", "tables")

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|totaux|sum|summe|somme|gesamt\w*|ergebnis)"
    r"( général)? ?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """How one file is written."""

    delimiter: str  # a space stands for any run of blanks
    width: int
    start: int  # the offset of the first row of data
    fields: tuple[int, ...]  # for each column of the table
    decimal: str | None  # None while only whole numbers have been seen
    is_padded: bool  # whether a blank comes between a delimiter and a quote
    na_values: tuple[str, ...]
    skip_footer: int | None
    date_orders: tuple[str | None, ...]  # for each column; None leaves it to each block
    is_legacy: bool  # whether the first lines were not UTF-8, which a notice has said


@dataclass(frozen=True)
class Piece:
    """The records that begin in `span` bytes from `start`, roughly, or in all the rest."""

    file: TextFile
    layout: Layout
    start: int
    span: int
    is_last: bool


def read_piece(piece: Piece, wanted: Sequence[Wanted]) -> Iterator[list[Any]]:
    """The batches of rows in a piece."""
    return iter(_Block(piece, wanted).batches())


def legacy_notice(label: str) -> str:
    """What to say of text whose encoding was guessed."""
    return (
        f"{label} is not UTF-8, and is read as Windows-1252. If its names or labels look wrong, "
        f"give its encoding, as in {option('encoding', 'cp1251')}."
    )


class _Block:
    def __init__(self, piece: Piece, wanted: Sequence[Wanted]) -> None:
        self.file, self.layout, self.wanted = piece.file, piece.layout, wanted
        self.label = repr(piece.file.location)
        self.fields = [piece.layout.fields[column.key] for column in wanted]
        self.offset, self.data = 0, b""
        shape = (piece.span, self.layout.delimiter, self.layout.width)
        with reading(piece.file) as read:
            is_first = piece.start == self.layout.start
            first = piece.start if is_first else record_start(self.file, read, piece.start, *shape)
            if first is None:
                return
            stop = piece.start + piece.span
            last = None if piece.is_last else record_start(self.file, read, stop, *shape)
            self.offset, self.data = first, read(first, last or sys.maxsize)
        if not last:
            self._cut_footer()

    def batches(self) -> list[list[Any]]:
        text = self._normalized()
        if not text or text.isspace():
            return []
        try:
            table = self._parsed(text, is_strict=True)
        except pa.ArrowInvalid:
            table = None
        if table is None or _has_empty_row(table):
            text = self._without_filler(text)
            if not text.strip():
                return []
            table = self._parsed_loosely(text)
        self._check_quotes(text)
        has_text = any(column.use in ("labels", "raw") for column in self.wanted)
        if has_text and not self.layout.is_legacy and self.file.is_guessed(self.data):
            warnings.warn(legacy_notice(self.label), stacklevel=2)
        mark = self.layout.decimal or self._own_mark(table)
        return [
            [self._converted(*own, mark) for own in zip(batch, self.wanted, strict=True)]
            for batch in (batch.columns for batch in table.to_batches() if len(batch))
        ]

    def _normalized(self) -> bytes:
        """The block in UTF-8, with its delimiters as Arrow expects them."""
        text = self.data if self.data.isascii() else self.file.decode(self.data).encode()
        delimiter = self.layout.delimiter.encode()
        if delimiter == b" ":
            text = text.replace(b"\t", b" ").replace(b"\r", b"\n")
            while b"  " in text:
                text = text.replace(b"  ", b" ")
            return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
        return text.replace(delimiter + b' "', delimiter + b'"') if self.layout.is_padded else text

    def _without_filler(self, text: bytes) -> bytes:
        """Without lines of blanks or of bare separators. A lone "" is a missing value."""
        letters = re.escape(self.layout.delimiter) + '"' * (self.layout.width > 1)
        filler = f"\n(?:[ \t\x1a{letters}]+|```.*)(?=\n)".encode()
        return re.sub(filler, b"", b"\n" + text.replace(b"\r", b"\n") + b"\n")

    def _parsed_loosely(self, text: bytes) -> Any:
        try:
            return self._parsed(text, is_strict=False)
        except pa.ArrowInvalid as error:
            width = self.layout.width
            row = self._find(lambda row: len(row.cells) != width and not row.is_comment)
            if row is None:
                raise InputError(f"{self.label} cannot be parsed: {error}") from None
            raise InputError(
                f"{self._place(row)} has {len(row.cells)} fields, but the table has {width}: "
                f"{row.text.strip()[:60]!r}. Repair it. Lines above and below the table are left "
                "out with skip_lines (--skip-lines) and skip_footer (--skip-footer)."
            ) from None

    def _parsed(self, text: bytes, is_strict: bool) -> Any:
        layout = self.layout
        # Until the decimal mark is known, 1.234 must not pass for a number.
        is_settled = layout.decimal is not None or layout.delimiter == ","
        number = pa.string() if not is_strict else pa.float64() if is_settled else pa.int64()
        types = {
            str(field): number if column.use == "number" else pa.string()
            for field, column in zip(self.fields, self.wanted, strict=True)
        }
        return arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(
                use_threads=False,
                block_size=min(
                    max(2**20, 4096 * layout.width) if is_strict else 2**30, len(text) + 1
                ),
                column_names=list(map(str, range(layout.width))),
            ),
            arrow_csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=b'"' in text,
                invalid_row_handler=None if is_strict else _skip_comment,
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=list(types),
                null_values=[*MISSING_NUMBERS, *layout.na_values],
                decimal_point=layout.decimal or ".",
            ),
        )

    def _own_mark(self, table: Any) -> str:
        samples = [
            cells.marked_sample(values)
            for values, column in zip(table.columns, self.wanted, strict=True)
            if column.use == "number" and values.type == pa.string()
        ]
        return decimal_mark(samples, self.layout.delimiter, self.label) or "."

    def _converted(self, values: Any, column: Wanted, mark: str) -> Any:
        if column.use == "raw":
            return values
        if values.type != pa.string():
            return converted(values, "number")
        if column.use == "labels":
            return cells.labels(values, self.layout.na_values)
        try:
            if column.use == "time":
                order = self.layout.date_orders[column.key]
                return cells.seconds(values, self.layout.na_values, order)
            return cells.numbers(values, mark, self.layout.na_values)
        except cells.BadCellError as error:
            raise self._bad_cell(error, column, mark) from None

    def _bad_cell(self, error: Exception, column: Wanted, mark: str) -> InputError:
        cell, field = error.args[0], self.layout.fields[column.key]
        row = self._find(lambda row: row.cells[field : field + 1] == [cell])
        found = f"{self._place(row)} has {cell[:60]!r} in the column {column.name!r}, which"
        if isinstance(error, cells.AmbiguousDateError):
            return InputError(f"{found} {error.args[1]}")
        if column.use == "time":
            expected = "a date like the others, such as 2024-01-31, 31/01/2024 or 31 Jan 2024"
        else:
            expected = f"a number like the others, with the decimal mark {mark!r} (--decimal)"
        is_first = row is not None and self.offset + row.start == self.layout.start
        may_be_header = is_first and column.name.isdecimal()
        header = f" If it is the header, give {option('header_rows', 1)}." * may_be_header
        return InputError(
            f"{found} is not {expected}. Repair it, count it as missing with "
            f"{option('na_values', [cell[:60]])}, or leave the column out with "
            f"{option('exclude', [column.name])}.{header}"
        )

    def _check_quotes(self, text: bytes) -> None:
        """A quote that is never closed would swallow the rows after it."""
        letters = np.frombuffer(text, np.uint8)
        if b'"' not in text or np.count_nonzero(letters == ord('"')) % 2 == 0:
            return
        *_, last = rows_of(self.file, self.data + b"\n\nend", self.layout.delimiter)
        if last.cells != ["end"]:
            raise InputError(f"{self._place(last)} opens a quote that is not closed. Repair it.")

    def _cut_footer(self) -> None:
        letters = f"{self.layout.delimiter} \t\r\n\x1a`".encode()
        tail = self.data[-(2**16) :]
        lines = tail.splitlines(keepends=True)
        filled = [number for number, line in enumerate(lines) if line.strip(letters)]
        if self.layout.skip_footer:
            kept = lines[: min(filled[-self.layout.skip_footer :], default=0)]
            self.data = self.data[: len(self.data) - len(tail) + sum(map(len, kept))]
        elif self.layout.skip_footer is None and filled:
            first = lines[filled[-1]].lstrip(letters + b'"').decode(errors="replace")
            word = re.split(f'["{re.escape(self.layout.delimiter)}]', first)[0].strip()
            # A word that also stands in another row is a value like any other.
            if _TOTAL.fullmatch(word) and self.data.count(word.encode()) == 1:
                raise InputError(
                    f"The last row of {self.label} is labelled {word!r}, and may hold totals. "
                    f"Leave it out with {option('skip_footer', 1)}, or keep it with "
                    f"{option('skip_footer', 0)}."
                )

    def _find(self, is_faulty: Callable[[Row], bool]) -> Row | None:
        rows = rows_of(self.file, self.data, self.layout.delimiter)
        return next((row for row in rows if not row.is_filler and is_faulty(row)), None)

    def _place(self, row: Row | None) -> str:
        if row is None:
            return self.label
        return f"Line {line_number(self.file, self.offset) + row.line - 1} of {self.label}"


def _has_empty_row(table: Any) -> bool:
    """Whether a row may be bare separators: it has nothing in any column that was read."""
    is_empty = np.ones(len(table), bool)
    for column in sorted(table.columns, key=lambda column: column.type == pa.string()):
        if column.type == pa.string():
            is_empty &= cells.pc.equal(cells.pc.utf8_trim_whitespace(column), "").to_numpy()
        elif column.null_count:
            is_empty &= column.is_null().to_numpy()
        else:
            return False
        if not is_empty.any():
            return False
    return True


def _skip_comment(row: Any) -> str:
    return "skip" if row.text.startswith("#") else "error"
