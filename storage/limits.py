"""Limits on what a file may declare. They are far above real use, and checked before allocating."""

from daskcore.errors import InputError
from daskcore.text import byte_size

MAX_COLUMNS = 100_000_000
MAX_TABLE_COLUMNS = 1_000_000
MAX_BLOCKS = 10_000_000
MAX_LINE_BYTES = 64 * 2**20


def check_width(n_columns: int, label: str, limit: int = MAX_COLUMNS) -> None:
    """Refuse more columns than the limit."""
    if n_columns > limit:
        raise InputError(
            f"{label} has {n_columns:,} columns, above the limit of {limit:,}. If its rows and "
            "columns are swapped, store it with one point in each row."
        )


def check_fits(n_bytes: float, label: str) -> None:
    """Refuse something that must be held whole and is larger than this machine's memory."""
    import psutil

    memory = psutil.virtual_memory().total
    if n_bytes > memory:
        raise InputError(
            f"{label} can only be read whole, and declares {byte_size(n_bytes)}; this machine has "
            f"{byte_size(memory)}. Store it by rows, in Zarr chunks or as CSR."
        )
