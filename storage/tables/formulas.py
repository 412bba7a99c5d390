"""A formula on a table. Only the columns that it names are read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from daskcore.core.columns import ColumnFinder, column_indices
from daskcore.core.designs.design import Variable
from daskcore.core.designs.encoder import Bound
from daskcore.core.designs.formulas import formula_design
from daskcore.errors import InputError
from daskcore.storage.matrix import Matrix
from daskcore.storage.options import Options, chosen_columns, option
from daskcore.storage.tables.arrays import array_table
from daskcore.storage.tables.factors import learn
from daskcore.storage.tables.matrices import Plan, references, suits, warn_of_doubts
from daskcore.storage.tables.table import Table, described
from daskcore.text import short_list


def source_table(source: Matrix | Table) -> Table:
    """The table itself, the one behind a matrix, or else an array's columns as a table."""
    if isinstance(source, Table):
        return source
    return array_table(source) if source._plan is None else source._plan.table


def formula_plan(source: Matrix | Table, options: Options, groups: Sequence[Any] = ()) -> Plan:
    """One read learns all levels, knots and means, and the levels of the columns in `groups`.

    A matrix that was opened from a table hands on its factors, references and units of time.
    """
    table, plan = source_table(source), getattr(source, "_plan", None)
    bare = (bound for bound in (plan.bounds if plan else ()) if bound.variable.expression is None)
    opened = {bound.places[0]: bound.variable for bound in bare}
    if isinstance(source, Matrix) and source.columns and not table.has_names:
        table, opened = array_table(source), {}
    if table.names is None:
        raise InputError(
            f"A formula names columns, and those of {table.label} have no names. Give it some, as "
            "in dc.Matrix(array, columns=[...])."
        )
    columns = _Columns(table, options, opened)
    design = formula_design(
        str(options.formula), columns.variable, columns.available(), options.intercept
    )
    bounds = [
        Bound(variable, tuple(columns.place(name) for name, _ in variable.inputs))
        for variable in design.variables
    ]
    used = (table.columns[place] for bound in bounds for place in bound.places)
    words = re.findall(r"[\w.]+", str(options.formula))  # a doubtful column has a plain name
    warn_of_doubts(column for column in used if column.name not in words)
    places = list(
        dict.fromkeys([*map(columns.place, design.effects), *map(columns.finder.index, groups)])
    )
    bounds, levels = learn(table, bounds, places, options.max_levels, is_formula=True)
    design = replace(design, variables=tuple(bound.variable for bound in bounds))
    names = tuple(design.recipes)
    if not names:
        raise InputError(f"No column is left: each factor in {table.label} has only one level.")
    recipes, known = list(design.recipes.values()), dict(zip(places, levels, strict=True))
    return Plan(table, bounds, recipes, names, replace(design, columns=names), None, known)


class _Columns:
    """What the names in a formula stand for."""

    def __init__(self, table: Table, options: Options, opened: Mapping[int, Variable]) -> None:
        self.table, self.options, self.opened = table, options, opened
        names, width = table.names, len(table.columns)
        self.finder = ColumnFinder(names, width)
        self.factors = set(column_indices((*options.factors, *options.dummies), names, width))
        self.references = references(table, options)

    def available(self) -> list[str]:
        """Those that "." stands for."""
        options, columns = self.options, self.table.columns
        places = chosen_columns(replace(options, needed=()), self.table.names, len(columns))
        rules = {"number": "", "date": options.dates or options.text}
        return [
            columns[j].name
            for j in places
            if (not self.opened or j in self.opened)
            and (j in self.factors or rules.get(columns[j].kind, options.text) != "drop")
        ]

    def place(self, name: str | int) -> int:
        if not self.finder.named(str(name)):
            raise InputError(
                f"The formula names {name!r}, but {self.table.label} has no such column. It has "
                f"{short_list(self.table.names or ())}. Unusual names go in `backticks`."
            )
        return self.finder.index(name)

    def variable(self, name: str, as_factor: bool) -> Variable:
        place = self.place(name)
        column, unit = self.table.columns[place], self.options.dates
        as_factor = as_factor or place in self.factors or place in self.references
        if own := self.opened.get(place):
            if own.is_chosen or (own.levels is None and not as_factor):
                return replace(own, name=column.name)
            as_factor = True
        if column.kind == "text" or (as_factor and suits(column, "labels")):
            reference = self.references.get(place)
            factor = replace(Variable.plain(column.name, "labels"), levels=())
            return replace(factor, reference=reference or "", is_chosen=reference is not None)
        if column.kind == "number":
            return Variable.plain(column.name)
        if column.kind == "date" and unit in ("days", "seconds"):
            return Variable.plain(column.name, unit)
        remedy = f"Make it a factor with C({name}), or convert it to numbers"
        if column.kind == "date":
            remedy += f" by opening the table with {option('dates', 'days')}"
        elif column.kind != "quantity":
            remedy = "Convert it, or leave it out"
        raise InputError(f"The formula names the column {described(column)}. {remedy}.")
