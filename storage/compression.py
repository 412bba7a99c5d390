"""Compressed files, known by their first bytes and not by their names."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from daskcore.errors import InputError
from daskcore.extras import require

# What a damaged or truncated stream raises.
STREAM_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def decompressed(file: IO[bytes]) -> Any:
    """A stream of the file's contents: the file itself, unless it is compressed."""
    head = file.read(10)
    file.seek(0)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
    return file if opener is None else opener(file)


def damaged_stream(label: str, error: Exception) -> InputError:
    """The error for one of `STREAM_FAULTS`."""
    return InputError(f"{label} is damaged or incomplete ({error}). Copy it again.")


def _zstandard(file: IO[bytes]) -> Any:
    return require("pyarrow", "tables").CompressedInputStream(file, "zstd")


_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstandard,
}
