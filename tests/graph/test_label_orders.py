"""The order of a table's rows and columns changes no answer, or else the user is told."""

import csv
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_line import run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qnopt
from qnopt.errors import ProblemError
from qnopt.graph.nodes import evaluate

EXAMPLES = int(os.environ.get("QNOPT_SHUFFLES", 25))
NAMES, KINDS = ["A", "B", "C", "D"], ["wood", "steel", "paint"]
MU, CAP = np.array([0.05, 0.08, 0.12, 0.3]), np.array([2.0, 3, 7, 5])
STOCK, W = np.array([11.0, 13, 19]), np.array([1.0, -2, 4, 0.5])
S = np.array([[9.0, 2, 1, 0], [2, 14, 3, 1], [1, 3, 20, -2], [0, 1, -2, 31]])
N = S + np.triu(S, 1) * 2.5
U = np.array([[2.0, 1, 3, 8], [1, 4, 2, 0.5], [3, 2, 1, 6]])
TABLES = {
    "assets": pd.DataFrame({"mu": MU}, pd.Index(NAMES, name="ticker")),
    "limits": pd.DataFrame({"cap": CAP, "guess": W}, pd.Index(NAMES, name="asset")),
    "stores": pd.DataFrame({"stock": STOCK}, pd.Index(KINDS, name="kind")),
    "S": pd.DataFrame(S, NAMES, NAMES),
    "N": pd.DataFrame(N, pd.Index(NAMES, name="from"), NAMES),
    "U": pd.DataFrame(U, KINDS, NAMES),
}
BY_LABEL = {
    "w @ S @ w": W @ S @ W,
    "mu @ N @ w": MU @ N @ W,
    "cap @ (transpose(N) @ mu)": CAP @ N.T @ MU,
    "stock @ U @ N @ S @ w": STOCK @ U @ N @ S @ W,
    "sum((N - transpose(N))*N*S)": ((N - N.T) * N * S).sum(),
    "sum(N[i, j]*w[i]*cap[j] for i in ticker, j in asset)": W @ N @ CAP,
    'N["A", "C"] + U["steel"] @ w': N[0, 2] + U[1] @ W,
    "sum(stock[k]*(U @ w)[k] for k in kind)": STOCK @ U @ W,
    "sum(U[k]*stock[k] for k in kind) @ w": STOCK @ U @ W,
    "[N[t, t] for t in asset] @ w": np.diag(N) @ W,
    "dot(mu, cap) + sum(max(w, cap*mu, 0.2))": MU @ CAP + np.maximum(W, CAP * MU).clip(0.2).sum(),
    "sum(if(cap > 4, w, mu))": np.where(CAP > 4, W, MU).sum(),
    "[1, 2, 3] @ [w, cap, mu] @ cap": (W + 2 * CAP + 3 * MU) @ CAP,
    "mu[asset] @ w": MU @ W,
    "sum(N[asset, ticker]*S)": (N * S).sum(),
    "interp(0.1, rising, cap)": np.interp(0.1, MU, CAP),
}
BY_POSITION = {  # right if the orders happen to agree, and otherwise refused
    "w @ cap[1..4]": W @ CAP,
    "[cap[i] for i in 1..4] @ w": W @ CAP,
    "[cap[t] for t in asset if cap[t] > 0] @ w": W @ CAP,
    "numbered @ w": W @ CAP,
    "filled @ w": W @ CAP,
    "cap[listed] @ w": W @ CAP,
    "w @ S[1..4, 1..4] @ w": W @ S @ W,
    "sum(mu[i]*N[i, j]*cap[j] for i in 1..4, j in 1..4)": MU @ N @ CAP,
    "sum(S[i, i] for i in 1..4)": np.trace(S),
    "[0, 1, 2] @ [[0, 0, 0, 0], cap, mu] @ w": (CAP + 2 * MU) @ W,
}


def shuffled(seed):
    random = np.random.default_rng(seed)
    return {
        name: table.iloc[random.permutation(len(table)), random.permutation(table.shape[1])]
        for name, table in TABLES.items()
    }


def data_in(tables, form, folder):
    """Return the section `data`, with the tables in files of this form or as frames."""
    if form == "frames":
        return [*(tables[k] for k in ("assets", "limits", "stores")), {k: tables[k] for k in "SNU"}]
    paths = {name: str(Path(folder, f"{name}.{form}")) for name in tables}
    for name, table in tables.items():
        (table.to_excel if form == "xlsx" else table.to_csv)(paths[name])
    matrices = {name: {"file": paths[name]} for name in "SNU"}
    return [paths["assets"], paths["limits"], paths["stores"], matrices]


