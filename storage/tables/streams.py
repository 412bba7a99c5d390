"""Ranges of the bytes of a text file, which may be compressed or in UTF-16."""

import codecs
import contextlib
import functools
import io
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import dask

from daskcore.errors import InputError
from daskcore.storage.compression import STREAM_FAULTS, damaged_stream, decompressed
from daskcore.storage.locations import Location
from daskcore.storage.options import option
from daskcore.storage.tables.workbooks import sheet_text

Read = Callable[[int, int], bytes]

_STEP_BYTES = 2**20
_SAMPLE_BYTES = 32 * 2**20
_REMOTE_SAMPLE_BYTES = 2 * 2**20
_USUAL_EXPANSION = 4.0
_MAX_SPOOLS = 8
_IDLE_SECONDS = 120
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
    sheet: str | None = None  # of a workbook, which is read as if it were saved as CSV

    def decode(self, data: bytes) -> str:
        """UTF-8 unless told otherwise. Bytes that are not UTF-8 are taken as Windows-1252."""
        if self.encoding is not None:
            try:
                return data.decode(self.encoding)
            except UnicodeError as error:
                raise _wrong_encoding(self.location, self.encoding, error) from None
        text = data.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda found: _WINDOWS_LETTERS[found[0]], text)

    def is_guessed(self, data: bytes) -> bool:
        """Whether `decode` takes some of these bytes as Windows-1252."""
        try:
            return self.encoding is None and not data.isascii() and not data.decode()
        except UnicodeError:
            return True


def text_file(location: Location, encoding: str | None, sheet: str | None = None) -> TextFile:
    """Find out how a file is stored."""
    location = location.pinned()
    if sheet is not None:
        return TextFile(location, location.version(), location.size, True, None, "utf-8", sheet)
    with contextlib.closing(location.stream()) as file, _reported(location):
        stream = decompressed(file)
        head = stream.read(8)
    wide = next((name for start, name in _WIDE_ENCODINGS.items() if re.match(start, head)), None)
    if encoding is not None and encoding.startswith(("utf-16", "utf-32", "iso2022", "utf-7")):
        wide = wide or encoding
    if wide or encoding == "utf-8-sig" or head.startswith(codecs.BOM_UTF8):
        encoding = None
    is_sequential = stream is not file or bool(wide or location.archive)
    return TextFile(location, location.version(), location.size, is_sequential, wide, encoding)


def text_length(file: TextFile, first: TextFile) -> int:
    """About how many bytes of text a file has. The `first` of a table shows how they expand."""
    if not file.is_sequential:
        return file.size
    return round(file.size * (_expansion(first) if first.is_sequential else _USUAL_EXPANSION))


@functools.lru_cache(maxsize=1)
def _expansion(file: TextFile) -> float:
    """Bytes of text for each stored byte: exact for a small file, and generous for a large one."""
    with _reported(file.location):
        return _SPOOLS.get(file).expansion()


@contextlib.contextmanager
def reading(file: TextFile) -> Iterator[Read]:
    """A function that gives the bytes between any two offsets."""
    with _reported(file.location):
        if file.is_sequential:
            file.location.check_unchanged()
            yield _SPOOLS.get(file).read
        else:
            with file.location.open() as stream:
                yield functools.partial(_read_range, stream, file.size)


def _read_range(stream: IO[bytes], size: int, start: int, stop: int) -> bytes:
    stream.seek(min(start, size))
    return stream.read(max(min(stop, size) - start, 0))


class _Spool:
    """The text of a sequential file, unpacked as far as needed into a temporary file with no name.

    Dask takes the blocks in any order. Without this, each would unpack all that comes before it.
    """

    def __init__(self, file: TextFile) -> None:
        self.file, self.lock, self.size = file, threading.Lock(), 0
        self.sampled_ratio = 1.0
        self.sample_bytes = _SAMPLE_BYTES if file.location.files else _REMOTE_SAMPLE_BYTES
        self.fault: BaseException | None = None
        is_sheet = file.sheet is not None
        self.raw = (
            io.BytesIO(sheet_text(file.location, str(file.sheet)))
            if is_sheet
            else file.location.stream()
        )
        self.stream = decompressed(self.raw)
        self.decoder = file.wide_encoding and codecs.getincrementaldecoder(file.wide_encoding)()
        self.folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.text = tempfile.SpooledTemporaryFile(4 * _STEP_BYTES, dir=self.folder)  # noqa: SIM115
        for opened in (self.raw, self.text):
            weakref.finalize(self, opened.close)

    def read(self, start: int, stop: int) -> bytes:
        with self.lock:
            if self.fault is not None:
                raise self.fault
            try:
                while self.size < stop and not self.raw.closed:
                    self.unpack_more()
            except BaseException as error:
                self.fault = error  # some bytes may be lost, so nothing after them is right
                raise
            return _read_range(self.text, self.size, start, stop)

    def expansion(self) -> float:
        wanted = self.sample_bytes if self.file.sheet is None else sys.maxsize
        self.read(wanted, wanted)
        if self.size < wanted:
            return self.size / max(self.file.size, 1)
        return 1.5 * self.sampled_ratio

    def unpack_more(self) -> None:
        data = self.stream.read(_STEP_BYTES)
        try:
            text = self.decoder.decode(data, not data).encode() if self.decoder else data
            self.text.seek(self.size)
            self.size += self.text.write(text)
        except UnicodeError as error:
            raise _wrong_encoding(self.file.location, self.file.wide_encoding, error) from None
        except OSError as error:
            raise InputError(
                f"{self.file.location!r} cannot be unpacked into {self.folder!r} ({error}). Set "
                "DASK_TEMPORARY_DIRECTORY to a folder with room for its text."
            ) from None
        if not data:
            self.file.location.check_unchanged()
            self.raw.close()
        elif self.size - len(text) < self.sample_bytes:
            # Always at the same place, so that the blocks do not depend on what was read before.
            self.sampled_ratio = self.size / self.raw.tell()


class _Spools:
    """The spools that this process used last. They go when none has been used for a while."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.recent: dict[TextFile, _Spool] = {}
        self.timer = threading.Timer(0, self.recent.clear)

    def get(self, file: TextFile) -> _Spool:
        with self.lock:
            spool = self.recent.pop(file, None)
            if spool is None or spool.fault is not None:
                spool = _Spool(file)
            self.recent = dict([*self.recent.items(), (file, spool)][-_MAX_SPOOLS:])
            self.timer.cancel()
            self.timer = threading.Timer(_IDLE_SECONDS, self.recent.clear)
            self.timer.daemon = True
            self.timer.start()
        return spool


_SPOOLS = _Spools()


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
