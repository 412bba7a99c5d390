"""Run benchmarks and write their pages in docs/benchmarks."""

import importlib
import inspect
import os
import pkgutil
import platform
import re
import time
import traceback
from collections.abc import Callable
from datetime import date
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import click

import benchmarks
from benchmarks.harness import PAGES, Unavailable, own_environment

# These mostly wait for large files and clusters, so the other pages report first.
_LAST_PAGES = ("batch", "clusters", "files", "geometry")


@click.command()
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    """Run all benchmarks, or those named as MODULE or MODULE:SECTION, such as summaries:speed."""
    failed = []
    for page, module, section in _sections(names):
        label, start = f"{page}:{section.__name__}", time.perf_counter()
        try:
            with own_environment():
                body = f"{section().strip()}\n\n{_origin(label)}"
        except Unavailable as reason:
            click.echo(f"{label} is skipped: {reason}", err=True)
            continue
        except Exception:
            # The other sections take too long to be lost to this one.
            traceback.print_exc()
            failed.append(label)
            continue
        method = inspect.getdoc(section).partition("\n")[2]
        text = f"{_heading(section)}\n{method}\n\n{body}\n"
        click.echo(text)
        click.echo(f"{label} took {time.perf_counter() - start:.0f} s", err=True)
        _write_section(module, page, text)
    if failed:
        raise click.ClickException(f"These sections failed: {' '.join(failed)}")


def _sections(names: tuple[str, ...]) -> list[tuple[str, ModuleType, Callable[[], str]]]:
    """All pages are imported now, so that a missing package does not show after an hour."""
    found = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name != "__main__"]
    chosen = []
    for name in names or sorted(found, key=_LAST_PAGES.__contains__):
        page, _, only = name.partition(":")
        if page not in found:
            raise click.UsageError(f"There is no benchmark {page!r}.")
        module = importlib.import_module(f"benchmarks.{page}")
        sections = [s for s in getattr(module, "SECTIONS", []) if only in ("", s.__name__)]
        if names and not sections:
            raise click.UsageError(f"There is no section {name!r}.")
        chosen += [(page, module, section) for section in sections]
    return chosen


def _heading(section: Callable[[], str]) -> str:
    return f"## {inspect.getdoc(section).splitlines()[0].rstrip('.')}"


def _write_section(module: ModuleType, page: str, text: str) -> None:
    path = PAGES / f"{page}.md"
    written = re.split(r"^(?=## )", path.read_text(), flags=re.M)[1:] if path.exists() else []
    by_heading = {part.splitlines()[0]: part.strip() for part in [*written, text]}
    parts = [by_heading[h] for h in map(_heading, module.SECTIONS) if h in by_heading]
    path.write_text("\n\n".join([f"# {module.TITLE}", *parts]) + "\n")


def _origin(label: str) -> str:
    """Each section carries its own, so that a skipped one cannot pass for a part of this run."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "dask", "zarr"))
    return (
        f"*`python -m benchmarks {label}`, on {date.today()}: daskcore {version('daskcore')}, "
        f"{packages}; {os.cpu_count()} cores of {_processor()}.*"
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1].strip() if named else platform.machine()


if __name__ == "__main__":
    main()
