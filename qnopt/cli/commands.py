"""The commands. Each imports what it needs when it runs: imports are most of a small run."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from qnopt.cli import exits, flags
from qnopt.cli.help_page import GroupedHelp
from qnopt.cli.process import is_called_ipopt
from qnopt.cli.solve_flags import Solving, with_flags_of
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


@app.command(cls=GroupedHelp)
@with_flags_of(Solving)
def solve(file: flags.File, given: Solving) -> None:
    """Solve a problem, showing each step and the verdict."""
    from qnopt.cli.solving import read_in_time, solve_and_deliver

    request, delivery, loader = given.request(), given.delivery(), given.loader()
    problem = read_in_time(lambda: loader.one(file, delivery), file, request, delivery)
    raise typer.Exit(solve_and_deliver(problem, request, delivery))


@app.command(cls=GroupedHelp)
@with_flags_of(Solving)
def fit(
    table: flags.Table,
    formulas: flags.Formulas,
    given: Solving,
    sigma: flags.Sigma = None,
    weights: flags.Weights = None,
    loss: flags.Loss = None,
    censored: flags.Censored = None,
    save: flags.Save = None,
) -> None:
    """Fit a formula to a table. Names that are no columns are the variables."""
    from qnopt.cli.solving import rank_and_deliver, read_in_time, solve_and_deliver

    if save and len(formulas) > 1:
        raise ProblemError("--save writes one problem, so it takes one formula")
    request, delivery = given.request(), given.delivery(save)
    loader = given.loader(sigma=sigma, weights=weights, loss=loss, censored=censored)
    read = partial(loader.one_line_fits, table, formulas, delivery)
    problems = read_in_time(read, table, request, delivery)
    if len(problems) > 1:
        raise typer.Exit(rank_and_deliver(problems, request, delivery))
    delivery.problem_file(problems[0], loader.sections or {})
    raise typer.Exit(solve_and_deliver(problems[0], request, delivery))


@app.command(cls=GroupedHelp)
@with_flags_of(Solving)
def rank(files: flags.Rivals, given: Solving) -> None:
    """Fit rival models to the same observations, and rank them by AIC."""
    from qnopt.cli.solving import rank_and_deliver, read_in_time

    request, delivery, loader = given.request(), given.delivery(), given.loader()
    problems = read_in_time(lambda: loader.rivals(files, delivery), files[0], request, delivery)
    raise typer.Exit(rank_and_deliver(problems, request, delivery))


@app.command(cls=GroupedHelp)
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
    functions: flags.Functions = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    output: flags.Output = None,
    history: flags.History = None,
    plot: flags.Plot = None,
    export: flags.Export = None,
) -> None:
    """Run every method that fits, on one problem or many."""
    from qnopt.cli.comparing import compare_many, compare_one
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.output.delivery import Delivery
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.check import problem_files

    given = given_settings(None, tolerance, max_iterations, time_limit, textbook, options, global_)
    wanted = methods.split(",") if methods else None
    delivery = Delivery(json, output=output, history=history, plot=plot, export=export)
    loader = Loader(sets, starts, fixes, saved, relax=relax, functions=functions)
    with open_executor(jobs, scheduler) as executor:
        if len(paths) == 1 and not paths[0].is_dir():
            problem = loader.one(paths[0], delivery)
            raise typer.Exit(compare_one(problem, wanted, given, executor, delivery))
        if saved or history:
            raise ProblemError("--from and --history take one problem, not several")
        loaded = loader.many(problem_files(paths), delivery)
        raise typer.Exit(compare_many(loaded, wanted, given, executor, delivery))


@app.command(cls=GroupedHelp)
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
    functions: flags.Functions = None,
    multistart: flags.Multistart = 0,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    csv: flags.Csv = False,
    output: flags.Output = None,
    plot: flags.Plot = None,
    export: flags.Export = None,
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
    delivery = Delivery(json, csv=csv, output=output, plot=plot, export=export)
    problem = Loader(sets, starts, fixes, saved, relax=relax, functions=functions).one(
        file, delivery
    )
    settings = resolve_settings(problem.solver, given)
    with open_executor(jobs, scheduler) as executor:
        starting = Multistart(run, executor, multistart, seed)
        found = sweep_along(
            problem, over, lambda here: starting.solve(here, settings, Observer()), Ticker()
        )
    delivery.sweep(problem, found)
    statuses = [[run.status] for run in found.runs]
    raise typer.Exit(exits.after_problems(statuses, bool(found.refused), found.was_interrupted))


@app.command(cls=GroupedHelp)
def pareto(
    file: flags.File,
    points: flags.Points = 11,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    global_: flags.Global = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    relax: flags.Relax = False,
    functions: flags.Functions = None,
    multistart: flags.Multistart = 0,
    seed: flags.Seed = 0,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    output: flags.Output = None,
    plot: flags.Plot = None,
    export: flags.Export = None,
) -> None:
    """Find the trade-off between several objectives."""
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.cli.solving import read_in_time, trade_off_and_deliver
    from qnopt.output.delivery import Delivery
    from qnopt.runs.request import Request

    given = given_settings(method, tolerance, max_iterations, time_limit, False, options, global_)
    request = Request(given, multistart, seed, jobs=jobs, scheduler=scheduler)
    delivery = Delivery(json, output=output, plot=plot, export=export)
    loader = Loader(sets, starts, fixes, relax=relax, functions=functions)
    problem = read_in_time(lambda: loader.one(file, delivery), file, request, delivery)
    raise typer.Exit(trade_off_and_deliver(problem, points, request, delivery))


@app.command(cls=GroupedHelp)
def check(
    paths: flags.Paths = None,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    global_: flags.Global = False,
    options: flags.Options = None,
    functions: flags.Functions = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
    export: flags.Export = None,
) -> None:
    """Solve files and hold each against its 'expect' section."""
    from qnopt.cli.inputs import Loader, given_settings
    from qnopt.output.delivery import Delivery, deliver_checks
    from qnopt.runs.executors.opening import open_executor
    from qnopt.runs.studies.check import check_files, problem_files

    given = given_settings(
        method, tolerance, max_iterations, time_limit, textbook, options, global_
    )
    files = problem_files(paths or [])
    delivery, loader = (
        Delivery(json, quiet, export=export),
        Loader(None, None, None, functions=functions),
    )
    loader.spare(files, delivery)
    overrides = loader.overrides()
    with open_executor(jobs, scheduler) as executor:
        checked = check_files(files, given, executor, overrides)
        outcomes = deliver_checks(list(files), checked, delivery)
    verdicts = [outcome.verdict for outcome in outcomes]
    raise typer.Exit(exits.after_checks(verdicts, executor.was_interrupted))


@app.command(cls=GroupedHelp)
def show(
    file: flags.File,
    latex: flags.Latex = False,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    functions: flags.Functions = None,
) -> None:
    """Show a problem as understood, with its derivatives."""
    from qnopt.cli.inputs import Loader
    from qnopt.output.show.as_latex import print_latex
    from qnopt.output.show.as_text import print_problem

    problem = Loader(sets, starts, fixes, functions=functions).read(file)
    (print_latex if latex else print_problem)(problem)


@app.command(cls=GroupedHelp)
def examples(name: flags.Example = None) -> None:
    """List the bundled problems, or copy one into this folder."""
    from qnopt.output.terminal.listings import print_copied, print_examples
    from qnopt.problem.examples import bundled, copy
    from qnopt.problem.reader import read_document

    if name is None:
        print_examples({name: read_document(path) for name, path in bundled().items()})
    else:
        print_copied(copy(name, Path()))


@app.command(cls=GroupedHelp)
def methods() -> None:
    """List the methods, what they handle, and their options."""
    from qnopt.output.terminal.listings import print_methods

    print_methods()


@app.command(cls=GroupedHelp)
def schema() -> None:
    """Print the JSON Schema of the problem file, for editors."""
    from importlib.resources import files

    from qnopt.output.files.writing import write_standard_output

    write_standard_output([files("qnopt.problem").joinpath("schema.json").read_bytes()])
