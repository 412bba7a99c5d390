"""A regression's rows in well-conditioned coordinates, in memory and in a scan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from daskcore.core.block import Block
from daskcore.numerics.lewis import fit_lewis_form
from daskcore.numerics.lewis_sampling import lewis_sample
from daskcore.numerics.rows import EPSILON, Floats, Rows, dense, panels, product, take
from daskcore.numerics.whitening import Frame
from daskcore.numerics.wide_scores import fit_wide_form
from daskcore.records import Record
from daskcore.regression.prominence import prominent_sample

# Up to this width the frame shows which columns are aliased, however few the rows.
_ALWAYS_COMPLETE = 1024
_FEW_ROWS = 2000
# From this width on, the frame is fitted in single precision, on this many rows to a column.
_MIN_WIDE, _WIDE_PER_COLUMN = 64, 12
# Rounding in the coordinates matters once it is this share of a typical residual.
_HARMLESS_ROUNDING = 1e-11


class Points(NamedTuple):
    """Rows in a model's coordinates, their targets less the model's centre, and their weights."""

    rows: Floats
    target: Floats
    weights: Floats

    def about(self, coef: Floats) -> "Points":
        """The same rows, with the residuals of a fit as their target."""
        return self._replace(target=self.target - np.dot(self.rows, coef))

    def take(self, chosen: Any) -> "Points":
        return Points(self.rows[chosen], self.target[chosen], self.weights[chosen])


@dataclass(frozen=True, eq=False)
class Model(Record, kind="regression-model"):
    """Coordinates of full rank for the design, in which ``target ≈ center + rows @ coef``.

    The frame takes whole rows of the matrix and ignores the target, so no block is copied to
    take the target out. With an `origin`, the target is the residual of those slopes.
    """

    frame: Frame
    target: int  # its column in the rows
    center: float
    origin: Floats | None = None  # one for each column of the rows, with 0 for the target

    @property
    def rank(self) -> int:
        return self.frame.rank

    def points(self, rows: Rows, weights: Floats | None) -> Points:
        """Rows in memory, target column included, in these coordinates."""
        coordinates, target = np.empty((rows.shape[0], self.rank)), np.empty(rows.shape[0])
        for panel, points in self._panels(Block(rows, weights=weights)):
            coordinates[panel], target[panel] = points.rows, points.target
        return Points(coordinates, target, np.ones(len(target)) if weights is None else weights)

    def panels(self, block: Block) -> Iterator[Points]:
        """A block in these coordinates, a cache-sized panel at a time."""
        return (points for _, points in self._panels(block))

    def coefficients(self, coef: Floats) -> tuple[Floats, float]:
        """The coefficients of the original columns, and the intercept."""
        slopes, constant = self.frame.coefficients(coef)
        if self.origin is not None:
            slopes = slopes + self.origin
        return np.delete(slopes, self.target), float(constant + self.center)

    def terms(self) -> list[Floats]:
        """The intercept and the slopes for each coordinate of the frame: in the span, and free."""
        frame = self.frame
        constant = frame.constant - frame.center @ frame.linear
        both = np.vstack([constant, np.delete(frame.linear, self.target, 0)])
        return np.hsplit(both, [self.rank])

    def moves_freely(self) -> Floats:
        """Marks the terms that a direction outside the span moves more than any inside it."""
        inside, outside = (np.abs(part).max(axis=1, initial=0) for part in self.terms())
        return outside > inside

    def moved(self, coef: Floats) -> "Model":
        """The model in which the fit `coef` is zero, so that a solver finds only its correction."""
        slopes, intercept = self.coefficients(coef)
        return replace(self, center=intercept, origin=np.insert(slopes, self.target, 0.0))

    def blurs(self, rows: Rows, points: Points, coef: Floats) -> bool:
        """Whether residuals lose digits in these coordinates that `moved` would keep.

        Nearly collinear columns cancel in every coordinate, though they need not in the fit.
        """
        few = slice(None, None, rows.shape[0] // 256 + 1)
        sizes = np.abs(dense(rows[few]) - self.frame.center)
        linear = self.frame.linear[:, : self.rank]
        error = EPSILON * np.median(sizes @ (np.abs(linear) @ np.abs(coef)))
        unavoidable = EPSILON * np.median(sizes @ np.abs(linear @ coef))
        typical = np.quantile(np.abs(points.take(few).about(coef).target), 0.75)
        return bool(error > max(_HARMLESS_ROUNDING * typical, 10 * unavoidable))

    def _panels(self, block: Block) -> Iterator[tuple[slice, Points]]:
        frame = self.frame_for(block)
        for panel in panels(len(block), self.rank):
            yield panel, Points(frame.apply(block.values[panel]), *self.vectors(block, panel))

    def frame_for(self, block: Block) -> Frame:
        """The frame of the block's values, without the coordinates outside the span."""
        width = block.values.shape[1]
        linear = np.ascontiguousarray(self.frame.linear[:width, : self.rank])
        return Frame(self.frame.center[:width], linear, self.frame.constant[: self.rank], self.rank)

    def vectors(self, block: Block, panel: slice) -> tuple[Floats, Floats]:
        """The centred target and the weights of some rows."""
        values = block.values[panel]
        target = _column(values, self.target) if block.target is None else block.target[panel]
        weights = np.ones(len(target)) if block.weights is None else block.weights[panel]
        if self.origin is not None:
            target = target - product(values, self.origin[: values.shape[1]])
        return target - self.center, weights