def model(data, formula, **more):
    return {
        "data": data,
        "sets": {"listed": NAMES},
        "parameters": {
            "rising": dict(zip(NAMES, MU, strict=True)),
            "numbered[i in 1..4]": "cap[i]",
            "filled[1..4]": "cap",
        },
        "variables": {"w[t in ticker]": {"start": "guess", "upper": "cap"}},
        "minimize": formula,
    } | more


def at_start(problem, node=None):
    node = node or problem.objective
    return evaluate([node], problem.by_name(problem.start))[node]


def codes(problem):
    return [warning.code for warning in problem.warnings]


@settings(max_examples=EXAMPLES, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["csv", "csv", "frames", "frames", "xlsx"]),
    st.sampled_from(list(BY_POSITION)),
)
def test_shuffling_rows_and_columns_changes_no_answer(seed, form, by_position):
    report = {f"r{k}": formula for k, formula in enumerate(BY_LABEL)}
    with tempfile.TemporaryDirectory() as folder:
        data = data_in(shuffled(seed), form, folder)
        problem = qnopt.load(model(data, "sum(w)", report=report))
        assert_allclose(at_start(problem, problem.report_values), list(BY_LABEL.values()))
        assert not codes(problem)
        try:
            found = at_start(qnopt.load(model(data, by_position)))
        except ProblemError as error:
            assert "different orders" in error.cause
        else:
            assert_allclose(found, BY_POSITION[by_position])


@pytest.mark.parametrize("formula", BY_POSITION)
def test_tables_in_one_order_may_go_by_position(formula):
    problem = qnopt.load(model(data_in(TABLES, "frames", None), formula))
    assert_allclose(at_start(problem), BY_POSITION[formula])
    assert "labels_by_position" not in codes(problem)


def test_a_portfolio_of_200_assets_has_the_closed_form():
    random = np.random.default_rng(0)
    names, factors = [f"T{k}" for k in range(200)], random.normal(size=(200, 5))
    covariance = pd.DataFrame(
        factors @ factors.T + np.diag(random.uniform(1, 4, 200)), names, names
    )
    wanted = np.linalg.solve(covariance, np.ones(200))
    matrix = covariance.iloc[random.permutation(200), random.permutation(200)]
    result = qnopt.solve(
        {
            "data": {"ticker": names, "S": matrix},
            "variables": {"w[t in ticker]": 0},
            "minimize": "w @ S @ w",
            "constraints": {"budget": "sum(w) == 1"},
        }
    )
    assert_allclose(result.variables["w"], wanted / wanted.sum(), atol=1e-9)


@pytest.mark.parametrize(
    "formula", ["mu @ x + x @ S @ x", "sum(x) + cumsum(mu) @ cumsum(cap)", "sum(x) + mu[1]*cap[1]"]
)
def test_labels_taken_by_position_in_two_orders_get_a_warning(formula):
    def warnings(tables):
        data = data_in(tables, "frames", None)
        return codes(qnopt.load({"data": data, "variables": {"x[1..4]": 0}, "minimize": formula}))

    assert "labels_by_position" in warnings(TABLES | {"assets": TABLES["assets"][::-1]})
    assert not warnings(TABLES)


def test_labels_of_other_things_go_by_position_with_a_warning():
    tables = TABLES | {"S": TABLES["S"].rename(index=str.lower, columns=str.lower)}
    problem = qnopt.load(model(data_in(tables, "frames", None), "w @ S @ w"))
    assert_allclose(at_start(problem), W @ S @ W)
    assert set(codes(problem)) == {"labels_by_position"}


def test_a_square_table_without_row_names_is_refused_in_another_order():
    tables = TABLES | {"S": TABLES["S"].iloc[::-1, ::-1].reset_index(drop=True)}
    with pytest.raises(ProblemError, match=r"\(A, B, C, D\) and \(D, C, B, A\)"):
        qnopt.load(model(data_in(tables, "frames", None), "w @ S @ w"))


def test_a_mapping_beside_a_list_of_its_labels_keeps_its_own_order():
    data = {"food": ["bread", "rice"], "price": {"rice": 3, "bread": 2}}
    problem = {"data": data, "variables": {"x": 1}, "minimize": 'x*price["bread"]'}
    assert at_start(qnopt.load(problem)) == 2


