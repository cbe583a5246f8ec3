"""Programs with atoms or guards, by SCIP's spatial branch and cut."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyscipopt

from qnopt.arrays import Array
from qnopt.budget import current_budget
from qnopt.engines.cip import Writer
from qnopt.engines.program import Program
from qnopt.engines.running import EngineFailure, Finding, Findings, in_a_thread

NAME = "SCIP"
FIRST_TURN, LONGEST_TURN = 1.0, 5.0  # seconds; each turn is twice as long as the last
INFINITY = 1e20
LEAST_SECONDS = 0.01
SETTINGS = {
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # the wall's
    # Our own methods find such points sooner.
    "heuristics/mpec/freq": -1,
    "heuristics/multistart/freq": -1,
    # On small models its later rounds take a third of the time, and gain nothing.
    "separating/aggregation/maxroundsroot": 5,
    "separating/aggregation/freq": 0,
}


def answers(
    program: Program, gap: float, tolerance: float, news: Callable[[], Array | None]
) -> Findings:
    """Yield SCIP's state after each turn. `news` gives a better point of ours, if there is one."""
    writer = Writer(program)
    engine = _loaded(writer.text())
    variables = {int(each.name[1:]): each for each in engine.getVars()}
    engine.setParams({"limits/gap": gap, "limits/absgap": gap, "numerics/feastol": tolerance})
    seconds, told = FIRST_TURN, np.inf
    while True:
        if (x := news()) is not None:
            _offer(engine, variables, _completed(program, x))
        left = max(current_budget().seconds_left, LEAST_SECONDS)
        engine.setParam("limits/time", min(engine.getSolvingTime() + left, INFINITY))
        pause = time.perf_counter() + seconds
        for _ in in_a_thread(engine.optimizeNogil, engine.interruptSolve):
            if time.perf_counter() > pause:
                with suppress(Exception):  # between two stages it cannot be asked
                    engine.interruptSolve()
        ended, x = engine.getStatus(), None
        if engine.getNSols() and engine.getPrimalbound() < told:
            told, best, x = engine.getPrimalbound(), engine.getBestSol(), np.zeros(program.width)
            for k in variables.keys() & range(program.width):
                x[k] = best[variables[k]]
        bound = engine.getDualbound()
        bound = np.inf if ended == "infeasible" else bound if abs(bound) < INFINITY else -np.inf
        yield Finding(
            x, bound, engine.getNTotalNodes(), ended in ("optimal", "gaplimit", "infeasible")
        )
        if ended != "userinterrupt":
            return
        seconds = min(2 * seconds, LONGEST_TURN)


def _loaded(text: str) -> Any:
    engine = pyscipopt.Model()
    engine.hideOutput()
    engine.setParams(SETTINGS)
    with TemporaryDirectory() as folder:
        (file := Path(folder, "problem.cip")).write_text(text)
        for _ in in_a_thread(lambda: engine.readProblem(str(file)), lambda: None):
            pass
    if not engine.getNVars():
        raise EngineFailure
    return engine


def _completed(program: Program, first: Array) -> dict[int, float]:
    """Return the columns that follow from the problem's own, by the atoms' formulas."""
    x = np.pad(first, (0, program.width - len(first)), constant_values=np.nan)
    functions = {
        "exp": np.exp,
        "log": np.log,
        "sin": np.sin,
        "cos": np.cos,
        "multiply": np.multiply,
    }
    for atom in program.atoms:
        u, *others = (each.at(x) for each in atom.arguments)
        if atom.kind == "entropy":
            x[atom.columns] = np.where(u == 0, 0.0, -u * np.log(u))
        else:
            x[atom.columns] = (
                u**atom.exponents
                if atom.exponents is not None
                else functions[atom.kind](u, *others)
            )
    curved = program.objective.at(np.where(program.is_atom, x, 0.0))
    return {k: value for k, value in enumerate(np.append(x, curved).tolist()) if np.isfinite(value)}


def _offer(engine: Any, variables: dict[int, Any], values: dict[int, float]) -> None:
    """SCIP completes a partial point itself, but only before it has begun."""
    is_whole, is_unstarted = variables.keys() <= values.keys(), engine.getStageName() == "PROBLEM"
    if is_whole or is_unstarted:
        point = engine.createOrigSol() if is_whole else engine.createPartialSol()
        for k in variables.keys() & values.keys():
            engine.setSolVal(point, variables[k], values[k])
        if is_unstarted:
            engine.addSol(point)
        else:
            engine.trySol(point, printreason=False)
