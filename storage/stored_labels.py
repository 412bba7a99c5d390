"""Where a file keeps the labels of an array's rows: in AnnData's `obs`, or in coordinates."""

import functools
import posixpath
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from daskcore.storage.packing import unpacked
from daskcore.storage.row_labels import Label, RowLabels, decoded, numbered


def stored_labels(
    node: Callable[[str], Any], name: str, shape: Sequence[int], axes: Sequence[int]
) -> RowLabels:
    """The labels of the array `name`, whose neighbours in its file are found by `node`."""
    sizes = tuple(shape[axis] for axis in axes)
    return RowLabels(sizes, functools.partial(_find_stored, node, name, tuple(axes), sizes))


def table_index(node: Callable[[str], Any], table: str) -> tuple[str, Any]:
    """The name and the array of the index of AnnData's table `obs` or `var`; None if absent."""
    attrs = node(table)
    if not isinstance(attrs, dict):
        return "", None
    index = str(attrs.get("_index", "_index"))
    found = node(posixpath.join(table, index))
    if isinstance(found, dict):  # text that may be missing is a group of values and a mask
        found = node(posixpath.join(table, index, "values"))
    return index, found


def is_placeholder(array: Any) -> bool:
    """NetCDF-4 gives every dimension an array, and says so where that holds no coordinate."""
    return str(array.attrs.get("NAME", "")).startswith("This is a netCDF dimension")


def _find_stored(
    node: Callable[[str], Any], name: str, axes: tuple[int, ...], sizes: tuple[int, ...]
) -> list[Label]:
    if axes == (0,) and (cells := _cell_names(node, name, sizes[0])):
        return [cells]
    array = node(name)
    dims = getattr(array, "dims", None) or ()
    along = [(dims[axis] if dims else None) or f"axis_{axis}" for axis in axes]
    listed = str(array.attrs.get("coordinates", "")).split() if dims else []
    labels = []
    for own in dict.fromkeys([*along, *listed]) if name and dims else ():
        found = node(posixpath.join(posixpath.dirname(name), own))
        if not _is_vector(found):
            continue
        dimension = own if own in along else next(iter(found.dims), None)
        place = along.index(dimension) if dimension in along else None
        if place is not None and found.shape[0] == sizes[place] and not is_placeholder(found):
            labels.append(Label(own, place, functools.partial(_read_stored, found)))
    return numbered(labels, along, sizes)


def _cell_names(node: Callable[[str], Any], name: str, n_rows: int) -> Label | None:
    """AnnData's X, layers and embeddings have their row names in the index of the table `obs`."""
    folder, base = posixpath.split(name)
    if posixpath.basename(folder) in ("layers", "obsm", "raw"):
        folder = posixpath.dirname(folder)
    elif base != "X":
        return None
    index, found = table_index(node, posixpath.join(folder, "obs"))
    if not _is_vector(found) or found.shape[0] != n_rows:
        return None
    title = "obs_names" if index in ("_index", "index") else index
    return Label(title, 0, functools.partial(_read_stored, found))


def _is_vector(found: Any) -> bool:
    return hasattr(found, "shape") and len(found.shape) == 1 + (found.dtype == "S1")


def _read_stored(stored: Any, start: int, stop: int) -> np.ndarray:
    return decoded(np.asarray(unpacked(stored).read(start, stop, 0)), stored.attrs)
