"""Arrow columns of text to numbers, dates and labels, for cells that Arrow's own parser refuses."""

import contextlib
import unicodedata
from collections.abc import Sequence
from typing import Any

from daskcore.core.designs.levels import Labels
from daskcore.extras import require
from daskcore.storage.options import option
from daskcore.storage.tables import dates
from daskcore.storage.tables.arrow import converted, pa
from daskcore.storage.tables.spelling import (
    CURRENCIES,
    DECORATIONS,
    FALSE_WORDS,
    GROUPING_SPACES,
    MISSING_NUMBERS,
    MISSING_TEXT,
    NUMBER_PATTERNS,
    TRUE_WORDS,
)

pc = require("pyarrow.compute", "tables")


class BadCellError(Exception):
    """Its argument is a cell that is not what its column holds."""


class AmbiguousDateError(BadCellError):
    """Its arguments are a cell, and what to say of it."""


def numbers(cells: Any, mark: str, na_values: Sequence[str]) -> Any:
    """Floats from numbers with this decimal mark and any thousands separators, or truth values."""
    cells = present(cells, (*MISSING_NUMBERS, *na_values))
    if mark == ".":
        with contextlib.suppress(pa.ArrowInvalid):
            return converted(cells.cast(pa.float64()), "number")
    lower = pc.ascii_lower(cells)
    for words, digit in ((TRUE_WORDS, "1"), (FALSE_WORDS, "0")):
        cells = pc.if_else(pc.is_in(lower, pa.array(words)), digit, cells)
    written, divisors = cells, 1.0
    is_valid = pc.match_substring_regex(cells, NUMBER_PATTERNS[mark])
    if is_valid.false_count:
        _refuse_two_currencies(cells)
        divisors = 1.0 + 99.0 * converted(pc.match_substring(cells, "%"), "number")
        for pattern, replacement in DECORATIONS.items():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
        is_valid = pc.match_substring_regex(cells, NUMBER_PATTERNS[mark])
    if is_valid.false_count:
        raise BadCellError(written.filter(pc.invert(is_valid))[0].as_py())
    grouping = "," if mark == "." else "."
    for old, new in (*((sign, "") for sign in grouping + GROUPING_SPACES), (",", "."), ("−", "-")):
        if old.encode() in bytes(cells.buffers()[2] or b""):
            cells = pc.replace_substring(cells, old, new)
    return converted(cells.cast(pa.float64()), "number") / divisors


def marked_sample(cells: Any) -> list[str]:
    """Some cells with a point or a comma, and some without: enough to find the decimal mark."""
    cells = pc.utf8_trim_whitespace(cells).drop_null()
    is_marked = pc.match_substring_regex(cells, "[.,]")
    marked, others = cells.filter(is_marked), cells.filter(pc.invert(is_marked))
    return [*marked[:2000].to_pylist(), *others[:20].to_pylist()]


def seconds(cells: Any, na_values: Sequence[str], order: str | None = None) -> Any:
    """Seconds since 1970 from dates. Without an `order`, these cells must show it."""
    cells = present(cells, (*MISSING_NUMBERS, *na_values))
    try:
        return dates.seconds(cells, order)
    except dates.BadDateError as error:
        raise BadCellError(cells[error.args[0]].as_py()) from None
    except dates.DateOrderError as error:
        cell, orders = error.args
        choices = " or ".join(option("date_order", own) for own in orders)
        fault = f"can be read in more than one way. Give the order, as {choices}."
        raise AmbiguousDateError(cell, fault) from None


def labels(cells: Any, na_values: Sequence[str]) -> Labels:
    """Text without its padding, and with one spelling of each accent and line end."""
    found = converted(cells, "labels")
    missing = {*MISSING_TEXT, *na_values}
    values = [unicodedata.normalize("NFC", " ".join(str(v).split())) for v in found.values]
    return Labels(found.codes, [None if value in missing else value for value in values])


def _refuse_two_currencies(cells: Any) -> None:
    priced = [cells.filter(pc.match_substring(cells, symbol)) for symbol in CURRENCIES]
    used = sorted(filter(len, priced), key=len)
    if len(used) > 1:
        raise BadCellError(used[0][0].as_py())


def present(cells: Any, missing: Sequence[str]) -> Any:
    """The cells without their padding, and with null for each spelling of a missing value."""
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(missing)), pa.scalar(None, pa.string()), cells)
