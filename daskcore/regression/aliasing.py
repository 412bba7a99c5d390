"""Which coefficients mean nothing by themselves, and what to do about it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from daskcore.core.designs.design import Design
from daskcore.numerics.rows import Floats
from daskcore.regression.fit import RegressionFit
from daskcore.regression.model import Model
from daskcore.text import short_list

# A share this close to 1 is 1.
_ROUNDING = 1e-8


def aliased_terms(model: Model, intercept: bool) -> Floats:
    """Marks the terms, the intercept first, that can change without changing a fitted value."""
    frame = model.frame
    n_slopes = len(frame.linear) - 1
    if frame.linear.shape[1] < n_slopes + intercept:
        # Far more columns than rows: the frame has not kept the directions that change nothing.
        return np.append(intercept, np.ones(n_slopes, bool))
    return model.moves_freely()


def with_empty_levels(fit: RegressionFit, model: Model, intercept: bool) -> RegressionFit:
    """The fit with the levels marked whose rows were all dropped or have no weight.

    Such a level's indicator is 0 on every row, so it is a direction that changes no fitted value.
    """
    design, names, free = fit.design, fit.names, model.terms()[1]
    if design is None or not names or not design.levels or not free.any():
        return fit
    sizes = np.abs(free).max(axis=0)
    basis = orth(free[:, sizes > 0] / sizes[sizes > 0])
    places, variables = {name: j for j, name in enumerate(names, 1)}, list(design.variables)
    for term in design.terms:
        index, columns = term.variables[0], [places.get(name) for name, _ in design.made_by(term)]
        variable = variables[index]
        if len(term.variables) > 1 or variable.levels is None or None in columns:
            continue
        levels = [
            own for own in variable.levels if not term.reduced[0] or own != variable.reference
        ]
        # The share of each indicator that lies along the free directions.
        shares = dict(zip(levels, np.square(basis[columns]).sum(axis=1), strict=True))
        if term.reduced[0] and intercept:
            rest = basis[0] - basis[columns].sum(axis=0)
            shares[str(variable.reference)] = np.dot(rest, rest) / (len(columns) + 1)
        empty = tuple(level for level, share in shares.items() if share > 1 - _ROUNDING)
        variables[index] = replace(variable, empty=empty)
    notes = [
        f"No usable row has {short_list(own.empty, 6)} for {own.name!r}, so such rows get NaN from "
        "predict."
        for own in variables
        if own.empty
    ]
    design = replace(design, variables=tuple(variables))
    return replace(fit, design=design, notes=(*fit.notes, *notes))


def with_aliased(fit: RegressionFit, aliased: tuple[str, ...]) -> RegressionFit:
    """The fit with the names of these terms, and a note on them."""
    if not aliased:
        return fit
    note = (
        f"{short_list(aliased, 6)} {'is' if len(aliased) == 1 else 'are'} aliased: other values "
        "give the same fit, so these mean nothing by themselves. Predictions for rows like those "
        f"fitted are not affected. {_remedy(aliased, fit.design or Design())}."
    )
    return replace(fit, aliased=aliased, notes=(*fit.notes, note))


def _remedy(aliased: tuple[str, ...], design: Design) -> str:
    made_of = [[design.variables[i] for i, _ in design.recipes.get(name, ())] for name in aliased]
    factors = [variable for own in made_of for variable in own if variable.levels is not None]
    if any(variable.reference is None for variable in factors):
        return "Leave out a level of each factor with text='factors' (--text factors)"
    if factors:
        return "Leave out a term that others determine, or join levels that have too few rows"
    return (
        "Leave out the columns that are constant or that others determine, such as one dummy of "
        "each full set (text='factors' does so)"
    )
