"""Taking fixed effects out of the covariates, so that the sandwich has only their columns.

With the weights of H, this gives exactly the covariates' block of the sandwich of all dummies
(Frisch and Waugh).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from daskcore.graphs.passes import add_up
from daskcore.records import Record
from daskcore.regression.inference.equations import Equation
from daskcore.regression.inference.observations import Observations
from daskcore.regression.inference.planning import Levels
from daskcore.regression.inference.sandwich import Coefficients
from daskcore.regression.inference.scaling import Scaling
from daskcore.regression.inference.totals import Absorption
from daskcore.regression.inference.uncertainty import row_norms
from daskcore.regression.maths.normal_equations import absorbed
from daskcore.regression.maths.sparse_design import Design

# A direction is constant within levels if they leave less than this share of its sum of squares.
_CONSTANT_SHARE = 1e-12
# A coefficient is aliased if more than this share of it lies in such directions.
_ALIASED_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class EffectsTally(Record, kind="inference-level-tally"):
    """The plan of the pass that relates the covariates to the levels."""

    scaling: Scaling
    equations: list[Equation]

    def totals(self, panels: Iterable[Observations]) -> tuple[Any, ...]:
        """Sums that tell the levels within one cluster, then a `Gram` for w and for each H."""
        held: list[tuple[Any, ...]] = []
        for seen in panels:
            white = self.scaling.apply(seen)
            slopes = [equation.level_slopes(seen, white) for equation in self.equations]
            design, weights = Design(seen.factors, white.rows), white.counts * white.units
            grams = [design.gram(masses) for masses in [weights, *(weights * np.array(slopes))]]
            # A level lies within one cluster if a number that marks the clusters does not vary.
            marks = np.zeros(len(weights)) if seen.clusters is None else np.sin(seen.clusters)
            powers = np.vander(marks, 3) * white.counts[:, None]
            held = [add_up([*held, (seen.factors.T @ powers, *grams)])]
        return held[0]

    def combine(self, parts: list[tuple[Any, ...]]) -> tuple[Any, ...]:
        return add_up(parts)

    def absorb(
        self, totals: tuple[Any, ...], levels: Levels, raw: Coefficients
    ) -> tuple[Absorption, Coefficients]:
        """The elimination, and the coefficients in the coordinates that it leaves."""
        marks, gram, *others = totals
        plain, *means = (absorbed(own, levels.live) for own in (gram, *others))
        # In this form, an error in the means enters only by its square.
        shared = np.dot(gram.cross.T, plain)
        within = gram.dense - shared - shared.T + np.dot(plain.T, gram.sparse @ plain)
        values, vectors = np.linalg.eigh(within)
        varies = values > _CONSTANT_SHARE * np.trace(gram.dense)
        whitening = vectors[:, varies] / np.sqrt(values[varies])

        is_slope = np.arange(len(raw.functions))[:, None] > 0  # the levels hold the intercept
        functions = raw.functions * is_slope
        drift = functions @ vectors[:, ~varies]
        drift[np.abs(drift) <= _ALIASED_SHARE * row_norms(functions)[:, None]] = 0
        aliases = np.hstack([raw.aliases * is_slope, drift])

        # A row that is alone in its level bears on no coefficient, so neither of them counts.
        is_alone = marks[levels.live, -1] == 1
        squares, sums, counts = marks[levels.live][~is_alone].T
        n_alone = int(np.count_nonzero(is_alone))
        n_nested = int(np.count_nonzero(squares * counts - sums**2 <= 1e-12 * counts**2))
        found = Coefficients(
            functions @ whitening, aliases, levels.rank - n_alone, len(counts), n_nested, n_alone
        )
        return Absorption(plain, means, whitening), found
