"""The status and the words for the end of a search."""

from __future__ import annotations

from dataclasses import replace

from qnopt.errors import Notice
from qnopt.runs.result import Result, SearchReport
from qnopt.runs.solvers.whole.search import WholeSearch
from qnopt.status import CLAIMS, Status

STOPS = {
    Status.TIME_LIMIT: "the time is up",
    Status.ITERATION_LIMIT: "the search has taken all its turns",
    Status.INTERRUPTED: "stopped by Ctrl-C",
}
RUNAWAYS = {
    Status.UNBOUNDED: "the objective improves without end as whole values grow",
    Status.ASYMPTOTIC: "the objective nears a limit as whole values grow without end",
}


def conclude(result: Result, search: WholeSearch, stop: Status | None) -> None:
    """`result` is that of the last run, which knows nothing of the search."""
    record, last = search.record, Status(result.status)
    if record.best and record.form.problem.sign * result.objective > record.allowance:
        record.is_proved = (
            False  # branches were closed by a value that the verdict does not confirm
        )
    report, code = record.report(), None
    if stop:
        kept = "this is the best whole point so far" if record.best else "no whole point yet"
        status, text = stop, f"{STOPS[stop]}; {kept}"
    elif search.runaway:
        status, text = search.runaway, f"{RUNAWAYS[search.runaway]}; is a bound missing?"
    elif not record.best and result.diagnosis:
        status, text = last, f"even with any values for the whole numbers, {result.message}"
    elif not record.best:
        (status, text), code = _no_whole_point(search), "no_whole_point"
    elif last is Status.OPTIMAL:
        status, text = last, _claim(report, record.is_proved)
    else:
        held = "with the best whole values held, " if last in CLAIMS else ""
        status, text = last, held + result.message
    has_proof = status is (Status.OPTIMAL if record.best else Status.INFEASIBLE)
    result.search = replace(report, proved=report.proved and has_proof)
    if result.diagnosis and status is last:
        result.diagnosis = replace(result.diagnosis, text=text)
    elif status is not Status.OPTIMAL:
        result.diagnosis = Notice(code or status.value, text)
    result.status, result.message = status.value, text
    if status is Status.OPTIMAL and search.tree.has_failures and record.bound < record.cutoff:
        doubt = "some choices of whole values could not be solved, and one of them may be better"
        result.warnings.append(Notice("unsolved_choices", doubt))


def _no_whole_point(search: WholeSearch) -> tuple[Status, str]:
    relaxed = "the relaxed problem is feasible, but "
    if search.record.is_proved:
        return Status.INFEASIBLE, f"{relaxed}no whole point meets the constraints"
    status = Status.STALLED if search.tree.has_failures else Status.INFEASIBLE
    return status, f"{relaxed}no whole point was found. That is no proof: one may exist elsewhere"


def _claim(report: SearchReport, is_rigorous: bool) -> str:
    if report.proved:
        return "the best of all choices of whole values"
    if is_rigorous:
        return f"within {report.gap:.2%} of the best choice of whole values, as the gap allows"
    return "the best choice of whole values that the search found. A better one may exist"
