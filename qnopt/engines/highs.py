"""Linear programs, with or without whole columns, by HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np

from qnopt.arrays import Array
from qnopt.budget import current_budget
from qnopt.engines.program import Program
from qnopt.engines.running import EngineFailure, Finding, Findings, in_a_thread

NAME = "HiGHS"
TOLERANCE = 1e-7  # on rows, and on whole values
LEAST_SECONDS = 0.01
Ended = highspy.HighsModelStatus


class Vertex(NamedTuple):
    x: Array
    y: Array  # of the rows, with cost + Aᵀ·y = 0 off the bounds


def best_vertex(program: Program) -> Vertex | None:
    """Solve a continuous program. Return None if HiGHS finds no optimum, for whatever reason."""
    engine = _loaded(program)
    for _ in in_a_thread(engine.run, engine.cancelSolve):
        pass
    if engine.getModelStatus() != Ended.kOptimal:
        return None
    found = engine.getSolution()
    return Vertex(np.array(found.col_value), -np.array(found.row_dual))


def answers(program: Program, gap: float, offset: float) -> Findings:
    """Yield the state of a branch and cut now and then, and last how it ended."""
    engine, news = _loaded(program), [Finding(None, -np.inf, 0)]
    engine.changeObjectiveOffset(offset)
    for key, value in {"mip_rel_gap": gap, "mip_abs_gap": 1e-9}.items():
        engine.setOptionValue(key, value)

    def hear(event: Any, has_point: bool) -> None:
        said = event.data_out
        x = np.array(said.mip_solution) if has_point else news[-1].x
        news.append(Finding(x, said.mip_dual_bound - offset, said.mip_node_count))
        del news[:-1]

    engine.cbMipImprovingSolution.subscribe(lambda event: hear(event, True))
    engine.cbMipInterrupt.subscribe(lambda event: hear(event, False))
    told = None
    for _ in in_a_thread(engine.run, engine.cancelSolve):
        latest = news[-1]
        yield latest._replace(x=None) if latest.x is told else latest
        told = latest.x
    ended, facts = engine.getModelStatus(), engine.getInfo()
    nodes, has_point = max(facts.mip_node_count, 0), facts.primal_solution_status == 2
    x = np.array(engine.getSolution().col_value) if has_point else None
    if ended == Ended.kInfeasible:
        yield Finding(None, np.inf, nodes, True)
    elif ended == Ended.kOptimal:
        bound = facts.mip_dual_bound if program.is_whole.any() else facts.objective_function_value
        yield Finding(x, bound - offset, nodes, True)
    else:
        yield Finding(x, news[-1].bound if ended == Ended.kTimeLimit else -np.inf, nodes)


def _loaded(program: Program) -> Any:
    engine, (body, lower, upper, _) = highspy.Highs(), program.rows
    options = {
        "output_flag": False,
        "threads": 1,
        "time_limit": max(current_budget().seconds_left, LEAST_SECONDS),
        "mip_feasibility_tolerance": TOLERANCE,
    }
    for key, value in options.items():
        engine.setOptionValue(key, value)
    engine.HandleUserInterrupt = True
    starts = body.rows.searchsorted(np.arange(body.size + 1))
    sizes = program.width, body.size, len(body.slopes)
    row_wise, minimised = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    ends = program.lower, program.upper, np.array(lower), np.array(upper)
    matrix = starts.astype(np.int32), body.columns.astype(np.int32), body.slopes
    kinds = program.is_whole.astype(np.int32)
    status = engine.passModel(*sizes, row_wise, minimised, 0.0, program.cost, *ends, *matrix, kinds)
    if status == highspy.HighsStatus.kError:
        raise EngineFailure
    return engine
