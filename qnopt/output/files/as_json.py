"""Results as strict JSON in UTF-8: what is not finite is null.

orjson writes NumPy arrays without making a Python float of each entry. A document comes in
chunks, with a line for each field and each row of a list, so that it is easy to read and is
never held whole.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from qnopt.problem.saved_result import FORMAT
from qnopt.runs.result import Result, Step
from qnopt.status import Status

if TYPE_CHECKING:
    from qnopt.runs.studies.benchmark import Benchmark
    from qnopt.runs.studies.check import Checked
    from qnopt.runs.studies.compare import MethodComparison
    from qnopt.runs.studies.groups import GroupedFit
    from qnopt.runs.studies.pareto import Front
    from qnopt.runs.studies.rank import Ranking
    from qnopt.runs.studies.sweep import Sweep

Record = dict[str, Any]

_KEYS = {each.name: each.name.rstrip("_") for each in fields(Result) if each.name != "history"}


def result_json(result: Result) -> Iterator[bytes]:
    return _document(_result_record(result))


def unread_json(file: str, message: str) -> Iterator[bytes]:
    name = os.fsencode(file).decode(errors="backslashreplace")
    return _document({"problem": name, "status": Status.TIME_LIMIT, "message": message})


def comparison_json(comparison: MethodComparison) -> Iterator[bytes]:
    return _document(
        {
            "runs": [_result_record(run) for run in comparison.runs.values()],
            "convergence": comparison.convergence,
            "optima": comparison.optima,
            "left_out": comparison.left_out,
            "failed": comparison.failed,
        }
    )


def benchmark_json(benchmark: Benchmark) -> Iterator[bytes]:
    by_file = benchmark.comparisons.items()
    return _document(
        {
            "runs": [
                {"file": file, **_result_record(run)}
                for file, each in by_file
                for run in each.runs.values()
            ],
            "files": list(benchmark.comparisons),
            "taken": {method: benchmark.taken(method) for method in benchmark.methods},
            "solved": {method: benchmark.solved(method) for method in benchmark.methods},
            "profile": {cost: benchmark.ratios(cost) for cost in ("seconds", "evaluations")},
            "failed": {file: each.failed for file, each in by_file if each.failed},
            "refused": benchmark.refused,
        }
    )


def sweep_json(sweep: Sweep) -> Iterator[bytes]:
    return _document(
        {
            "runs": [_result_record(run) for run in sweep.runs],
            "over": {"name": sweep.name, "values": sweep.values},
            "refused": [{"value": value, "cause": cause} for value, cause in sweep.refused],
        }
    )


def front_json(front: Front) -> Iterator[bytes]:
    record = {"objectives": front.objectives, "runs": [_result_record(run) for run in front.runs]}
    return _document(
        record
        | {"shortfall": front.shortfall}
        | ({"units": front.units} if any(front.units) else {})
    )


def groups_json(fit: GroupedFit) -> Iterator[bytes]:
    record = {"by": fit.by, "runs": [_result_record(run) for run in fit.runs]}
    return _document(record | ({"fitted": fit.fitted} if fit.fitted else {}))


def ranking_json(ranking: Ranking) -> Iterator[bytes]:
    runs = [_result_record(run) for run in ranking.runs]
    return _document({"ranking": ranking.ranking, "runs": runs})


def checks_json(outcomes: Iterable[Checked]) -> Iterator[bytes]:
    return _document({"files": list(outcomes)})


def _result_record(result: Result) -> Record:
    """Fields that do not apply are left out, and the long one goes last."""
    values = {key: getattr(result, name) for name, key in _KEYS.items()}
    record = {key: value for key, value in values.items() if value is not None}
    return {"format": FORMAT, **record, "history": [_step_record(step) for step in result.history]}


def _step_record(step: Step) -> Record:
    return {
        "iteration": step.iteration,
        "objective": step.objective,
        "stationarity": step.stationarity,
        "feasibility": step.feasibility,
        "step": step.step,
        "uphill": step.uphill,
        "undone": step.undone,
        **step.details,
        **({} if step.x is None else {"x": step.x}),
    }


def _document(record: Record) -> Iterator[bytes]:
    for position, (key, value) in enumerate({"format": FORMAT, **record}.items()):
        yield (b",\n  " if position else b"{\n  ") + _encode(key) + b": "
        if isinstance(value, list) and value:
            yield from _row_by_row(value)
        else:
            yield _encode(value)
    yield b"\n}\n"


def _row_by_row(rows: list[Any]) -> Iterator[bytes]:
    for position, row in enumerate(rows):
        yield b",\n    " if position else b"[\n    "
        yield _encode(row)
    yield b"\n  ]"


def _encode(value: object) -> bytes:
    return orjson.dumps(value, default=_contiguous, option=orjson.OPT_SERIALIZE_NUMPY)


def _contiguous(value: object) -> object:
    """orjson hands back the arrays it cannot walk: views with strides, and those with no axis."""
    if not isinstance(value, np.ndarray):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
