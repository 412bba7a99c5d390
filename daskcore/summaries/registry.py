"""Find the library's methods without a list to maintain."""

import functools
import importlib
import pkgutil

import daskcore.summaries
from daskcore.records import RECORD_TYPES, Record
from daskcore.summaries.method import Method


@functools.cache
def record_types() -> dict[str, type[Record]]:
    """Every storable type by kind, once all of this package has been imported."""
    for module in pkgutil.iter_modules(daskcore.summaries.__path__):
        importlib.import_module(f"daskcore.summaries.{module.name}")
    return RECORD_TYPES


def method_types() -> dict[str, type[Method]]:
    """Every method by kind, which is also its name on the command line."""
    return {kind: cls for kind, cls in sorted(record_types().items()) if issubclass(cls, Method)}
