"""The text of a Matrix Market file, made safe for SciPy's parser.

That parser reads "1,5" as 1 and "1.5D+02" as 1.5. It crashes the process on a zero byte, on some
last lines without a line end, and when it seeks back in a stream that has been closed.
"""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Any

_STEP_BYTES = 4 * 2**20
_RESPELLED = bytes.maketrans(b"dD,", b"eE.")
_ALLOWED = b"0123456789.+-eE \t\r\n" + b"infty" + b"INFTY" + b"aA"


class MarketText:
    """A stream that can only be read forward. What is not a number raises ValueError."""

    def __init__(self, file: Any) -> None:
        self._pieces, self._piece = _pieces(file), io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        while not (data := self._piece.read(size)):
            piece = next(self._pieces, None)
            if piece is None:
                return b""
            self._piece = io.BytesIO(piece)
        return data


def _pieces(file: Any) -> Iterator[bytes]:
    """The banner with the comments, then the numbers."""
    data = file.read(_STEP_BYTES).removeprefix(codecs.BOM_UTF8)
    comments = re.match(rb"(?:\s*%[^\n]*\n)*+", data)
    start = comments.end() if comments else 0
    yield data[:start]
    line, data = 1 + data.count(b"\n", 0, start), data[start:]
    while data:
        data = data.translate(_RESPELLED)
        if others := data.translate(None, _ALLOWED):
            line += data.count(b"\n", 0, data.index(others[0]))
            raise ValueError(f"line {line} holds {chr(others[0])!r}")
        yield data
        line, data = line + data.count(b"\n"), file.read(_STEP_BYTES)
    yield b"\n"
