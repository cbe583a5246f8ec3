"""A fit whose right sides are distributions, as a negative log-likelihood."""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Mask
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.conditions import condition
from qnopt.graph.densities import Sample
from qnopt.graph.frames import OUTSIDE, Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.scope import Scope
from qnopt.language.distributions import Domain, distribution_of
from qnopt.language.syntax import Formula
from qnopt.problem.document import ObjectiveDeclaration
from qnopt.problem.observations import Likelihood
from qnopt.problem.rows_of_fit import blocks_of, one_or_each, require


def build_likelihood(scope: Scope, declared: ObjectiveDeclaration) -> Likelihood:
    samples = tuple(_sample(scope, *sides, declared.censored) for sides in declared.sides)
    sites = [each.site for each in samples]
    terms, weights = make.join([each.log_likelihoods() for each in samples]), None
    if declared.weights:
        weights = one_or_each(scope, declared.weights, "weights", sites)
        require(weights >= 0, weights, declared.weights, "a weight must be 0 or more")
        terms = make.apply("times_log", make.constant(weights), terms)
    return Likelihood(
        make.add([make.total(terms)], [-1]),
        terms,
        samples,
        weights=weights,
        observed=make.join([each.node("y") for each in samples]),
        curve=make.join([each.node(each.distribution.mean) for each in samples]),
        curves=tuple(blocks_of(declared, sites)),
        errors=declared.errors,
    )


def _sample(scope: Scope, observed: Formula, call: Formula, censored: Formula | None) -> Sample:
    distribution = distribution_of(call)
    assert distribution
    formulas = (observed, *call.parts())
    nodes, site = tensors.aligned([scope.tensor(each) for each in formulas], call.span)
    if not site.size:
        raise ProblemError("there are no observations", observed.span.place)
    domains = {"y": distribution.support, **distribution.arguments}
    for (name, domain), node, formula in zip(domains.items(), nodes, formulas, strict=True):
        what = "an observation" if name == "y" else f"the {name}"
        _check_domain(node, domain, formula, f"{what} of {distribution.name}")
    values = dict(zip(domains, nodes, strict=True))
    if distribution.support.is_whole:
        counts = tensors.require_constant(tensors.Tensor(values["y"]), observed, "a count").values
        if isinstance(trials := values.get("n"), Constant):
            counts, most = np.broadcast_arrays(counts, trials.values)
            rule = f"an observation of binomial must be at most {formulas[1].span.excerpt}"
            require(counts <= most, counts, observed, rule)
    return Sample(distribution, site, values, _censored(scope, censored, site))


def _check_domain(node: Node, domain: Domain, formula: Formula, what: str) -> None:
    if isinstance(node, Constant):
        require(domain.holds(node.values), node.values, formula, f"{what} must be {domain.words}")


def _censored(scope: Scope, formula: Formula | None, site: Site) -> Mask:
    if not formula:
        return np.zeros(site.size, bool)
    truth = condition(scope, formula, OUTSIDE)
    if truth.shape not in ((), site.shape):
        cause = f"there are {site.size} observations, but this is {tensors.describe(truth.shape)}"
        raise ProblemError(cause, formula.span.place)
    truth = tensors.reordered(truth, site.axes, formula.span)
    values = tensors.values_of(truth, formula, "the condition of 'censored'").ravel()
    return np.broadcast_to(values == 1, site.size)
