"""Which panels each kind of run gets."""

from __future__ import annotations

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnopt.output.plots import canvas
from qnopt.output.plots.convergence import (
    draw_convergence,
    draw_convergence_of_all,
    draw_costs,
    draw_search,
)
from qnopt.output.plots.fits import fit_panels
from qnopt.output.plots.landscape import draw_landscape, draw_paths
from qnopt.output.plots.profiles import draw_profile
from qnopt.output.plots.surface import free_positions, grid_lines
from qnopt.output.plots.sweeps import sweep_panels
from qnopt.output.plots.variables import variable_panels
from qnopt.output.terminal.wording import counted, number, objective_name
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.studies.benchmark import Benchmark
from qnopt.runs.studies.compare import MethodComparison
from qnopt.runs.studies.sweep import Sweep
from qnopt.status import Status

MOST_PANELS = 9


@canvas.styled()
def of_result(problem: Problem, result: Result) -> Figure:
    panels = (_dynamic_panels if problem.document.odes else fit_panels)(problem, result)
    if grid_lines(problem):
        panels.append(partial(draw_landscape, problem=problem, result=result))
    panels += variable_panels(problem, result)
    status, name = result.status.replace("_", " "), objective_name(problem)
    course = f"{result.method}: {status} after {counted(result.iterations, 'iteration')}"
    last: canvas.Panel = partial(draw_convergence, result=result)
    if search := result.search:
        proof = "proved" if search.proved else "not proved"
        course = f"search: {status} after {counted(search.nodes, 'node')}, {proof}"
        last = partial(draw_search, result=result, name=name)
    outcome = f"{course}, {name} {number(result.objective, 6)}"
    room = MOST_PANELS - 1
    title = _title(problem.name, outcome + _omission(len(panels) - room))
    return canvas.figure_of(title, [*panels[:room], last])


@canvas.styled()
def of_comparison(problem: Problem, comparison: MethodComparison) -> Figure:
    runs = {
        name if run.status == Status.OPTIMAL else f"{name} ({run.status.replace('_', ' ')})": run
        for name, run in comparison.runs.items()
    }
    key: canvas.Key = {}
    panels: list[canvas.Panel] = []
    if not problem.has_choices:  # a search has no stationarity to draw
        panels.append(lambda axes: key.update(draw_convergence_of_all(axes, runs)))
    if runs and grid_lines(problem) and len(free_positions(problem)) == 2:
        panels.append(lambda axes: key.update(draw_paths(axes, problem, runs)))
    panels.append(partial(draw_costs, runs=runs))
    outcome = f"{counted(len(runs), 'method')} compared"
    if len(comparison.optima) > 1:
        outcome += f", which end at {len(comparison.optima)} different optima"
    figure = canvas.figure_of(_title(problem.name, outcome), panels)
    canvas.legend(figure, key, loc="outside lower center", ncols=2 * len(panels), frameon=False)
    return figure


@canvas.styled()
def of_benchmark(benchmark: Benchmark) -> Figure:
    key: canvas.Key = {}

    def profile(cost: str, noun: str, axes: Axes) -> None:
        key.update(draw_profile(axes, benchmark, cost, noun))

    panels = [partial(profile, "seconds", "time"), partial(profile, "evaluations", "evaluations")]
    title = f"Performance profiles over {counted(len(benchmark.comparisons), 'problem')}"
    figure = canvas.figure_of(title, panels)
    canvas.legend(figure, key, loc="outside lower center", ncols=4, frameon=False)
    return figure


@canvas.styled()
def of_sweep(problem: Problem, sweep: Sweep) -> Figure:
    panels = sweep_panels(problem, sweep)
    solved = sum(run.status == Status.OPTIMAL for run in sweep.runs)
    tried = counted(len(sweep.runs) + len(sweep.refused), "value")
    outcome = f"optimal at {solved:,} of {tried} of {sweep.name}"
    title = _title(problem.name, outcome + _omission(len(panels) - MOST_PANELS))
    return canvas.figure_of(title, panels[:MOST_PANELS])


def _dynamic_panels(problem: Problem, result: Result) -> list[canvas.Panel]:
    """The states go before the residuals, which are the first to be left out."""
    from qnopt.output.plots.states import state_panels
    from qnopt.runs.followups.trajectory import trajectory_of

    trajectory = trajectory_of(problem, result)
    of_fit = fit_panels(problem, result, trajectory.times)
    with_data = len(of_fit) // 2
    return [*of_fit[:with_data], *state_panels(problem, trajectory), *of_fit[with_data:]]


def _title(name: str, outcome: str) -> str:
    return f"{canvas.plain(name, 70)}\n{canvas.plain(outcome, 130)}"


def _omission(count: int) -> str:
    return f" ({count:,} more not drawn)" if count > 0 else ""
