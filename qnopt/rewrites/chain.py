"""What a rewrite is, and several in a row."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce

from qnopt.arrays import Array, Mask
from qnopt.graph.blocks import labels
from qnopt.problem.problem import Problem


class Rewrite:
    """Makes `problem` from another. `forward` maps to the new one and `back` to the old.

    A subclass overrides the maps for what it changes.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def forward(self, x: Array) -> Array:
        return x

    def back(self, x: Array) -> Array:
        return x

    def multipliers_forward(self, y: Array) -> Array:
        return y

    def multipliers_back(self, y: Array) -> Array:
        return y

    def chosen_back(self, variables: Mask) -> Mask:
        """The old variables that a diagnosis should name for these new ones."""
        return variables


Rewriter = Callable[[Problem], Rewrite]


class Chain(Rewrite):
    def __init__(self, source: Problem, rewriters: Iterable[Rewriter]) -> None:
        self.source = self.problem = source
        self.links: list[Rewrite] = []
        for rewriter in rewriters:
            self.append(rewriter(self.problem))

    def append(self, link: Rewrite) -> None:
        self.links.append(link)
        self.problem = link.problem

    def forward(self, x: Array) -> Array:
        return reduce(lambda x, link: link.forward(x), self.links, x)

    def back(self, x: Array) -> Array:
        return reduce(lambda x, link: link.back(x), reversed(self.links), x)

    def multipliers_forward(self, y: Array) -> Array:
        return reduce(lambda y, link: link.multipliers_forward(y), self.links, y)

    def multipliers_back(self, y: Array) -> Array:
        return reduce(lambda y, link: link.multipliers_back(y), reversed(self.links), y)

    def chosen_back(self, variables: Mask) -> Mask:
        return reduce(lambda mask, link: link.chosen_back(mask), reversed(self.links), variables)

    def labels(self, variables: Mask) -> tuple[str, ...]:
        return labels(self.source.variables, self.chosen_back(variables))
