"""A Zarr store as a hierarchy, and the chunk files that it lacks."""

import itertools
import json
import math
import re
from dataclasses import dataclass
from typing import Any

from daskcore.errors import InputError
from daskcore.storage.groups import Hierarchy
from daskcore.storage.locations import Location
from daskcore.storage.stored import Stored
from daskcore.storage.zarr_arrays import open_array, stored_at

_N_NAMED = 5
_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(location: Location) -> bool:
    """Whether there is a Zarr array or group at the location."""
    if any(location.child(name).ask("isfile") for name in _METADATA_FILES):
        return True
    # Some writers give a group no metadata.
    return location.name.endswith((".zarr", ".zr")) and location.ask("isdir")


@dataclass(frozen=True)
class ZarrHierarchy(Hierarchy):
    """Nodes are opened one by one, so that one which Zarr cannot read does not hide the others."""

    def node(self, name: str) -> Stored | dict[str, Any] | None:
        place = self.location.child(name)
        metadata = _json(place.child("zarr.json"))
        if metadata is not None and metadata.get("node_type") == "group":
            return dict(metadata.get("attributes") or {})
        if metadata is not None or place.child(".zarray").ask("isfile"):
            return stored_at(place)
        if place.ask("isdir") or place.child(".zgroup").ask("isfile"):
            return _json(place.child(".zattrs")) or {}
        return None

    def children(self, name: str) -> list[str]:
        system, path = self.location.child(name).resolve()
        try:
            entries = system.ls(path, detail=True)
        except FileNotFoundError:
            raise InputError(
                f"{self.location!r} is a group on a server that lists no folders, and holds no "
                "array of the name given, if any. Name the array with path::name."
            ) from None
        folders = [entry["name"] for entry in entries if entry["type"] == "directory"]
        return sorted(folder.rstrip("/").rpartition("/")[2] for folder in folders)

    def version(self, name: str) -> str | None:
        # The chunks of a folder can change without a trace in its metadata.
        if self.location.is_local:
            return None
        files = map(self.location.child(name).child, _METADATA_FILES)
        return next((file.version() for file in files if file.ask("isfile")), None)

    def files(self, name: str) -> tuple[str, ...]:
        return self.location.child(name).files

    def absent_chunks(self, names: list[str]) -> tuple[int, list[str]]:
        counts = {name: absent_chunks(self.location.child(name)) for name in names}
        keys = [f"{name}/{key}".lstrip("/") for name, (_, own) in counts.items() for key in own]
        return sum(count for count, _ in counts.values()), keys[:_N_NAMED]


def absent_chunks(location: Location) -> tuple[int, list[str]]:
    """The number of chunk files (or shard files) that an array lacks, and the first few."""
    array = open_array(location)
    sizes = array.shards or array.chunks
    grid = [-(-extent // max(size, 1)) for extent, size in zip(array.shape, sizes, strict=True)]
    keys = map(array.metadata.encode_chunk_key, itertools.product(*map(range, grid)))
    listed = set(location.below())
    if not listed:  # as on a web server that lists no folders
        absent = [key for key in keys if not location.child(key).ask("exists")]
        return len(absent), absent[:_N_NAMED]

    def is_chunk(key: str) -> bool:
        place = tuple(map(int, re.findall("[0-9]+", key)))
        is_inside = len(place) == len(grid) and all(map(int.__lt__, place, grid))
        return is_inside and array.metadata.encode_chunk_key(place) == key

    first = itertools.islice((key for key in keys if key not in listed), _N_NAMED)
    return math.prod(grid) - sum(map(is_chunk, listed)), list(first)


def _json(file: Location) -> dict[str, Any] | None:
    if not file.ask("isfile"):
        return None
    try:
        return dict(json.loads(file.ask("cat_file")))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{file!r} is damaged ({error}). Restore it from a copy.") from None
