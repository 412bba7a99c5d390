"""Which of the first rows of a text file are a title, which is the header, and which are data."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from daskcore.errors import InputError
from daskcore.storage.options import Options, option
from daskcore.storage.tables.dialect import table_width
from daskcore.storage.tables.records import Row
from daskcore.storage.tables.spelling import is_integer, is_number, kind_of


@dataclass(frozen=True)
class Top:
    """`names` has one entry for each field, and "" where a field has no name."""

    names: list[str] | None
    width: int
    title: Sequence[Row]
    header: Sequence[Row]
    body: Sequence[Row]


def find_top(
    rows: Sequence[Row], delimiter: str, missing: Collection[str], options: Options, label: str
) -> Top:
    """Split the rows. Only rows above the header, or above the first number, are ever skipped."""
    survey = _Survey(rows, delimiter, missing, label)
    is_pinned = options.skip_lines is not None
    if options.header_rows is None:
        first, count = survey.guess(is_pinned)
    else:
        count = options.header_rows
        fitting = (i for i, row in enumerate(rows) if survey.could_start(row, count > 0))
        first = 0 if is_pinned else next(fitting, 0)
    body = rows[first + count :]
    names = survey.names(rows[first], body) if count else None
    return Top(names, survey.width, rows[:first], rows[first : first + count], body)


class _Survey:
    def __init__(
        self, rows: Sequence[Row], delimiter: str, missing: Collection[str], label: str
    ) -> None:
        self.rows, self.delimiter, self.missing, self.label = rows, delimiter, missing, label
        self.width = table_width(rows)
        full = [row.cells for row in rows if len(row.cells) == self.width]
        columns = enumerate(zip(*full[len(full) // 2 :][:50], strict=True))
        self.numeric = [
            place
            for place, cells in columns
            if any(map(is_number, cells)) and kind_of(cells, None, missing)[0] == "number"
        ]

    def guess(self, is_pinned: bool) -> tuple[int, int]:
        """The index of the table's first row, and 1 if that is a header."""
        rows = self.rows
        # A row with few numbers may be a title, so it counts only if there is no better one.
        found = (i for share in (0.5, 0) for i, row in enumerate(rows) if self._is_data(row, share))
        first_data = next(found, None)
        if first_data is None:
            fitting = (i for i, row in enumerate(rows) if self.could_start(row, True))
            return 0 if is_pinned else next(fitting, 0), 1
        worded = [i for i in range(first_data) if self._is_worded(rows[i])]
        if is_pinned:
            return 0, int(0 in worded or self._is_numbered(0))
        if worded:
            self._refuse_two_headers([rows[i] for i in worded[-2:]])
            return worded[-1], 1
        first = next(i for i, row in enumerate(rows) if i == first_data or self._has_data(row))
        if self._is_numbered(first):
            return first, 1
        above = rows[first - 1]
        is_adjacent = first and above.stop == rows[first].start and not above.is_comment
        if is_adjacent and self.delimiter != " " and sum(map(bool, above.cells)) > 1:
            raise self._misfit(above)
        return first, 0

    def could_start(self, row: Row, is_header: bool) -> bool:
        """Whether a row has the table's width, and is not a title padded with separators."""
        if not is_header:
            return len(row.cells) == self.width and not row.is_comment
        cells = self._fitted(row)
        return cells is not None and 2 * sum(map(bool, cells)) >= self.width

    def names(self, row: Row, body: Sequence[Row]) -> list[str]:
        """The header's cells, one for each field."""
        cells = self._fitted(row)
        if cells is None:
            raise self._misfit(row)
        if len(cells) == self.width:
            return cells
        full = [own.cells for own in body if len(own.cells) == self.width]
        if not any(own[-1] for own in full):  # only the data has a trailing separator
            return [*cells, ""]
        # R's write.table gives the row names no field in the header.
        labels = [own[0] for own in full]
        numbers = [int(label) for label in labels if label.isdecimal()]
        is_quoted = all(own.text.startswith('"') for own in body)
        is_counted = numbers == list(range(1, len(labels) + 1))
        is_named = not any(map(is_number, labels))
        if len(set(labels)) < len(labels) or not (is_quoted or is_counted or is_named):
            raise self._misfit(row)
        return ["", *cells]

    def _fitted(self, row: Row) -> list[str] | None:
        """The cells as names, if there is one for each field or for all but one."""
        cells = list(row.cells)
        if row.text.startswith("# "):  # as NumPy's savetxt writes a header
            cells[:1] = [cells[0][1:].strip()] if self.delimiter != " " else []
        while len(cells) > self.width and not cells[-1]:
            cells.pop()
        is_title = len(cells) < self.width and (row.is_comment or len(cells) < 1)
        return cells if self.width - 1 <= len(cells) <= self.width and not is_title else None

    def _values(self, cells: Sequence[str]) -> list[str]:
        """What stands in the columns of numbers."""
        return [cells[place] for place in self.numeric if cells[place] not in self.missing]

    def _is_worded(self, row: Row) -> bool:
        cells = self._fitted(row)
        if cells is None:
            return False
        is_padded = len(cells) == self.width and len(self.numeric) > 1
        is_bare = len(cells) < self.width and not row.text.startswith('"')
        if not any(cells[1:]) and (is_padded or is_bare):
            return False  # a title
        values = self._values([""] * (self.width - len(cells)) + cells)
        numbers = [cell for cell in values if is_number(cell)]
        return len(numbers) < len(values) and all(map(is_integer, numbers))

    def _is_data(self, row: Row, share: float) -> bool:
        if len(row.cells) != self.width or self._is_worded(row) or row.is_comment:
            return False
        return sum(map(is_number, self._values(row.cells))) > share * len(self.numeric)

    def _has_data(self, row: Row) -> bool:
        if len(row.cells) != self.width:
            return len(row.cells) > 1 and all(map(is_number, row.cells))
        return not row.is_comment and any(map(is_number, self._values(row.cells)))

    def _is_numbered(self, index: int) -> bool:
        """Whether a row of numbers is a header: 0, 1, 2 as pandas writes, or perhaps years."""
        row = self.rows[index]
        full = [own.cells for own in self.rows[index + 1 :] if len(own.cells) == self.width]
        if len(row.cells) != self.width or not full:
            return False
        counting = list(map(str, range(self.width)))
        labels = [cells[0] for cells in full]
        is_indexed = labels in ([str(first + i) for i in range(len(full))] for first in (0, 1))
        if (
            not row.cells[0]
            and all(row.cells[1:])
            and (is_indexed or row.cells[1:] == counting[:-1])
        ):
            return True
        below = [bool(is_integer(cell)) for cells in full for cell in self._values(cells)]
        if row.cells == counting and (not any(below) or (self.width > 2 and not all(below))):
            return True
        values = self._values(row.cells)
        # Wavelengths or times across the top rise from left to right, and the data does not.
        is_axis = len(values) >= 8 and _rises(values)
        is_axis = is_axis and not any(_rises(self._values(cells)) for cells in full)
        if row.cells == counting or is_axis or _is_series(values, not any(below)):
            raise InputError(
                f"Line {row.line} of {self.label} ({_shown(row)}) may be a header of numbers, or "
                f"the first row of data. Give {option('header_rows', 1)} or "
                f"{option('header_rows', 0)}."
            )
        return False

    def _refuse_two_headers(self, rows: Sequence[Row]) -> None:
        """The lower row is the header if the upper one looks more like a title."""
        if len(rows) < 2 or rows[0].is_comment:
            return
        upper, lower = (len({c for c in row.cells if c and not is_number(c)}) for row in rows)
        spaced = [f"{self.delimiter} " in row.text for row in rows]
        is_apart = rows[0].stop != rows[1].start or spaced == [True, False]
        if upper > lower or (upper == lower and not is_apart):
            lines = " and ".join(f"{row.line} ({_shown(row)})" for row in rows)
            raise InputError(
                f"Lines {lines} of {self.label} could both be the header. If the second holds "
                f"units, give {option('header_rows', 2)}. If the first is a title, give "
                f"{option('skip_lines', rows[1].line - 1)}. If the second is data, repair it."
            )

    def _misfit(self, row: Row) -> InputError:
        commas = " A decimal comma needs quotes or another delimiter." * (self.delimiter == ",")
        return InputError(
            f"Line {row.line} of {self.label} ({_shown(row)}) has {len(row.cells)} fields, but the "
            f"rows below have {self.width}. If it is a title, give "
            f"{option('skip_lines', row.line)}; if it is the header, repair it.{commas}"
        )


def _rises(cells: Sequence[str]) -> bool:
    try:
        return all(a < b for a, b in itertools.pairwise(float(c.replace(",", ".")) for c in cells))
    except ValueError:
        return False


def _is_series(cells: Sequence[str], stands_out: bool) -> bool:
    """Whether these are years in even steps, or other such numbers that are unlike the data."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    steps = {second - first for first, second in itertools.pairwise(numbers)}
    if len(numbers) < len(cells) or len(steps) != 1 or min(steps) <= 0:
        return False
    are_years = numbers[0] >= 1800 and numbers[-1] <= 2200 and min(steps) in (1, 5, 10)
    return are_years or (len(numbers) > 2 and stands_out)


def _shown(row: Row) -> str:
    text = row.text.strip()
    return repr(text if len(text) <= 40 else f"{text[:40]}…")