def fit_model(
    rows: Rows, weights: Floats, target: int, intercept: bool, p: float, rng: np.random.Generator
) -> Model:
    """The ℓp Lewis frame of the design in `rows`, which must span that of all the data."""
    n_rows, width = rows.shape
    if p == 1 and width >= _MIN_WIDE and n_rows > max(_FEW_ROWS, 2 * width):
        return _fit_wide_model(rows, weights, target, intercept, rng)
    chosen, weights = lewis_sample(rows, weights, p, _FEW_ROWS + 40 * width, rng, False)
    sample = dense(take(rows, chosen))
    if max(sample.shape) <= _FEW_ROWS:
        # Which of many optima is returned then depends neither on order nor on repeats.
        sample, group = np.unique(sample, axis=0, return_inverse=True)
        weights = np.bincount(group, weights)
    design = np.delete(sample, target, axis=1)
    complete = design.shape[1] <= max(len(design), _ALWAYS_COMPLETE)
    frame = fit_lewis_form(design, weights, p, intercept, complete=complete).frame
    return _model(frame, sample, target, intercept)


def _fit_wide_model(
    rows: Rows, weights: Floats, target: int, intercept: bool, rng: np.random.Generator
) -> Model:
    """From a few rows to a column, and any others that leave their span."""
    chosen, expanded = prominent_sample(rows, weights, _WIDE_PER_COLUMN * rows.shape[1], rng)
    chances = weights[chosen] / expanded
    while True:
        sample = dense(take(rows, chosen))
        design = np.delete(sample, target, axis=1)
        frame = fit_wide_form(design, weights[chosen], chances, 1.0, intercept)[0].frame
        model = _model(frame, sample, target, intercept)
        if frame.rank == frame.linear.shape[1]:
            return model
        outside = [model.frame.split(rows[panel])[1] for panel in panels(*rows.shape)]
        strays = np.setdiff1d(np.flatnonzero(np.concatenate(outside)), chosen)
        if not len(strays):
            return model
        chosen, chances = np.append(chosen, strays), np.append(chances, np.ones(len(strays)))


def _model(frame: Frame, sample: Floats, target: int, intercept: bool) -> Model:
    """With the target's column put into the frame of the design."""
    center = float(np.quantile(sample[:, target], 0.5, method="lower")) if intercept else 0.0
    padded = replace(
        frame,
        center=np.insert(frame.center, target, 0.0),
        linear=np.insert(frame.linear, target, 0.0, axis=0),
    )
    return Model(padded, target, center)


def _column(rows: Rows, index: int) -> Floats:
    return dense(rows[:, index : index + 1])[:, 0]
