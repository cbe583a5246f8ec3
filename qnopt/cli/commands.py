"""The commands. Each imports what it needs when it runs: imports are most of a small run."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from qnopt.cli import exits, flags
from qnopt.cli.process import is_called_ipopt
from qnopt.errors import ProblemError
from qnopt.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,  # rich's help page would double the time of --help
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="To begin: qnopt examples weibull && qnopt solve weibull.yaml",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        # Pyomo's newer interface calls a program available only if it begins so.
        prefix = "ipopt 3.14.0 (its protocol), by " * is_called_ipopt(sys.argv[0])
        typer.echo(f"{prefix}qnopt {__version__}")
        raise typer.Exit


@app.callback()
def qnopt(
    version: Annotated[
        bool,
        typer.Option(
            "--version", "-v", callback=_print_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """Solve nonlinear optimisation problems, written as formulas in a YAML file.

    Pyomo, AMPL and JuMP call it as: qnopt STUB -AMPL
    """


@app.command()
def solve(
    file: flags.File,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    global_: flags.Global = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    saved: flags.From = None,
    relax: flags.Relax = False,
    multistart: flags.Multistart = 0,
    seed: flags.Seed = 0,
    intervals: flags.Intervals = False,
    level: flags.Level = None,
    fitted: flags.Fitted = None,
    predict: flags.Predict = None,
    trajectory: flags.Trajectory = None,
    sensitivity: flags.Sensitivities = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    output: flags.Output = None,
    history: flags.History = None,
    plot: flags.Plot = None,
    quiet: flags.Quiet = False,
) -> None:
    """Solve a problem, showing each step and the verdict."""
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.cli.solving import solve_and_deliver
    from qnopt.output.delivery import Delivery
    from qnopt.runs.request import Request

    request = Request(
        given_settings(method, tolerance, max_iterations, time_limit, textbook, options, global_),
        multistart,
        seed,
        intervals=intervals,
        level=level,
        fitted=bool(fitted),
        predict=predict,
        trajectory=bool(trajectory),
        sensitivity=sensitivity,
        has_plot=bool(plot),
        jobs=jobs,
        scheduler=scheduler,
    )
    delivery = Delivery(
        json, quiet, output=output, history=history, plot=plot, fitted=fitted, trajectory=trajectory
    )
    loader = Loader(sets, starts, fixes, saved, predict, relax)
    result = solve_and_deliver(file, loader, request, delivery)
    raise typer.Exit(exits.after_runs([result.status]))


@app.command()
def compare(
    paths: flags.Files,
    methods: flags.Methods = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    global_: flags.Global = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    saved: flags.From = None,
    relax: flags.Relax = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    output: flags.Output = None,
    history: flags.History = None,
    plot: flags.Plot = None,
) -> None:
    """Run every method that fits, on one problem or many."""
    from qnopt.cli.comparing import compare_many, compare_one
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.output.delivery import Delivery
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.check import problem_files

    given = given_settings(None, tolerance, max_iterations, time_limit, textbook, options, global_)
    wanted = methods.split(",") if methods else None
    delivery = Delivery(json, output=output, history=history, plot=plot)
    loader = Loader(sets, starts, fixes, saved, relax=relax)
    with open_executor(jobs, scheduler) as executor:
        if len(paths) == 1 and not paths[0].is_dir():
            problem = loader.one(paths[0], delivery)
            raise typer.Exit(compare_one(problem, wanted, given, executor, delivery))
        if saved or history:
            raise ProblemError("--from and --history take one problem, not several")
        loaded = loader.many(problem_files(paths), delivery)
        raise typer.Exit(compare_many(loaded, wanted, given, executor, delivery))


@app.command()
def sweep(
    file: flags.File,
    over: flags.Over,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    global_: flags.Global = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    saved: flags.From = None,
    relax: flags.Relax = False,
    multistart: flags.Multistart = 0,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    csv: flags.Csv = False,
    output: flags.Output = None,
    plot: flags.Plot = None,
) -> None:
    """Solve along a parameter, each run from its neighbour's solution."""
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.output.delivery import Delivery
    from qnopt.output.terminal.ticker import Ticker
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.observer import Observer
    from qnopt.runs.pipeline import run
    from qnopt.runs.settings import resolve_settings
    from qnopt.runs.studies.multistart import Multistart
    from qnopt.runs.studies.sweep import sweep_along

    given = given_settings(
        method, tolerance, max_iterations, time_limit, textbook, options, global_
    )
    delivery = Delivery(json, csv=csv, output=output, plot=plot)
    problem = Loader(sets, starts, fixes, saved, relax=relax).one(file, delivery)
    settings = resolve_settings(problem.solver, given)
    with open_executor(jobs, scheduler) as executor:
        starting = Multistart(run, executor, multistart, seed)
        found = sweep_along(
            problem, over, lambda here: starting.solve(here, settings, Observer()), Ticker()
        )
    delivery.sweep(problem, found)
    statuses = [[run.status] for run in found.runs]
    raise typer.Exit(exits.after_problems(statuses, bool(found.refused), found.was_interrupted))


@app.command()
def check(
    paths: flags.Paths = None,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    global_: flags.Global = False,
    options: flags.Options = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Solve files and hold each against its 'expect' section."""
    from qnopt.cli.inputs import given_settings
    from qnopt.output.delivery import deliver_checks
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.check import check_files, problem_files

    given = given_settings(
        method, tolerance, max_iterations, time_limit, textbook, options, global_
    )
    files = problem_files(paths or [])
    with open_executor(jobs, scheduler) as executor:
        outcomes = deliver_checks(list(files), check_files(files, given, executor), json, quiet)
    verdicts = [outcome.verdict for outcome in outcomes]
    raise typer.Exit(exits.after_checks(verdicts, executor.was_interrupted))


@app.command()
def show(
    file: flags.File,
    latex: flags.Latex = False,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
) -> None:
    """Show a problem as understood, with its derivatives."""
    from qnopt.cli.inputs import Loader
    from qnopt.output.show.as_latex import print_latex
    from qnopt.output.show.as_text import print_problem

    problem = Loader(sets, starts, fixes).read(file)
    (print_latex if latex else print_problem)(problem)


@app.command()
def examples(name: flags.Example = None) -> None:
    """List the bundled problems, or copy one into this folder."""
    from qnopt.output.terminal.listings import print_copied, print_examples
    from qnopt.problem.examples import bundled, copy
    from qnopt.problem.reader import read_document

    if name is None:
        print_examples({name: read_document(path) for name, path in bundled().items()})
    else:
        print_copied(copy(name, Path()))


@app.command()
def methods() -> None:
    """List the methods, what they handle, and their options."""
    from qnopt.output.terminal.listings import print_methods

    print_methods()


@app.command()
def schema() -> None:
    """Print the JSON Schema of the problem file, for editors."""
    from importlib.resources import files

    from qnopt.output.files.writing import write_standard_output

    write_standard_output([files("qnopt.problem").joinpath("schema.json").read_bytes()])
