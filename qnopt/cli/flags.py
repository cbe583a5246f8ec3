"""The arguments and flags, each declared once for all the commands that take it.

Numbers stay text here: the option's own rule checks them, as it does for the problem file.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def _methods() -> list[str]:
    from qnopt.methods.registry import AUTO, METHODS

    return [AUTO, *METHODS]


def _examples() -> list[str]:
    from qnopt.problem.examples import bundled

    return list(bundled())


File = Annotated[Path, Argument(help="A problem file (YAML).", readable=False)]
Files = Annotated[list[Path], Argument(help="Problem files, or folders of them.", readable=False)]
Paths = Annotated[
    list[Path] | None,
    Argument(help="Files or folders; by default the bundled examples."),
]
Example = Annotated[
    str | None, Argument(help="The example to copy here.", autocompletion=_examples)
]

Method = Annotated[
    str | None,
    Option(
        "--method", metavar="NAME", help="One of those in 'qnopt methods'.", autocompletion=_methods
    ),
]
Methods = Annotated[
    str | None, Option("--methods", metavar="A,B", help="Only these; by default all that fit.")
]
Tolerance = Annotated[
    str | None, Option("--tolerance", metavar="T", help="How closely to converge.")
]
MaxIterations = Annotated[
    str | None, Option("--max-iterations", metavar="K", help="Stop after K steps.")
]
TimeLimit = Annotated[str | None, Option("--time-limit", metavar="S", help="Stop after S seconds.")]
Textbook = Annotated[
    bool, Option("--textbook", help="The plain algorithm, without scaling or safeguards.")
]
Options = Annotated[
    list[str] | None,
    Option("--option", "-O", metavar="KEY=VALUE", help="Any other option of the method."),
]

Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Override a parameter.")
]
Start = Annotated[
    list[str] | None, Option("--start", metavar="NAME=VALUE", help="Override a start.")
]
Fix = Annotated[
    list[str] | None, Option("--fix", metavar="NAME=VALUE", help="Hold a variable at a value.")
]

Intervals = Annotated[
    bool, Option("--intervals", help="Profile-likelihood intervals of the estimates.")
]
Level = Annotated[
    str | None, Option("--level", metavar="P", help="The level of intervals; 0.95 by default.")
]
Fitted = Annotated[
    Path | None,
    Option(
        "--fitted", metavar="FILE", help="Write a fit's rows and residuals as CSV.", readable=False
    ),
]
Trajectory = Annotated[
    Path | None,
    Option(
        "--trajectory", metavar="FILE", help="Write the states of 'odes' as CSV.", readable=False
    ),
]
Predict = Annotated[
    Path | None,
    Option("--predict", metavar="FILE", help="Predict at this table's rows.", readable=False),
]
Sensitivities = Annotated[
    bool, Option("--sensitivity", help="How the optimum moves with each parameter.")
]

From = Annotated[
    Path | None, Option("--from", metavar="FILE", help="Start from a saved result.", readable=False)
]
Global = Annotated[
    bool, Option("--global", help="Search all of the bounds for the global optimum.")
]
Relax = Annotated[bool, Option("--relax", help="Let whole-number variables take any value.")]
Multistart = Annotated[
    int, Option("--multistart", metavar="N", help="Run N more starts.", show_default=False)
]
Seed = Annotated[int, Option("--seed", metavar="S", help="The seed of those starts.")]
Over = Annotated[
    str, Option("--over", metavar="NAME=A..B:COUNT", help="The values; or NAME=1,2,5.")
]
Functions = Annotated[
    Path | None,
    Option("--functions", metavar="FILE.py", help="Let formulas call this file's functions."),
]
Jobs = Annotated[int | None, Option("--jobs", "-j", metavar="N", help="Run on N processes.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
]

Csv = Annotated[bool, Option("--csv", help="Print the table as CSV.")]
History = Annotated[
    Path | None,
    Option("--history", metavar="FILE", help="Write every step as CSV.", readable=False),
]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw a .png, .svg or .pdf.", readable=False)
]
Export = Annotated[
    Path | None,
    Option(
        "--export", metavar="FILE", help="Write a .csv, .xlsx or .html to hand on.", readable=False
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="Write the JSON here too.", readable=False),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print the summary alone.")]
Latex = Annotated[bool, Option("--latex", help="Print the formulas as LaTeX.")]

Table = Annotated[Path, Argument(help="The data: CSV, text or a workbook.", readable=False)]
Formulas = Annotated[
    list[str],
    Argument(help="'COLUMN ~ MODEL'. Several are ranked as rivals.", metavar="FORMULA..."),
]
Rivals = Annotated[
    list[Path], Argument(help="Problem files that fit the same data.", readable=False)
]
By = Annotated[str | None, Option("--by", metavar="COLUMN", help="Fit each group on its own.")]
Sigma = Annotated[
    str | None, Option("--sigma", metavar="FORMULA", help="The known deviation of each row.")
]
Weights = Annotated[str | None, Option("--weights", metavar="FORMULA", help="Weigh the rows.")]
Loss = Annotated[
    str | None, Option("--loss", metavar="NAME", help="Against outliers: huber, soft_l1 or cauchy.")
]
Censored = Annotated[
    str | None,
    Option("--censored", metavar="CONDITION", help="Rows whose true value is at least theirs."),
]
Errors = Annotated[
    str | None, Option("--errors", metavar="KIND", help="Standard errors by sandwich or bootstrap.")
]
Save = Annotated[
    Path | None, Option("--save", metavar="FILE", help="Write the problem file.", readable=False)
]
Points = Annotated[int, Option("--points", metavar="N", help="So many points on the front.")]
