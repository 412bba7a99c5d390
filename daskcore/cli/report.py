"""How a command shows its result: text, JSON, a file, a picture."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing output.")


@dataclasses.dataclass(frozen=True)
class Report:
    """Where the result goes."""

    as_json: bool = False

    def show(self, result: Any, text: str | None = None, **more: Any) -> None:
        """Print a result (a `Result`, a list of fits or a dict), with `more` keys in its JSON."""
        if self.as_json:
            whole = {"fits": result} if isinstance(result, list) else result
            click.echo(json.dumps(plain(whole) | plain(more), allow_nan=False))
        else:
            parts = result if isinstance(result, list) else [result]
            click.echo("\n\n".join(map(str, parts)) if text is None else text)


def with_report(command: Callable[..., None]) -> Callable[..., None]:
    """Add the output options of a command that solves a problem. It gets them as `report`."""

    @functools.wraps(command)
    def run(as_json: bool, **options: Any) -> None:
        command(report=Report(as_json), **options)

    return json_option(run)


def plain(value: Any) -> Any:
    """A value in JSON's types. JSON has no NaN or infinity: they become null and "inf"."""
    if hasattr(value, "to_dict"):
        value = value.to_dict()
    if hasattr(value, "toarray"):
        value = value.toarray()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float | str) else repr(value)
