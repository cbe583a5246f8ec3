"""What a problem that explains data has beyond its objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node

if TYPE_CHECKING:
    from qnopt.graph.densities import Sample

Change = Callable[[Node], Node]


@dataclass(frozen=True, kw_only=True)
class Observations:
    weights: Array | None = None  # the diagonal of W, or W itself
    observed: Node | None = None  # with `fit`
    curve: Node | None = None  # the model, or the distribution's mean
    curves: tuple[Block, ...] = ()  # the stretch of each formula, named by what is observed
    errors: str | None = None  # sandwich or bootstrap

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def row_weights(self) -> Array:
        """One for each row. With a matrix of weights, all are 1."""
        is_diagonal = self.weights is not None and self.weights.ndim == 1
        return np.broadcast_to(self.weights if is_diagonal else 1.0, self.size)  # type: ignore[arg-type]

    @property
    def count(self) -> int:
        """The number of observations. As in R, a row of weight 0 is none."""
        return self.size if self.weights is None else int(np.count_nonzero(self.row_weights))

    @property
    def nodes(self) -> list[Node]:
        return [each for each in vars(self).values() if isinstance(each, Node)]


@dataclass(frozen=True)
class Fit(Observations):
    """Least squares."""

    residuals: Node  # weighted, and bent by the loss, so that the objective is half their squares
    weighted: Node  # weighted only
    known_variance: bool = False
    loss: str | None = None
    loss_scale: float = 1.0
    incidental: int = 0  # so many variables at the end are the errors in x, and need no intervals

    @property
    def size(self) -> int:
        return self.weighted.size

    def mapped(self, change: Change) -> Fit:
        """Return the fit for a problem in whose graph each node is changed so."""
        return replace(
            self,
            residuals=change(self.residuals),
            weighted=change(self.weighted),
            observed=self.observed and change(self.observed),
            curve=self.curve and change(self.curve),
        )


@dataclass(frozen=True)
class Likelihood(Observations):
    """A fit of distributions."""

    objective: Node
    terms: Node  # each row's log-likelihood, weighted
    samples: tuple[Sample, ...]  # one for each formula

    @property
    def size(self) -> int:
        return self.terms.size

    def mapped(self, change: Change) -> Likelihood:
        """Return the likelihood for a problem in whose graph each node is changed so."""
        return replace(
            self,
            objective=change(self.objective),
            terms=change(self.terms),
            samples=tuple(each.mapped(change) for each in self.samples),
            observed=self.observed and change(self.observed),
            curve=self.curve and change(self.curve),
        )
