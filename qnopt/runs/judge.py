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
from qnopt.model.form import KnownForm, is_linear
from qnopt.problem.problem import Problem
from qnopt.runs.checks import checks_of, failed_checks
from qnopt.runs.result import SearchReport
from qnopt.runs.solvers.solution import SearchEvidence, Solution
from qnopt.status import CLAIMS, Status
from qnopt.verdict.optimality import open_directions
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
    "chaotic or unstable",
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

CONVEX = "the global minimum, since the problem is convex"


class Judgement(NamedTuple):
    verdict: Verdict
    solution: Solution  # its ending is the verdict on the point, with any whole values held
    search: SearchReport | None = None
    warnings: tuple[Notice, ...] = ()
    is_global: bool = False  # whether no better point exists anywhere


def judge(problem: Problem, solution: Solution) -> Judgement:
    """Return what may be said about this solution of the user's problem."""
    judgement = _judgement(problem, solution)
    if problem.structure.own_calls and judgement.verdict.status in (*CLAIMS, Status.INFEASIBLE):
        from qnopt.verdict.differences import caveat

        text = f"{judgement.verdict.message}. {caveat(problem, solution.x)}"
        return judgement._replace(verdict=judgement.verdict._replace(message=text))
    return judgement


def _judgement(problem: Problem, solution: Solution) -> Judgement:
    if objection := _objection(problem, solution):
        solution = solution.withdrawn(objection)
    elif solution.status is Status.OPTIMAL and (failed := failed_checks(solution)):
        text = f"this point fails the check of {listed(failed)}. Try another method or start"
        solution = solution.ended(Verdict(Status.STALLED, text, "failed_check"))
    if solution.search:
        return _of_a_search(problem, solution, solution.search)
    if solution.status is Status.OPTIMAL and _is_convex(problem, solution):
        return Judgement(_as_global(problem, solution), solution, is_global=True)
    return Judgement(solution.ending, solution)


def of_clear_minima(problem: Problem) -> tuple[Verdict, bool]:
    """Return the claim for the groups that `verdict/stacked.py` passed, and if it is global."""
    assert problem.fit
    if KnownForm(problem, problem.lower == problem.upper).is_linear(problem.fit.weighted):
        return Verdict(Status.OPTIMAL, CONVEX), True
    return Verdict(Status.OPTIMAL, "a strict local minimum"), False


def _is_convex(problem: Problem, solution: Solution) -> bool:
    model = solution.point.model
    if solution.measures and solution.measures.is_proof and problem.structure.is_smooth:
        return True
    with suppress(OutOfTime, MemoryError), model.uncounted():
        return not problem.has_objective or KnownForm(problem, ~model.free).is_convex(
            solution.point
        )
    return False


def _as_global(problem: Problem, solution: Solution) -> Verdict:
    if problem.constraints.blocks and not problem.has_objective:
        return solution.ending
    text = CONVEX
    if problem.sign < 0:
        text = "the global maximum, since the objective is concave on a convex set"
    if solution.measures and solution.measures.is_proof and not is_linear(problem):
        text = "the global optimum, since the constraints set the objective"
    if checks_of(solution).curvature == "flat":
        text += ". It is flat in some direction, and may not be unique"
        text += open_directions(solution.measures) if solution.measures else ""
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


def _of_a_search(problem: Problem, solution: Solution, search: SearchEvidence) -> Judgement:
    # Branches were closed by the best value, so a proof needs the last run to confirm that value.
    is_confirmed = not (search.has_point and solution.point.objective > search.allowance)
    search = search._replace(is_rigorous=search.is_rigorous and is_confirmed)
    verdict = (_among_choices if problem.has_choices else _within_bounds)(
        problem, solution.ending, search
    )
    is_final = verdict.status is (Status.OPTIMAL if search.has_point else Status.INFEASIBLE)
    report = replace(search.report, proved=search.report.proved and search.is_rigorous and is_final)
    is_doubtful = search.has_failures and search.is_gap_open and problem.has_choices
    warnings = (UNSOLVED_CHOICES,) * (
        is_doubtful and verdict.status is Status.OPTIMAL and not report.proved
    )
    if (
        search.hindrance
        and not search.is_rigorous
        and verdict.status in (Status.OPTIMAL, Status.INFEASIBLE)
    ):
        verdict = verdict._replace(
            message=f"{verdict.message}. Nothing is proved, since {search.hindrance}"
        )
    return Judgement(verdict, solution, report, warnings, report.proved and search.has_point)


def _within_bounds(problem: Problem, last: Verdict, search: SearchEvidence) -> Verdict:
    """Return the verdict on a global search. `last` is that on its last local run."""
    optimum, report = "minimum" if problem.sign > 0 else "maximum", search.report
    if search.stop:
        kept = "this is the best point so far" if search.has_point else "no feasible point yet"
        return Verdict(search.stop, f"{SEARCH_STOPS[search.stop]}; {kept}")
    if last.status is Status.INFEASIBLE and search.is_rigorous and not search.has_point:
        text = f"no point within the bounds meets the constraints{_by(report)}"
        return last if last.code == "conflict" else last._replace(message=text, code="conflict")
    if last.status is not Status.OPTIMAL:
        return last
    if not (search.is_rigorous and search.has_point):
        return last._replace(message=f"a local {optimum}, the best from many starts")
    return last._replace(message=_how_close(report) or f"the global {optimum}{_by(report)}")


def _among_choices(problem: Problem, last: Verdict, search: SearchEvidence) -> Verdict:
    """Return the verdict on a search over choices. `last` is that on its last continuous run."""
    what, report = "whole values" if problem.discrete else "alternatives", search.report
    point = "whole point" if problem.discrete else "feasible point"
    if search.stop:
        kept = f"this is the best {point} so far" if search.has_point else f"no {point} yet"
        return Verdict(search.stop, f"{SEARCH_STOPS[search.stop]}; {kept}")
    if search.runaway:
        text = f"{RUNAWAYS[search.runaway]}; is a bound missing?"
        return Verdict(search.runaway, text, names=last.names * (last.status is search.runaway))
    if search.is_relaxation_at_fault:
        freed = (
            "with any values for the whole numbers"
            if problem.discrete
            else "without the alternatives"
        )
        return last._replace(message=f"even {freed}, {last.message}")
    if not search.has_point:
        return _no_choice(problem, search)
    if last.status is not Status.OPTIMAL:
        held = f"with the best {what} held, " if last.status in CLAIMS else ""
        return last._replace(message=held + last.message)
    if not search.is_rigorous:
        return last._replace(
            message=f"a local optimum: the best {what} that were found. Better ones may exist"
        )
    return last._replace(
        message=_how_close(report) or f"the best of all choices of {what}{_by(report)}"
    )


def _no_choice(problem: Problem, search: SearchEvidence) -> Verdict:
    status = Status.STALLED if search.has_failures and not search.is_rigorous else Status.INFEASIBLE
    point = "choice of alternatives" if problem.constraints.switches else "whole point"
    text = f"no {point} was found. That is no proof: one may exist elsewhere"
    if search.is_rigorous:
        text = f"no {point} meets the constraints{_by(search.report)}"
    return Verdict(status, f"the relaxed problem is feasible, but {text}", "no_whole_point")


def _by(report: SearchReport) -> str:
    return f", as {report.engine} has proved" if report.engine else ""


def _how_close(report: SearchReport) -> str:
    text = f"a local optimum, within {report.gap:.2%} of the best one, as the gap allows"
    return "" if report.proved else text
