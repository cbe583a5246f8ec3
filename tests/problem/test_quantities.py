"""Quantities, the check of dimensions, and the units of results."""

import math

import numpy as np
import pytest
from command_line import run, write
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt
from qnopt.graph.functions import ARGUMENTS
from qnopt.language.syntax import BINDERS
from qnopt.problem.units.function_rules import OF_UNKNOWN_POWER, RULES

# By their definitions, and not from Pint: each unit's factor and zero in SI.
LENGTHS = {"m": (1, 0), "mm": (1e-3, 0), "km": (1e3, 0), "nm": (1e-9, 0), "inch": (0.0254, 0)}
FORCES = {"N": (1, 0), "kN": (1e3, 0), "lbf": (4.4482216152605, 0), "kg*mm/s^2": (1e-3, 0)}
PRESSURES = {"Pa": (1, 0), "GPa": (1e9, 0), "bar": (1e5, 0), "N/mm^2": (1e6, 0)}
TIMES = {"s": (1, 0), "ms": (1e-3, 0), "min": (60, 0), "hour": (3600, 0)}
TEMPERATURES = {"K": (1, 0), "degC": (1, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)}
UNITS = LENGTHS | FORCES | PRESSURES | TIMES | TEMPERATURES


def number_in(unit, si):
    factor, zero = UNITS[unit]
    return (si - zero) / factor


def drawn(data, si, units):
    unit = data.draw(st.sampled_from(list(units)))
    return f"{number_in(unit, si)!r} {unit}", unit


def solved(**sections):
    result = qnopt.solve(qnopt.load(sections))
    assert result.status == "optimal", result.message
    return result


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data())
def test_other_units_change_no_design(data):
    def quantity(si, units):
        return drawn(data, si, units)[0]

    (start, unit), (_, shown) = drawn(data, 0.08, LENGTHS), drawn(data, 1, PRESSURES)
    result = solved(
        parameters={"P": quantity(3e4, FORCES), "E": quantity(2.1e11, PRESSURES)},
        variables={"d": {"start": start, "lower": quantity(0.01, LENGTHS)}},
        define={"span": quantity(3, LENGTHS)},
        minimize="pi*d^2/4*span",
        constraints={"buckling": "pi^3*E*d^4/64/span^2 >= P"},
        report={f"stress in {shown}": "P/(pi*d^2/4)"},
    )
    d = (64 * 3e4 * 9 / (math.pi**3 * 2.1e11)) ** 0.25  # Euler's load
    assert result.variables["d"] == pytest.approx(number_in(unit, d), 1e-6)
    assert result.objective == pytest.approx(math.pi * d**2 / 4 * 3, 1e-6)
    assert result.report["stress"] == pytest.approx(number_in(shown, 12e4 / math.pi / d**2), 1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.data())
def test_other_units_change_no_fit(data):
    times, warmth = np.array([0.0, 60, 120, 180, 240]), np.array([290.0, 293, 298, 300, 305])
    start, unit = drawn(data, 280.0, TEMPERATURES)
    result = solved(
        data={
            "time": [drawn(data, each, TIMES)[0] for each in times.tolist()],
            "T": [drawn(data, each, TEMPERATURES)[0] for each in warmth.tolist()],
        },
        variables={"first": start, "rate": "1 degC/min"},
        fit="T ~ first + rate*time",
    )
    line, covariance = np.polyfit(times, warmth, 1, cov=True)
    assert result.variables["first"] == pytest.approx(number_in(unit, line[1]), 1e-7)
    assert result.variables["rate"] == pytest.approx(60 * line[0], 1e-7)
    error = math.sqrt(covariance[1, 1]) / UNITS[unit][0]
    assert result.standard_errors["first"] == pytest.approx(error, 1e-6)
    assert 2 * result.objective == pytest.approx(np.sum((np.polyval(line, times) - warmth) ** 2))


