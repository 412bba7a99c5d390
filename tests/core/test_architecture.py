import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import daskcore as dc
from daskcore.summaries.registry import method_types

ROOT = Path(__file__).parents[2]
FLOORS = {"kernels": 1, "summaries": 2, "solvers": 2, "storage": 3, "graphs": 4, "problems": 5}
FLOORS |= dict.fromkeys(["cli", "estimators", "plot", "__main__"], 6)


def sources():
    for folder in ("daskcore", "graphs", "storage"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield parts[folder == "daskcore"], path


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_only_go_down():
    checked = 0
    for package, path in sources():
        floor = FLOORS.get(package, 0)
        for top, *rest in imported(path):
            checked += 1
            if top == "daskcore":
                assert (FLOORS.get(rest[0], 0) if rest else 6) <= floor, (path, rest)
            assert floor > 2 or top not in ("dask", "distributed", "zarr"), (path, top)
    assert checked > 500


def test_a_stream_and_the_help_need_neither_dask_nor_zarr():
    program = (
        "import sys, daskcore as dc, daskcore.cli.main as cli\n"
        "cli.main(['--help'], standalone_mode=False); assert 'numpy' not in sys.modules\n"
        "stream = dc.Stream(dc.Lewis()); stream.update([1.0]); stream.result()\n"
        "assert not {'dask', 'zarr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT, capture_output=True)


@pytest.mark.parametrize("name", dc.__all__)
def test_a_public_name_has_a_docstring_and_an_entry_in_the_manual(name):
    public = getattr(dc, name)
    assert public.__doc__ and (inspect.isclass(public) or ">>>" in public.__doc__)
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", method_types().values(), ids=method_types())
def test_every_method_is_public_and_under_the_contract(method):
    assert getattr(dc, method.__name__) is method
    texts = [path.read_text(encoding="utf-8") for path in (ROOT / "tests/methods").glob("*.py")]
    assert any("Contract" in text and f"{method.__name__}(" in text for text in texts)
