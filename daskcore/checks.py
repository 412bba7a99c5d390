"""Checks of scalar arguments. Each returns the value as a plain Python type."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from daskcore.errors import InputError


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """An integer of at least `minimum`. A float such as 1e4 counts."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_whole = is_number and (isinstance(value, Integral) or float(value).is_integer())
    if not is_whole or value < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more, but it is {value!r}.")
    return int(value)


def real_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float = math.inf,
    at_most: float | None = None,
) -> float:
    """A float within the limits. Infinity passes only with ``at_most=math.inf``."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    limits = {}
    if above is not None:
        limits[f"above {above:g}"] = number > above
    if at_least is not None:
        limits[f"of at least {at_least:g}"] = number >= at_least
    if at_most is None:
        limits["finite" if below == math.inf else f"below {below:g}"] = -math.inf < number < below
    else:
        limits["at most infinity" if at_most == math.inf else f"at most {at_most:g}"] = (
            number <= at_most
        )
    if not all(limits.values()):
        raise InputError(f"{name} must be a number {' and '.join(limits)}, but it is {value!r}.")
    return number


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """One of the given strings."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}, but it is {value!r}.")
    return value
