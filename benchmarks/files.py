"""Reading the files that people have."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.harness import in_fresh_process, table
from benchmarks.public_data import flights_table

TITLE = "Files"
_WIDTH = 20
_COMMANDS = ("convert", "summarize")


@contextmanager
def _csv(n_bytes: float, delimiter: str = ",", decimal: str = ".") -> Iterator[str]:
    """A folder with data.csv: one block of normal numbers with six decimals, repeated."""
    rows = np.random.default_rng(0).normal(scale=100, size=(40_000, _WIDTH))
    lines = (delimiter.join(f"{value:.6f}" for value in row) for row in rows.tolist())
    block = ("\n".join(lines) + "\n").replace(".", decimal).encode()
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/data.csv", "wb") as file:
            file.write(delimiter.join(f"x{j}" for j in range(_WIDTH)).encode() + b"\n")
            for _ in range(round(n_bytes / len(block))):
                file.write(block)
        yield folder


def _command(*arguments: str) -> tuple[float, float, str]:
    code = f"from daskcore.cli.main import main; main({list(arguments)!r}, standalone_mode=False)"
    return in_fresh_process(code)


def convert() -> str:
    """Converting CSV to Zarr.

    `daskcore convert` beside `pyarrow.csv.read_csv`, which uses all cores and writes nothing. The
    file has 2 GB in 20 columns of numbers with six decimals, and is in the page cache. Our time is
    the better of two fresh processes, imports included. pyarrow reads twice in one process: the
    second read reuses the memory of the first, and is pyarrow at its best.
    """
    with _csv(2e9) as folder:
        path = f"{folder}/data.csv"
        ours = ("convert", path, f"{folder}/data.zarr", "--overwrite")
        seconds, memory = min(_command(*ours)[:2] for _ in range(2))
        read = f"csv.read_csv({path!r})"
        setup = f"from pyarrow import csv; t = time.time(); {read}; print(time.time() - t)"
        second, peer_memory, first = in_fresh_process(read, setup)
    lines = [
        ["`daskcore convert`", seconds, "", round(memory)],
        ["pyarrow, first read", float(first), seconds / float(first), round(peer_memory)],
        ["pyarrow, second read", second, seconds / second, ""],
    ]
    return table(["", "Seconds", "Our time over this", "Peak MB"], lines)


def growth() -> str:
    """Memory as the file grows.

    The peak memory of two commands on files with semicolons and decimal commas.
    """
    lines = []
    for n_bytes in (2e8, 2e9):
        with _csv(n_bytes, ";", ",") as folder:
            commands = [(name, f"{folder}/data.csv", f"{folder}/{name}") for name in _COMMANDS]
            lines.append([n_bytes / 1e9, *(round(_command(*own)[1]) for own in commands)])
    return table(["GB", *(f"`{name}`, peak MB" for name in _COMMANDS)], lines)


def flights() -> str:
    """The raw flights table.

    The median of `arr_delay` in `nycflights13`, saved as Parquet as it comes: 336,776 rows, with
    missing values and five columns of text.
    """
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/flights.parquet"
        flights_table().to_parquet(path)
        for options in ("--text drop", "--text drop --dummies carrier,origin"):
            flags = f"--target arr_delay --missing drop --exclude rownames {options}"
            _, memory, printed = _command("regress", path, "--json", *flags.split())
            fit = json.loads(printed)
            facts = [fit[key] for key in ("n_dropped", "rank", "passes", "loss", "gap")]
            lines.append([f"`{flags}`", len(fit["coef"]), *facts, round(memory)])
    header = ["Options", "Columns", "Rows dropped", "Rank", "Passes", "Loss", "Gap", "Peak MB"]
    return table(header, lines)


SECTIONS = [convert, growth, flights]
