"""A problem's graph to a program, array by array. The program has all the problem's points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, Indices, Mask, quietly
from qnopt.budget import check_time
from qnopt.engines import pieces
from qnopt.engines.affine import Affine, interleaved, joined, signed_sum
from qnopt.engines.builder import NO_OWNER, Builder, Untranslatable
from qnopt.engines.program import UNGUARDED, Program
from qnopt.engines.smooth import Atoms
from qnopt.engines.tabulation import Tabulation
from qnopt.graph.monotonicity import Monotonicity, monotonicities
from qnopt.graph.nodes import Add, Apply, Constant, Join, MatrixProduct, Node, Pick, Total, Variable
from qnopt.graph.operations import OPERATIONS
from qnopt.model.form import ranges_within
from qnopt.problem.discrete import Discrete
from qnopt.problem.problem import Problem

CIRCULAR = ("sin", "cos", "tan")  # of whole variables, SCIP 10.0 bounds one in a hundred wrongly
PRODUCTS = ("multiply", "times_log")


@quietly
def translate(problem: Problem, lower: Array, upper: Array) -> Program:
    """Return the program of the problem within these bounds, or raise Untranslatable."""
    translation = Translation(problem, lower, upper)
    program = translation.program(splits_products=True)
    if program.atoms and translation.has_split_products:  # SCIP does better with them whole
        return Translation(problem, lower, upper).program(splits_products=False)
    return program


class Untaken:
    """The entries of one node that no rule has taken yet."""

    def __init__(self, operands: list[Affine]) -> None:
        self.operands, self.index = operands, np.arange(operands[0].size)
        self.parts: list[Affine] = []
        self.places: list[Indices] = []

    def take(self, which: Mask, rule: Callable[..., Affine]) -> None:
        if which.any():
            self.places.append(self.index[which])
            self.parts.append(rule(*(each.where(which) for each in self.operands)))
            self.operands, self.index = (
                [each.where(~which) for each in self.operands],
                self.index[~which],
            )

    def result(self) -> Affine:
        return interleaved(self.parts, self.places)


class Translation:
    def __init__(self, problem: Problem, lower: Array, upper: Array) -> None:
        discrete = problem.discrete or Discrete(np.zeros(len(lower), bool))
        lower, upper = discrete.inwards(lower, upper)
        self.problem, self.ranges = problem, ranges_within(problem, lower, upper)
        self.builder = builder = Builder()
        is_free = lower < upper
        self.x = builder.new(lower, upper, discrete.mask).times(1.0 * is_free)
        self.x = self.x.plus(np.where(is_free, 0.0, lower))
        self.switches = problem.constraints.switches
        self.z = builder.binaries(self.switches.count if self.switches else 0)
        self.tables, self.atoms = Tabulation(builder, discrete, lower, upper), Atoms(builder)
        self.has_tables = bool(discrete.mask.any())
        self.blocks = {block.name: block for block in problem.variables}
        self.splits_products = self.has_split_products = False

    def program(self, splits_products: bool) -> Program:
        problem, builder, found = self.problem, self.builder, dict[Node, Affine]()
        self.splits_products = splits_products
        for node in problem.structure.nodes:
            check_time()
            try:
                found[node] = self._node(node, [found[each] for each in node.operands])
            except Untranslatable:
                raise Untranslatable(_named(node)) from None
        rows, guards = problem.constraints.rows, np.array(UNGUARDED)
        if switches := self.switches:
            guards = np.append(self.z.columns, UNGUARDED)[switches.of_row]
            terms = self.z.picked(switches.members).times(switches.weights)
            clauses = terms.grouped(switches.clauses, len(switches.totals))
            builder.require(clauses, switches.totals, switches.totals)
        try:
            builder.require(found[rows.body], rows.lower, rows.upper, guards)
            builder.rows.insert(0, builder.rows.pop())
            return builder.finished(found[problem.objective])
        except Untranslatable:
            raise Untranslatable("a formula that is undefined in places") from None

    @cached_property
    def _gains(self) -> dict[Node, Monotonicity]:
        problem, rows = self.problem, self.problem.constraints.rows
        on_outputs = [
            (problem.objective, Monotonicity(np.ones(1, bool), np.zeros(1, bool))),
            (rows.body, Monotonicity(np.isfinite(rows.upper), np.isfinite(rows.lower))),
        ]
        return monotonicities(problem.structure.nodes, on_outputs, self.ranges, {})

    def _node(self, node: Node, operands: list[Affine]) -> Affine:
        match node:
            case Constant():
                return Affine.constant(node.provisional())
            case Variable():
                return self.x.picked(self.blocks[node.name].offset + np.arange(node.size))
            case Pick():
                return operands[0].picked(node.index)
            case Join():
                return joined(operands)
            case Total():
                groups = np.zeros(operands[0].size, int) if node.groups is None else node.groups
                return operands[0].grouped(groups, node.size)
            case MatrixProduct():
                rows, columns = np.nonzero(node.matrix)
                terms = operands[0].picked(columns).times(node.matrix[rows, columns])
                return terms.grouped(rows, node.size)
            case Add():
                return signed_sum([each.filled(node.size) for each in operands], node.signs)
            case Apply():
                return self._applied(node, Untaken([each.filled(node.size) for each in operands]))
        if any(len(each.rows) for each in operands):
            raise Untranslatable
        return Affine.constant(node.compute([each.offset for each in operands]))

    def _applied(self, node: Apply, entries: Untaken) -> Affine:
        """Give each entry to the first rule that can take it."""
        for rule in (self._constant, self._linear, self._tabulated, self._in_pieces, self._smooth):
            rule(node, entries)
            if not len(entries.index):
                break
        return entries.result()

    def _constant(self, node: Apply, entries: Untaken) -> None:
        function = OPERATIONS[node.operation].value
        entries.take(
            np.all([each.is_constant for each in entries.operands], axis=0),
            lambda *operands: Affine.constant(function(*(each.offset for each in operands))),
        )

    def _linear(self, node: Apply, entries: Untaken) -> None:
        def scaled(u: Affine, factors: Array) -> Affine:
            return (pieces.kept_apart(self.builder, u) if self.has_tables else u).times(factors)

        if node.operation in PRODUCTS:
            entries.take(entries.operands[0].is_constant, lambda c, u: scaled(u, c.offset))
            entries.take(entries.operands[1].is_constant, lambda u, c: scaled(u, c.offset))
        elif node.operation == "divide":
            entries.take(entries.operands[1].is_constant, lambda u, c: scaled(u, 1 / c.offset))
        elif node.operation == "choose":
            entries.take(
                entries.operands[0].is_constant & (entries.operands[0].offset == 1),
                lambda _, yes, no: yes,
            )
            entries.take(entries.operands[0].is_constant, lambda _, yes, no: no)
            entries.take(
                entries.operands[1].is_constant & entries.operands[2].is_constant, self._of_two
            )

    def _of_two(self, truth: Affine, yes: Affine, no: Affine) -> Affine:
        """Count from the smaller constant, whose digits the larger would swamp."""
        is_turned = np.abs(yes.offset) < np.abs(no.offset)
        truth = truth.times(np.where(is_turned, -1.0, 1.0)).plus(1.0 * is_turned)
        small, large = np.where(is_turned, [yes.offset, no.offset], [no.offset, yes.offset])
        return pieces.kept_apart(self.builder, truth).times(large - small).plus(small)

    def _tabulated(self, node: Apply, entries: Untaken) -> None:
        if not self.has_tables:
            return
        owners = self.tables.owners(entries.operands)
        which = owners != NO_OWNER
        has_other_form = self.atoms.of(node.operation) or node.operation in ("abs", "max", "min")
        if has_other_form and node.operation not in CIRCULAR:
            which &= self.tables.is_free_of_charge(owners)
        if which.any():
            operands = [each.where(which) for each in entries.operands]
            table = self.tables.table(OPERATIONS[node.operation].value, operands, owners[which])
            which[which] = is_finite = np.isfinite(table).all(axis=1)
            entries.take(which, lambda *_: self.tables.linear(table[is_finite], owners[which]))

    def _in_pieces(self, node: Apply, entries: Untaken) -> None:
        builder = self.builder
        if node.operation == "multiply" and self.splits_products:
            entries.take(self._is_of_binaries(entries.operands[0]), self._split)
            entries.take(self._is_of_binaries(entries.operands[1]), lambda u, y: self._split(y, u))

        def gains() -> Monotonicity:
            return Monotonicity(*(each[entries.index] for each in self._gains[node]))

        def greatest(a: Affine, b: Affine) -> Affine:
            return pieces.maximum(builder, a, b, gains(), self.ranges[node].low[entries.index])

        def least(a: Affine, b: Affine) -> Affine:
            turned, low = Monotonicity(*gains()[::-1]), -self.ranges[node].high[entries.index]
            return pieces.maximum(builder, a.times(-1.0), b.times(-1.0), turned, low).times(-1.0)

        def negative(u: Affine) -> Affine:
            return pieces.is_negative(builder, u, or_zero=node.operation == "at_most")

        rules: dict[str, Callable[..., Affine]] = {
            "max": greatest,
            "min": least,
            "abs": lambda u: greatest(u, u.times(-1.0)),
            "less": lambda a, b: negative(a.minus(b)),
            "at_most": lambda a, b: negative(a.minus(b)),
            "sign": lambda u: negative(u.times(-1.0)).minus(negative(u)),
            "equal": lambda a, b: pieces.is_zero(builder, a.minus(b)),
            "unequal": lambda a, b: pieces.is_zero(builder, a.minus(b)).taken_from(1.0),
            "choose": lambda c, a, b: pieces.chosen(builder, c, a, b, np.logical_or(*gains())),
        }
        if node.operation in rules:
            entries.take(np.ones(len(entries.index), bool), rules[node.operation])

    def _is_of_binaries(self, entries: Affine) -> Mask:
        return entries.has_only(self.builder.is_binary(entries.columns))

    def _split(self, binaries: Affine, other: Affine) -> Affine:
        if self.builder.atoms:
            return self.atoms.multiply(binaries, other)
        self.has_split_products = True
        return pieces.times_binaries(self.builder, binaries, other)

    def _smooth(self, node: Apply, entries: Untaken) -> None:
        if not (rule := self.atoms.of(node.operation)):
            raise Untranslatable
        entries.take(np.ones(len(entries.index), bool), rule)


def _named(node: Node) -> str:
    return node.site.describe(0) if node.site else "a recurrence or a differential equation"
