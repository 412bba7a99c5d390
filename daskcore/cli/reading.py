"""The options that say how to read a command's input."""

from typing import Any

import click

from daskcore.errors import InputError

NAMES = ("columns",)
OPTIONS = [
    click.option("--columns", metavar="A,B,...", help="Use only these columns (names or indices)."),
]


def open_input(path: str, needed: tuple[str, ...], columns: str | None) -> Any:
    """The saved summary or the lazy matrix at `path`."""
    from daskcore.storage.matrix import column_index
    from daskcore.storage.opening import open_matrix
    from daskcore.storage.saving import is_summary, load

    if is_summary(path):
        if columns is not None:
            raise InputError("--columns applies to a matrix. Give it to 'daskcore summarize'.")
        return load(path)
    matrix = open_matrix(path)
    if columns is None:
        return matrix
    wanted = [*columns.split(","), *needed]
    chosen = [column_index(column, matrix.columns, matrix.shape[1]) for column in wanted]
    names = matrix.columns or tuple(map(str, range(matrix.shape[1])))
    return type(matrix)(matrix.array, names, matrix.path).select(list(dict.fromkeys(chosen)))
