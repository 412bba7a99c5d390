"""Files that hold several named arrays: which one is the matrix, and what names its columns."""

import contextlib
import functools
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from dask.tokenize import tokenize

from daskcore.errors import InputError
from daskcore.storage.locations import Location
from daskcore.storage.matrix import Matrix
from daskcore.storage.options import Options
from daskcore.storage.packing import unpacked
from daskcore.storage.sparse_groups import SPARSE_PARTS, from_sparse_group, sparse_layout
from daskcore.storage.stored import (
    NotAMatrixError,
    Stored,
    as_rows,
    listed_names,
    sample_axes,
    texts,
)
from daskcore.storage.stored_labels import is_placeholder, stored_labels, table_index

_MAX_DEPTH = 16  # HDF5 links can make cycles
_N_LISTED = 20


@dataclass(frozen=True)
class Hierarchy(ABC):
    """What a format must tell. Names are paths from the root, which is ""."""

    location: Location

    @abstractmethod
    def node(self, name: str) -> Stored | dict[str, Any] | None:
        """An array, the attributes of a group, or None if there is no such name."""

    @abstractmethod
    def children(self, name: str) -> list[str]:
        """The last parts of the names in a group."""

    def version(self, name: str) -> str | None:
        """Text that changes with the data, if that can be had cheaply."""
        return self.location.version()

    def files(self, name: str) -> tuple[str, ...]:
        """The local files or folders that hold a node."""
        return self.location.files

    def absent_chunks(self, names: list[str]) -> tuple[int, list[str]] | None:
        """The number of chunk files that these arrays lack, and the first few."""
        return None


def open_member(tree: Hierarchy, name: str | None, options: Options) -> Matrix:
    """The named array, or the one matrix in the named group or in the file."""
    name = _choose(tree, name or "")
    node = tree.node(name)
    path = f"{tree.location}::{name}" if name else str(tree.location)
    version = tree.version(name)
    token = version and tokenize(path, version, options.sample_dim)
    if isinstance(node, Stored):
        arrays = [name]
        coordinate = functools.partial(_coordinate, tree, name)
        matrix = as_rows(unpacked(node), repr(path), options, token, coordinate)
        shape, axes = node.shape, sample_axes(node.shape, node.dims, repr(path), options)
    else:
        assert node is not None
        arrays = [posixpath.join(name, part) for part in SPARSE_PARTS]
        array = from_sparse_group(node, list(map(tree.node, arrays)), repr(path), options, token)
        matrix = Matrix(array, listed_names(node, array.shape[1]))
        shape, axes = array.shape, [0]
    return replace(
        matrix,
        columns=matrix.columns or _gene_names(tree, name, matrix.shape[1], options),
        path=path,
        files=tree.files(name),
        _census=functools.partial(tree.absent_chunks, arrays),
        _row_labels=stored_labels(tree.node, name, shape, axes),
    )


def choice_error(location: Location, fault: str, choices: dict[str, str]) -> InputError:
    """The error that lists what a file holds, each with a remark such as its shape."""
    if not choices:
        return InputError(f"{location!r} {fault}. Give a file with a matrix of numbers.")
    listed = [f"{name!r} ({remark})" for name, remark in list(choices.items())[:_N_LISTED]]
    more = f" and {len(choices) - _N_LISTED} more" if len(choices) > _N_LISTED else ""
    example = f"{location}::{next(iter(choices))}"
    return InputError(
        f"{location!r} {fault}. Choose one of {', '.join(listed)}{more} with path::name, as in "
        f"{example!r}."
    )


def _choose(tree: Hierarchy, name: str) -> str:
    node = tree.node(name)
    if node is None:
        raise choice_error(tree.location, f"holds nothing named {name!r}", _matrices(tree, ""))
    if isinstance(node, Stored) or sparse_layout(node):
        return name
    if isinstance(node.get("daskcore"), dict):
        raise InputError(f"{tree.location!r} is a summary, not a matrix. Open it with dc.load.")
    main, genes = posixpath.join(name, "X"), posixpath.join(name, "var")
    is_anndata = node.get("encoding-type") in ("anndata", "raw") or _exists(tree, genes)
    # No other layer may stand in for an X that is there and cannot be read.
    if is_anndata and ((found := tree.node(main)) is not None or "X" in tree.children(name)):
        if isinstance(found, Stored) or (found and sparse_layout(found)):
            return main
        raise InputError(f"The X of {tree.location!r} is damaged or incomplete. Copy it again.")
    matrices = _matrices(tree, name)
    if len(matrices) == 1:
        return next(iter(matrices))
    fault = f"holds {len(matrices)} arrays" if matrices else "holds no array with 2 dimensions"
    raise choice_error(tree.location, fault, matrices)


def _matrices(tree: Hierarchy, group: str) -> dict[str, str]:
    """The shapes of the arrays that could be meant. Coordinates and their bounds are not."""
    shapes, auxiliary = {}, set()
    for name, node in _walk(tree, group):
        if isinstance(node, Stored):
            for key in ("coordinates", "bounds"):
                auxiliary.update(str(node.attrs.get(key, "")).split())
            if len(node.shape) > 1 and node.dtype.kind in "biuf":
                shapes[name] = node.shape
        elif layout := sparse_layout(node):
            shapes[name] = layout[1]
    return {
        name: " × ".join(map(str, shape))
        for name, shape in shapes.items()
        if posixpath.basename(name) not in auxiliary
    }


def _walk(tree: Hierarchy, group: str) -> Iterator[tuple[str, Any]]:
    for child in tree.children(group) if group.count("/") < _MAX_DEPTH else ():
        name = posixpath.join(group, child)
        node = _readable(tree, name)
        if node is not None:
            yield name, node
        if isinstance(node, dict) and not sparse_layout(node):
            yield from _walk(tree, name)


def _readable(tree: Hierarchy, name: str) -> Any:
    with contextlib.suppress(NotAMatrixError):
        return tree.node(name)
    return None


def _exists(tree: Hierarchy, name: str) -> bool:
    return _readable(tree, name) is not None


def _coordinate(tree: Hierarchy, name: str, dimension: str) -> Stored | None:
    node = _readable(tree, posixpath.join(posixpath.dirname(name), dimension)) if name else None
    return unpacked(node) if isinstance(node, Stored) and not is_placeholder(node) else None


def _gene_names(tree: Hierarchy, name: str, width: int, options: Options) -> Any:
    """AnnData's X and layers have their column names in the index of the table `var`."""
    folder, base = posixpath.split(name)
    if posixpath.basename(folder) == "layers":
        folder = posixpath.dirname(folder)
    elif base != "X":
        return None
    if options.sample_dim:
        return None
    node = table_index(functools.partial(_readable, tree), posixpath.join(folder, "var"))[1]
    return texts(node.values()) if isinstance(node, Stored) and node.shape == (width,) else None
