"""Fisher's scoring: Gauss-Newton for a likelihood, whose matrix needs first derivatives alone."""

from __future__ import annotations

import math

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.methods.iterate import Iterates
from qnopt.methods.trust_newton import exact_hessian, in_a_trust_region
from qnopt.model.model import Model, Point
from qnopt.model.residual_models import with_residuals
from qnopt.numerics import matrices

# A step that gains less log-likelihood than this is within a tenth of a standard error. Scoring
# converges only linearly from there, so the exact Hessian takes over.
NEARLY_THERE = 5e-3


def fisher_scoring(point: Point) -> Iterates:
    information, last = ExpectedInformation(point.model), math.inf

    def matrix_at(here: Point) -> Array:
        nonlocal last
        gain, last = last - here.evaluation.objective, here.evaluation.objective
        return information.at(here) if gain > NEARLY_THERE else exact_hessian(here)

    return in_a_trust_region(point, matrix_at)


class ExpectedInformation:
    """Σ Jᵀ·I·J over the rows, where J has the slopes of a row's arguments and I is theirs."""

    def __init__(self, model: Model) -> None:
        assert model.problem.likelihood
        self.model, self.likelihood = model, model.problem.likelihood
        arguments = [
            sample.node(name)
            for sample in self.likelihood.samples
            for name in sample.distribution.arguments
        ]
        self.arguments = with_residuals(model.problem, make.join(arguments))

    def at(self, point: Point) -> Array:
        size, scaling = self.model.size, self.model.scaling
        own = self.arguments.at(self.model.in_own_units(point.x))
        values, slopes = own.residuals, matrices.dense(own.residual_jacobian)
        total, first, weights = np.zeros((size, size)), 0, self.likelihood.row_weights
        for sample, block in zip(self.likelihood.samples, self.likelihood.curves, strict=True):
            names = sample.distribution.arguments
            rows = slice(first, first := first + len(names) * sample.size)
            of_rows = sample.information(
                dict(zip(names, values[rows].reshape(len(names), -1), strict=True))
            )
            jacobian = slopes[rows].reshape(len(names), sample.size, size)
            weighted = np.einsum("iab,bip,i->aip", of_rows, jacobian, weights[block.stretch])
            total += jacobian.reshape(-1, size).T @ weighted.reshape(-1, size)
        if scaling:
            total *= scaling.objective * np.outer(scaling.variables, scaling.variables)
        return matrices.dense(matrices.finite_part(total))
