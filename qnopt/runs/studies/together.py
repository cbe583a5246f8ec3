"""Fits all groups at once, and gives a result for each that is a minimum beyond doubt."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnopt.arrays import Array, Indices, Mask, quietly
from qnopt.graph.blocks import labels
from qnopt.graph.nodes import Constant, Node
from qnopt.methods.registry import AUTO
from qnopt.methods.together import Reached, newton_together
from qnopt.model.counts import Evaluations
from qnopt.model.stacked import Stack, can_be_stacked, is_rowwise
from qnopt.problem.groups import RowGroups
from qnopt.problem.problem import Problem
from qnopt.runs.judge import of_clear_minima
from qnopt.runs.notices import changed_signs
from qnopt.runs.observer import BestPoint
from qnopt.runs.reporting import unfinished_result
from qnopt.runs.result import Checks, Result, Seconds, Value
from qnopt.runs.settings import Settings
from qnopt.starts.groups import starts_of_groups
from qnopt.starts.search import MOST_NONLINEAR
from qnopt.statistics import goodness
from qnopt.statistics.design import nudged
from qnopt.statistics.uncertainty import held_fixed
from qnopt.status import Status
from qnopt.verdict.sizes import Standard
from qnopt.verdict.stacked import LEAST_CURVATURE, LOOSEST, are_clear_minima, lack_a_signal
from qnopt.verdict.verdict import Verdict

FEWEST_GROUPS = 8  # fewer are as quick one by one
STEPS_OF_PASSES = (4, 30)  # of Newton's method, from the search's best fit
CHOICE = "all groups stepped together, from starts found by search"
NO_SIGNAL = Verdict(
    Status.STALLED,
    "the curve fits hardly better than a constant, and no strict optimum was found",
    "no_signal",
)


def can_go_together(groups: RowGroups, settings: Settings) -> bool:
    problem, fit, options = groups.problem, groups.problem.fit, settings.options
    is_asked_more = settings.level or settings.sensitivity or options.global_ or problem.is_resumed
    if not fit or is_asked_more or settings.method != AUTO or options.max_iterations is not None:
        return False
    is_plain = not (fit.loss or fit.errors or problem.with_true_x or problem.starts)
    return (
        is_plain
        and len(groups.rows) >= FEWEST_GROUPS
        and len(problem.start) <= MOST_NONLINEAR
        and fit.size == groups.size
        and isinstance(fit.observed, Constant)
        and (fit.weights is None or fit.weights.ndim == 1)
        and groups.share_one_formula
        and can_be_stacked(problem)
        and all(each.size == 1 for each in problem.report)
        and all(map(is_rowwise, _report_entries(problem)))
    )


def _report_entries(problem: Problem) -> list[Node]:
    return [problem.reading.names.reported(each.name) for each in problem.report]


@dataclass(frozen=True)
class Together:
    results: dict[int, Result]  # by group
    starts: dict[int, Array]  # the best point of each group that was searched


@quietly
def fit_together(groups: RowGroups, settings: Settings) -> Together:
    """Make a quick pass over all groups, and a second over the few left, which get more guesses."""
    problem = groups.problem
    assert problem.fit
    weights, free = problem.fit.row_weights, int((problem.lower < problem.upper).sum())
    counted = groups.rows if weights.all() else [own[weights[own] > 0] for own in groups.rows]
    left = {k: own for k, own in enumerate(counted) if len(own) > free}
    found = Together({}, {})
    for most_steps in STEPS_OF_PASSES:
        if left := {k: own for k, own in left.items() if k not in found.results}:
            reached = _make_a_pass(groups, left, settings, most_steps, found)
    if left:
        for k, is_dead in zip(left, _lack_a_signal(reached), strict=True):
            if is_dead and k not in found.results:
                found.results[k] = _without_signal(groups, k, reached, list(left).index(k))
    return found


def _lack_a_signal(reached: Reached) -> Mask:
    stack, fit = reached.point.stack, reached.point.stack.problem.fit
    assert fit and isinstance(fit.observed, Constant)
    observed, weights = fit.observed.values[stack.rows], fit.row_weights[stack.rows]
    centred = observed - (stack.totals(weights * observed) / stack.totals(weights))[stack.copies]
    return lack_a_signal(reached.point, reached.spectra, stack.totals(weights * centred**2))


def _without_signal(groups: RowGroups, group: int, reached: Reached, copy: int) -> Result:
    best = BestPoint(0.0, float(reached.point.objective[copy]), reached.point.x[copy])
    result = unfinished_result(groups.problem, "newton", best, NO_SIGNAL, Seconds(0.0, 0.0))
    return replace(
        result,
        problem=groups.name_of(group),
        iterations=int(reached.iterations[copy]),
        choice=CHOICE,
    )


def _make_a_pass(
    groups: RowGroups,
    rows: dict[int, Indices],
    settings: Settings,
    most_steps: int,
    found: Together,
) -> Reached:
    problem, began, own = groups.problem, time.perf_counter(), list(rows.values())
    copies = np.repeat(np.arange(len(own)), [len(each) for each in own])
    stack = Stack(problem, np.concatenate(own), copies)
    tolerance = min(Standard.of(settings.options.tolerance, False).tolerance, LOOSEST)
    reached = newton_together(stack, starts_of_groups(problem, own), tolerance, most_steps)
    is_clear = are_clear_minima(reached.point, reached.spectra, tolerance)
    seconds = Seconds(problem.seconds / len(own), (time.perf_counter() - began) / len(own))
    members, is_defined = list(rows), np.isfinite(reached.point.objective)
    for k, result in _results(
        groups, members, reached, _unit_covariances(reached, is_clear), seconds
    ):
        found.results[members[k]] = result
    found.starts.update((members[k], reached.point.x[k]) for k in np.flatnonzero(is_defined))
    return reached


def _unit_covariances(reached: Reached, is_clear: Mask) -> Array:
    """Return (ΦᵀΦ)⁻¹ of each copy, which is NaN where that is not clearly regular."""
    point, problem = reached.point, reached.point.stack.problem
    free = np.flatnonzero(problem.lower < problem.upper)
    slopes = point.jacobian[:, free]
    firsts = np.flatnonzero(np.diff(point.stack.copies, prepend=-1))
    grams = np.stack([np.add.reduceat(slopes * each[:, None], firsts) for each in slopes.T], 1)
    sizes = np.sqrt(np.einsum("kii->ki", grams))
    scales = sizes[:, None] * sizes[..., None]
    is_clear = is_clear & np.isfinite(grams / scales).all(axis=(1, 2))
    values, axes = np.linalg.eigh(
        np.where(is_clear[:, None, None], grams / scales, np.eye(len(free)))
    )
    inverses = (axes / values[:, None]) @ axes.transpose(0, 2, 1) / scales
    inverses[~is_clear | (values[:, 0] < LEAST_CURVATURE)] = np.nan
    covariances = np.zeros((len(grams), len(problem.start), len(problem.start)))
    covariances[:, free[:, None], free] = inverses
    return covariances


def _results(
    groups: RowGroups, members: list[int], reached: Reached, covariances: Array, seconds: Seconds
) -> Iterator[tuple[int, Result]]:
    problem, point = groups.problem, reached.point
    assert problem.fit
    is_fixed = problem.lower == problem.upper
    rank, sizes = int((~is_fixed).sum()), np.bincount(point.stack.copies)
    if not problem.fit.known_variance:
        covariances = covariances * (2 * point.objective / (sizes - rank))[:, None, None]
    errors = np.where(is_fixed, np.nan, np.sqrt(np.einsum("kii->ki", covariances)))
    report, report_errors = _report(problem, point.x, covariances)
    is_sound = np.isfinite(covariances.sum(axis=(1, 2)) + np.log(report_errors).sum(axis=1))
    covariances[:, is_fixed], covariances[:, :, is_fixed] = np.nan, np.nan
    names, reported = (
        [each.name for each in blocks] for blocks in (problem.variables, problem.report)
    )
    has_bounds = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    prices = np.where(is_fixed, point.gradient, 0.0)
    verdict, is_global = of_clear_minima(problem)
    shared = [*problem.warnings, *held_fixed(labels(problem.variables, is_fixed))]
    for k, residuals in enumerate(_residuals(reached)):
        if not is_sound[k]:
            continue
        statistics, steps = goodness.of_least_squares(residuals, rank), int(reached.iterations[k])
        yield (
            k,
            Result(
                problem=groups.name_of(members[k]),
                method="newton",
                status=verdict.status.value,
                message=verdict.message,
                objective=float(point.objective[k]),
                variables=_by_name(names, point.x[k]),
                report=_by_name(reported, report[k]),
                constraints={},
                active={},
                multipliers={},
                bound_multipliers={
                    n: float(prices[k, j]) for j, n in enumerate(names) if has_bounds[j]
                },
                checks=Checks(float(reached.spectra.distance[k]), 0.0, 0.0, "strict"),
                warnings=[
                    *shared,
                    *changed_signs(problem, point.x[k]),
                    *goodness.doubts_about(residuals, statistics),
                ],
                iterations=steps,
                evaluations=Evaluations(steps + 1, steps + 1, steps + 1),
                seconds=seconds,
                history=[],
                standard_errors=_by_name(names, errors[k]) | _by_name(reported, report_errors[k]),
                covariance=covariances[k],
                statistics=statistics,
                choice=CHOICE,
                units=problem.units,
                global_=is_global,
            ),
        )


def _by_name(names: list[str], values: Array) -> dict[str, Value]:
    return dict(zip(names, values.tolist(), strict=True))


def _report(problem: Problem, x: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the report entries of each copy, and their errors by the delta method."""
    values, errors = np.empty((2, len(x), len(problem.report)))
    for j, node in enumerate(_report_entries(problem)):
        point = Stack(problem, np.zeros(len(x), int), np.arange(len(x)), node).at(x)
        variances = np.einsum("ki,kij,kj->k", point.jacobian, covariances, point.jacobian)
        values[:, j], errors[:, j] = point.entries, np.sqrt(variances)
    return values, errors


def _residuals(reached: Reached) -> Iterator[goodness.Residuals]:
    point, stack, fit = reached.point, reached.point.stack, reached.point.stack.problem.fit
    assert fit and fit.curve and isinstance(fit.observed, Constant)
    curve = Stack(stack.problem, stack.rows, stack.copies, fit.curve)
    settings = curve.at(point.x).entries + 1j * curve.at(nudged(point.x)).entries
    order = np.lexsort((settings.imag, settings.real, stack.copies))
    repeats = (np.diff(settings[order]) == 0) & (np.diff(stack.copies[order]) == 0)
    has_repeats = np.bincount(stack.copies[order][1:], repeats, stack.count) > 0
    observed, weights = fit.observed.values[stack.rows], fit.row_weights[stack.rows]
    ends = np.cumsum(np.bincount(stack.copies)).tolist()
    for k, own in enumerate(map(slice, [0, *ends], ends)):
        yield goodness.Residuals(
            point.entries[own],
            None if fit.weights is None else weights[own],
            observed[own],
            settings[own] if has_repeats[k] else None,
            fit.known_variance,
        )
