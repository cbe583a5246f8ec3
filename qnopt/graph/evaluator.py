"""What loops, subscripts and functions need of the scope that hands them their formulas."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import Protocol

from qnopt.arrays import Array
from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.tensors import Tensor
from qnopt.language.syntax import Formula


class Evaluator(Protocol):
    names: MutableMapping[str, Tensor]

    def tensor(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor: ...

    def constant(self, formula: Formula, what: str, frame: Frame = OUTSIDE) -> Array: ...