ROD = {"variables": {"x": {"start": "1 m", "lower": 0}}, "minimize": "x"}
WARM = {"variables": {"T": "20 degC", "U": "30 degC"}, "minimize": "T"}
DECAY = {"variables": {"k": "1 1/s"}, "odes": {"dy/dt": "-k*y", "y(0)": "1 m"}}


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (ROD | {"constraints": ["x <= 5"]}, "'5' is a pure number, but 'x' is length (m)"),
        (ROD | {"constraints": ["x <= 1 m or x >= 2 s"]}, "'2 s' is time (s), but 'x' is length"),
        (ROD | {"minimize": "if(x > 1 m, x, 2 N)"}, "'2 N' is force (N), but 'x' is length"),
        (ROD | {"minimize": "max(x, x^2)"}, "'x^2' is area"),
        (ROD | {"minimize": "sum(x^i for i in 1..3) + x"}, "length^i"),
        (ROD | {"minimize": "interp(x, [1, 2], [3, 4])"}, "a pure number, but 'x' is length"),
        (ROD | {"report": {"y in kg": "x"}}, "'x' is length (m), but 'kg' is mass"),
        (ROD | {"report": {"y in kNN": "x"}}, "did you mean 'kN'"),
        (ROD | {"define": {"y[1]": "x", "y[i in 2..3]": "y[i-1]*x"}}, "units do not match"),
        (ROD | {"define": {"f(m)": "2 m"}}, "for the unit, 2 meter"),
        (ROD | {"parameters": {"L": "1 m"}, "minimize": "5 mg/L*x"}, "5 mg/liter"),
        (ROD | {"parameters": {"P": ["1 m", "2 kg"]}}, "'2 kg' is mass"),
        (ROD | {"parameters": {"P": "20kN"}}, "20 kN for the unit"),
        (ROD | {"parameters": {"P": "5 EUR + 2 USD"}}, "units do not match"),
        (ROD | {"parameters": {"P": "2 in"}}, "write inch"),
        (ROD | {"parameters": {"P": "3 dB"}}, "logarithmic"),
        (ROD | {"parameters": {"P": "0.1/s"}}, "2 1/s"),
        (ROD | {"starts": [{"x": "2 s"}]}, "'2 s' is time (s), but 'x' is length"),
        (ROD | {"minimize": "x + integral(z, z, 0, x)"}, "is area"),
        (
            ROD | {"minimize": "root(z^2 == x*(1 m), z, 1 s)"},
            "'1 s' is time (s), but 'z' is length",
        ),
        (WARM | {"constraints": ["T + 5 degC >= U"]}, "added to another"),
        (WARM | {"constraints": ["U - T >= 5 degC"]}, "delta_degC"),
        (WARM | {"report": {"rise in degC": "U - T"}}, "is a difference of temperatures"),
        (DECAY | {"minimize": "y(5)"}, "'5' is a pure number"),
        (DECAY | {"minimize": "y(5 s) + k"}, "'k' is 1/time"),
        ({"data": {"y": ["1 m"], "z": ["1 s"]}, "fit": ["y ~ a", "z ~ b"]}, "'sigma' for each"),
        ({"data": {"y": ["1 m", "2 m"]}, "fit": "y ~ a", "sigma": "1 s"}, "'1 s' is time"),
        ({"data": {"x": [1, 2], "y": [2, 3]}, "fit": "y ~ 2 a*x"}, "write 2*a"),
    ],
)
def test_a_refusal_says_what_is_wrong(problem, words):
    with pytest.raises(qnopt.ProblemError) as refusal:
        qnopt.load(problem)
    assert words in f"{refusal.value.cause} {refusal.value.hint}"


def test_a_fit_without_variables_infers_their_dimensions_under_a_varying_exponent():
    doses = np.array([1.0, 2, 4, 8, 16])
    responses = 90 * doses**2 / (5**2 + doses**2)
    data = {"c": [f"{c} mg/L" for c in doses], "r": [f"{r} mV" for r in responses]}
    result = solved(data=data, fit="r ~ top*c^n/(K^n + c^n)")
    assert result.variables == pytest.approx({"top": 0.09, "n": 2, "K": 0.005}, 1e-6)
    assert result.units["variables"] == {"top": "V", "K": "kg/m^3"}


def test_a_recurrence_over_labels_reports_temperatures_and_their_differences():
    result = solved(
        parameters={"C": {"hall": "2 MJ/K", "shed": "1000 kJ/K"}, "outside": "-5 degC"},
        variables={"q[r in room]": "1 kW"},
        sets={"room": ["hall", "shed"]},
        define={
            "T[r in room, 0]": "-5 degC + 20 K",
            "T[r in room, k in 1..6]": "T[r, k-1] + 10 min*q[r]/C[r]",
        },
        constraints={"warm[r in room]": "T[r, 6] == 68 degF"},
        report=["outside in degF", {"rise in delta_degF": 'T["hall", 6] - T["hall", 0]'}],
    )
    assert result.variables["q"] == pytest.approx([5 * 2000 / 3600, 5 * 1000 / 3600])
    assert result.report == pytest.approx({"outside": 23, "rise": 9})


def test_jumps_and_readings_take_times_in_any_unit():
    result = solved(
        data={"doses": ["12 hour"]},
        variables={"k": "0.1 1/hour"},
        odes={"dA/dt": "-k*A", "A(0)": "500 mg", "A(s in doses)": "A + 0.5 g"},
        constraints=["A(1 day) == 375 mg"],  # 500*(1/4 + 1/2)
    )
    assert result.variables["k"] == pytest.approx(math.log(2) / 12, 1e-6)


def test_every_function_has_a_rule():
    assert set(ARGUMENTS) == {*RULES, *OF_UNKNOWN_POWER, *BINDERS}


