"""The log-likelihood of rows under a distribution, as nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Add, Constant, Node
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import check_size
from qnopt.graph.tensors import Tensor, counted_from_one
from qnopt.language.distributions import Distribution, written_at
from qnopt.limits import MAX_CENSORED_COUNTS

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping

# The exp-sinh rule of Takahasi and Mori (1974) on (0, ∞). It gives Student's tail to ten digits
# from half a degree of freedom on.
_STEP = 1 / 16
_LEVELS = np.arange(-3.6, 4.3, _STEP)
DISTANCES = np.exp(np.pi / 2 * np.sinh(_LEVELS))
WIDTHS = _STEP * np.pi / 2 * np.cosh(_LEVELS) * DISTANCES


@dataclass(frozen=True)
class Sample:
    """The rows of one formula. Each node has one entry, or one for each row."""

    distribution: Distribution
    site: Site
    values: Mapping[str, Node]  # of the observation y and the arguments
    is_censored: Mask

    @property
    def size(self) -> int:
        return len(self.is_censored)

    def mapped(self, change: Callable[[Node], Node]) -> Sample:
        return replace(self, values={name: change(node) for name, node in self.values.items()})

    def with_values(self, **values: Node) -> Sample:
        return replace(self, values={**self.values, **values})

    def rows(self, index: Indices) -> Sample:
        """Return these rows, of which none counts as censored."""
        picked = self.mapped(lambda node: node if node.size == 1 else make.pick(node, index))
        site = Site(self.site.span, None, (len(index),), (1,))
        return replace(picked, site=site, is_censored=np.zeros(len(index), bool))

    def node(self, template: str) -> Node:
        """Return a formula of the distribution, with an entry for each row."""
        names = {name: self._tensor(node) for name, node in self.values.items()}
        return make.filled(
            Scope(names).tensor(written_at(self.site.span, template)).node, self.size
        )

    def _tensor(self, node: Node) -> Tensor:
        if node.size == 1:
            return Tensor(node)
        return counted_from_one(node, self.site.shape)._replace(axes=self.site.axes)

    def log_likelihoods(self) -> Node:
        if not self.is_censored.any():
            return self._log_densities()
        exact, censored = np.flatnonzero(~self.is_censored), np.flatnonzero(self.is_censored)
        parts = [self.rows(exact)._log_densities()] if len(exact) else []
        both = make.join([*parts, self.rows(censored)._log_tails()])
        return make.pick(both, np.argsort(np.concatenate([exact, censored])))

    def _log_densities(self) -> Node:
        template = self.distribution.log_density
        if "p" in self.values and (logarithms := _logarithms_of_chances(self.values["p"])):
            template = template.replace("log(p)", "of_p").replace("log1p(-p)", "of_q")
            return self.with_values(of_p=logarithms[0], of_q=logarithms[1]).node(template)
        return self.node(template)

    def _log_tails(self) -> Node:
        if self.distribution.log_tail:
            return self.node(self.distribution.log_tail)
        return self._by_sum() if self.distribution.support.is_whole else self._by_quadrature()

    def _by_sum(self) -> Node:
        """log(1 − the chances of all the counts below y)."""
        observed = make.filled(self.values["y"], self.size)
        assert isinstance(observed, Constant)
        if (terms := observed.values.sum()) > MAX_CENSORED_COUNTS:
            cause = f"the censored counts are too large: they add up to {terms:,.9g}"
            cause += f", the cap is {MAX_CENSORED_COUNTS:,}"
            raise ProblemError(cause, self.site.span.place, "for such counts, normal is close")
        row = np.repeat(np.arange(self.size), observed.values.astype(int))
        if not len(row):
            return make.constant(np.zeros(self.size))
        below = make.constant(np.arange(len(row)) - np.searchsorted(row, row))
        chances = make.apply("exp", self.rows(row).with_values(y=below)._log_densities())
        total = make.total(chances, row, self.size)
        return make.apply("log1p", make.add([total], [-1]), site=self.site)

    def _by_quadrature(self) -> Node:
        """Integrate a symmetric density over the nearer tail, in standard units."""
        check_size(self.size * len(DISTANCES), self.site.span)
        side = self.node("if(y >= mean, 1, -1)")
        row = np.repeat(np.arange(self.size), len(DISTANCES))
        distances, widths = (make.constant(np.tile(a, self.size)) for a in (DISTANCES, WIDTHS))
        spread = self.with_values(side=side).rows(row)
        further = spread.with_values(far=distances).node("y + side*far*scale")
        densities = make.apply("exp", spread.with_values(y=further)._log_densities())
        tail = make.total(make.multiply(widths, densities), row, self.size)
        return self.with_values(side=side, tail=tail).node("log((1 - side)/2 + side*tail*scale)")

    def information(self, values: Mapping[str, Array]) -> Array:
        """Return each row's expected information on the arguments, given their values."""
        names = list(self.distribution.arguments)
        matrices = np.zeros((self.size, len(names), len(names)))
        for key, entry in self.distribution.information(*map(values.get, names)).items():
            i, j = names.index(key.split()[0]), names.index(key.split()[-1])
            matrices[:, i, j] = matrices[:, j, i] = np.nan_to_num(entry, posinf=0.0, neginf=0.0)
        return matrices


def _logarithms_of_chances(p: Node) -> tuple[Node, Node] | None:
    """Return log(p) and log(1 − p) for a logistic or normal curve, whose tails would round off."""

    def negated(node: Node) -> Node:
        return make.add([node], [-1])

    if make.applies(p, "normcdf"):
        (z,) = p.operands
        return make.apply("lognormcdf", z), make.apply("lognormcdf", negated(z))
    if not (make.applies(p, "divide") and (u := _exponent_beside_one(p.operands[1]))):
        return None
    small, large = (negated(make.apply("softplus", each)) for each in (u, negated(u)))
    return (small, large) if _is_one(p.operands[0]) else None


def _exponent_beside_one(node: Node) -> Node | None:
    """Return u, if the node is 1 + exp(u)."""
    if not (isinstance(node, Add) and tuple(node.signs) == (1, 1)):
        return None
    one, power = sorted(node.operands, key=lambda each: not _is_one(each))
    return power.operands[0] if _is_one(one) and make.applies(power, "exp") else None


def _is_one(node: Node) -> bool:
    return type(node) is Constant and bool((node.values == 1).all())
