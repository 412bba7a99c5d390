"""What a path holds, judged by its contents, and the reader for that."""

import re
from collections.abc import Sequence
from dataclasses import replace

from daskcore.errors import InputError
from daskcore.storage.compression import STREAM_FAULTS, damaged_stream, decompressed
from daskcore.storage.groups import choice_error, open_member
from daskcore.storage.hdf5 import Hdf5Hierarchy
from daskcore.storage.locations import Location
from daskcore.storage.matrix import Matrix
from daskcore.storage.netcdf import NetcdfHierarchy
from daskcore.storage.npy import open_npy
from daskcore.storage.options import Options
from daskcore.storage.saving import is_summary
from daskcore.storage.tables.table import Table
from daskcore.storage.zarr_groups import ZarrHierarchy, is_zarr
from daskcore.text import byte_size

_SIGNATURES = {
    "hdf5": rb"(.{512})?\x89HDF\r\n",
    "netcdf": rb"CDF[\x01\x02]",
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1[\x00-\x1f]",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "market": rb"(\xef\xbb\xbf)?%%?(?i:MatrixMarket)",
    "matlab": rb"MATLAB \d\.\d MAT",
}
_UNREAD = {
    rb"CDF\x05": "is NetCDF in the format CDF-5. Convert it with 'nccopy -k netCDF-4'",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV",
    rb"ARROW1|FEA1": "is an Arrow (Feather) file. Save the table as Parquet",
    rb"\x80[\x02-\x05]": "is a pickle, which is never loaded. Save the data as Parquet or .npy",
}
_TABLE_SUFFIXES = (r"\.(parquet|parq|pq)$", r"\.(csv|tsv)(\.(gz|bz2|xz|zst))?$")
_CAN_BE_COMPRESSED = ("market", "text")


def open_location(location: Location, name: str | None, options: Options) -> Matrix | Table:
    """The matrix or the table at a location, or its member `name`."""
    try:
        return _open(location, name, options)
    except OSError as error:
        raise InputError(f"{location!r} cannot be read: {error}.") from None


def _open(location: Location, name: str | None, options: Options) -> Matrix | Table:
    if location.archive is not None and not location.archive.ask("exists"):
        raise InputError(f"{location.archive!r} does not exist. Check the path.")
    if location.is_local and is_summary(location.url):
        raise InputError(f"{location!r} is a summary, not a matrix. Open it with dc.load.")
    if is_zarr(location):
        return open_member(ZarrHierarchy(location), name, options)
    if location.archive is not None and not location.url:
        return _open_archive(location.archive, name, options)
    if location.ask("isfile"):
        return _open_file(location, name, options)
    if location.ask("isdir"):
        if name is not None:
            return _open(location.child(name), None, options)
        return _open_tables(location, _tables_in(location), options)
    files = location.matches() if re.search(r"[*?\[]", location.url) else []
    if not files and location.is_local and location.ask("exists"):
        raise InputError(f"{location!r} is a pipe or a device. Save its contents to a file first.")
    if not files:
        raise InputError(f"{location!r} does not exist. Check the path.")
    if len(files) == 1 and _format_of(files[0]) not in ("parquet", "text"):
        return _open_file(files[0], name, options)
    return _open_tables(location, files, options)


def _open_file(location: Location, name: str | None, options: Options) -> Matrix | Table:
    kind = _format_of(location)
    if kind in ("hdf5", "netcdf"):
        tree = Hdf5Hierarchy(location) if kind == "hdf5" else NetcdfHierarchy(location)
        return open_member(tree, name, options)
    if kind == "zip":
        return _open(Location("", archive=location), name, options)
    if name is not None and kind != "matlab":
        raise InputError(f"{location!r} holds one matrix only. Leave out '::{name}'.")
    if kind == "npy":
        return open_npy(location, options)
    if kind in ("market", "matlab"):
        from daskcore.storage.whole_files import open_market, open_matlab

        if kind == "market":
            return open_market(location, options)
        return open_matlab(location, name, options)
    return _open_tables(location, [location], options)


def _open_archive(archive: Location, name: str | None, options: Options) -> Matrix | Table:
    root = Location("", archive=archive)
    members = [member for member in root.below() if not _is_hidden(member, ("__MACOSX", "."))]
    if "[Content_Types].xml" in members or "META-INF/manifest.xml" in members:
        raise InputError(f"{archive!r} is a spreadsheet or another document. Save it as CSV.")
    if {"format.npy", "shape.npy", "data.npy"} <= set(members) and name is None:
        from daskcore.storage.whole_files import open_sparse_npz

        return open_sparse_npz(archive, options)
    for member in (name, f"{name}.npy") if name else ():
        if root.child(member).ask("exists"):
            return _open(root.child(member), None, options)
    tops = {member.partition("/")[0] for member in members}
    if len(tops) == 1 and (name is None or is_zarr(root.child(*tops))):
        return _open(root.child(*tops), name, options)
    fault = f"holds nothing named {name!r}" if name else f"holds {len(members)} files"
    sizes = {member: byte_size(root.child(member).ask("size")) for member in members}
    raise choice_error(archive, fault, sizes)


def _tables_in(folder: Location) -> list[Location]:
    """The Parquet files of a folder or, if it has none, its CSV files."""
    names = [name for name in folder.below() if not _is_hidden(name, ("_", "."))]
    for suffix in _TABLE_SUFFIXES:
        if found := [name for name in names if re.search(suffix, name.lower())]:
            return list(map(folder.child, found))
    if names and folder.child(names[0]).first_bytes(4) == b"PAR1":  # Hive writes no suffix
        return list(map(folder.child, names))
    raise InputError(
        f"{folder!r} is a folder without Zarr metadata, Parquet files or CSV files. Give the path "
        "of a file in it."
    )


def _open_tables(location: Location, files: Sequence[Location], options: Options) -> Table:
    kind = _format_of(files[0])
    if kind == "parquet":
        from daskcore.storage.tables.parquet import parquet_table

        table = parquet_table(location, files)
    elif kind == "text":
        from daskcore.storage.tables.delimited import delimited_table

        table = delimited_table(files, options)
    else:
        raise InputError(
            f"{location!r} names {len(files)} files, but only Parquet and CSV files are stacked. "
            "Summarize each, and merge the summaries."
        )
    local = tuple(dict.fromkeys(path for file in files for path in file.files))
    version = repr([(str(file), file.version()) for file in files])
    return replace(table, label=repr(location), path=str(location), files=local, version=version)


def _format_of(location: Location) -> str:
    with location.open() as file:
        try:
            stream = decompressed(file)
            head = stream.read(1024)
        except STREAM_FAULTS as error:
            raise damaged_stream(repr(location), error) from None
    for signature, remark in _UNREAD.items():
        if re.match(signature, head):
            raise InputError(f"{location!r} {remark}.")
    kinds = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.S))
    kind = next(kinds, "text")
    if stream is not file and kind not in _CAN_BE_COMPRESSED:
        raise InputError(f"{location!r} is a compressed {kind} file. Decompress it first.")
    return kind


def _is_hidden(path: str, prefixes: tuple[str, ...]) -> bool:
    return any(part.startswith(prefixes) and "=" not in part for part in path.split("/"))
