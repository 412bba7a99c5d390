"""Zarr arrays of format 2 and 3."""

import base64
import contextlib
import functools
import itertools
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import zarr
from zarr.storage import FsspecStore, LocalStore, ZipStore

from daskcore.errors import InputError
from daskcore.storage.locations import Location
from daskcore.storage.matrix import Matrix
from daskcore.storage.options import Options
from daskcore.storage.packing import unpacked
from daskcore.storage.paths import absolute, check_visible, invisible_error
from daskcore.storage.stored import Stored, as_rows, slab
from daskcore.storage.zarr_chunks import read_whole_chunks

_METADATA_FILES = {3: "zarr.json", 2: ".zarray"}


def open_array(location: Location) -> Any:
    """The `zarr.Array` at a location, read-only."""
    present = (n for n, name in _METADATA_FILES.items() if location.child(name).ask("exists"))
    zarr_format: Any = next(present, None)
    if zarr_format is None:
        raise invisible_error(str(location))
    try:
        return zarr.open_array(_store(location), mode="r", zarr_format=zarr_format)
    except (ValueError, TypeError, KeyError, OSError) as error:
        raise InputError(f"{location!r} is not a Zarr array that can be read: {error}") from None


def stored_at(location: Location) -> Stored:
    """The array at a location, which workers open again."""
    array = open_array(location)
    if location.is_local:
        return _stored(array, functools.partial(read_slab, array, location.url))
    reopen = functools.partial(open_array, location)
    return _stored(array, functools.partial(_reopen_and_read, reopen))


def from_zarr(array: Any, options: Options, label: str = "X") -> Matrix:
    """The matrix of an array that the caller has opened."""
    location = location_of(array)
    if location is not None:
        stored = stored_at(location)
    elif isinstance(array.store, ZipStore):
        stored = _stored(array, _UnfinishedZip(array))
    else:
        reopen = functools.partial(_reopened, array)
        stored = _stored(array, functools.partial(_reopen_and_read, reopen))
    matrix = as_rows(unpacked(stored), label, options, None)
    return matrix if location is None else replace(matrix, path=str(location), files=location.files)


def location_of(array: Any) -> Location | None:
    """The absolute place of an array in a local folder or in a finished zip archive."""
    if isinstance(array.store, LocalStore):
        return Location(str(absolute(array.store.root / array.path)))
    if not isinstance(array.store, ZipStore):
        return None
    location = _in_zip(array)
    try:
        open_array(location)
    except InputError:
        return None
    return location


def _store(location: Location) -> Any:
    if location.is_local:
        return LocalStore(location.url, read_only=True)
    system, path = location.resolve()
    if system.async_impl:
        return FsspecStore.from_mapper(system.get_mapper(path), read_only=True)
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

    wrapped = AsyncFileSystemWrapper(system, asynchronous=True, skip_instance_cache=True)
    return FsspecStore(wrapped, read_only=True, path=path)


def _stored(array: Any, read: Callable[[int, int, int], Any]) -> Stored:
    attrs = dict(array.attrs)
    dims = attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    if array.dtype.kind in "iuf":
        attrs["_FillValue"] = _missing_marker(array, attrs)
    dims = tuple(dims) if dims and len(dims) == array.ndim else ()
    return Stored(array.shape, array.dtype, read, array.chunks, dims, attrs)


def _missing_marker(array: Any, attrs: dict[str, Any]) -> Any:
    """xarray keeps it in an attribute in format 3, and as Zarr's own fill value in format 2."""
    marker = attrs.get("_FillValue")
    if isinstance(marker, str):
        try:
            return float(marker)
        except ValueError:
            return struct.unpack("<d", base64.b64decode(marker))[0]
    if marker is not None or array.metadata.zarr_format == 3 or "_ARRAY_DIMENSIONS" not in attrs:
        return marker
    if array.fill_value == 0 and not attrs.keys() & {"scale_factor", "add_offset"}:
        # 0 is what Zarr writes when nobody chose a fill value.
        if array.ndim > 1:
            message = "The fill value is 0. Zeros are read as zeros, though xarray would mask them."
            warnings.warn(message, stacklevel=2)
        return None
    return array.fill_value


def metadata_file(array: Any, folder: str) -> str:
    """The file whose presence shows that a worker sees a local array."""
    return f"{folder}/{_METADATA_FILES[array.metadata.zarr_format]}"


def read_slab(array: Any, folder: str | None, start: int, stop: int, axis: int) -> Any:
    """A range along one axis. `folder` is that of a local array."""
    # Zarr would read a folder that is not there as a matrix of fill values.
    if folder is not None:
        check_visible(metadata_file(array, folder))
        if axis == 0 and (rows := read_whole_chunks(array, folder, start, stop)) is not None:
            return rows
    try:
        return array[slab(start, stop, axis)]
    except MemoryError:
        raise
    except Exception as error:  # each codec has errors of its own
        raise _damage(array, folder, start, stop, axis) or error from None


def _damage(array: Any, folder: str | None, start: int, stop: int, axis: int) -> InputError | None:
    """The error that names the first chunk of a slab that cannot be read on its own."""
    sizes = array.shards or array.chunks
    ranges = [range(-(-extent // size)) for extent, size in zip(array.shape, sizes, strict=True)]
    ranges[axis] = range(start // sizes[axis], -(-stop // sizes[axis]))
    for place in itertools.product(*ranges):
        try:
            array[tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, sizes, strict=True))]
        except Exception as error:
            return InputError(
                f"The chunk {array.metadata.encode_chunk_key(place)!r} of "
                f"{folder or str(array.store_path)!r} is damaged or cannot be read ({error}). "
                "Restore it from a copy, or write it again."
            )
    return None


def _reopen_and_read(reopen: Callable[[], Any], start: int, stop: int, axis: int) -> Any:
    """Opening the array again shows that this worker sees the store."""
    return read_slab(reopen(), None, start, stop, axis)


def _reopened(array: Any) -> Any:
    # Zarr's error cannot be sent from a worker, so it must not be the context of ours.
    with contextlib.suppress(FileNotFoundError):
        if isinstance(array.store, FsspecStore):
            zarr.open_array(array.store_path, mode="r", zarr_format=array.metadata.zarr_format)
        return array
    raise invisible_error(str(array.store_path))


def _in_zip(array: Any) -> Location:
    return Location(array.path, archive=Location(str(absolute(array.store.path))))


class _UnfinishedZip:
    """Reads an archive that is still being written. Unpickling its store would empty it."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __call__(self, start: int, stop: int, axis: int) -> Any:
        return read_slab(self.array, None, start, stop, axis)

    def __reduce__(self) -> tuple[Any, ...]:
        reopen = functools.partial(open_array, _in_zip(self.array))
        return functools.partial, (_reopen_and_read, reopen)
