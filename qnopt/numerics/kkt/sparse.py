"""The KKT system of system.py for sparse matrices, with the auxiliaries s as further unknowns:

    ⎡ Ĥ + diag(p, 0)     Ĵᵀ     (S - [0 I])ᵀ ⎤
    ⎢      Ĵ         -diag(q)        0       ⎥
    ⎣  S - [0 I]         0           0       ⎦

It is factored in the quickest way whose inertia holds up, and every solution is refined against
the true matrix. A poor solution leads to the next way, and at last to `is_accurate` being false.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qnopt.arrays import Array, add_up
from qnopt.budget import check_time
from qnopt.numerics.kkt.ldl import ByColumns
from qnopt.numerics.kkt.refinement import have_equal_inertia, refined, symmetric_product
from qnopt.numerics.kkt.structure import KktPattern, Strategy
from qnopt.numerics.kkt.system import Inertia, Solved
from qnopt.numerics.matrices import Matrix, SparseMatrix

REGULARISATION = 1e-11  # after equilibration; more would hide the slow modes of a long chain
WITHOUT_ROWS = 1e-3  # of that, where there are no zeros on the diagonal by design
GUARD = 3.0  # times a pivot's rounding error
# Backward errors that are wanted, and that are still good enough. IPOPT's are 1e-10 and 1e-5.
EXACTING, FOR_A_STEP = (1e-12, 1e-8), (1e-10, 1e-7)


class SparseKkt:
    def __init__(self, is_exacting: bool = True, may_depend: bool = False) -> None:
        """Unless it is exacting, it takes the expected inertia on trust.

        Where rows may depend on each other there may be no solution, so pivoting is no cure.
        """
        self.is_exacting, self.may_depend, self.is_accurate = is_exacting, may_depend, True
        self.must_pivot = False

    def factor(self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array) -> Inertia:
        check_time()
        assert isinstance(hessian, SparseMatrix)
        jacobian = jacobian if isinstance(jacobian, SparseMatrix) and len(q) else None
        self.structure = structure = KktPattern.of(hessian, jacobian)
        self.auxiliaries = k = hessian.auxiliaries.size
        self.primal, self.expected = len(p) + k, structure.size - len(p) - k
        parts = [p, np.zeros(k), -q, np.zeros(k), hessian.values[structure.in_upper], -np.ones(k)]
        parts += [values for _, _, values in hessian.auxiliaries.levels]
        parts += [jacobian.values] if jacobian else []
        self.values = add_up(structure.target, np.concatenate(parts), len(structure.rows))
        self.strategy: Strategy | None = None
        if not np.isfinite(self.values).all():
            return Inertia.NOT_CONVEX
        self.scale, self.ways = structure.equilibrate(self.values), structure.ways()
        if self.must_pivot:
            self.ways = [Strategy.PIVOTING, Strategy.SINGULAR]
        negative = self._factor_by_next_strategy()
        if negative is None or negative < self.expected:
            return Inertia.SINGULAR
        return Inertia.NOT_CONVEX if negative > self.expected else Inertia.RIGHT

    def _factor_by_next_strategy(self) -> int | None:
        """The number of negative eigenvalues. None if no way is left that gives it."""
        while self.ways:
            strategy = self.ways.pop(0)
            negative = self._factor(strategy)
            if negative is not None and self._is_credible(negative, strategy):
                self.strategy = strategy
                return negative
            self.structure.note(strategy, has_worked=False)
        return None

    def _factor(self, strategy: Strategy) -> int | None:
        factors = self.structure.factors(strategy)
        self.structure.holders.pop(factors, None)  # in case Ctrl-C comes between
        negative = factors.factor(self._regularised(strategy))
        self.structure.holders[factors] = self.scale, strategy
        return negative

    def _is_credible(self, negative: int, strategy: Strategy) -> bool:
        if negative < self.expected:  # which only dependent rows or rounding can bring about
            return strategy is Strategy.SINGULAR
        if strategy >= Strategy.PIVOTING or (negative == self.expected and not self.is_exacting):
            return True
        quick = self.structure.quick
        if strategy is Strategy.PLAIN and quick.has_sure_signs():
            return True
        times = symmetric_product(self._regularised(Strategy.PLAIN))
        return have_equal_inertia(times, quick.solve, self.structure.size)

    def _regularised(self, strategy: Strategy) -> Any:
        structure, values = self.structure, self.values.copy()
        signs = np.repeat([1.0, -1.0], [self.primal, self.expected])
        if strategy is not Strategy.PIVOTING:
            slight = REGULARISATION * (1 if self.expected else WITHOUT_ROWS)
            values[structure.on_diagonal] += slight * signs
        if strategy is Strategy.GUARDED:
            values[structure.on_diagonal] += GUARD * structure.pivot_rounding(values) * signs
        return structure.matrix(values)

    def solve(self, a: Array, b: Array) -> Solved:
        if self.strategy is None:
            self.is_accurate = False
            return Solved(np.nan * a, np.nan * b)
        auxiliaries, good_enough = (
            np.zeros(self.auxiliaries),
            (EXACTING if self.is_exacting else FOR_A_STEP)[1],
        )
        right = np.concatenate([a, auxiliaries, b, auxiliaries]) * self.scale
        solution, error = self._refined(right, self.strategy)
        while (
            not (error <= good_enough or self.may_depend)
            and (strategy := self.strategy) < Strategy.PIVOTING
        ):
            self.ways = [each for each in self.ways if each >= Strategy.PIVOTING]
            if not np.isfinite(right).all() or self._factor_by_next_strategy() is None:
                break
            other, other_error = self._refined(right, self.strategy)
            if other_error >= error:
                self.strategy, self.ways = strategy, []
                break
            self.structure.note(strategy, has_worked=False)
            solution, error = other, other_error
        self.is_accurate = error <= good_enough
        if self.is_accurate:
            self.structure.note(self.strategy, has_worked=True)
        solution = solution * self.scale
        return Solved(solution[: len(a)], solution[len(a) + self.auxiliaries :][: len(b)])

    def _refined(self, right: Array, strategy: Strategy) -> tuple[Array, float]:
        factors = self.structure.factors(strategy)
        scale, held_with = self.structure.holders.get(factors, (None, None))
        if (
            scale is not self.scale or held_with is not strategy
        ):  # another system has used them since
            self._factor(strategy)
        times = symmetric_product(self.structure.matrix(self.values))
        return refined(
            times, factors.solve, right, (EXACTING if self.is_exacting else FOR_A_STEP)[0]
        )

    def inverse_diagonal(self) -> Array:
        ldl = ByColumns()
        if self.strategy is None or ldl.factor(self._regularised(Strategy.PLAIN)) is None:
            return np.full(self.structure.size, np.nan)
        return np.asarray(ldl.inverse_diagonal() * self.scale**2)
