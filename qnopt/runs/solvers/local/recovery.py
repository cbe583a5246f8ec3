"""What is tried when a method stops short of a solution: `recover` gives the order."""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.methods.iterate import Iterate
from qnopt.methods.options import Options
from qnopt.methods.registry import Method
from qnopt.model.deadline import OutOfTime, enforced
from qnopt.model.evaluation import SMALL
from qnopt.model.model import Model
from qnopt.model.scaling import scaled_model
from qnopt.rewrites.elastic import VIOLATION
from qnopt.runs.observer import Observer
from qnopt.runs.solvers.history import History, Mark
from qnopt.runs.solvers.kinks.watch import KinkWatch
from qnopt.runs.solvers.local.driver import CAUGHT, INTERRUPTED, TIME_LIMIT, Driver, Ending
from qnopt.runs.solvers.local.feasibility import feasibility_problem
from qnopt.runs.solvers.local.start import defined_start
from qnopt.runs.solvers.solution import Outcome
from qnopt.status import CLAIMS, Status
from qnopt.verdict.conflict import explain_conflict
from qnopt.verdict.examiner import Examiner
from qnopt.verdict.kinks import NEAR
from qnopt.verdict.measures import Standard
from qnopt.verdict.path import RunPath
from qnopt.verdict.undefined import explain_undefined
from qnopt.verdict.verdict import Verdict

MOST_FRUITLESS_RESTARTS = 2  # one for each kind of scaling
MOST_FEASIBILITY_STEPS = 300  # they make one step of the history, so no other limit counts them


class Plan(NamedTuple):
    method: Method
    start: Array
    options: Options
    reason: str | None = None
    path: RunPath | None = None  # of the attempt that it continues, in which a drift shows
    found_start: Array | None = None  # where this line of attempts began, if a search chose that
    watch: KinkWatch | None = None


def recover(driver: Driver) -> Ending:
    """Runs the method, and again for as long as that leads somewhere."""
    if accepted := driver.accepted_start():
        return accepted
    if _starts_on_a_kink(driver):
        return Ending(CAUGHT, driver.point)
    fruitless = 0
    for restart in count():
        before = Mark.of(driver.point)
        ending = driver.follow(relative=restart % 2 == 1)  # each time with fresh scales
        if not ending.verdict:
            fruitless = 0 if Mark.of(ending.point).improves_on(before) else fruitless + 1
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


def attempt(model: Model, plan: Plan, deadline: float, observer: Observer) -> Outcome:
    history, name, options = History(model, observer), plan.method.name, plan.options
    point, warnings = defined_start(model, plan.start, not options.textbook, deadline)
    history.record(Iterate(point), point)
    if not point.is_defined:
        return Outcome(name, explain_undefined(point), point, history, found_start=plan.found_start)
    standard = Standard.of(options.tolerance, options.textbook)
    examiner = Examiner(point, standard, deadline, plan.path)
    driver = Driver(point, plan.method, options, history, examiner)
    driver.watch = plan.watch
    del point  # a large point is worth freeing once the method has left it
    try:
        with enforced(deadline):
            verdict, point, measures = recover(driver)
    except KeyboardInterrupt:
        verdict, point, measures = INTERRUPTED, history.best(), None
    except OutOfTime:
        verdict, point, measures = TIME_LIMIT, history.best(), None
    assert verdict
    path = examiner.path
    return Outcome(name, verdict, point, history, measures, path, warnings, plan.found_start)


def _find_unbounded(driver: Driver, ending: Ending) -> Ending | None:
    verdict = driver.examiner.runaway(ending.point, has_ended=True)
    return ending._replace(verdict=verdict) if verdict else None


def _starts_on_a_kink(driver: Driver) -> bool:
    """As an earlier result may. A small problem can afford to try its way off first."""
    model = driver.model
    is_worth_a_look = model.problem.is_resumed or (model.size > SMALL and not model.as_written)
    return bool(is_worth_a_look and driver.watch and driver.watch.is_near(driver.point, NEAR))


def _hand_over_at_a_kink(driver: Driver, ending: Ending) -> Ending | None:
    is_caught = driver.watch and driver.watch.is_near(ending.point)
    return ending._replace(verdict=CAUGHT) if is_caught else None


def _stop_textbook_method(driver: Driver, ending: Ending) -> Ending | None:
    if not driver.options.textbook:
        return None
    assert ending.measures
    advice = "a smaller tolerance, or the default mode"
    return ending._replace(verdict=driver.examiner.stalled(ending.measures, advice))


def _minimise_violation(driver: Driver, ending: Ending) -> Ending:
    """A minimum above 0, judged as any other, is a conflict. Otherwise the method goes on there."""
    model, point = driver.model, ending.point
    assert ending.measures
    if ending.measures.is_feasible or model.problem.kind == VIOLATION:
        return ending
    weighted = scaled_model(point) if model.is_dense else driver.units
    easier = feasibility_problem(point, weighted, driver.offered)
    steps = min(driver.iterations_left, MOST_FEASIBILITY_STEPS)
    options = Options(driver.options.tolerance, steps, multipliers=easier.multipliers)
    plan = Plan(easier.method, easier.start, options)
    found = attempt(easier.model, plan, driver.examiner.deadline, Observer())
    if found.verdict is INTERRUPTED:
        raise KeyboardInterrupt
    least = model.at(model.fixed.forward(easier.model.chain.back(found.point.x)))
    if not least.is_defined:
        return Ending(None, point)
    driver.move_to(least)
    measures = driver.examiner.measure(least)
    if found.verdict.status in CLAIMS and found.measures and not measures.is_feasible:
        forces = easier.forces(found.measures)
        if forces is not None:
            with model.uncounted():
                return Ending(explain_conflict(least.seen_by(weighted), forces), least, measures)
    return driver.limit() or Ending(None, least)


def _settle_for_best_point(driver: Driver) -> Ending:
    verdict, point, measures = driver.concluded(driver.examiner.measure(driver.history.best()))
    assert measures
    verdict = verdict or driver.examiner.stalled(measures, "another method or start")
    return Ending(verdict, point, measures)


def _take_way_down(driver: Driver, verdict: Verdict | None) -> Ending | None:
    """A drift is judged again where it was followed to; otherwise the method goes on."""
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
        ending = driver.concluded(driver.measure(), may_drift=True)
        if (verdict := ending.verdict) and not verdict.way_down:
            return ending
    return None