def test_matrices_roots_and_integrals_carry_dimensions():
    result = solved(
        parameters={"f": ["0 N", "0.3 kN"], "mass": "500 g"},
        variables={"k": "1 N/mm"},
        define={"K": "k*[[2, -1], [-1, 1]]", "u": "solve(K, f)"},
        constraints=["u[2] == 3 cm"],  # two springs in series, of 20 kN/m each
        report={
            "work": "integral(k*z, z, 0, u[1])",
            "side in mm": "root(z^2 == u[1]*(6 cm), z, 1 cm)",
            "omega": "sqrt(eigenvalues(K, mass*eye(2))[1])",
        },
    )
    assert result.variables["k"] == pytest.approx(20)
    omega = 200 * (math.sqrt(5) - 1) / 2
    assert result.report == pytest.approx({"work": 2.25, "side": 30, "omega": omega})
    assert result.units["report"] == {"work": "J", "side": "mm", "omega": "1/s"}


def test_quantities_that_pick_entries_stay_labels():
    result = solved(data={"dose": ["1 mg", "2 days", "1 mg"], "y": [2, 7, 4]}, fit="y ~ top[dose]")
    assert result.variables["top"] == pytest.approx([3, 7])
    assert result.units is None


SPRING = """\
parameters: {P: 2 kN, k: 100 N/mm}
variables: {x: 1 cm}
minimize: k*x^2/2 - P*x
"""


def test_flags_take_quantities_and_bare_numbers(tmp_path):
    file = write(tmp_path, SPRING)
    for value in ("5", "5000 N", "k*(5 cm)"):
        result = run("solve", file, "--set", f"P={value}", "--json").json
        assert result["variables"]["x"] == pytest.approx(5)
    result = run("solve", file, "--fix", "x=30 mm", "--json").json
    assert (result["variables"]["x"], result["objective"]) == pytest.approx((3, 45 - 60))
    sweep = run("sweep", file, "--over", "P=1..3000 N:3", "--json").json
    assert sweep["over"]["values"] == [1, 2, 3]
    assert [each["variables"]["x"] for each in sweep["runs"]] == pytest.approx([1, 2, 3])
    rates = run("solve", file, "--sensitivity", "--json").json["sensitivities"]
    assert rates["P"]["variables"]["x"] == pytest.approx(1)  # cm per kN
    refused = run("solve", file, "--set", "P=3 m")
    assert refused.code == 2 and "force (N)" in refused.err


def test_a_flag_cannot_bring_a_dimension_to_a_file_without_units(tmp_path):
    file = write(tmp_path, "parameters: {a: 1}\nvariables: {x: 1}\nminimize: (x - a)^2\n")
    assert run("solve", file, "--set", "a=3 kN").code == 2
    turned = run("solve", file, "--set", "a=180 deg", "--json").json
    assert turned["variables"]["x"] == pytest.approx(math.pi)


def test_an_exponent_that_decides_a_dimension_cannot_be_set(tmp_path):
    text = "parameters: {n: 2}\nvariables: {x: 1 m}\nconstraints: [x^n == RIGHT]\n"
    assert run("solve", write(tmp_path, text.replace("RIGHT", "4 m^2")), "--set", "n=3").code == 2
    assert run("solve", write(tmp_path, text.replace("RIGHT", "(2 m)^n")), "--set", "n=3").code == 0


@pytest.mark.parametrize("right", ["c*F", "normal(c*F, sd)"])
def test_predictions_are_in_the_units_of_the_columns(right):
    data = {"F": ["1 kN", "2000 N", "3 kN"], "x": ["1 mm", "2.1 mm", "0.29 cm"]}
    variables = {"c": "1 mm/kN"} | ({"sd": "50 um"} if "sd" in right else {})
    problem = qnopt.load({"data": data, "variables": variables, "fit": f"x ~ {right}"})
    result = qnopt.solve(problem, predict={"F": [10]})
    assert result.predictions["value"] == pytest.approx([10 * 13.9 / 14])


def test_a_bare_bound_beside_degrees_gets_a_warning():
    result = solved(variables={"a": {"start": "30 deg", "upper": 90}}, maximize="sin(a)")
    assert result.variables["a"] == pytest.approx(90)
    assert [each.code for each in result.warnings] == ["bare_number"]


def test_the_summary_and_show_name_the_units(tmp_path):
    file = write(tmp_path, SPRING + "constraints: [x <= 15 mm]\n")
    assert "objective (J)" in (summary := run("solve", file).out)
    assert "1.5  cm" in summary
    assert "100 N/mm" in (shown := run("show", file).out)
    assert "d/dx = -P + k*x" in shown
    assert r"x \le 15\,\mathrm{mm}" in run("show", file, "--latex").out
