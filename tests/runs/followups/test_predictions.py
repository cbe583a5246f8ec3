"""Fitted values and predictions, against the closed forms of linear regression."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from command_line import example, run, write
from scipy import optimize, stats

import qnopt

X = np.array([3.0, 1, 2, 4, 5, 7, 6, 9])
Y = np.array([6.1, 2.2, 3.7, 8.4, 9.6, 14.3, 11.1, 18.9])
W = np.array([1.0, 2, 4, 1, 3, 2, 1, 2])
NEW = np.array([0.5, 12, 4])
DATA = {"x": X, "y": Y, "w": W}
LINE = {"data": DATA, "variables": {"a": 0, "b": 1}, "fit": "y ~ a + b*x"}
GROUPED = "data: t.csv\nvariables:\n  b[s in g]: 1\nfit: y ~ b[g]*x\n"


def design(x):
    return np.c_[np.ones(len(x)), x]


def regression(rows, y, new, weights=1.0, new_weights=1.0, is_known=False, level=0.95):
    weights = np.broadcast_to(weights, len(y))
    inverse = np.linalg.inv(rows.T @ (weights[:, None] * rows))
    slopes = inverse @ rows.T @ (weights * y)
    residuals, freedom = y - rows @ slopes, np.count_nonzero(weights) - rows.shape[1]
    variance = 1 if is_known else weights @ residuals**2 / freedom
    sides = np.array((stats.norm if is_known else stats.t(freedom)).interval(level))
    errors = np.sqrt(variance * np.einsum("ij,jk,ik->i", new, inverse, new))
    leverage = weights * np.einsum("ij,jk,ik->i", rows, inverse, rows)
    standardised = residuals * np.sqrt(weights / variance / (1 - leverage))
    value, of_a_row = new @ slopes, np.sqrt(errors**2 + variance / new_weights)
    return {
        "value": value,
        "standard_error": errors,
        "confidence": value[:, None] + np.outer(errors, sides),
        "prediction": value[:, None] + np.outer(of_a_row, sides),
        "residual": residuals,
        "standardised_residual": np.where(weights > 0, standardised, np.nan),
    }


def assert_agrees(result, expected):
    found = result.fitted | result.predictions
    for field, values in expected.items():
        np.testing.assert_allclose(found[field], values, rtol=1e-6, atol=1e-8, err_msg=field)


def solved(changes, new=None, **options):
    return qnopt.solve(LINE | changes, fitted=True, predict=new or {"x": NEW}, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fit": "y ~ a + b*(x - mean(x))/norm(x)"},
        {"fit": "y ~ a + b*(x - x[1])/(x @ x)*len(x)"},
        {"define": {"u": "x - sum(x[i] for i in 1..8)/8", "f(v)": "b*v"}, "fit": "y ~ a + f(u)"},
        {"define": {"mu[i in 1..len(x)]": "a + b*(x[i] - max(x))"}, "fit": "y ~ mu"},
        {"fit": "y ~ [a + b*x[i] for i in 1..8]"},
        {"fit": "y ~ transpose([1 + 0*x, x]) @ [a, b]"},
        {"variables": {"c[0..1]": 0}, "fit": "y ~ sum(c[j]*x^j for j in 0..1)"},
        {"variables": ["a", "b", "c"], "fit": "y ~ a + b*c*x", "starts": [{"b": 1, "c": 1}]},
        {"variables": ["a", "b", "c"], "fit": "y ~ a + (b + c)*x", "constraints": ["b == 2*c"]},
    ],
)
def test_a_line_however_it_is_written(changes):
    assert_agrees(solved(changes), regression(design(X), Y, design(NEW)))


def test_leverage_counts_a_variable_on_the_left_side():
    expected = regression(design(X), Y, design(NEW))["standardised_residual"]
    result = solved({"fit": "y - a ~ b*x"})
    assert result.fitted["standardised_residual"] == pytest.approx(expected)


def test_as_many_new_rows_as_data_and_several_starts():
    result = solved({"fit": "y ~ a + b*(x - mean(x))"}, {"x": 2 * X}, multistart=3, level=0.8)
    assert_agrees(result, regression(design(X), Y, design(2 * X), level=0.8))
    assert (result.level, result.intervals) == (0.8, None)


def test_weights_and_sigma_come_from_the_new_rows():
    new = {"x": NEW, "w": [1, 5, 0.5]}
    for noise, is_known in (({"weights": "w"}, False), ({"sigma": "1/sqrt(w)"}, True)):
        result = solved(noise, new)
        assert_agrees(
            result, regression(design(X), Y, design(NEW), W, np.array(new["w"]), is_known)
        )
        assert not result.warnings


def test_without_their_column_a_weight_is_assumed_and_said():
    weights = np.where(X == 4, 0, W)
    result = solved({"weights": "if(x == 4, 0, w)"})
    assert_agrees(result, regression(design(X), Y, design(NEW), weights, 2.0))
    assert codes(result) == ["assumed_weight"] and result.warnings[0].names == ("w",)
    relative = solved({"weights": "1/y^2"})
    at = relative.predictions["value"] ** -2
    assert_agrees(relative, regression(design(X), Y, design(NEW), Y**-2, at))
    assert codes(relative) == ["assumed_weight"]


def test_a_variable_on_its_bound_is_held():
    result = solved({"variables": {"a": {"lower": 1}, "b": 1}})
    expected = regression(X[:, None], Y - 1, NEW[:, None])
    shifted = {field: expected[field] + 1 for field in ("value", "confidence", "prediction")}
    assert_agrees(result, expected | shifted)


def test_a_loss_has_the_errors_of_its_report_and_ignores_the_outlier():
    wild = DATA | {"y": Y + 50 * (X == 4)}
    result = solved({"data": wild, "loss": "huber", "report": {"at": "a + b*[0.5, 12, 4]"}})
    assert result.predictions["standard_error"] == pytest.approx(result.standard_errors["at"])
    assert np.ptp(result.predictions["prediction"][2]) < 5
    assert result.fitted["standardised_residual"][3] > 30


def test_several_curves_lie_end_to_end():
    data = DATA | {"z": Y[::-1] - X}
    result = solved({"data": data, "fit": ["y ~ a + b*x", "z ~ b*x"], "sigma": [1, 2]})

    def stacked(x):
        return np.r_[design(x), design(x) * [0, 1]]

    y, weights = np.r_[Y, data["z"]], np.repeat([1, 0.25], len(X))
    assert_agrees(result, regression(stacked(X), y, stacked(NEW), weights, weights[5:11], True))
    assert result.predictions["curve"] == list("yyyzzz")


def test_a_matrix_of_predictors(tmp_path):
    changes = {"data": {"M": design(X), "y": Y}, "variables": {"c[1..2]": 0}, "fit": "y ~ M @ c"}
    np.savetxt(tmp_path / "new.csv", design(NEW), delimiter=",")
    for new in ({"M": design(NEW)}, tmp_path / "new.csv"):
        assert_agrees(solved(changes, new), regression(design(X), Y, design(NEW)))


def test_some_labels_in_another_order_agree_with_scipy(tmp_path):
    run("solve", example("puromycin"), "--fitted", tmp_path / "rows.csv")
    table = np.genfromtxt(tmp_path / "rows.csv", None, delimiter=",", names=True)

    def model(x, a, b, k):
        return np.where(table["state"] == "treated", a, b) * x / (k + x)

    found = optimize.curve_fit(model, table["conc"], table["rate"], [160, 160, 0.05], xtol=1e-14)
    (_, top, k), covariance = found
    slopes = np.array([0, 0.3 / (k + 0.3), -top * 0.3 / (k + 0.3) ** 2])
    new = qnopt.solve(example("puromycin"), predict={"state": "untreated", "conc": [0.3]})
    assert new.predictions["value"] == pytest.approx([top * slopes[1]], rel=1e-5)
    expected = np.sqrt(slopes @ covariance @ slopes)
    assert new.predictions["standard_error"] == pytest.approx([expected], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "options"),
    [({"data": {"x": [1, 2], "y": [1, 3]}}, {}), ({"fit": "y ~ a*x^b"}, {"max_iterations": 1})],
)
def test_without_errors_there_are_values_and_a_warning(changes, options):
    result = solved(changes, method="bfgs", **options)
    assert np.isfinite(result.predictions["value"]).all()
    assert np.isnan(result.predictions["prediction"]).all()
    assert {"no_prediction_error", "no_standardised_residual"} < set(codes(result))


def test_a_row_where_the_model_is_undefined():
    result = solved({"fit": "y ~ a + b*log(x)"}, {"x": [2, -1]})
    assert list(np.isnan(result.predictions["confidence"][:, 0])) == [False, True]
    assert codes(result) == ["undefined_prediction"]


@pytest.mark.parametrize(
    ("changes", "new", "words"),
    [
        ({"fit": "y ~ a + b*cumsum(x)"}, {"x": X}, "cannot be taken to new rows"),
        ({}, {"xx": NEW}, "no column 'x'"),
        ({}, {"x": ["a"]}, "finite numbers"),
        ({}, {"x": []}, "a row or more"),
        ({}, [1, 2], "takes a table's path"),
        ({"variables": {"c[s in w]": 0}, "fit": "y ~ c[w]"}, {"w": [7]}, "no label '7'"),
    ],
)
def test_refusals(changes, new, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        solved(changes, new)


@pytest.mark.parametrize("flag", ["--fitted", "--predict"])
def test_only_a_fit_has_them(flag, tmp_path):
    finished = run("solve", example("weibull"), flag, tmp_path / "rows.csv")
    assert (finished.code, finished.out) == (2, "") and "need a 'fit'" in finished.err


def test_a_misspelt_label_is_refused_at_its_cell_before_the_solve(tmp_path):
    new = write(tmp_path, "conc,state\n1,treated\n2,untreted\n", "new.csv")
    finished = run("solve", example("puromycin"), "--predict", new)
    assert (finished.code, finished.out) == (2, "")
    assert "new.csv:3:3" in finished.err and "did you mean 'untreated'?" in finished.err


def test_the_new_rows_are_never_overwritten(tmp_path):
    new = write(tmp_path, "conc,state\n1,treated\n", "new.csv")
    assert run("solve", example("puromycin"), "--predict", new, "--fitted", new).code == 2


def test_labels_stay_text(tmp_path):
    labels = ["=cmd()", "[red]a, b", "two\nlines", "\x1b[31m", "007"]
    with open(tmp_path / "t.csv", "w", newline="") as file:
        rows = [[g, x, -y, "-1e3"] for g in labels for x, y in zip(X[:2], Y, strict=False)]
        csv.writer(file).writerows([["g", "x", "y", "residual"], *rows])
    problem, out = write(tmp_path, GROUPED), tmp_path / "out.csv"
    finished = run("solve", problem, "--predict", tmp_path / "t.csv", "--fitted", out)
    assert "b[[red]a, b]" in finished.out and "\x1b" not in finished.out
    assert not any(line.startswith("lines") for line in finished.out.splitlines())
    with open(out, newline="") as file:
        header, *written = csv.reader(file)
    assert header[3:] == ["residual (problem)", "fitted", "residual", "standardised_residual"]
    assert [row[0] for row in written[::2]] == ["'=cmd()", *labels[1:]]
    assert written[0][2:4] == ["-6.1", "-1e3"]
    only = run("solve", problem, "--predict", write(tmp_path, "x,g\n1,007\n", "new.csv"), "--json")
    assert only.json["predictions"]["value"] == [pytest.approx(only.json["variables"]["b"][-1])]


def test_dropped_rows_decimal_commas_and_renamed_columns(tmp_path):
    write(tmp_path, "id;Dose (mg);y\na;1,5;3,1\nb;2;\nc;3;5,9\nd;4;8,2\n", "t.csv")
    problem = write(
        tmp_path,
        "data:\n  x: {file: t.csv, column: Dose (mg), missing: drop}\n"
        "  y: {file: t.csv, column: y}\nvariables: [b]\nfit: log(y) ~ b*x\n",
    )
    new, out = write(tmp_path, "Dose (mg)\n2\n", "new.csv"), tmp_path / "out.csv"
    result = run("solve", problem, "--predict", new, "--fitted", out, "--json").json
    assert result["predictions"]["value"] == [pytest.approx(2 * result["variables"]["b"])]
    header, *rows = csv.reader(out.read_text().splitlines())
    assert header[:5] == ["id", "Dose (mg)", "y", "observed", "fitted"]
    assert [row[:2] for row in rows] == [["a", "1.5"], ["c", "3"], ["d", "4"]]


def test_dates_count_from_the_same_day_in_both_tables(tmp_path):
    write(tmp_path, "day,y\n2024-03-01,1\n2024-03-02,3.1\n2024-03-04,6.9\n", "t.csv")
    problem = write(tmp_path, "data: t.csv\nvariables: [a, b]\nfit: y ~ a + b*(day - min(day))\n")
    result = qnopt.solve(problem, predict=write(tmp_path, "day\n2024-03-11\n", "new.csv"))
    line = np.polyfit([0, 1, 3], [1, 3.1, 6.9], 1)
    assert result.predictions["value"] == pytest.approx([np.polyval(line, 10)])


def test_a_data_frame_of_new_rows():
    pandas = pytest.importorskip("pandas")
    new = {"conc": [0.5, 0.1], "state": ["untreated", "treated"]}
    problem, frame = qnopt.load(example("puromycin")), pandas.DataFrame(new).set_index("state")
    expected = qnopt.solve(problem, predict=new).predictions["value"]
    assert qnopt.solve(problem, predict=frame).predictions["value"] == pytest.approx(expected)


def test_a_large_sparse_fit_has_the_errors_of_its_groups():
    groups = np.repeat(np.arange(1200), 3)
    y = np.sin(np.arange(len(groups)))
    source = {"data": {"g": groups, "y": y}, "variables": {"m[s in g]": 0}, "fit": "y ~ m[g]"}
    result = qnopt.solve(source, predict={"g": [7, 0]})
    spread = np.sqrt(y.reshape(-1, 3).var(axis=1, ddof=1).mean())
    assert result.predictions["value"] == pytest.approx([y[21:24].mean(), y[:3].mean()])
    assert result.predictions["standard_error"] == pytest.approx([spread / np.sqrt(3)] * 2)


def test_a_plain_run_does_not_load_them():
    code = (
        "import sys, qnopt; qnopt.solve({'variables': ['x'], 'minimize': 'x^2'});"
        "sys.exit(any('predictions' in m or 'fitted_model' in m for m in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
