"""Axes to draw on, and users' text on them."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure, FigureBase
from matplotlib.transforms import ScaledTranslation

from daskcore.errors import InputError
from daskcore.text import printable

# The colours follow the current style.
MAIN, ACCENT, BACKGROUND = "C0", "C1", "0.7"
# Matplotlib would otherwise set the text between two "$" as a formula, or fail on it.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 32


def label(name: object) -> str:
    """A user's name for a thing, short enough for an axis. Draw it with `LITERAL`."""
    text, half = printable(str(name)), _LONGEST_LABEL // 2
    # The end stays, since dummy columns differ only there.
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def single(ax: Any, size: tuple[float, float] = (6.4, 4.8)) -> Axes:
    """The axes for a picture of one panel."""
    return panels(ax, 1, size)[0]


def panels(ax: Any, count: int, size: tuple[float, float], title: str = "") -> Any:
    """A flat array of axes: the given ones, or a grid of new ones, each of this size in inches."""
    if ax is not None and not isinstance(ax, FigureBase):
        given = np.ravel(np.array(ax, dtype=object))
        if len(given) < count or not all(isinstance(one, Axes) for one in given):
            raise InputError(
                f"This picture needs {count} Matplotlib axes. Give ax that many, or an empty "
                "figure, or leave it out."
            )
        return given[:count]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    n_columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 4)
    n_rows = math.ceil(count / n_columns)
    if isinstance(ax, Figure):
        ax.set_size_inches(size[0] * n_columns, size[1] * n_rows + 0.3 * bool(title))
        ax.set_layout_engine("constrained")
    if title:
        ax.suptitle(title)
    made = np.array([ax.add_subplot(n_rows, n_columns, i + 1) for i in range(count)], dtype=object)
    for one in made:
        one.spines[["top", "right"]].set_visible(False)
    return made


def legend(axes: Axes) -> None:
    """A legend below the axes, where it hides no point."""
    below = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
    box = axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=4,
        columnspacing=1.2,
        handletextpad=0.4,
        frameon=False,
        fontsize="small",
    )
    for handle in box.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([20])


def expect(value: Any, kind: Any, maker: str) -> None:
    """Refuse anything but what the function `maker` returns."""
    if not isinstance(value, kind):
        raise InputError(
            f"This picture is of what {maker} returns, but it got a {type(value).__name__}. "
            "daskcore.plot.draw chooses the picture that fits."
        )
