"""The commands. Each imports what it needs when it runs: imports are most of a small run."""

from pathlib import Path
from typing import Annotated

import typer

from qnopt import __version__
from qnopt.cli import exits, flags

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # rich's help page would double the time of --help
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="To begin: qnopt examples weibull && qnopt solve weibull.yaml",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"qnopt {__version__}")
        raise typer.Exit


@app.callback()
def qnopt(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Solve nonlinear optimisation problems, written as formulas in a YAML file."""


@app.command()
def solve(
    file: flags.File,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    intervals: flags.Intervals = False,
    level: flags.Level = None,
    json: flags.Json = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Solve a problem, showing each step and the verdict."""
    from qnopt.cli.inputs import given_settings, load_problem
    from qnopt.model.model import Model
    from qnopt.output.delivery import Delivery
    from qnopt.runs.settings import resolve_settings
    from qnopt.runs.solve import solve_model

    limits = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit}
    problem = load_problem(file, sets, starts, fixes)
    given = given_settings(options, textbook, method=method, **limits)
    settings = resolve_settings(problem.document, given).with_intervals(intervals, level)
    delivery = Delivery(problem, json, quiet, output)
    result = solve_model(Model(problem), settings, delivery.observer())
    delivery.result(result)
    raise typer.Exit(exits.after_runs([result.status]))


@app.command()
def compare(
    file: flags.File,
    methods: flags.Methods = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    options: flags.Options = None,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
    json: flags.Json = False,
    output: flags.Output = None,
) -> None:
    """Run every method that fits a problem, side by side."""
    from qnopt.cli.inputs import given_settings, load_problem
    from qnopt.model.model import Model
    from qnopt.output.delivery import Delivery
    from qnopt.runs.compare import compare_methods

    limits = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit}
    problem = load_problem(file, sets, starts, fixes)
    given = given_settings(options, textbook, **limits)
    delivery = Delivery(problem, json, output=output)
    comparison = compare_methods(Model(problem), methods.split(",") if methods else None, given)
    delivery.comparison(comparison)
    raise typer.Exit(exits.after_runs([run.status for run in comparison.runs.values()]))


@app.command()
def check(
    paths: flags.Paths = None,
    method: flags.Method = None,
    tolerance: flags.Tolerance = None,
    max_iterations: flags.MaxIterations = None,
    time_limit: flags.TimeLimit = None,
    textbook: flags.Textbook = False,
    options: flags.Options = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Solve files and hold each against its 'expect' section."""
    from qnopt.cli.inputs import given_settings
    from qnopt.output.delivery import deliver_checks
    from qnopt.runs.check import check_files, problem_files

    limits = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit}
    given = given_settings(options, textbook, method=method, **limits)
    files = problem_files(paths or [])
    outcomes = deliver_checks(list(files), check_files(files, given), json, quiet)
    raise typer.Exit(exits.after_checks([outcome.verdict for outcome in outcomes]))


@app.command()
def show(
    file: flags.File,
    latex: flags.Latex = False,
    sets: flags.Set = None,
    starts: flags.Start = None,
    fixes: flags.Fix = None,
) -> None:
    """Show a problem as understood, with its derivatives."""
    from qnopt.cli.inputs import load_problem
    from qnopt.output.show import print_problem
    from qnopt.output.show_latex import print_latex

    problem = load_problem(file, sets, starts, fixes)
    (print_latex if latex else print_problem)(problem)


@app.command()
def examples(name: flags.Example = None) -> None:
    """List the bundled problems, or copy one into this folder."""
    from qnopt.examples import bundled, copy
    from qnopt.output.listings import print_copied, print_examples
    from qnopt.problem.reader import read_document

    if name is None:
        print_examples({name: read_document(path) for name, path in bundled().items()})
    else:
        print_copied(copy(name, Path()))


@app.command()
def methods() -> None:
    """List the methods, what they handle, and their options."""
    from qnopt.output.listings import print_methods

    print_methods()
