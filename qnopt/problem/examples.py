"""The bundled problems: where they are, and copying one out."""

from __future__ import annotations

from pathlib import Path

from qnopt.errors import ProblemError, did_you_mean
from qnopt.problem.reader import read_document


def folder() -> Path:
    """A wheel holds them inside the package, a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "problems" if (package / "problems").is_dir() else package.parent / "problems"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder().glob("*.yaml"), key=lambda p: p.stem)}


def find(name: str) -> Path:
    known = bundled()
    stem = name.lower().removesuffix(".yaml").replace("_", "-")
    if stem not in known:
        hint = did_you_mean(stem, known) or "'qnopt examples' lists them"
        raise ProblemError(f"there is no example named '{name}'", hint=hint)
    return known[stem]


def copy(name: str, destination: Path) -> list[Path]:
    """Copy a problem and its tables, or nothing if a different file is in the way of one."""
    problem = find(name)
    sources = [problem, *map(Path, read_document(problem).tables)]
    contents = {destination / source.name: source.read_bytes() for source in sources}
    try:
        missing = [path for path, content in contents.items() if not _holds(path, content)]
    except OSError as error:
        raise ProblemError(f"cannot read '{error.filename}': {error.strerror}") from None
    for path in missing:
        try:
            _create(path, contents[path])
        except OSError as error:
            raise ProblemError(f"cannot write '{path}': {error.strerror}") from None
    return list(contents)


def _create(path: Path, content: bytes) -> None:
    """Half a copy would be in the way of the next."""
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()
        raise


def _holds(path: Path, content: bytes) -> bool:
    if not path.exists():
        return False
    if path.is_file() and path.read_bytes() == content:
        return True
    raise ProblemError(
        f"'{path}' already exists and differs from the example, so nothing was copied",
        hint="rename it, or run this in another folder",
    )
