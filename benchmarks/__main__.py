"""Run benchmarks and write their pages in docs/benchmarks."""

import importlib
import inspect
import os
import pkgutil
import platform
import re
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import click

import benchmarks
from benchmarks.harness import PAGES, Unavailable


@click.command()
@click.argument("names", nargs=-1)
def main(names: tuple[str, ...]) -> None:
    """Run all benchmarks, or those named as MODULE or MODULE:SECTION, such as summaries:speed."""
    found = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name != "__main__"]
    for name in names or found:
        page, _, only = name.partition(":")
        if page not in found:
            raise click.UsageError(f"There is no benchmark {page!r}.")
        module = importlib.import_module(f"benchmarks.{page}")
        sections = [s for s in getattr(module, "SECTIONS", []) if only in ("", s.__name__)]
        if names and not sections:
            raise click.UsageError(f"There is no section {name!r}.")
        for section in sections:
            heading, _, method = inspect.getdoc(section).partition("\n")
            try:
                text = f"## {heading.rstrip('.')}\n{method}\n\n{section().strip()}\n"
            except Unavailable as reason:
                click.echo(f"{page}:{section.__name__} is skipped: {reason}", err=True)
                continue
            click.echo(text)
            _write_section(module, page, text)


def _write_section(module: ModuleType, page: str, text: str) -> None:
    path = PAGES / f"{page}.md"
    written = re.split(r"^(?=## )", path.read_text(), flags=re.M)[1:] if path.exists() else []
    by_heading = {part.splitlines()[0]: part.strip() for part in [*written, text]}
    headings = [f"## {inspect.getdoc(s).splitlines()[0].rstrip('.')}" for s in module.SECTIONS]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "dask", "zarr"))
    top = (
        f"# {module.TITLE}\n\nWritten by `python -m benchmarks {page}` on {os.cpu_count()} cores "
        f"({_processor()}), with {packages}."
    )
    parts = [by_heading[heading] for heading in headings if heading in by_heading]
    path.write_text("\n\n".join([top, *parts]) + "\n")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1].strip() if named else platform.machine()


if __name__ == "__main__":
    main()
