"""The choice of a factorisation, and the shift that gives it the right inertia."""

from __future__ import annotations

from qnopt.arrays import Array
from qnopt.numerics.kkt.dense import DenseKkt
from qnopt.numerics.kkt.system import Inertia, Kkt
from qnopt.numerics.matrices import Matrix, SparseMatrix

FIRST_SHIFT, MOST_SHIFT = 1e-4, 1e40  # δw⁰ and δwmax of Wächter and Biegler (2006), section 3.1
FIRST_GROWTH, GROWTH, DECAY = 100, 8, 3  # their two κw⁺, and 1/κw⁻
LEAST_SHIFT = 1e-40  # only keeps the decay from reaching 0
DUAL_SHIFT = 1e-9  # δc, for a caller that has no μ to derive it from


def kkt_for(matrix: Matrix, is_exacting: bool = True, may_depend: bool = False) -> Kkt:
    if isinstance(matrix, SparseMatrix):
        from qnopt.numerics.kkt.sparse import SparseKkt

        return SparseKkt(is_exacting, may_depend)
    return DenseKkt()


class Convexifier:
    """Factors with the least shift of H, by powers, that gives the right inertia.

    Wächter and Biegler's (2006) algorithm IC. The last shift is the next search's start.
    """

    def __init__(self) -> None:
        self.kkt: Kkt | None = None
        self.shift = self.last_shift = 0.0

    def factor(
        self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array, dual: float = DUAL_SHIFT
    ) -> Kkt | None:
        kkt = self.kkt = self.kkt or kkt_for(hessian, is_exacting=False)
        # As in IPOPT, a solution that even pivoting left poor counts as a singular matrix.
        self.shift, regularised = 0.0, not kkt.is_accurate
        while self.shift < MOST_SHIFT:
            inertia = kkt.factor(hessian, jacobian, p + self.shift, q + dual * regularised)
            if inertia is Inertia.RIGHT:
                self.last_shift = self.shift or self.last_shift
                return kkt
            if inertia is Inertia.SINGULAR and len(q) and not regularised:
                regularised = True  # dependent rows, most likely
            elif self.shift:
                self.shift *= GROWTH if self.last_shift else FIRST_GROWTH
            else:
                self.shift = (
                    max(self.last_shift / DECAY, LEAST_SHIFT) if self.last_shift else FIRST_SHIFT
                )
        return None
