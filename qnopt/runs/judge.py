"""The one place that makes a claim. It looks at the user's own problem and a solver's evidence.

A solver only tells how its work ended, perhaps in another form of the problem. A claim stands if
it holds for the formulas as they were written, and otherwise it is withdrawn with the reason.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.budget import OutOfTime
from qnopt.errors import Notice, listed
from qnopt.model.form import KnownForm
from qnopt.problem.problem import Problem
from qnopt.runs.checks import failed_checks
from qnopt.runs.result import SearchReport
from qnopt.runs.solvers.solution import SearchEvidence, Solution
from qnopt.status import CLAIMS, Status
from qnopt.verdict.verdict import Verdict

SAME_VALUE = 1e-6  # of its terms: between a value as written and that of another form

UNSTABLE = Verdict(
    Status.STALLED,
    "the steps magnify rounding so much that stepping through them does not give the optimum "
    "that was found. Declare the states as variables, and write the steps as constraints",
)
UNCONFIRMED = Verdict(
    Status.STALLED,
    "an independent integrator does not confirm the solution of the equations here. They may be "
    "chaotic or unstable, or a rate may jump when a state crosses a threshold",
    "unconfirmed",
)
SEARCH_STOPS = {
    Status.TIME_LIMIT: "the time is up",
    Status.ITERATION_LIMIT: "the search has taken all its turns",
    Status.INTERRUPTED: "stopped by Ctrl-C",
}
RUNAWAYS = {
    Status.UNBOUNDED: "the objective improves without end as whole values grow",
    Status.ASYMPTOTIC: "the objective nears a limit as whole values grow without end",
}
UNSOLVED_CHOICES = Notice(
    "unsolved_choices",
    "some choices of whole values could not be solved, and one of them may be better",
)


class Judgement(NamedTuple):
    verdict: Verdict
    solution: Solution  # its ending is the verdict on the point, with any whole values held
    search: SearchReport | None = None
    warnings: tuple[Notice, ...] = ()
    is_global: bool = False  # whether no better point exists anywhere


def judge(problem: Problem, solution: Solution) -> Judgement:
    """Return what may be said about this solution of the user's problem."""
    if objection := _objection(problem, solution):
        solution = solution.withdrawn(objection)
    elif solution.status is Status.OPTIMAL and (failed := failed_checks(solution)):
        text = f"this point fails the check of {listed(failed)}. Try another method or start"
        solution = solution.ended(Verdict(Status.STALLED, text, "failed_check"))
    if solution.search:
        return _of_a_search(solution, solution.search)
    if solution.status is Status.OPTIMAL and _is_convex(problem, solution):
        return Judgement(_as_global(problem, solution), solution, is_global=True)
    return Judgement(solution.ending, solution)


def _is_convex(problem: Problem, solution: Solution) -> bool:
    model = solution.point.model
    with suppress(OutOfTime, MemoryError), model.uncounted():
        return problem.kind == "equations" or KnownForm(problem, ~model.free).is_convex(
            solution.point
        )
    return False


def _as_global(problem: Problem, solution: Solution) -> Verdict:
    if problem.kind == "equations":
        return solution.ending
    text = "the global minimum, since the problem is convex"
    if problem.sign < 0:
        text = "the global maximum, since the objective is concave on a convex set"
    if not (solution.measures and solution.measures.is_strict):
        text += ". It is flat in some direction, and may not be unique"
    return solution.ending._replace(message=text)


def _objection(problem: Problem, solution: Solution) -> Verdict | None:
    if solution.status is Status.OPTIMAL and not _holds_as_written(solution):
        return UNSTABLE
    if solution.status in CLAIMS and problem.systems and not solution.is_confirmed:
        return UNCONFIRMED
    return None


def _holds_as_written(solution: Solution) -> bool:
    """Tell whether stepping through the recurrences gives what their lifted form gave."""
    written, problem = solution.point, solution.point.model.problem
    if not (solution.measures and problem.structure.recurrences):
        return True
    examined = solution.measures.point
    misses = np.append(written.objective - examined.objective, written.excess)
    sizes = np.append(examined.objective_terms, examined.row_terms[: written.model.rows])
    allowed = max(SAME_VALUE, solution.measures.tolerance) * np.maximum(sizes, 1.0)
    return examined.model.problem is problem or bool((np.abs(misses) <= allowed).all())


def _of_a_search(solution: Solution, search: SearchEvidence) -> Judgement:
    # Branches were closed by the best value, so a proof needs the last run to confirm that value.
    is_confirmed = not (search.has_point and solution.point.objective > search.allowance)
    is_rigorous, is_proved = search.is_rigorous and is_confirmed, search.report.proved
    verdict = _search_verdict(solution.ending, search, is_rigorous)
    is_final = verdict.status is (Status.OPTIMAL if search.has_point else Status.INFEASIBLE)
    report = replace(search.report, proved=is_proved and is_rigorous and is_final)
    is_doubtful = verdict.status is Status.OPTIMAL and search.has_failures and search.is_gap_open
    is_global = report.proved and search.has_point
    return Judgement(verdict, solution, report, (UNSOLVED_CHOICES,) * is_doubtful, is_global)


def _search_verdict(last: Verdict, search: SearchEvidence, is_rigorous: bool) -> Verdict:
    """Return the verdict on the whole search. `last` is that on its last continuous run."""
    if search.stop:
        kept = "this is the best whole point so far" if search.has_point else "no whole point yet"
        return Verdict(search.stop, f"{SEARCH_STOPS[search.stop]}; {kept}")
    if search.runaway:
        text = f"{RUNAWAYS[search.runaway]}; is a bound missing?"
        return Verdict(search.runaway, text, names=last.names * (last.status is search.runaway))
    if search.is_relaxation_at_fault:
        return last._replace(message=f"even with any values for the whole numbers, {last.message}")
    if not search.has_point:
        return _no_whole_point(search, is_rigorous)
    if last.status is Status.OPTIMAL:
        return last._replace(message=_best_choice(search.report, is_rigorous))
    held = "with the best whole values held, " if last.status in CLAIMS else ""
    return last._replace(message=held + last.message)


def _no_whole_point(search: SearchEvidence, is_rigorous: bool) -> Verdict:
    status = Status.STALLED if search.has_failures and not is_rigorous else Status.INFEASIBLE
    text = "no whole point was found. That is no proof: one may exist elsewhere"
    if is_rigorous:
        text = "no whole point meets the constraints"
    return Verdict(status, f"the relaxed problem is feasible, but {text}", "no_whole_point")


def _best_choice(report: SearchReport, is_rigorous: bool) -> str:
    if not is_rigorous:
        return "a local optimum: the best whole values that were found. Better ones may exist"
    if report.proved:
        return "the best of all choices of whole values"
    return f"a local optimum, within {report.gap:.2%} of the best one, as the gap allows"
