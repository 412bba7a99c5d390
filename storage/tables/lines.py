"""Text files with one record in each line, cut into pieces of whole lines."""

import codecs
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from daskcore.storage.limits import MAX_LINE_BYTES
from daskcore.storage.tables.records import long_line_error
from daskcore.storage.tables.streams import Read, TextFile, reading, text_length

_TEXT_BYTES = 16 * 2**20
_FIRST_WINDOW_BYTES = 4096


@dataclass(frozen=True)
class Lines:
    """The lines that begin from `start` to `stop`, or to the end."""

    file: TextFile
    start: int
    stop: int | None

    def read(self) -> tuple[int, bytes]:
        """Their offset and their text."""
        with reading(self.file) as read:
            first = self._line_start(read, self.start)
            last = sys.maxsize if self.stop is None else self._line_start(read, self.stop)
            return first, read(first, last).removeprefix(codecs.BOM_UTF8)

    def _line_start(self, read: Read, offset: int) -> int:
        size = _FIRST_WINDOW_BYTES
        while offset and size <= 4 * MAX_LINE_BYTES:
            window = read(offset - 1, offset - 1 + size)
            if b"\n" in window or len(window) < size:
                return offset + (window + b"\n").index(b"\n")
            size *= 4
        if offset:
            raise long_line_error(self.file)
        return 0


def piece_bytes(share: float) -> int:
    """The text that one task reads. A `share` below 1 makes it less."""
    return max(int(_TEXT_BYTES * min(share, 1)), _TEXT_BYTES // 256)


def line_pieces(files: Sequence[TextFile], share: float = 1.0) -> list[Lines]:
    """All lines of the files, in pieces of `piece_bytes`."""
    size, pieces = piece_bytes(share), []
    for file in files:
        starts = range(0, max(text_length(file, files[0]), 1), size)
        pieces += [Lines(file, at, None if at == starts[-1] else at + size) for at in starts]
    return pieces
