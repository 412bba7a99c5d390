"""The scan that keeps the rows near a fit, and adds up those above it and those below."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from daskcore.kernels.lewis_sampling import lewis_sample
from daskcore.kernels.rows import Floats, squared_norms
from daskcore.kernels.seeding import fingerprint, generator
from daskcore.problems.regression.model import Points
from daskcore.records import Record
from daskcore.solvers.interior_point import check_loss


@dataclass(frozen=True, eq=False)
class Pool(Record, kind="regression-pool"):
    """Weighted rows, each with its residual as a last column."""

    rows: Floats
    weights: Floats
    is_exact: bool = True  # or a sample


@dataclass(frozen=True, eq=False)
class Thinning(Record, kind="regression-thinning"):
    """How a pool is held within its budget."""

    budget: int
    threshold: float  # one row stays for each such sum of weight · length; 0 keeps all
    has_copies: bool  # whether merging equal rows is worth the sorting

    def joined(self, pools: list[Pool], seed: int, first: bool = False) -> Pool:
        """One pool of all. The threshold applies when rows are `first` pooled."""
        rows = np.concatenate([pool.rows for pool in pools])
        weights = np.concatenate([pool.weights for pool in pools])
        is_exact = all(pool.is_exact for pool in pools)
        if self.has_copies or (len(rows) > self.budget and is_exact and not self.threshold):
            kept, group = np.unique(row_keys(rows), return_index=True, return_inverse=True)[1:]
            rows, weights = rows[kept], np.bincount(group, weights)
        size = len(rows) if len(rows) <= self.budget else self.budget * 3 // 4
        if first and self.threshold:
            mass = np.dot(weights, row_lengths(rows[:, :-1]))
            size = min(size, math.ceil(mass / self.threshold) + rows.shape[1])
        if len(rows) <= size:
            return Pool(rows, weights, is_exact)
        # Lewis weights within the pool: a row that is alone in its direction here must stay.
        rng = generator(seed, fingerprint(rows))
        kept, weights = lewis_sample(rows[:, :-1], weights, 1.0, size, rng, calibrate=False)
        return Pool(rows[kept], weights, False)


@dataclass(frozen=True, eq=False)
class Band(Record, kind="regression-band"):
    """All rows, as seen from a fit."""

    loss: float
    sums: Floats  # of the weighted rows above the band and below it, residuals last
    near: Pool
    tied: Pool  # the rows on the fit, which no narrower band could leave out

    def small_problem(self) -> tuple[Points, Floats]:
        """The pools and then the two sums, with the residuals as target; which rows are sampled."""
        pools = (self.near, self.tied, Pool(self.sums, np.ones(2)))
        points = Points(
            np.concatenate([pool.rows[:, :-1] for pool in pools]),
            np.concatenate([pool.rows[:, -1] for pool in pools]),
            np.concatenate([pool.weights for pool in pools]),
        )
        return points, np.concatenate([np.full(len(p.rows), not p.is_exact) for p in pools])


@dataclass(frozen=True, eq=False)
class BandScan(Record, kind="regression-band-scan"):
    """The band has the rows with ``low ≤ residual / length ≤ high``.

    A change δ of the fit moves that ratio by at most ‖δ‖, so while ``‖δ‖ ≤ min(−low, high)`` no
    row outside the band can change sign.
    """

    quantile: float
    coef: Floats
    low: float
    high: float
    tie: float  # the largest ratio that is rounding
    near: Thinning
    tied: Thinning
    seed: int

    def start(self) -> "BandTally":
        return BandTally(self, np.zeros((2, len(self.coef) + 1)))

    def combine(self, bands: list[Band]) -> Band:
        return Band(
            sum(band.loss for band in bands),
            np.sum([band.sums for band in bands], axis=0),
            self.near.joined([band.near for band in bands], self.seed),
            self.tied.joined([band.tied for band in bands], self.seed),
        )


@dataclass
class BandTally:
    """The band of one block, a panel at a time."""

    scan: BandScan
    sums: Floats
    bands: list[Band] = field(default_factory=list)
    inside: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)

    def add(self, points: Points, lengths: Floats) -> Self:
        rows, target, weights = points
        residuals = target - np.dot(rows, self.scan.coef)
        above, below = residuals > self.scan.high * lengths, residuals < self.scan.low * lengths
        sides = np.array([above, below]) * weights
        self.sums[:, :-1] += np.dot(sides, rows)
        self.sums[:, -1] += np.dot(sides, residuals)
        chosen = np.flatnonzero(above == below)
        kept = np.column_stack([rows.take(chosen, axis=0), residuals[chosen]])
        is_tied = np.abs(kept[:, -1]) <= self.scan.tie * lengths[chosen]
        self.inside.append((kept, weights[chosen], is_tied))
        if sum(len(part[0]) for part in self.inside) > self.scan.near.budget // 2:
            self.bands = [self.result()]
            self.sums, self.inside = np.zeros_like(self.sums), []
        return self

    def result(self) -> Band:
        if not self.inside:
            return self.bands[0]
        scan = self.scan
        near = [
            Pool(rows[~tied], w[~tied]) if tied.any() else Pool(rows, w)
            for rows, w, tied in self.inside
        ]
        tied = [Pool(rows[tied], w[tied]) for rows, w, tied in self.inside]
        loss = check_loss(self.sums[:, -1], scan.quantile)
        loss += sum(check_loss(rows[:, -1], scan.quantile, w) for rows, w, _ in self.inside)
        pools = scan.near.joined(near, scan.seed, True), scan.tied.joined(tied, scan.seed, True)
        band = Band(loss, self.sums, *pools)
        return scan.combine([*self.bands, band]) if self.bands else band


def row_lengths(rows: Floats) -> Floats:
    """Euclidean lengths that can be divided by."""
    return np.maximum(np.sqrt(squared_norms(rows)), 1e-100)


def row_keys(rows: Floats) -> Floats:
    """A 64-bit hash of each row's bits."""
    bits = np.ascontiguousarray(rows).view(np.uint64)
    factors = generator(0).integers(2**63, size=rows.shape[1], dtype=np.uint64) * 2 + 1
    mixed = (bits ^ (bits >> 31)) * factors
    return (mixed ^ (mixed >> 29)).sum(axis=1)
