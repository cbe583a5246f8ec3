"""The command line. Nothing heavy is imported until a command needs it, so --help is quick."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from qnopt import interrupts, machine
from qnopt.cli import exits, process
from qnopt.errors import ProblemError
from qnopt.output import streams
from qnopt.output.terminal import progress


def run() -> NoReturn:
    """The `qnopt` program."""
    code = exits.INTERRUPTED
    try:
        process.tune()
        code = main()
    except BaseException:
        if not interrupts.was_pressed():  # in an import, Ctrl-C can turn into any other error
            raise
    with interrupts.held():
        process.leave(interrupts.exit_code() if interrupts.was_pressed() else code)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    _tolerate_any_encoding()
    try:
        code = _command(arguments)
        streams.report_loss()
    except KeyboardInterrupt:
        return exits.INTERRUPTED
    except ProblemError as error:
        return _refuse(error)
    except Exception as error:
        if machine.is_out_of_memory(error):
            hint = "of the methods, lbfgs needs the least; with constraints, interior-point"
            return _refuse(ProblemError("there is not enough memory", hint=hint))
        if isinstance(error, OSError):
            return _refuse(ProblemError(str(error)))
        raise
    return code


def _command(arguments: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if process.AMPL_FLAG in words:
        from qnopt.cli.ampl import answer

        with progress.live("reading and compiling"):
            return answer(sys.argv[0], [word for word in words if word != process.AMPL_FLAG])
    from qnopt.cli.commands import app

    try:
        with progress.live("reading and compiling"):
            app(arguments, prog_name="qnopt")
    except SystemExit as stop:
        return int(stop.code or 0)
    return exits.SUCCESS


def _refuse(error: ProblemError) -> int:
    from qnopt.output.terminal.refusal import print_refusal

    print_refusal(error)
    return exits.BAD_INPUT


def _tolerate_any_encoding() -> None:
    """Our own text is ASCII, but a user's names need not be."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
