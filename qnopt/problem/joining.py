"""Arrays that are put end to end, where no one line of the file asks for the memory."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from qnopt.graph.blocks import Block
from qnopt.graph.memory import memory_for
from qnopt.problem.document import ConstraintDeclaration, Declaration, VariableDeclaration


def memory_to_join(
    declared: Sequence[Declaration | VariableDeclaration | ConstraintDeclaration],
    blocks: Sequence[Block],
    vectors: int = 1,
) -> AbstractContextManager[None]:
    """For this many vectors of all the blocks. A lack of memory is laid at the largest block."""
    if not blocks:
        return nullcontext()
    largest = max(range(len(blocks)), key=lambda k: blocks[k].size)
    return memory_for(declared[largest].place, vectors * blocks[-1].stretch.stop)
