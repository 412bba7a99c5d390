"""What a scan measures of each row in O(d), without taking it to the model's coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daskcore.core.block import Block
from daskcore.numerics.rows import Floats, Rows, dense, panels, squared_norms
from daskcore.numerics.wide_scores import random_mixing, suits_float32
from daskcore.records import Record
from daskcore.regression.model import Model

# Lengths from this many random directions are right to about an eighth, which orders rows well.
SKETCH = 32
# A row outside the span is so by many orders of magnitude, so a few directions cannot miss it.
_NORMALS = 2
# Lengths are found in float32 if its rounding costs less than this share of them.
_SINGLE_ERROR = 1e-3
# A centre up to this many spreads from the origin costs under two digits, and is not subtracted.
_MAX_OFFSET = 30
_PANEL_ENTRIES = 2**18


class Measured(NamedTuple):
    """Some rows of a block. Their coordinates would be ``values @ linear + constant``."""

    span: slice
    values: Floats  # dense, less the gauge's shift
    target: Floats
    weights: Floats
    lengths: Floats
    is_outside: Floats | None  # of the span


@dataclass(frozen=True, eq=False)
class Gauge(Record, kind="regression-gauge"):
    """A model's coordinates as ``(row − shift) @ linear + constant``, and their lengths."""

    model: Model
    shift: Floats | None
    is_single: bool
    mixing: Floats | None  # takes coordinates to a sketch; None for exact lengths
    normals: Floats | None  # of the span, with the constant last; None to skip that check
    unit: float = 1.0  # of the weights

    def mapped(self, directions: Floats, width: int) -> tuple[Floats, Floats]:
        """The matrix and the constant that give ``coordinates @ directions``."""
        linear, constant = self.coordinates(width)
        return np.dot(linear, directions), np.dot(constant, directions)

    def coordinates(self, width: int) -> tuple[Floats, Floats]:
        """The matrix and the constant that give the coordinates from `width` values."""
        frame = self.model.frame
        linear, constant = frame.linear[:, : frame.rank], frame.constant[: frame.rank]
        if self.shift is None:
            constant = constant - frame.center @ linear
        return linear[:width], constant

    def exact(self) -> "Gauge":
        """The gauge whose lengths can prove that a row keeps its sign."""
        return replace(self, mixing=None)

    def measure(self, block: Block, n_fits: int) -> Iterator[Measured]:
        """The block, a panel at a time. The arrays are reused."""
        width = block.values.shape[1]
        linear, constant = (
            self.coordinates(width) if self.mixing is None else self.mapped(self.mixing, width)
        )
        spans = list(panels(len(block), max(width, 2 * n_fits), _PANEL_ENTRIES))
        height = spans[0].stop
        shifted = np.empty((height, width))
        if self.is_single:
            short = np.empty((height, width), np.float32)
            memory = np.empty(height * len(constant), np.float32)
            across, column = linear.T.astype(np.float32), constant.astype(np.float32)[:, None]
        for span in spans:
            values = dense(block.values[span])
            count, squares = len(values), None
            if self.shift is not None:
                values = np.subtract(values, self.shift[:width], out=shifted[:count])
            with np.errstate(over="ignore", invalid="ignore"):
                if self.is_single:
                    # One row for each coordinate, so that the sums run along memory.
                    np.copyto(short[:count], values, casting="same_kind")
                    found = memory[: count * len(constant)].reshape(len(constant), count)
                    np.dot(across, short[:count].T, out=found)
                    found += column
                    squares = np.einsum("ij,ij->j", found, found)
                if squares is None or not 1e-30 < squares.min() <= squares.max() < 1e30:
                    squares = squared_norms(np.dot(values, linear) + constant)
                is_outside = None
                if self.normals is not None:
                    off = np.dot(values, self.normals[:width]) + self.normals[-1]
                    is_outside = squared_norms(off) > squares
            # Rounded up, so that a row outside a band is truly outside.
            lengths = np.sqrt(squares).astype(np.float64) * (1 + 10 * _SINGLE_ERROR) + 1e-100
            target, weights = self.model.vectors(block, span)
            yield Measured(span, values, target, weights / self.unit, lengths, is_outside)

    def checked(self) -> "Gauge":
        """The gauge for later scans, once no row has been found outside the span."""
        return replace(self, normals=None, shift=_shift(self.model))


def fit_gauge(model: Model, pilot: Rows, rng: np.random.Generator) -> Gauge:
    """The gauge of a model, from the rows that it was fitted on."""
    frame, rows = model.frame, dense(pilot[:: pilot.shape[0] // 256 + 1])
    both = np.vstack([frame.linear, frame.constant])
    inside, outside = both[:, : frame.rank], both[:, frame.rank :]
    shift = _shift(model)
    sizes = np.column_stack([np.abs(rows if shift is None else rows - shift), np.ones(len(rows))])
    sizes[:, model.target] = 0
    with np.errstate(over="ignore", invalid="ignore"):
        # Rounding errors add like independent terms.
        errors = np.finfo(np.float32).eps * np.sqrt(sizes**2 @ squared_norms(inside))
        lengths = np.sqrt(squared_norms(frame.apply(rows)[:, : frame.rank]))
    is_exact_enough = np.all(errors <= _SINGLE_ERROR * lengths)
    is_single = bool(suits_float32(inside) and is_exact_enough and frame.rank)
    mixing = random_mixing(frame.rank, SKETCH, rng) if frame.rank > 2 * SKETCH else None
    if not outside.size:
        return Gauge(model, shift, is_single, mixing, None)
    # Only centred rows have exact zeros in a column that is constant.
    normals = np.dot(outside, random_mixing(outside.shape[1], _NORMALS, rng))
    return Gauge(model, frame.center, is_single, mixing, normals)


def _shift(model: Model) -> Floats | None:
    frame = model.frame
    offsets = np.abs(frame.center) * np.sqrt(squared_norms(frame.linear[:, : frame.rank]))
    is_far = np.linalg.norm(offsets) > _MAX_OFFSET * np.linalg.norm(frame.constant[: frame.rank])
    return frame.center if is_far else None
