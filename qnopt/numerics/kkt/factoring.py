"""The choice of a factorisation, and the shift that gives it the right inertia."""

from __future__ import annotations

from qnopt.arrays import Array
from qnopt.numerics.kkt.dense import DenseKkt
from qnopt.numerics.kkt.system import Inertia, Kkt
from qnopt.numerics.matrices import Matrix, SparseMatrix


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
        self, hessian: Matrix, jacobian: Matrix | None, p: Array, q: Array, dual: float = 1e-9
    ) -> Kkt | None:
        kkt = self.kkt = self.kkt or kkt_for(hessian, is_exacting=False)
        # As in IPOPT, a solution that even pivoting left poor counts as a singular matrix.
        self.shift, regularised = 0.0, not kkt.is_accurate
        while self.shift < 1e40:
            inertia = kkt.factor(hessian, jacobian, p + self.shift, q + dual * regularised)
            if inertia is Inertia.RIGHT:
                self.last_shift = self.shift or self.last_shift
                return kkt
            if inertia is Inertia.SINGULAR and len(q) and not regularised:
                regularised = True  # dependent rows, most likely
            elif self.shift:
                self.shift *= 8 if self.last_shift else 100
            else:
                self.shift = max(self.last_shift / 3, 1e-40) if self.last_shift else 1e-4
        return None
