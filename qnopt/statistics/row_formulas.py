"""Rewrites a formula so that it reads new rows, where it read those of the data.

Only what runs along the rows is renamed. So mean(x), x[1] and a group's total go on reading the
data that were fitted, wherever they are written.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from qnopt.errors import ProblemError
from qnopt.graph.functions import REDUCTIONS
from qnopt.graph.nodes import Constant
from qnopt.language import syntax
from qnopt.language.syntax import Formula, Generator, Loop, Name, free_names, with_parts
from qnopt.problem.document import Declaration, is_shown_as_it_is
from qnopt.problem.names import target_of
from qnopt.problem.problem import Problem

NEW = "'"  # after a name: its values at the new rows. No name of a user's ends so
ROW_COUNT = "number of rows"
OF_WHOLE_ARRAYS = (*REDUCTIONS, "len", "unique", "cumsum", "dot")


class _ReadsOtherRows(Exception):
    """A row's number is used for more than picking that row."""


class _Context(NamedTuple):
    is_entrywise: bool = True  # whether a column that stands here gives each row its own entry
    row_index: str | None = None
    bound: frozenset[str | None] = frozenset()

    @property
    def aside(self) -> _Context:
        return self._replace(is_entrywise=False)


def new_names(formula: Formula, loop: Loop | None = None) -> list[str]:
    uses = (use.name for use in free_names(formula, loop))
    return list(dict.fromkeys(name.removesuffix(NEW) for name in uses if name.endswith(NEW)))


class RowRewriter:
    def __init__(self, problem: Problem, rows: int) -> None:
        document, self.rows = problem.document, rows
        self.scope = problem.reading.names.scope
        self.derived: dict[str, Declaration] = {}  # rewritten, each after those that it uses
        self._is_new: dict[str, bool] = {}
        changed = set(map(target_of, problem.reading.overrides.set))
        declared = (*document.parameters, *document.data, *document.definitions, *document.report)
        self._stepwise = {e.name for e in declared if isinstance(e.formula, syntax.Pieces)}
        self._stepwise.update(problem.reading.names.circles)
        self._declared = {
            entry.name: entry
            for entry in declared
            if entry.name not in changed and not is_shown_as_it_is(entry)
        }

    def rewritten(self, formula: Formula) -> Formula:
        return self._formula(formula, _Context())

    def _formula(self, formula: Formula, context: _Context) -> Formula:
        match formula:
            case Name(name=name):
                if name == context.row_index:
                    raise _ReadsOtherRows
                return self._renamed(formula, context) if context.is_entrywise else formula
            case syntax.Subscript():
                return self._subscript(formula, context)
            case syntax.Product() if "@" in formula.operators:
                return self._matrix_product(formula, context)
            case syntax.Call(function="interp", arguments=[x, *table]):
                others = (self._formula(each, context.aside) for each in table)
                return replace(formula, arguments=(self._formula(x, context), *others))
            case syntax.Call(function=name, arguments=[first, *rest]) if name in OF_WHOLE_ARRAYS:
                if not isinstance(first, Generator) and (name == "dot" or not rest):
                    context = context.aside
            case syntax.ArrayLiteral(items=[Generator() as generator]):
                return replace(formula, items=(self._array(generator, context),))
            case Generator():
                return self._generator(formula, context)
        return with_parts(formula, lambda part: self._formula(part, context))

    def _renamed(self, use: Name, context: _Context) -> Name:
        if use.name in context.bound or use.name not in self.scope.names:
            return use
        if use.name not in self._is_new:
            self._is_new[use.name] = self._follows_rows(use.name)
        return replace(use, name=use.name + NEW) if self._is_new[use.name] else use

    def _follows_rows(self, name: str) -> bool:
        """Either it is computed from columns, or it is a column itself."""
        tensor = self.scope.names[name]
        if self.rows not in tensor.shape:
            return False
        if name in self._stepwise:  # its entries belong to the fitted rows, in their order
            return isinstance(tensor.node, Constant) and tensor.shape[0] == self.rows
        if entry := self._declared.get(name):
            if entry.loop:
                array = Generator(entry.formula.span, entry.formula, entry.loop)
                array = self._array(array, _Context())
                entry = replace(entry, formula=array.body, loop=array.loop)
            else:
                entry = replace(entry, formula=self.rewritten(entry.formula))
            if new_names(entry.formula, entry.loop):
                self.derived[name] = entry
                return True
        return isinstance(tensor.node, Constant) and tensor.shape[0] == self.rows

    def _subscript(self, formula: syntax.Subscript, context: _Context) -> Formula:
        array, (first, *rest) = formula.array, formula.indices
        if isinstance(first, Name) and first.name == context.row_index:
            array = self._formula(array, context._replace(is_entrywise=True))
            if not new_names(array):
                raise _ReadsOtherRows
        else:
            keeps_rows = self.rows in (self._shape(array, context) or ())[len(formula.indices) :]
            array = self._formula(array, context if keeps_rows else context.aside)
            first = self._formula(first, context)
        indices = (first, *(self._formula(each, context) for each in rest))
        return replace(formula, array=array, indices=indices)

    def _matrix_product(self, product: syntax.Product, context: _Context) -> Formula:
        """A vector on either side of @ is summed over."""
        contexts = [context] * len(product.factors)
        for k, operator in enumerate(product.operators, 1):
            if operator == "@":
                left = product.factors[0]
                if k > 1:
                    before = product.factors[:k], product.operators[: k - 1]
                    left = syntax.Product(product.span, *before)
                if len(self._shape(left, context) or ()) == 1:
                    contexts[:k] = [context.aside] * k
                if len(self._shape(product.factors[k], context) or ()) == 1:
                    contexts[k] = context.aside
        return replace(product, factors=tuple(map(self._formula, product.factors, contexts)))

    def _shape(self, formula: Formula, context: _Context) -> tuple[int, ...] | None:
        if any(use.name in context.bound for use in free_names(formula)):
            return None
        return self.scope.anything(formula).shape

    def _generator(self, generator: Generator, context: _Context) -> Generator:
        indices = {each.index for each in generator.loop.ranges}
        row_index = None if context.row_index in indices else context.row_index
        inner = context._replace(row_index=row_index, bound=context.bound | indices)
        loop = with_parts(generator.loop, lambda part: self._formula(part, inner.aside))
        return replace(generator, body=self._formula(generator.body, inner), loop=loop)

    def _array(self, generator: Generator, context: _Context) -> Generator:
        """An array whose first index may run over the rows, as in mu[i in 1..N]: a + b*x[i]."""
        loop, (first, *others) = generator.loop, generator.loop.ranges
        if not (context.is_entrywise and isinstance(first, syntax.Range) and self._is_all(first)):
            return self._generator(generator, context)
        is_indexed = any(use.name == first.index for use in free_names(generator.body))
        bound = context.bound | {each.index for each in loop.ranges}
        try:
            body = self._formula(generator.body, _Context(not is_indexed, first.index, bound))
        except _ReadsOtherRows:
            return generator
        if not new_names(body):
            return generator
        every = replace(first, last=Name(first.last.span, ROW_COUNT))
        return replace(generator, body=body, loop=replace(loop, ranges=(every, *others)))

    def _is_all(self, rows: syntax.Range) -> bool:
        try:
            return [self.scope.number(end, "an end") for end in rows.parts()] == [1, self.rows]
        except ProblemError:  # it depends on an outer index
            return False
