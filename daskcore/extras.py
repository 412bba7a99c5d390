"""Optional dependencies, imported when a feature first needs them."""

import importlib
from typing import Any

from daskcore.errors import InputError


class MissingExtraError(ModuleNotFoundError, InputError):
    """A feature needs a package that is not installed. The command line shows it as bad input."""


def require(module: str, extra: str) -> Any:
    """The imported `module`, or an error with the command that installs the `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        is_absent = (error.name or "").partition(".")[0] == package
        fault = "is not installed" if is_absent else f"cannot be imported ({error})"
        raise MissingExtraError(
            f"This needs {package}, which {fault}. Install the extra {extra!r}: "
            f"pip install 'daskcore[{extra}]'",
            name=package,
        ) from error
