"""CSV, TSV and columns of numbers apart by blanks: from the first lines to a table."""

import codecs
import functools
import itertools
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

from daskcore.core.columns import folded
from daskcore.errors import InputError
from daskcore.storage.failures import concurrently
from daskcore.storage.limits import MAX_TABLE_COLUMNS, check_width
from daskcore.storage.locations import Location
from daskcore.storage.options import Options, option
from daskcore.storage.tables.dates import sampled_order
from daskcore.storage.tables.dialect import find_delimiter, sample
from daskcore.storage.tables.header import Top, find_top
from daskcore.storage.tables.lines import piece_bytes
from daskcore.storage.tables.parsing import Layout, Piece, legacy_notice, read_piece
from daskcore.storage.tables.records import head_of
from daskcore.storage.tables.spelling import (
    MISSING_NUMBERS,
    are_worded_dates,
    decimal_mark,
    kind_of,
)
from daskcore.storage.tables.streams import TextFile, reading, text_file, text_length
from daskcore.storage.tables.table import Column, Parts, Table
from daskcore.text import short_list

_N_SAMPLED_ROWS = 1000
_N_SAMPLED_CELLS = 20_000
# What pandas and R call an unnamed column that they have read and then written again.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
_INDEX_NAMES = ("index", "level_0", "rownames", "row.names", "X")


def delimited_table(
    locations: Sequence[Location], options: Options, sheets: Sequence[str] = ()
) -> Table:
    """Files after the first must have the same columns, in any order. Workbooks have `sheets`."""
    pairs = itertools.zip_longest(locations, sheets)
    files = concurrently(
        lambda pair: text_file(pair[0], options.encoding, pair[1]), pairs, not locations[0].files
    )
    files = [file for file in files if file.size] or files[:1]
    sniffed = _Sniffed(files[0], options)
    for note in sniffed.notes:
        warnings.warn(note, stacklevel=2)
    like_first = functools.partial(_layout_like, sniffed, options=options)
    layouts = [sniffed.layout, *concurrently(like_first, files[1:], not locations[0].files)]
    # The index is read as further columns, if every file has one.
    index = sniffed.index if all(min(own.fields) >= len(sniffed.index) for own in layouts) else []
    layouts = [replace(own, fields=(*own.fields, *range(len(index)))) for own in layouts]
    split = functools.partial(_split, files, layouts, sniffed.row_bytes)
    table = Table(sniffed.columns, split, sniffed.has_names, is_text=True, index=index)
    return replace(table, decimal=sniffed.layout.decimal, na_values=options.na_values)