def test_two_columns_with_the_same_labels():
    ring = pd.DataFrame({"a": ["P", "Q", "R"], "b": ["Q", "R", "P"], "cost": [1, 10, 100]})
    problem = {"data": ring, "sets": {"node": ["R", "Q", "P"]}, "minimize": "cost @ x"}
    start = {"start": {"P": 1, "Q": 2, "R": 3}}
    over_b = qnopt.load(problem | {"variables": {"x[n in b]": start}})
    assert (at_start(over_b), codes(over_b)) == (132, [])
    assert "ambiguous_labels" in codes(qnopt.load(problem | {"variables": {"x[node]": start}}))


def test_tables_that_share_a_key_combine_by_it_though_no_formula_names_it():
    data = [TABLES["assets"], TABLES["limits"][::-1]]
    problem = qnopt.load({"data": data, "variables": {"x": 1}, "minimize": "x*sum(mu*cap)"})
    assert_allclose(at_start(problem), MU @ CAP)
    assert codes(problem) == ["row_order"]


def test_set_keeps_a_tables_labels_or_brings_its_own():
    tables = shuffled(1)
    problem = model(data_in(tables, "frames", None), "cap @ S @ w")
    for cap in (2 * tables["limits"]["cap"].to_numpy(), 2 * TABLES["limits"]["cap"][::-1]):
        assert_allclose(at_start(qnopt.load(problem, set={"cap": cap})), 2 * CAP @ S @ W)
    for matrix in (3 * tables["S"].to_numpy(), 3 * TABLES["S"]):
        assert_allclose(at_start(qnopt.load(problem, set={"S": matrix})), 3 * CAP @ S @ W)


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_of_weights_follows_the_rows_of_the_fit(seed):
    data = data_in(shuffled(seed), "frames", None)
    problem = {"data": data, "parameters": {"k": 1}, "variables": {"a": 1}, "weights": "S"}
    result = qnopt.solve(problem | {"fit": "cap ~ k*a*mu"}, sensitivity=True)
    wanted = (MU @ S @ CAP) / (MU @ S @ MU)
    assert_allclose(result.variables["a"], wanted)
    assert_allclose(result.sensitivities["k"].variables["a"], -wanted)


def test_fitted_rows_and_predictions_follow_the_labels(tmp_path):
    TABLES["assets"].to_csv(tmp_path / "x.csv")
    TABLES["limits"][::-1].to_csv(tmp_path / "y.csv")
    text = "data: [x.csv, y.csv]\nvariables: {a: 1}\nfit: cap*w ~ a*mu\n"
    path = write(tmp_path, text + "parameters: {w: {B: 1, D: 1, A: 1, C: 1}}")
    new = write(tmp_path, "mu\n2\n", "new.csv")
    result = run("solve", path, "--fitted", tmp_path / "out.csv", "--predict", new, "--json").json
    slope = MU @ CAP / (MU @ MU)
    assert_allclose(result["predictions"]["value"], [2 * slope])
    rows = csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines())
    fitted = {row["asset"]: float(row["fitted"]) for row in rows}
    assert_allclose([fitted[name] for name in NAMES], slope * MU)


def test_a_new_matrix_is_matched_by_its_header(tmp_path):
    design = TABLES["U"].T
    problem = {
        "data": {"X": design, "y": U.T @ STOCK},
        "sets": {"kind": KINDS[::-1]},
        "variables": {"b[kind]": 0},
        "fit": "y ~ X @ b",
    }
    new = design.iloc[:2, [1, 2, 0]]
    new.rename_axis("name").to_csv(tmp_path / "new.csv")
    for source in (tmp_path / "new.csv", {"X": new}):
        found = qnopt.solve(problem, predict=source).predictions["value"]
        assert_allclose(found, (U.T @ STOCK)[:2])


def test_results_name_the_rows_of_a_product():
    tables = shuffled(2)
    problem = model(data_in(tables, "frames", None), "sum((w - mu)^2)", report={"used": "U @ w"})
    result = qnopt.solve(problem)
    used = dict(zip(result.labels["used"][0], result.report["used"], strict=True))
    assert_allclose([used[kind] for kind in KINDS], U @ MU, atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "warns"),
    [
        *((f, True) for f in ("K^-1 @ x", "x @ K^2", "2*K^-1 @ x", "(-K^-1) @ x", "inverse @ x")),
        *((f, False) for f in ("K @ x^2", "(K @ x)^2", "sum(K^-1)*x", "wide^2 @ x")),
    ],
)
def test_a_power_of_a_matrix_beside_a_product_gets_a_warning(formula, warns):
    parameters = {"K": [[2, 1], [1, 3]], "inverse": "K^-1", "wide": [[1, 2]]}
    problem = {"parameters": parameters, "variables": {"x": [1, 2]}, "minimize": f"sum({formula})"}
    assert codes(qnopt.load(problem)) == ["entrywise_power"] * warns
