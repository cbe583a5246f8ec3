"""The command line. Nothing heavy is imported until a command needs it, so --help is quick."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from qnopt.cli import exits, process
from qnopt.errors import ProblemError
from qnopt.output import progress


def run() -> NoReturn:
    """The `qnopt` program."""
    process.tune()
    process.leave(main())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    from qnopt.cli.commands import app

    _tolerate_any_encoding()
    try:
        with progress.live("reading and compiling"):
            app(arguments, prog_name="qnopt")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return exits.INTERRUPTED
    except ProblemError as error:
        return _refuse(error)
    except MemoryError:
        hint = "lbfgs needs the least, where there are no constraints"
        return _refuse(ProblemError("the problem does not fit in this machine's memory", hint=hint))
    return exits.SUCCESS


def _refuse(error: ProblemError) -> int:
    from qnopt.output.refusal import print_refusal

    print_refusal(error)
    return exits.BAD_INPUT


def _tolerate_any_encoding() -> None:
    """Our own text is ASCII, but a user's names need not be."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
