"""The innermost solver: one method on a smooth problem, and what is tried if it stops short."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import STOPS
from qnopt.methods.iterate import Iterate
from qnopt.methods.options import Options
from qnopt.model.evaluation import SMALL
from qnopt.model.model import Model
from qnopt.model.scaling import scaled_model
from qnopt.problem.problem import Problem
from qnopt.runs.observer import Observer
from qnopt.runs.solvers.job import Job, Plan
from qnopt.runs.solvers.local.driver import CAUGHT, Driver, Ending
from qnopt.runs.solvers.local.history import History
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.ranking import Mark
from qnopt.runs.solvers.solution import Duals, Solution
from qnopt.status import CLAIMS, Status
from qnopt.verdict.examiner import Examiner
from qnopt.verdict.kinks import NEAR
from qnopt.verdict.sizes import Standard
from qnopt.verdict.verdict import INTERRUPTED, Verdict, cut_short_by

if TYPE_CHECKING:
    from qnopt.runs.solvers.kinks.watch import KinkWatch

MOST_FRUITLESS_RESTARTS = 2  # one for each kind of scaling
MOST_FEASIBILITY_STEPS = 300  # they make one step of the history, so no other limit counts them


class Local:
    """Runs the job's method, and stops early if one of the job's watches sees a kink."""

    def solve(self, problem: Problem, job: Job) -> Solution:
        model, (method, options, path) = job.model(problem), job.plan
        plan = Plan(method, replace(options, multipliers=job.multipliers), path)
        return _attempt(model, model.fixed.forward(job.start), plan, job.observer, job.watches)


def _attempt(
    model: Model, start: Array, plan: Plan, observer: Observer, watches: tuple[KinkWatch, ...] = ()
) -> Solution:
    history, name, options = History(model, observer), plan.method.name, plan.options
    point, warnings = defined_start(model, start, may_move=not options.textbook)
    history.record(Iterate(point), point)
    if not point.is_defined:
        from qnopt.verdict.undefined import explain_undefined

        return Solution(name, explain_undefined(point), point, history.steps)
    examiner = Examiner(point, Standard.of(options.tolerance, options.textbook), plan.path)
    driver = Driver(point, plan.method, options, history, examiner)
    driver.watches = watches
    del point  # a large point is worth freeing once the method has left it
    try:
        verdict, point, measures = recover(driver)
    except STOPS as stop:
        verdict, point, measures = cut_short_by(stop), history.best(), None
    assert verdict
    duals = Duals.of(measures) if measures else None
    return Solution(name, verdict, point, history.steps, duals, measures, examiner.path, warnings)


def recover(driver: Driver) -> Ending:
    """Run the method, and restart it for as long as that leads somewhere."""
    if accepted := driver.accepted_start():
        return accepted
    if _starts_on_a_kink(driver):
        return Ending(CAUGHT, driver.point)
    fruitless = 0
    for restart in count():
        before = Mark.of(driver.point)
        ending = driver.follow(relative=restart % 2 == 1)  # each time with fresh scales
        if not ending.verdict:
            # With differences, noise alone improves a point, and each restart takes many calls.
            is_better = Mark.of(ending.point).improves_on(before)
            is_dear = driver.model.problem.structure.own_calls and restart
            fruitless = 0 if is_better and not is_dear else fruitless + 1
            ending = (
                _find_unbounded(driver, ending)
                or _hand_over_at_a_kink(driver, ending)
                or _stop_textbook_method(driver, ending)
                or _minimise_violation(driver, ending)
            )
        if not ending.verdict and fruitless >= MOST_FRUITLESS_RESTARTS:
            ending = _settle_for_best_point(driver)
        if not ending.verdict:
            driver.point = ending.point
        elif not ending.verdict.way_down or driver.options.textbook:
            break
        elif last := driver.limit() or _take_way_down(driver, ending.verdict):
            return last
    return ending


def _find_unbounded(driver: Driver, ending: Ending) -> Ending | None:
    verdict = driver.examiner.runaway(ending.point, has_ended=True)
    return ending._replace(verdict=verdict) if verdict else None


def _starts_on_a_kink(driver: Driver) -> bool:
    """Tell whether to hand over at once. A small problem can afford to try its way off first."""
    problem, is_large = driver.model.problem, driver.model.size > SMALL
    is_worth_a_look = problem.is_resumed or (is_large and not problem.is_smooth_form)
    return is_worth_a_look and any(each.stops_at(driver.point, NEAR) for each in driver.watches)


def _hand_over_at_a_kink(driver: Driver, ending: Ending) -> Ending | None:
    is_caught = any(each.stops_at(ending.point) for each in driver.watches)
    return ending._replace(verdict=CAUGHT) if is_caught else None


def _stop_textbook_method(driver: Driver, ending: Ending) -> Ending | None:
    if not driver.options.textbook:
        return None
    assert ending.measures
    advice = "a smaller tolerance, or the default mode"
    return ending._replace(verdict=driver.examiner.stalled(ending.measures, advice))


def _minimise_violation(driver: Driver, ending: Ending) -> Ending:
    """Seek the least violation. A minimum above 0 is a conflict; else the method goes on there."""
    model, point = driver.model, ending.point
    assert ending.measures
    from qnopt.rewrites.elastic import VIOLATION

    if ending.measures.is_feasible or model.problem.kind == VIOLATION:
        return ending
    weighted = scaled_model(point) if model.is_dense else driver.units
    from qnopt.runs.solvers.local.feasibility import feasibility_problem

    easier = feasibility_problem(point, weighted, driver.offered)
    steps = min(driver.iterations_left, MOST_FEASIBILITY_STEPS)
    options = Options(driver.options.tolerance, steps, multipliers=easier.multipliers)
    found = _attempt(easier.model, easier.start, Plan(easier.method, options), Observer())
    if found.ending is INTERRUPTED:
        raise KeyboardInterrupt
    least = model.at(model.fixed.forward(found.x[: len(model.free)]))
    if not least.is_defined:
        return Ending(None, point)
    if found.iterations > 1 and driver.iterations_left:
        note = f"lowering the violation alone: the next row sums up {found.iterations} steps"
        driver.history.observer.note(note)
    driver.move_to(least)
    measures = driver.examiner.measure(least)
    if found.status in CLAIMS and found.measures and not measures.is_feasible:
        forces = easier.forces(found.measures)
        if forces is not None:
            with model.uncounted():
                from qnopt.verdict.conflict import explain_conflict

                return Ending(explain_conflict(least.seen_by(weighted), forces), least, measures)
    return driver.limit() or Ending(None, least)


def _settle_for_best_point(driver: Driver) -> Ending:
    """End at the best point so far, as stalled unless that point earns another verdict."""
    verdict, point, measures = driver.conclude(driver.examiner.measure(driver.history.best()))
    assert measures
    verdict = verdict or driver.examiner.stalled(measures, "another method or start")
    return Ending(verdict, point, measures)


def _take_way_down(driver: Driver, verdict: Verdict | None) -> Ending | None:
    """Move to the better point. A drift is judged again there; otherwise the method goes on."""
    while verdict and verdict.way_down and driver.iterations_left:
        if verdict.status is Status.SADDLE:
            driver.history.observer.note("stationary, but no optimum: taking the way down")
        else:
            driver.history.observer.note("hardly gaining: following the valley")
        y = driver.offered if driver.offered is not None else np.zeros(driver.model.rows)
        driver.move_to(verdict.way_down, y)
        driver.is_warm = True  # from cold, the interior-point method would climb back
        if verdict.status is not Status.ASYMPTOTIC:
            break
        ending = driver.conclude(driver.measure(), may_drift=True)
        if (verdict := ending.verdict) and not verdict.way_down:
            return ending
    return None
