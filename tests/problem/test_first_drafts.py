"""Files as newcomers write them: units in headers, money, bare paths and filtered variables."""

import math

import pytest

import qnopt


def solved(folder, text, **tables):
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text(rows, encoding="utf-8")
    (folder / "problem.yaml").write_text(text, encoding="utf-8")
    result = qnopt.solve(folder / "problem.yaml")
    assert result.status == "optimal"
    return result


def test_a_second_for_continues_a_loop_with_both_filters(tmp_path):
    total = "sum(10*i + j for i in 1..3 if i != 2 for j in 1..i if j != 2)"
    result = solved(tmp_path, f"variables: [x]\nminimize: (x - {total})^2")
    assert result.variables["x"] == pytest.approx(11 + 31 + 33)


PIPES = "Bore [mm],Price (€/m)\n50,4\n100,9\n150,16\n"


def test_headers_give_units_to_a_file_that_has_some(tmp_path):
    text = """
data: pipes.csv
variables: {k: {integer: true, lower: 1, upper: 3}}
minimize: Price[k]*(0.2 km)
constraints: ["Bore[k] >= 3 inch"]
"""
    result = solved(tmp_path, text, pipes=PIPES)
    assert (result.variables["k"], result.objective) == (2, pytest.approx(1800))
    assert "header_unit" in [each.code for each in result.warnings]


def test_formulas_may_still_take_such_columns_as_plain_numbers(tmp_path):
    text = "data: pipes.csv\nvariables: {d: 1 m}\nminimize: sum((d - Bore*(1 mm))^2)"
    assert solved(tmp_path, text, pipes=PIPES).variables["d"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("variable", "target", "expected"),
    [
        ("{values: series, unit: kohm}", "3000 ohm", 2.2),
        ("{lower: 1, upper: 2*2, unit: mm}", "1 m", 4),
        ("{start: 20, upper: 30, unit: degC}", "400 K", 30),
        ("{upper: twice, unit: deg}", "90 deg", 20),
        ("{unit: cm}", "2 inch", 5.08),
    ],
)
def test_bare_numbers_of_a_variable_are_in_its_unit(tmp_path, variable, target, expected):
    text = f"""
parameters: {{series: [1, 2.2, 4.7], angle: 10 deg, twice: 2*angle, target: {target}}}
variables: {{x: {variable}}}
minimize: (x - target)^2
"""
    assert solved(tmp_path, text).variables["x"] == pytest.approx(expected)


def test_a_path_is_a_matrix_if_its_name_is_used_and_otherwise_a_table(tmp_path):
    text = """
data: {assets: assets.csv, S: cov.csv}
variables: {"w[Ticker]": 0}
minimize: w @ S @ w - Gain @ w
"""
    result = solved(tmp_path, text, assets="Ticker,Gain\nA,2\nB,12\n", cov=",B,A\nB,2,0\nA,0,1\n")
    assert result.objective == pytest.approx(-1 - 18)


@pytest.mark.parametrize("kind", ["lower: 0", "binary: true"])
def test_a_filter_holds_the_other_entries_of_a_variable_at_zero(tmp_path, kind):
    text = f"""
data: [stores.csv, lanes.csv]
variables:
  ship[d in Depot, s in Store_ID if given(Cost[d, s])]: {{{kind}}}
minimize: sum(Cost[d, s]*ship[d, s] for d in unique(Depot) for s in Store_ID if given(Cost[d, s]))
constraints:
  meet[s in Store_ID]: sum(ship[d, s] for d in unique(Depot)) == Need[s]
"""
    lanes = 'Depot,Store ID,Cost\nP,a,"$4,000"\nP,b,$9.50\nQ,b,$7\n'
    result = solved(tmp_path, text, stores="Store ID,Need\nb,1\na,1\n", lanes=lanes)
    assert result.objective == pytest.approx(4007)


def test_a_percentage_needs_no_blank(tmp_path):
    text = "parameters: {rate: 4.5%}\nvariables: [x]\nminimize: (x - 200*(1 + rate))^2"
    assert solved(tmp_path, text).variables["x"] == pytest.approx(209)


DECAY = "data: decay.csv\nodes: {dA/dt: -k*A, A(0): 8}\nfit: seen ~ A"


@pytest.mark.parametrize("header", ["t", "Time (h)", "TIME"])
def test_a_bare_state_in_a_fit_is_read_at_the_column_of_times(tmp_path, header):
    result = solved(tmp_path, DECAY, decay=f"{header},seen\n1,4\n2,2\n3,1\n")
    assert result.variables == {"k": pytest.approx(math.log(2))}


def test_a_bare_state_is_never_fitted_as_a_constant(tmp_path):
    with pytest.raises(qnopt.ProblemError, match=r"A\(5\)"):
        solved(tmp_path, DECAY, decay="when,seen\n1,4\n2,2\n3,1\n")


def test_a_beam_in_millimetres_gets_its_proof():
    sizes = {"start": "100 mm", "lower": "20 mm", "upper": "500 mm"}
    beam = {
        "variables": {"b": sizes, "h": sizes},
        "minimize": "b*h",
        "constraints": ["(20 kN)*(2.5 m)^3/(3*(210 GPa)*b*h^3/12) <= 10 mm", "h <= 4*b"],
    }
    result = qnopt.solve(beam, global_=True)
    assert result.variables["h"] == pytest.approx(1e3 * (16 * 2e4 * 2.5**3 / 2.1e9) ** 0.25)
    assert result.search.proved
