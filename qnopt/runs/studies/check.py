"""Solving files and holding each against its `expect` section."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Place, ProblemError
from qnopt.graph.blocks import Block
from qnopt.model.model import Model
from qnopt.problem import examples
from qnopt.problem.build import NO_OVERRIDES
from qnopt.problem.document import Overrides, Setting
from qnopt.problem.loading import load_problem
from qnopt.problem.problem import Problem
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Done, Failure, Order, Source, Task
from qnopt.runs.request import check_settings
from qnopt.runs.result import Result
from qnopt.runs.settings import resolve_settings
from qnopt.runs.studies.tasks import solve_here
from qnopt.status import Status

SUFFIXES = (".yaml", ".yml")
OBJECTIVE = Block("objective", 0, (), ())


@dataclass(frozen=True)
class Checked:
    """The outcome for one file. Its fields are those of the JSON document."""

    file: str
    verdict: str  # passed, failed, refused or interrupted
    faults: tuple[str, ...] = ()
    method: str | None = None
    status: str | None = None
    iterations: int = 0


def problem_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Return the files to check, by name. Without paths, they are the bundled examples."""
    if not paths:
        return examples.bundled()
    return {_printable(file): file for path in paths for file in _files_at(path)}


def check_files(
    files: Mapping[str, Path],
    given: Mapping[str, Setting],
    executor: Executor,
    overrides: Overrides = NO_OVERRIDES,
) -> Iterator[Checked]:
    """Solve the files and yield their outcomes in order. Each is read as its turn nears."""
    queue: deque[Checked | tuple[str, Source]] = deque()  # a pair is a run that is under way

    def tasks() -> Iterator[Task]:
        for name, path in files.items():
            try:
                source = Source(load_problem(path, overrides))
                settings = resolve_settings(source.problem.solver, given)
                check_settings(Model(source.problem), settings)
            except Exception as error:  # one file must not take the others with it
                queue.append(Checked(name, "refused", (Failure.of(error).reason,)))
            else:
                queue.append((name, source))
                yield Task(source, Order(settings, solve_here))

    for task, done in executor.run(tasks()):
        while isinstance(head := queue.popleft(), Checked) or head[1] is not task.source:
            yield _without_run(head)
        was_cut = isinstance(done, Failure) or done.status == Status.INTERRUPTED
        if was_cut and executor.was_interrupted:
            yield _without_run(head)
        else:
            yield _outcome(head[0], task.source.problem, done)
    yield from map(_without_run, queue)


def _without_run(entry: Checked | tuple[str, Source]) -> Checked:
    return entry if isinstance(entry, Checked) else Checked(entry[0], "interrupted")


def faults(problem: Problem, result: Result) -> Iterator[str]:
    """Yield each way in which the result departs from `expect`, or else from an optimum."""
    expected = problem.expected
    status = expected.status if expected else Status.OPTIMAL
    if result.status != status:
        yield f"the status is {result.status}, expected {status}: {result.message}"
    elif expected:
        tolerance = expected.tolerance
        if expected.objective is not None:
            yield from _mismatch(OBJECTIVE, result.objective, expected.objective, tolerance)
        blocks = {block.name: block for block in (*problem.variables, *problem.report)}
        found = result.variables | result.report
        for name, wanted in expected.values.items():
            yield from _mismatch(blocks[name], found[name], wanted, tolerance)


def _printable(path: Path) -> str:
    """Return the path as text that JSON can hold, even if it is not UTF-8."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if file.suffix.lower() in SUFFIXES)
    if not files:
        raise ProblemError("this folder holds no .yaml or .yml file", Place(str(path)))
    return files


def _outcome(name: str, problem: Problem, result: Done) -> Checked:
    if isinstance(result, Failure):
        return Checked(name, "failed", (result.reason,))
    found = tuple(faults(problem, result))
    verdict = "failed" if found else "passed"
    return Checked(name, verdict, found, result.method, result.status, result.iterations)


def _mismatch(
    block: Block, found: float | Array, wanted: float | Array, tolerance: float
) -> Iterator[str]:
    """Describe the first entry that is off. One expected number stands for all entries."""
    values, targets = (np.ravel(array) for array in np.broadcast_arrays(found, wanted))
    absolute = np.where(targets == 0, tolerance, 0)
    off = np.flatnonzero(~np.isclose(values, targets, rtol=tolerance, atol=absolute))
    if off.size:
        entry = int(off[0])
        others = f" (and {off.size - 1:,} more)" if off.size > 1 else ""
        name = block.label(entry)
        yield f"{name} is {values[entry]:.12g}, expected {targets[entry]:.12g}{others}"
