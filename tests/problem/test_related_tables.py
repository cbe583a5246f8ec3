"""Tables that share keys: shared headers, long tables, absent entries, and maps."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from command_line import run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qnopt
from qnopt.errors import ProblemError
from qnopt.graph.nodes import evaluate

COST, HOURS = {"oak": 3.0, "elm": 5.5, "ash": 7.25}, {1: 11.0, 2: 17.0, 4: 2.5}
QTY = {("oak", 1): 2.0, ("oak", 4): 13.0, ("elm", 2): 0.5, ("ash", 1): 19.0, ("ash", 2): 6.5}
PRICE = dict(zip(QTY, [1.5, 23.0, 4.0, 0.25, 9.0], strict=True))
TABLES = [
    pd.DataFrame(COST.items(), columns=["wood", "cost"]),
    pd.DataFrame(HOURS.items(), columns=["week", "hours"]),
    pd.DataFrame([(*k, v) for k, v in QTY.items()], columns=["wood", "week", "qty"]),
    pd.DataFrame([(t, w, v) for (w, t), v in PRICE.items()], columns=["week", "wood", "price"]),
]
ANSWERS = {
    "sum(cost[w]*hours[t]*qty[w, t] for w in wood, t in week if given(qty[w, t]))": sum(
        COST[w] * HOURS[t] * q for (w, t), q in QTY.items()
    ),
    "sum(cost[w]*hours[t] for w in wood, t in week if not given(qty[w, t]))": sum(
        COST[w] * HOURS[t] for w, t in product(COST, HOURS) if (w, t) not in QTY
    ),
    "sum(if(given(qty[w, t - 1]), qty[w, t - 1], 1)*t for w in wood, t in 1..5)": sum(
        QTY.get((w, t - 1), 1) * t for w in COST for t in range(1, 6)
    ),
    "sum(max(price[t, w] for t in 2..4 if t > 0 and given(price[t, w])) for w in wood)": 36,
    "sum(qty*price)": sum(QTY[k] * PRICE[k] for k in QTY),
    "sum(qty*cost[wood]) + sum(cost[w] for w in wood)": sum(
        COST[w] * q for (w, _), q in QTY.items()
    )
    + sum(COST.values()),
    'sum(qty[r] for r in 1..len(qty) if wood[r] == "ash") + len(week)': 28.5,
    'sales["oak", 4]': 13 * 23,
}


def loaded(data, formula, **sections):
    problem = {"data": data, "variables": {"x": 1}, "minimize": f"x*({formula})"}
    return qnopt.load(problem | sections)


def value(problem):
    return evaluate([problem.objective], problem.by_name(problem.start))[problem.objective][0]


def codes(problem):
    return [each.code for each in problem.warnings]


def refusal(*arguments, **sections):
    with pytest.raises(ProblemError) as caught:
        loaded(*arguments, **sections)
    return caught.value.cause


@pytest.mark.parametrize("formula", ANSWERS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(*(st.permutations(range(len(each))) for each in (TABLES, *TABLES))))
def test_the_order_of_rows_and_of_tables_changes_no_answer(formula, orders):
    data = [TABLES[k].iloc[list(orders[k + 1])] for k in orders[0]]
    problem = loaded(data, formula, define={"sales": "qty*price"})
    assert_allclose(value(problem), ANSWERS[formula])


def test_a_warning_tells_where_keys_correct_the_order():
    years = pd.DataFrame({"year": [2021, 2022, 2023], "a": [1, 2, 4]})
    other = pd.DataFrame({"year": [2021, 2022, 2023], "b": [1, 10, 100]})
    for table, warnings in ((other, []), (other[::-1], ["row_order"])):
        problem = loaded([years, table], "sum(a*b)")
        assert (value(problem), codes(problem)) == (421, warnings)


def test_likely_slips_get_a_warning():
    swapped = "sum(qty[t, w] for w in wood, t in week if given(qty[t, w]))"
    assert codes(loaded(TABLES, swapped)) == ["never_given"]
    mixed = 'sum(hours[t]*qty["ash", t] for t in 1..2)'
    assert codes(loaded([TABLES[1][::-1], TABLES[2]], mixed)) == ["labels_by_position"]
    assert codes(loaded([TABLES[1][:2], TABLES[2]], mixed)) == []


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ('qty["elm", 1]', "no entry for (elm, 1)"),
        ('qty["elk", 1]', "no label 'elk'"),
        ('qty["oak", 1, 2]', "no 3 columns before it"),
        ('sum(qty["oak", 1..2])', "no slices"),
        ('qty["oak", x]', "must be constant"),
        ("sum(qty[w] for w in wood)", "rows 1 and 2"),
        ("sum(week*qty)", "column of both"),
        ("sum(cost[wood])", "whose rows"),
        ('given(qty["oak", 1])', "not a number"),
        ("if(given(qty), 1, 0)", "one entry"),
        ("sum(atoms)", "entry by entry"),
        ('sum(atoms["H2"])', "entry by entry"),
        ('atoms["H2", "C"]', "no entry for (H2, C)"),
        (f"qty[{', '.join('1' * 17)}]", "at most 16 keys"),
    ],
)
def test_refusals(formula, words):
    atoms = {"CH4": {"C": 1, "H": 4}, "H2": {"H": 2}}
    assert words in refusal(TABLES, formula, parameters={"atoms": atoms})


def test_a_long_table_has_a_cap(monkeypatch):
    monkeypatch.setattr("qnopt.problem.reading.table_keys.MAX_KEYED_ROWS", 4)
    assert "the cap is 4" in refusal(TABLES, 'qty["oak", 1]')


def test_set_changes_an_entry_in_its_unit():
    data = {"mass": {"file": TABLES[2], "column": "qty", "unit": "g"}}
    total = 'sum(mass["oak", t] for t in 1..9 if given(mass["oak", t]))'
    problem = {"data": data, "variables": {"x": 1}, "minimize": f"x*{total}"}
    assert_allclose(value(qnopt.load(problem, set={"mass[oak, 4]": "1 kg"})), 1.002)


def test_a_fit_reads_shared_headers_along_its_own_rows():
    rows = pd.DataFrame([*QTY, *QTY], columns=["wood", "week"])
    slopes = {"oak": 2, "elm": 3, "ash": 5}
    rows["y"] = [slopes[w] * COST[w] * QTY[w, t] for w, t in [*QTY, *QTY]]
    fit = {"data": [TABLES[0], TABLES[2], rows], "fit": "y ~ k[wood]*cost[wood]*qty[wood, week]"}
    result = qnopt.solve(fit, predict={"wood": ["ash"], "week": [2]})
    assert_allclose(result.variables["k"], [2, 3, 5])
    assert_allclose(result.predictions["value"], [5 * 7.25 * 6.5])


def test_two_formulas_of_a_fit_each_read_their_own_table():
    one = pd.DataFrame({"wood": ["oak", "elm", "oak"], "y": [2, 3, 2]})
    other = pd.DataFrame({"wood": ["elm", "elm", "oak", "oak"], "z": [21, 21, 10, 10]})
    result = qnopt.solve({"data": [one, other], "fit": ["y ~ a[wood]", "z ~ a[wood]*b[wood]"]})
    assert_allclose([result.variables["a"], result.variables["b"]], [[2, 3], [5, 7]], 1e-6)


def test_show_writes_given_in_derivatives(tmp_path):
    TABLES[2].to_csv(tmp_path / "long.csv")
    (tmp_path / "p.yaml").write_text(
        "data: long.csv\nvariables:\n  x[w in wood]: 1\n"
        "minimize: sum(qty[w, 1]*x[w] for w in unique(wood) if given(qty[w, 1]))\n"
    )
    assert "= qty[m, 1]  if given(qty[m, 1])" in run("show", tmp_path / "p.yaml").out
    assert r"\operatorname{given}" in run("show", tmp_path / "p.yaml", "--latex").out


@pytest.mark.parametrize("corner", ["", "rpm/load"])
@pytest.mark.parametrize("function", ["interp2", "spline2"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_map_is_read_as_it_was_saved(tmp_path, corner, function, suffix):
    xs, ys = np.array([0.5, 2, 3.25, 7]), np.array([10, 25.5, 30, 80])
    table = pd.DataFrame(np.outer(xs + 1, ys - 3), pd.Index(xs, name=corner), ys)
    path = tmp_path / f"map.{suffix}"
    table.to_csv(path) if suffix == "csv" else table.to_excel(path)
    problem = loaded({"Z": {"file": str(path)}}, f"{function}(2.5, 40, Z)")
    assert_allclose(value(problem), 3.5 * 37)
    assert codes(problem) == []