class _Sniffed:
    """What the first lines of one file show."""

    def __init__(self, file: TextFile, options: Options) -> None:
        self.file, self.label = file, repr(file.location)
        self.notes: list[str] = []
        with reading(file) as read:
            head, is_whole = head_of(file, read, 100 + (options.skip_lines or 0))
        n_marked = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
        # Skipped lines become blank, so that the others keep their numbers and offsets.
        skipped = b"".join(head[n_marked:].splitlines(keepends=True)[: options.skip_lines or 0])
        text = re.sub(rb"[^\r\n]", b" ", skipped) + head[n_marked + len(skipped) :]
        delimiter = options.delimiter or find_delimiter(file, text)
        rows = sample(file, text, delimiter, _N_SAMPLED_ROWS, _N_SAMPLED_CELLS)
        rows = [row for row in rows if not re.match('"?sep=."?$|```', row.text.strip())]
        if not rows:
            raise InputError(f"{self.label} is empty. Check that it was written in full.")
        is_whole = is_whole and not text[rows[-1].stop :].strip(f"{delimiter} \r\n`".encode())
        if is_whole and options.skip_footer:
            rows = rows[: -options.skip_footer] or rows[:1]
        missing = frozenset((*MISSING_NUMBERS, *options.na_values))
        top = find_top(rows, delimiter, missing, options, self.label)
        check_width(top.width, self.label, MAX_TABLE_COLUMNS)
        full = [row for row in top.body if len(row.cells) == top.width]
        cells = list(zip(*(row.cells for row in full), strict=True)) or [()] * top.width
        fields = self._data_fields(top, cells)
        decimal = options.decimal or self._decimal([cells[i] for i in fields], delimiter, is_whole)

        self.has_names = top.names is not None
        self.columns, orders = [], []
        for place, field in enumerate(fields):
            kind, example = kind_of(cells[field], decimal, missing)
            if (
                kind == "text"
                and options.text == "raise"
                and are_worded_dates(cells[field], missing)
            ):
                kind = "date"  # beside another rule for text, they have always been text
            orders.append(
                options.date_order or sampled_order(cells[field]) if kind == "date" else None
            )
            name = (top.names and top.names[field]) or str(place)
            self.columns.append(Column(name, kind, place, example and f"such as {example[:40]!r}"))
            if kind == "number" and any(cell.endswith("%") for cell in cells[field][:50]):
                self.notes.append(f"In the column {name!r}, percentages are read as fractions.")
        leading = range(fields[0] if any(map(any, cells[: fields[0]])) else 0)
        self.index = [
            Column(f"level_{i}" if len(leading) > 1 else "index", kind, len(fields) + i)
            for i, (kind, _) in enumerate(kind_of(cells[i], decimal, missing) for i in leading)
        ]
        start = n_marked + (top.header[-1].stop if top.header else top.body[0].start)
        self.preamble = head[:start]
        self.row_bytes = (full[-1].stop - full[0].start) / len(full) if full else 2.0 * top.width
        self.layout = Layout(
            delimiter=delimiter,
            width=top.width,
            start=start,
            fields=tuple(fields),
            decimal=decimal,
            is_padded=any(f'{delimiter} "' in row.text for row in top.body),
            na_values=options.na_values,
            skip_footer=options.skip_footer,
            date_orders=tuple(orders),
            is_legacy=file.is_guessed(head),
        )
        self._note_top(top, cells, options)

    def _data_fields(self, top: Top, cells: Sequence[Sequence[str]]) -> list[int]:
        """All but the unnamed ones that lead (an index) or are empty (a trailing separator)."""
        fields = list(range(top.width))
        is_unnamed = [bool(_NO_NAME.fullmatch(name)) for name in top.names or [""] * top.width]
        if top.names is None:
            is_trailing = top.width > 1 and not any(cells[-1])
            return fields[:-1] if is_trailing else fields
        n_leading = is_unnamed.index(False) if False in is_unnamed else 0
        if any(map(any, cells[:n_leading])):
            which = "column has" if n_leading == 1 else f"{n_leading} columns have"
            self.notes.append(
                f"The first {which} no name in {self.label}. That is taken as an index, and left "
                "out."
            )
        return [i for i in fields[n_leading:] if not is_unnamed[i] or any(cells[i])]

    def _decimal(self, cells: list[Sequence[str]], delimiter: str, is_whole: bool) -> str | None:
        try:
            return decimal_mark(cells, delimiter, self.label)
        except InputError:
            if is_whole:
                raise
            return None  # each block decides on its own rows, or raises the error

    def _note_top(self, top: Top, cells: Sequence[Sequence[str]], options: Options) -> None:
        if title := [row for row in top.title if not row.is_comment]:
            self.notes.append(
                f"The table in {self.label} starts at line {(top.header or top.body)[0].line}. "
                f"What is above it ({title[0].text.strip()[:40]!r}) is left out."
            )
        if top.names == list(map(str, range(top.width))):
            self.notes.append(f"The row 0, 1, … in {self.label} is taken as the header.")
        counts = [tuple(map(str, range(first, first + len(cells[0])))) for first in (0, 1)]
        may_be_index = top.names is None or top.names[0] in _INDEX_NAMES
        if may_be_index and top.width > 1 and len(cells[0]) > 4 and cells[0] in counts:
            doubt = (
                f"The first column of {self.label} counts the rows. If it is an index, leave it "
                f"out with {option('exclude', [0])}."
            )
            self.columns[0] = replace(self.columns[0], doubt=doubt)
        if options.dates in ("days", "seconds") and all(c.kind != "date" for c in self.columns):
            self.notes.append(
                f"No column of {self.label} holds dates. If a spreadsheet saved them as numbers "
                "such as 45270, those stay, and count the days from 1899-12-30."
            )
        if self.layout.is_legacy:
            self.notes.append(legacy_notice(self.label))


def _layout_like(first: _Sniffed, file: TextFile, options: Options) -> Layout:
    with reading(file) as read:
        if read(0, len(first.preamble)) == first.preamble:
            return first.layout
    own = _Sniffed(file, options)
    names, others = ([folded(column.name) for column in s.columns] for s in (first, own))
    if names == others:
        return own.layout
    fields = dict(zip(others, own.layout.fields, strict=True))
    if sorted(names) != sorted(others) or len(fields) < len(others):
        raise InputError(
            f"{first.label} and {own.label} do not have the same columns: only one of them has "
            f"{short_list(sorted(set(names) ^ set(others)))}. Give files of one table."
        )
    orders = dict(zip(others, own.layout.date_orders, strict=True))
    return replace(
        own.layout,
        fields=tuple(fields[name] for name in names),
        date_orders=tuple(orders[name] for name in names),
    )


def _split(
    files: Sequence[TextFile],
    layouts: Sequence[Layout],
    row_bytes: float,
    width: int,
) -> Parts:
    # Short cells and dummies make a block larger than its text.
    size = piece_bytes(row_bytes / (4 * width))
    pieces = []
    for file, layout in zip(files, layouts, strict=True):
        starts = range(layout.start, max(text_length(file, files[0]), layout.start + 1), size)
        pieces += [Piece(file, layout, start, size, start == starts[-1]) for start in starts]
    return Parts(read_piece, pieces, [math.nan] * len(pieces))
