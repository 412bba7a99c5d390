"""Arrow columns of text to numbers, dates and labels, for cells that Arrow's own parser refuses."""

import contextlib
import unicodedata
from collections.abc import Sequence
from typing import Any

from daskcore.extras import require
from daskcore.storage.tables.arrow import converted, pa
from daskcore.storage.tables.encoding import Labels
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

# The forms of a day that have one reading, to ISO 8601. 01/02/2024 has two.
_DAYS = {
    r"^(\d{4})/(\d\d?)/(\d\d?)\b": r"\1-\2-\3",
    r"^(\d\d?)\.(\d\d?)\.(\d{4})\b": r"\3-\2-\1",
    r"^(\d{4})-(\d)-": r"\1-0\2-",
    r"^(\d{4}-\d\d)-(\d)\b": r"\1-0\2",
}


class BadCellError(Exception):
    """Its argument is a cell that is not what its column holds."""


def numbers(cells: Any, mark: str, na_values: Sequence[str]) -> Any:
    """Floats from numbers with this decimal mark and any thousands separators, or truth values."""
    cells = _present(cells, (*MISSING_NUMBERS, *na_values))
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


def seconds(cells: Any, na_values: Sequence[str]) -> Any:
    """Seconds since 1970 from dates. One without a time zone is taken as UTC."""
    original = cells = _present(cells, (*MISSING_NUMBERS, *na_values))
    for pattern, replacement in _DAYS.items():
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    # Arrow wants a zone in all cells or in none.
    cells = pc.replace_substring_regex(cells, r"^(\d{4}-\d\d-\d\d)$", r"\1T00:00")
    cells = pc.replace_substring_regex(cells, r"^(.{10}[ T][\d:.]+)( UTC)?$", r"\1Z")
    cells = pc.replace_substring_regex(cells, r"(\.\d{6})\d+", r"\1")
    moment = pa.timestamp("us", "UTC")
    try:
        return converted(cells.cast(moment), "time")
    except pa.ArrowInvalid:
        pass
    while len(cells) > 1:  # keep the first half that fails
        half = len(cells) // 2
        try:
            cells[:half].cast(moment)
            cells, original = cells[half:], original[half:]
        except pa.ArrowInvalid:
            cells, original = cells[:half], original[:half]
    raise BadCellError(original[0].as_py())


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


def _present(cells: Any, missing: Sequence[str]) -> Any:
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(cells, pa.array(missing)), pa.scalar(None, pa.string()), cells)
