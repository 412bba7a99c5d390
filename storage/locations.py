"""Where an input is: a local path, an fsspec URL, or a member of a zip archive at either."""

import functools
import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any, Self

import fsspec
from fsspec.implementations.zip import ZipFileSystem

from daskcore.errors import InputError
from daskcore.storage.paths import absolute, invisible_error

_VERSION_KEYS = ("size", "mtime", "LastModified", "updated", "created", "ETag", "etag")


@dataclass(frozen=True)
class Location:
    """Plain text that any worker can open again."""

    url: str  # an absolute path, a URL, or a path inside `archive`
    settings: str = "{}"  # the storage options in JSON, so that a location can be hashed
    archive: "Location | None" = None

    def __str__(self) -> str:
        if self.archive is None:
            return self.url
        return f"zip://{self.url}::{self.archive}" if self.url else str(self.archive)

    def __repr__(self) -> str:
        return repr(str(self))

    @property
    def is_local(self) -> bool:
        return self.archive is None and "://" not in self.url

    @property
    def name(self) -> str:
        """The last part of the path."""
        path = self.url if self.is_local else self.url.partition("?")[0]
        return os.path.basename(path.rstrip("/"))

    @property
    def files(self) -> tuple[str, ...]:
        """The local file or folder that is read, if there is one."""
        if self.archive is not None:
            return self.archive.files
        return (self.url,) if self.is_local else ()

    def resolve(self) -> tuple[Any, str]:
        """The fsspec file system, and the path in it."""
        if self.archive is not None:
            return _opened_zip(self.archive, self.archive.version()), self.url
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        try:
            return fsspec.url_to_fs(self.url, **json.loads(self.settings))
        except (ImportError, ValueError) as error:
            raise InputError(f"{self!r} cannot be opened: {error}") from None

    def ask(self, question: str) -> Any:
        """What a method of the file system, such as "isdir", says of this path."""
        system, path = self.resolve()
        return getattr(system, question)(path)

    def child(self, name: str) -> Self:
        """A path below this one."""
        if not name:
            return self
        if self.is_local or self.archive is not None:
            return replace(self, url=f"{self.url.rstrip('/')}/{name}" if self.url else name)
        first, chained, rest = self.url.rpartition("://")
        path, query, parameters = rest.partition("?")
        return replace(self, url=f"{first}{chained}{path.rstrip('/')}/{name}{query}{parameters}")

    def below(self, depth: int | None = None) -> list[str]:
        """The relative paths of the files in this folder and its subfolders, in natural order."""
        system, path = self.resolve()
        found = system.find(path, maxdepth=depth)
        return sorted((name[len(path.rstrip("/")) :].lstrip("/") for name in found), key=natural)

    def matches(self) -> list[Self]:
        """The files that this path names as a glob, in natural order."""
        system, path = self.resolve()
        found = sorted(filter(system.isfile, system.glob(path)), key=natural)
        is_bare = self.is_local or self.archive is not None
        return [replace(self, url=n if is_bare else system.unstrip_protocol(n)) for n in found]

    def version(self) -> str:
        """Text that changes when the file does."""
        if self.archive is not None:
            return self.archive.version()
        try:
            info = self.ask("info")
        except FileNotFoundError:
            raise invisible_error(str(self)) from None
        return repr([info.get(key) for key in _VERSION_KEYS])

    def open(self) -> IO[bytes]:
        """The file, to be read. Its absence is blamed on the worker: the client has seen it."""
        try:
            return open(self.url, "rb") if self.is_local else self.ask("open")
        except FileNotFoundError:
            raise invisible_error(str(self)) from None
        except (OSError, RuntimeError, zipfile.BadZipFile) as error:
            raise InputError(f"{self!r} cannot be read: {error}.") from None

    def first_bytes(self, size: int) -> bytes:
        """The first bytes of the file."""
        with self.open() as file:
            return file.read(size)

    @contextmanager
    def path_or_file(self) -> Iterator[Any]:
        """For libraries that are faster with a path, but also take an open file."""
        with self.open() as file:
            yield self.url if self.is_local else file


def locate(
    path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> tuple[Location, str | None]:
    """The location, and the name that follows "::" if there is one."""
    try:
        settings = json.dumps(storage_options or {}, sort_keys=True)
    except TypeError as error:
        raise InputError(f"storage_options must hold plain values only: {error}.") from None
    text = os.fspath(path)
    if not text:
        raise InputError("The path is empty. Give a file or a folder.")
    head, mark, name = text.rpartition("::")
    # fsspec also chains with "::", as in zip://table.csv::data.zip and simplecache::s3://b/key.
    is_chain = "://" in name or head.rpartition("::")[2].startswith(("zip://", "tar://"))
    is_address = head.count("[") > head.count("]")
    if not mark or is_chain or is_address or os.path.lexists(text):
        return _parsed(text, settings), None
    return _parsed(head, settings), name.strip("/")


def natural(name: str) -> list[Any]:
    """A key that sorts part.2 before part.10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def _parsed(text: str, settings: str) -> Location:
    if text.startswith("zip://") and "::" in text:
        inside, _, archive = text.removeprefix("zip://").partition("::")
        return Location(inside.strip("/"), archive=_parsed(archive, settings))
    if text.startswith(("file://", "local://")):
        text = fsspec.url_to_fs(text)[1]
    return Location(text, settings) if "://" in text else Location(str(absolute(text)))


@functools.lru_cache(maxsize=4)
def _opened_zip(archive: Location, version: str) -> ZipFileSystem:
    """Kept open, because the list of members is too long to parse in every task."""
    try:
        if archive.is_local:
            return ZipFileSystem(fsspec.core.OpenFile(*archive.resolve()))
        return ZipFileSystem(archive.open())
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{archive!r} is not a whole zip archive ({error}). Copy it again, or close the store "
            "that is writing it."
        ) from None
