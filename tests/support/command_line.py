"""Running the command line inside the test's own process, which saves a second of imports."""

from __future__ import annotations

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from qnopt.cli import main

PROBLEMS = Path(__file__).parents[2] / "problems"


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse_constant)

    @property
    def words(self):
        """Standard output, however it was wrapped and aligned."""
        return " ".join(self.out.split())


def run(*arguments) -> Finished:
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Finished(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def example(name: str) -> Path:
    return PROBLEMS / f"{name}.yaml"


def write(folder: Path, text: str, name: str = "problem.yaml") -> Path:
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")
