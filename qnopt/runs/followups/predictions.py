"""The model of a fit at new rows, with standard errors and intervals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.errors import Notice, ProblemError, listed
from qnopt.graph import make
from qnopt.graph.axes import first_index
from qnopt.graph.blocks import Block
from qnopt.graph.implicit import confirm, joined, systems_in
from qnopt.graph.nodes import Node
from qnopt.language.distributions import Distribution, distribution_of, mean_of
from qnopt.language.labels import Labels
from qnopt.language.syntax import ArrayLiteral, Formula, Name, Numbers
from qnopt.problem.problem import Problem
from qnopt.problem.reading.complex_fits import part_of
from qnopt.runs.followups.new_table import NewRows, read_new_rows
from qnopt.statistics.fitted_model import FittedModel
from qnopt.statistics.new_rows import RowFunction, row_function


class _Curve(NamedTuple):
    block: Block
    observed: Formula
    model: RowFunction
    noise: RowFunction | None  # sigma or the weights, if they follow from a row's cells
    distribution: Distribution | None = None
    arguments: Sequence[RowFunction | None] = ()


class Predictor:
    """Reads and checks the new rows at once, so that a refusal comes before the solve."""

    def __init__(self, problem: Problem, source: object) -> None:
        self._curves = curves = list(_curves(problem))
        functions = [each.model for each in curves] + [each.noise for each in curves if each.noise]
        functions += [each for curve in curves for each in curve.arguments if each]
        wanted = {name: column for each in functions for name, column in each.columns.items()}
        self._rows = rows = read_new_rows(source, wanted, problem.document)
        self._columns = {name: column.values for name, column in rows.columns.items()}
        for name in (name for curve in curves for name in curve.model.columns):
            if name not in rows.columns:
                raise rows.lacks(name)
        for function in functions:
            _check_labels(function, rows)
        self._model: Node = make.join([c.model.at(self._columns, rows.count) for c in curves])

    @quietly
    def predict(self, estimate: FittedModel, level: float) -> tuple[dict[str, Any], list[Notice]]:
        """Return the table of predictions at this confidence level, and its warnings."""
        warnings = [*self._rows.warnings, *self._doubts(estimate)]
        values = estimate.values(self._model)
        values = np.where(np.isfinite(values), values, np.nan)
        errors = estimate.errors(self._model)
        errors[np.isnan(values) | np.isinf(errors)] = np.nan
        sides = estimate.quantile(level) * np.array([-1, 1])
        means, doubts = (np.split(each, len(self._curves)) for each in (values, errors))
        parts = zip(self._curves, means, doubts, strict=True)
        of_a_row = np.concatenate([self._range(estimate, *each, level, warnings) for each in parts])
        predictions: dict[str, Any] = {
            "rows": self._cells(),
            "value": values,
            "standard_error": errors,
            "confidence": values[:, None] + errors[:, None] * sides,
            "prediction": of_a_row,
        }
        if len(self._curves) > 1:
            names = estimate.curve_names
            predictions["curve"] = [name for name in names for _ in range(self._rows.count)]
        warnings += self._gaps(estimate, values, errors, of_a_row[:, 0])
        return predictions, list(dict.fromkeys(warnings))

    def _doubts(self, estimate: FittedModel) -> Iterator[Notice]:
        """Confirm the differential equations at the new times, and warn where that fails."""
        variables = estimate.model.problem.by_name(estimate.x)
        for system in systems_in([self._model]):
            if not confirm(system, joined(variables[each.name] for each in system.inputs)):
                text = "an independent integrator does not confirm the predictions to six digits"
                yield Notice("unconfirmed", text)

    def _cells(self) -> dict[str, Any]:
        times = len(self._curves)
        return {
            name: each.texts * times if each.texts else np.concatenate([each.values] * times)
            for name, each in self._rows.columns.items()
        }

    def _range(
        self,
        estimate: FittedModel,
        curve: _Curve,
        values: Array,
        errors: Array,
        level: float,
        warnings: list[Notice],
    ) -> Array:
        """Return the interval in which a new observation falls, for each new row."""
        quantile = estimate.quantile(level)
        if not curve.distribution:
            noise = estimate.variance * self._variances(estimate, curve, values, warnings)
            return np.asarray(
                values[:, None] + np.outer(np.sqrt(errors**2 + noise), [-quantile, quantile])
            )
        from qnopt.statistics.fitted_distribution import range_of_a_row

        arguments = {
            name: estimate.values(each.at(self._columns, len(values)))
            if each and each.columns.keys() <= self._columns.keys()
            else np.full(len(values), np.nan)
            for name, each in zip(curve.distribution.arguments, curve.arguments, strict=True)
        }
        return range_of_a_row(curve.distribution, arguments, values, quantile * errors, level)

    def _variances(
        self, estimate: FittedModel, curve: _Curve, values: Array, warnings: list[Notice]
    ) -> Array:
        """Return the variances of the new rows, relative to that of a row of weight 1."""
        is_sigma, count = estimate.fit.known_variance, self._rows.count
        what, columns = "sigma" if is_sigma else "weight", self._columns
        missing = tuple(curve.noise.columns.keys() - columns.keys()) if curve.noise else ()
        predicted = self._predicted_columns(estimate, curve, values)
        if missing and predicted.keys() >= set(missing):
            missing = tuple(name for name in predicted if name in missing)
            names = " and ".join(missing)
            text = f"the prediction intervals take the predicted {names} for a new row's {what}"
            warnings.append(Notice("assumed_weight", text, missing))
            columns, missing = predicted | columns, ()
        if curve.noise and not missing:
            given = estimate.values(curve.noise.at(columns, count))
            return np.where(
                (given > 0) & (given < np.inf), given ** (2 if is_sigma else -1), np.nan
            )
        fitted = estimate.row_variances[curve.block.stretch]
        usual = np.median(fitted[fitted < np.inf]) if (fitted < np.inf).any() else np.nan
        if (fitted != usual).any():
            missing = tuple(sorted(missing))
            cause = f"have no column {listed(missing)}" if missing else f"have no {what}"
            text = (
                f"the new rows {cause}, so the prediction intervals take the median {what} "
                f"of the fitted rows, {usual ** (0.5 if is_sigma else -1):.4g}"
            )
            warnings.append(Notice("assumed_weight", text, missing))
        return np.full(count, usual)

    def _predicted_columns(
        self, estimate: FittedModel, curve: _Curve, values: Array
    ) -> dict[str, Array]:
        """Return the column that the curve predicts or, for a complex formula, both columns."""
        part, pairs = part_of(curve.observed), [(curve, values)]
        if part:
            first = [each is curve for each in self._curves].index(True) - (part == "imag")
            both = slice(first, first + 2)
            means = np.split(estimate.values(self._model), len(self._curves))
            pairs = list(zip(self._curves[both], means[both], strict=True))
        return {c.observed.name: mean for c, mean in pairs if isinstance(c.observed, Name)}

    def _gaps(
        self, estimate: FittedModel, values: Array, errors: Array, of_a_row: Array
    ) -> Iterator[Notice]:
        """Yield a warning for each kind of figure that some new rows lack."""

        def rows(which: Array) -> str:
            numbers = np.unique(np.flatnonzero(which) % self._rows.count) + 1
            return f"new row{'s' * (len(numbers) > 1)} {listed(map(str, numbers))}"

        if (undefined := np.isnan(values)).any():
            yield Notice("undefined_prediction", f"the model is undefined at {rows(undefined)}")
        if (lacking := np.isnan(errors) & ~undefined).any():
            text = (
                f"no standard error or interval at {rows(lacking)}, since {estimate.why_no_error}"
            )
            yield Notice("no_prediction_error", text)
        if (lacking := np.isnan(of_a_row) & ~np.isnan(errors)).any():
            cause = "the distribution is undefined, or lacks a column"
            if fit := estimate.model.problem.fit:
                cause = f"the {'sigma' if fit.known_variance else 'weight'} is not above 0"
            text = f"no prediction interval at {rows(lacking)}, where {cause}"
            yield Notice("no_prediction_error", text)


def _curves(problem: Problem) -> Iterator[_Curve]:
    declared = problem.document.objective
    assert declared and problem.observations
    blocks = problem.observations.curves
    noises = _for_each_curve(declared.sigma or declared.weights, len(blocks))
    for block, (observed, right), noise in zip(blocks, declared.sides, noises, strict=True):
        model, distribution = mean_of(right), distribution_of(right)
        is_column = len(block.shape) <= 1 and block.size
        if not (function := is_column and row_function(problem, model, block)):
            cause = (
                "this model cannot be taken to new rows, since a row's own cells do not settle it"
            )
            hint = "it may not read other rows, as cumsum does, or have a variable for each row"
            raise ProblemError(cause, model.span.place, hint)
        if distribution:
            arguments = [row_function(problem, each, block) for each in right.parts()]
            yield _Curve(block, observed, function, None, distribution, arguments)
        else:
            of_noise = row_function(problem, noise, block) if noise else None
            yield _Curve(block, observed, function, of_noise)


def _for_each_curve(noise: Formula | None, count: int) -> list[Formula | None]:
    if count > 1 and isinstance(noise, ArrayLiteral) and len(noise.items) == count:
        return list(noise.items)
    return [None if isinstance(noise, Numbers) else noise] * count


def _check_labels(function: RowFunction, rows: NewRows) -> None:
    """Refuse a label that its array lacks or, if it indexes none, that the data lacked."""
    known: list[tuple[str, Labels]] = []
    for name, axis, length in function.lookups():
        if isinstance(axis, Labels):
            known.append((name, axis))
        elif not function.columns[name].is_text:
            known.append((name, Labels(first_index(axis) + np.arange(length, dtype=float))))
    looked_up = {name for name, _ in known}
    for name, column in function.columns.items():
        if column.words and column.is_text and name not in looked_up:
            known.append((name, column.words.labels))
    for name, labels in known:
        new = rows.columns.get(name)
        if new and new.values.ndim == 1 and (unknown := labels.positions(new.values) < 0).any():
            row = int(unknown.argmax())
            label = new.texts[row] if new.texts else labels.name_of(new.values[row])
            cause = f"there is no label '{label}' for {name} in the fit"
            raise ProblemError(cause, rows.place(name, row), labels.hint_for(label))
