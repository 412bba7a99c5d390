"""Ranges of the bytes of a text file, which may be compressed or in UTF-16."""

import codecs
import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from daskcore.errors import InputError
from daskcore.storage.compression import STREAM_FAULTS, damaged_stream, decompressed
from daskcore.storage.locations import Location
from daskcore.storage.options import option

Read = Callable[[int, int], bytes]

_STEP_BYTES = 2**20
_SAMPLE_BYTES = 32 * 2**20
_MAX_IDLE_CURSORS = 16
# With or without a byte-order mark. Without one, ASCII letters show where the zero bytes are.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){4}": "utf-16-le",
    rb"(\0[^\0]){4}": "utf-16-be",
}
_WINDOWS_LETTERS = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


@dataclass(frozen=True)
class TextFile:
    """Offsets count the bytes after decompression, and after recoding from a wide encoding."""

    location: Location
    version: str
    size: int  # as stored
    is_sequential: bool  # whether an offset can be reached only by reading up to it
    wide_encoding: str | None
    encoding: str | None

    def decode(self, data: bytes) -> str:
        """UTF-8 unless told otherwise. Bytes that are not UTF-8 are taken as Windows-1252."""
        if self.encoding is not None:
            try:
                return data.decode(self.encoding)
            except UnicodeError as error:
                raise _wrong_encoding(self.location, self.encoding, error) from None
        text = data.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda found: _WINDOWS_LETTERS[found[0]], text)


def text_file(location: Location, encoding: str | None) -> TextFile:
    """Find out how a file is stored."""
    with location.open() as file, _reported(location):
        stream = decompressed(file)
        head = stream.read(8)
    wide = next((name for start, name in _WIDE_ENCODINGS.items() if re.match(start, head)), None)
    if encoding is not None and encoding.startswith(("utf-16", "utf-32", "iso2022", "utf-7")):
        wide = wide or encoding
    if wide or encoding == "utf-8-sig" or head.startswith(codecs.BOM_UTF8):
        encoding = None
    is_sequential = stream is not file or wide is not None or location.archive is not None
    size = location.ask("size") or 0
    return TextFile(location, location.version(), size, is_sequential, wide, encoding)


def expansion(file: TextFile) -> float:
    """Bytes of text for each stored byte: exact for a small file, and generous for a large one."""
    if not file.is_sequential:
        return 1.0
    with _reported(file.location), contextlib.closing(_Cursor(file)) as cursor:
        cursor.skip_to(_SAMPLE_BYTES)
        if cursor.raw.closed:
            return cursor.end / max(file.size, 1)
        return 1.5 * cursor.end / cursor.raw.tell()


@contextlib.contextmanager
def reading(file: TextFile, first: int = 0, resume_at: int | None = None) -> Iterator[Read]:
    """A function that gives the bytes between any two offsets from `first` on.

    A sequential stream is kept for the task that will start at `resume_at`. Dask takes the blocks
    roughly in order, so a pass decompresses the file about once in each thread.
    """
    with _reported(file.location):
        if not file.is_sequential:
            with file.location.open() as stream:

                def read(start: int, stop: int) -> bytes:
                    stream.seek(min(start, file.size))
                    return stream.read(max(min(stop, file.size) - start, 0))

                yield read
            return
        with contextlib.ExitStack() as cleanup:
            cursor = _IDLE.take(file, first)
            cleanup.callback(cursor.close)
            cursor.skip_to(first)
            yield cursor.read
            if resume_at is not None:
                cursor.skip_to(resume_at)
                cleanup.pop_all()
                _IDLE.put(cursor)


class _Cursor:
    """An open stream that holds its bytes from `start` to `end`."""

    def __init__(self, file: TextFile) -> None:
        self.file, self.start, self.held = file, 0, bytearray()
        self.raw = file.location.open()
        self.stream = decompressed(self.raw)
        self.decoder = file.wide_encoding and codecs.getincrementaldecoder(file.wide_encoding)()

    @property
    def end(self) -> int:
        return self.start + len(self.held)

    def read(self, start: int, stop: int) -> bytes:
        while self.end < stop and not self.raw.closed:
            self._extend()
        return bytes(memoryview(self.held)[start - self.start : stop - self.start])

    def skip_to(self, offset: int) -> None:
        while self.end < offset and not self.raw.closed:
            self.start, self.held = self.end, bytearray()
            self._extend()
        skipped = min(offset, self.end) - self.start
        self.start, self.held = self.start + skipped, self.held[skipped:]

    def close(self) -> None:
        self.raw.close()

    def _extend(self) -> None:
        data = self.stream.read(_STEP_BYTES)
        try:
            self.held += self.decoder.decode(data, not data).encode() if self.decoder else data
        except UnicodeError as error:
            raise _wrong_encoding(self.file.location, self.file.wide_encoding, error) from None
        if not data:
            self.close()


class _IdleCursors:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.cursors: list[_Cursor] = []

    def take(self, file: TextFile, offset: int) -> _Cursor:
        with self.lock:
            usable = [c for c in self.cursors if c.file == file and c.start <= offset]
            if usable:
                nearest = max(usable, key=lambda cursor: cursor.start)
                self.cursors.remove(nearest)
                return nearest
        return _Cursor(file)

    def put(self, cursor: _Cursor) -> None:
        with self.lock:
            self.cursors.append(cursor)
            if len(self.cursors) > _MAX_IDLE_CURSORS:
                self.cursors.pop(0).close()


_IDLE = _IdleCursors()


@contextlib.contextmanager
def _reported(location: Location) -> Iterator[None]:
    try:
        yield
    except STREAM_FAULTS as error:
        raise damaged_stream(repr(location), error) from None


def _wrong_encoding(location: Location, encoding: str | None, error: Any) -> InputError:
    return InputError(
        f"{location!r} is not text in {encoding} ({getattr(error, 'reason', error)}). If it is "
        f"text at all, name its encoding, as in {option('encoding', 'cp1252')}."
    )
