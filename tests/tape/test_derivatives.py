"""Values and derivatives on every path of the model, against jets and closed forms."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jets import Jet, applied, independent, jet
from model_paths import PATHS, taking
from random_formulas import DATA, FUNCTIONS, Maker, N

import qnopt
from qnopt.model.model import Model, Point, Scaling
from qnopt.numerics.matrices import dense
from qnopt.tape.dense import DenseAssembler
from qnopt.tape.stages import TemplateStage


class Case(NamedTuple):
    document: dict[str, Any]
    objective: Jet
    rows: list[Jet]


def random_case(random: Random) -> Case:
    values = np.array([random.uniform(-1.5, 1.5) for _ in range(4 * N)])
    free = np.ones(len(values), bool)
    free[random.sample(range(len(values)), random.choice([0, 0, 3]))] = False
    jets = independent(values, free)
    stretches = {"x": slice(0, N), "z": slice(N, 2 * N), "w": slice(2 * N, -1), "a": -1}
    names = DATA | {name: jets[stretch] for name, stretch in stretches.items()}
    fields = {
        "start": values,
        "lower": np.where(free, -np.inf, values),
        "upper": np.where(free, np.inf, values),
    }
    variables = {
        f"z[0..{N - 1}]" if name == "z" else name: {key: v[stretch] for key, v in fields.items()}
        for name, stretch in stretches.items()
    }
    maker = Maker(random)
    definitions = {"s": maker.scalar(1), "v": maker.vector(1)}
    names |= {name: formula.value(names) for name, formula in definitions.items()}
    maker.scalars.append("s")
    maker.vectors.append("v")
    objective, array, indexed = maker.scalar(3), maker.vector(1), maker.scalar(2, "i")
    document = {
        "parameters": DATA,
        "variables": variables,
        "define": {name: formula.text for name, formula in definitions.items()},
        "minimize": objective.text,
        "constraints": [f"{array.text} <= 1", f"{indexed.text} == 0 for i in 2..{N}"],
    }
    rows = [*array.value(names), *(indexed.value(names | {"i": i}) for i in range(2, N + 1))]
    return Case(document, jet(objective.value(names)), [jet(row) for row in rows])


def assert_close(found: Any, expected: Any) -> None:
    expected = np.broadcast_to(expected, np.shape(found))
    margin = 1e-10 * max(1.0, np.abs(expected).max(initial=0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=margin, equal_nan=False)


def assert_matches(point: Point, objective: Jet, rows: list[Jet]) -> None:
    n = point.model.size
    multipliers, direction = np.cos(np.arange(len(rows))), np.sin(np.arange(1, n + 1))
    lagrangian = sum((row * y for row, y in zip(rows, multipliers, strict=True)), objective)
    jacobian = np.reshape([np.broadcast_to(row.gradient, n) for row in rows], (len(rows), n))
    hessian = np.broadcast_to(lagrangian.hessian, (n, n))
    assert point.is_defined
    assert_close(point.objective, objective.value)
    assert_close(point.constraints, [row.value for row in rows])
    assert_close(point.gradient, objective.gradient)
    assert_close(dense(point.jacobian), jacobian)
    assert_close(point.jacobian @ direction, jacobian @ direction)
    assert_close(point.lagrangian_gradient(multipliers), lagrangian.gradient)
    assert_close(dense(point.hessian(multipliers)), hessian)
    assert_close(point.hessian(multipliers) @ direction, hessian @ direction)
    assert_close(point.hessian_product(multipliers)(direction), hessian @ direction)


def start_of(document: dict[str, Any]) -> Point:
    model = Model(qnopt.load(document))
    return model.at(model.start)


def features(model: Model) -> Iterator[str]:
    assembler = type(model.functions.assembler).__name__
    yield assembler + (
        " with auxiliaries" if getattr(model.functions.assembler, "auxiliary_count", 0) else ""
    )
    for stage in model.functions.tape.stages:
        summed = isinstance(stage, TemplateStage) and stage.summed
        yield f"{'summed' if summed else type(stage).__name__} in {assembler}"
    if model.fixed.has_fixed:
        yield "fixed variables"


def test_random_formulas_on_every_path() -> None:
    reached: set[str] = set()

    @settings(derandomize=True, max_examples=60, deadline=None, database=None)
    @given(st.randoms(use_true_random=True))
    def agrees_with_jets(random: Random) -> None:
        case = random_case(random)
        for path in PATHS:
            with taking(path):
                point = start_of(case.document)
                assert_matches(point, case.objective, case.rows)
                reached.update(features(point.model))

    agrees_with_jets()
    stages = ("LinearStage", "MatrixStage", "TemplateStage", "summed")
    stages += ("ScalarSumStage", "ScalarTemplateStage")
    assemblers = ("DenseAssembler", "SparseAssembler", "MixedAssembler")
    everything = {f"{stage} in {assembler}" for stage in stages for assembler in assemblers}
    assert reached == everything | {
        *assemblers,
        "SparseAssembler with auxiliaries",
        "fixed variables",
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function(name: str) -> None:
    (x,) = independent(np.array([0.3]), np.array([True]))
    point = start_of({"variables": {"x": 0.3}, "minimize": f"{name}(x)"})
    assert_matches(point, applied(FUNCTIONS[name], x), [])


@pytest.mark.parametrize("path", PATHS)
def test_written_out_terms_are_batched(path: str) -> None:
    start = np.linspace(-1, 1, 9)
    x = independent(start, np.ones(9, bool))
    text = " + ".join(f"(x[{i}]*x[{i + 1}] - {i})^2" for i in range(1, 9))
    terms = [x[i - 1] * x[i] - i for i in range(1, 9)]
    with taking(path):
        point = start_of({"variables": {"x": start}, "minimize": text})
        assert_matches(point, sum(term * term for term in terms), [])
    assert [stage.count for stage in point.model.functions.tape.curved] == [8]


@pytest.mark.parametrize("path", PATHS)
def test_a_scaled_model_has_the_derivatives_of_the_scaled_functions(path: str) -> None:
    units, start = np.array([0.25, 8.0, 2.0]), np.array([0.5, -1.0, 2.0])
    x = independent(start / units, np.ones(3, bool)) * units
    document = {
        "variables": {"x": start},
        "minimize": "sum(x)^2*x[1]",
        "constraints": ["x*sum(x) <= 1"],
    }
    with taking(path):
        model = Model(qnopt.load(document)).scaled(Scaling(units, 4.0, 1 / units))
        rows = [x[k] * sum(x) * (1 / units[k]) for k in range(3)]
        assert_matches(model.at(model.start), sum(x) * sum(x) * x[0] * 4, rows)


def test_a_tall_fit_at_the_real_thresholds() -> None:
    random = np.random.default_rng(1)
    X, y, w = random.normal(size=(70_000, 6)), random.random(70_000), random.normal(size=6) / 4
    fit = {"data": {"X": X, "y": y}, "variables": {"w": w}, "fit": "y ~ exp(X @ w)"}
    point, curve = start_of(fit), np.exp(X @ w)
    assert isinstance(point.model.functions.assembler, DenseAssembler)
    assert_close(point.residuals, curve - y)
    assert_close(point.residual_jacobian, curve[:, None] * X)
    assert_close(point.gradient, (curve - y) * curve @ X)
    assert_close(point.hessian(), X.T * (curve * (2 * curve - y)) @ X)


def test_products_with_vectors_over_many_blocks() -> None:
    x, v = np.sin(np.arange(300_000)), np.cos(np.arange(300_000))
    chain = "sum((x[i]*x[i-1])^2 for i in 2..300000)"
    point = start_of({"variables": {"x": x}, "minimize": f"{chain} + log(sum(exp(x)))"})
    p, a, b = np.exp(x) / np.exp(x).sum(), x[1:], x[:-1]
    gradient, product = p.copy(), p * v - p * (p @ v)
    gradient[1:] += 2 * a * b**2
    gradient[:-1] += 2 * b * a**2
    product[1:] += 2 * b**2 * v[1:] + 4 * a * b * v[:-1]
    product[:-1] += 2 * a**2 * v[:-1] + 4 * a * b * v[1:]
    assert_close(point.gradient, gradient)
    assert_close(point.hessian_product()(v), product)


def test_a_matrix_of_data_over_many_blocks() -> None:
    random = np.random.default_rng(2)
    X, w, v = random.normal(size=(70_000, 64)), *random.normal(size=(2, 64)) / 20
    point = start_of({"data": {"X": X}, "variables": {"w": w}, "residuals": "exp(X @ w)"})
    curve = np.exp(X @ w)
    assert_close(point.gradient, curve**2 @ X)
    assert_close(point.residual_change(v), curve * (X @ v))


def test_a_sum_inside_a_function_keeps_the_hessian_sparse() -> None:
    x, v = np.sin(np.arange(5000)), np.cos(np.arange(5000))
    hessian = start_of({"variables": {"x": x}, "minimize": "log(sum(exp(x)))"}).hessian()
    p = np.exp(x) / np.exp(x).sum()
    assert len(hessian.values) < 2 * len(x)
    assert_close(hessian @ v, p * v - p * (p @ v))


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_losses_have_scipys_meaning(loss: str) -> None:
    r = np.array([0.0, 1e-3, -0.5, 3.0, -40.0])
    z = (r / 2) ** 2
    rho, slope = {
        "huber": (np.where(z < 1, z, 2 * z**0.5 - 1), np.maximum(z, 1) ** -0.5),
        "soft_l1": (2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5),
        "cauchy": (np.log1p(z), 1 / (1 + z)),
    }[loss]
    point = start_of({"variables": {"r": r}, "residuals": "r", "loss": loss, "loss_scale": 2})
    assert_close(point.objective, 2 * rho.sum())
    assert_close(point.gradient, slope * r)


def test_a_smaller_box_binds_a_model_that_had_no_bounds() -> None:
    model = Model(qnopt.load({"variables": {"x": 5}, "minimize": "x^2"}))
    boxed = replace(model.problem, lower=np.array([1.0]), upper=np.array([2.0]))
    assert Model(boxed).at(model.start).objective == 4
