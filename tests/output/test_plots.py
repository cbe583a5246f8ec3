"""What the plots draw, read back from their figures."""

import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qnopt
from qnopt.graph.nodes import evaluate
from qnopt.output import plots
from qnopt.output.plots import canvas, figures, surface, thinning
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import Source
from qnopt.runs.observer import Observer
from qnopt.runs.settings import resolve_settings
from qnopt.runs.studies.benchmark import Benchmark, benchmark
from qnopt.runs.studies.compare import MethodComparison, compare_methods
from qnopt.runs.studies.sweep import Sweep, sweep_along
from qnopt.runs.studies.tasks import solve_here

PROBLEMS = Path(__file__).parents[2] / "problems"
X = np.array([3.0, 1, 2, 4, 5, 7])
Y = np.array([6.1, 2.2, 3.7, 8.4, 9.6, 14.3])
LINE = {"data": {"x": X, "y": Y}, "variables": {"a": 0, "b": 1}, "fit": "y ~ a + b*x"}
DISC = {
    "variables": {"x": {"start": 0.1, "lower": 0}, "y": 0.2},
    "maximize": "sqrt(x) + y",
    "constraints": {"_disc": "x^2 + y^2 <= 1"},
}


def drawn(source, **options):
    problem = qnopt.load(source)
    result = qnopt.solve(problem, **options)
    return figures.of_result(problem, result), result


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(title))


def entries(legend):
    return [text.get_text() for text in legend.get_texts()]


def with_marker(axes, marker):
    return next(line for line in axes.lines if line.get_marker() == marker).get_xydata()


def swept(source, over):
    problem = qnopt.load(source)
    settings = resolve_settings(problem.solver, {})
    sweep = sweep_along(
        problem, over, lambda each: solve_here(each, settings, Observer()), Observer()
    )
    return figures.of_sweep(problem, sweep), sweep


def test_an_unknown_format_or_a_missing_library_is_refused(monkeypatch):
    plots.check_plot(Path("a.PNG"))
    with pytest.raises(qnopt.ProblemError, match="format"):
        plots.check_plot(Path("a.jpg"))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(qnopt.ProblemError, match="matplotlib"):
        plots.check_plot(Path("a.png"))


def test_matplotlib_waits_for_the_first_plot():
    code = "import sys, qnopt.output.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_convergence_is_the_history_on_a_log_scale():
    figure, result = drawn(PROBLEMS / "powell.yaml")
    axes = panel(figure, "Convergence")
    assert axes.get_yscale() == "log" and "constraint violation" in entries(axes.get_legend())
    assert list(axes.lines[0].get_ydata()[:3]) == [s.stationarity for s in result.history[:3]]


def test_contours_have_the_path_the_constraint_and_the_bound():
    figure, result = drawn(DISC)
    axes = panel(figure, "Contours")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
    assert {"constraint _disc", "infeasible", "bound"} < set(entries(axes.get_legend()))
    assert np.array_equal(with_marker(axes, "o"), [step.x for step in result.history])
    boundary, infeasible = (each.get_paths()[0].vertices for each in axes.collections[-2:])
    assert np.hypot(*boundary.T) == pytest.approx(1, abs=1e-3)
    assert np.hypot(*infeasible.T).min() > 0.999 and infeasible[:, 0].min() >= 0


def test_the_grid_is_the_objective_within_the_bounds():
    problem = qnopt.load(
        {
            "parameters": {"A": [[1, 2, 0], [0, 3, 4]]},
            "variables": {"v[1..3]": {"start": 1, "lower": [0, 1, 0], "upper": [2, 1, 9]}},
            "maximize": "sum((A @ v)^2) + max(v[1], 2*v[3]) + sum([v[1], 1]^2) - prod(v)",
        }
    )
    grid = surface.surface(problem, surface.window(problem, np.array([[0.1, 1], [1.9, 2]])))
    x, z = grid.ticks
    assert (x[0], x[-1]) == (0, 2) and z.min() >= 0
    at = evaluate([problem.objective], {"v": np.array([x[7], 1, z[50]])})
    assert grid.objective[50, 7] == pytest.approx(-at[problem.objective][0])


def test_the_other_optima_are_marked():
    figure, result = drawn(PROBLEMS / "camel.yaml")
    others = [list(each.variables.values()) for each in result.optima[1:]]
    assert others and np.array_equal(with_marker(panel(figure, "Contours"), "D"), others)


@pytest.mark.parametrize("sigma", [None, 0.5])
def test_the_band_of_a_straight_line_is_the_textbook_one(sigma):
    figure, result = drawn(LINE | ({"sigma": sigma} if sigma else {}))
    axes = panel(figure, "Data and fit")
    x, y = axes.collections[-1].get_paths()[0].vertices.T
    line = np.polyfit(X, Y, 1)
    residuals = Y - np.polyval(line, X)
    scale = stats.t.ppf(0.975, 4) * np.sqrt(residuals @ residuals / 4)
    scale = stats.norm.ppf(0.975) * sigma if sigma else scale
    width = scale * np.sqrt(1 / 6 + (x - X.mean()) ** 2 / (6 * X.var()))
    assert np.abs(y - np.polyval(line, x)) == pytest.approx(width)
    assert with_marker(panel(figure, "Residuals"), "o")[:, 1] == pytest.approx(
        residuals / (sigma or 1)
    )


def test_decades_get_a_log_axis_and_the_band_the_level_of_the_intervals():
    figure, _ = drawn(PROBLEMS / "dose-response.yaml", intervals=True, level=0.9)
    axes = panel(figure, "Data and fit")
    assert (axes.get_xscale(), axes.get_xlabel(), axes.get_ylabel()) == ("log", "dose", "response")
    assert entries(axes.get_legend()) == ["data", "fit", "90% confidence band"]


@pytest.mark.parametrize(
    ("changes", "is_smooth"),
    [
        ({"define": {"u": "x - m"}, "parameters": {"m": "mean(x)"}, "fit": "y ~ a + b*u"}, True),
        ({"variables": {"c": {"start": [0, 1]}}, "fit": "y ~ c[1] + c[2]*x"}, True),
        ({"fit": "y ~ a + b*(x - mean(x))"}, True),  # the mean stays that of the data
        ({"fit": "y ~ a + b*x + 0*cumsum(x)"}, False),  # a row needs those before it
    ],
)
def test_the_curve_is_the_fitted_model(changes, is_smooth):
    x, y = panel(drawn(LINE | changes)[0], "Data and fit").lines[1].get_data()
    assert (len(x) > len(X)) == is_smooth and (np.diff(x) > 0).all()
    assert y == pytest.approx(np.polyval(np.polyfit(X, Y, 1), x))


def test_no_band_where_the_variables_cannot_be_told_apart():
    figure, _ = drawn(LINE | {"variables": {"a": 1, "b": 1}, "fit": "y ~ a*b*x"})
    assert entries(panel(figure, "Data and fit").get_legend()) == ["data", "fit"]


def test_two_predictors_give_observed_against_fitted():
    figure, result = drawn(LINE | {"data": {"x": X, "z": X**2, "y": Y}, "fit": "y ~ a*x + b*z"})
    fitted = result.variables["a"] * X + result.variables["b"] * X**2
    assert with_marker(panel(figure, "Observed"), "o") == pytest.approx(np.c_[fitted, Y])


def grouped(labels, **changes):
    """A line for each label, with the slope 1, 2, ..."""
    x, slope = np.tile(X, len(labels)), np.repeat(1.0 + np.arange(len(labels)), len(X))
    data = {"g": np.repeat(labels, len(X)).tolist(), "x": x, "y": slope * x + np.sin(7 * x)}
    return {"data": data, "variables": {"b[s in g]": 1}, "fit": "y ~ b[g]*x"} | changes


@pytest.mark.parametrize("count", [2, 12, 200])
def test_each_group_has_its_colour_and_its_curve(count):
    figure, result = drawn(grouped(np.arange(count) + 101))
    axes = panel(figure, "Data and fit, by g")
    dots, curves = axes.lines[:count], axes.lines[count:]
    for slope, points, curve in zip(result.variables["b"], dots, curves, strict=True):
        assert points.get_color() == curve.get_color() and len(points.get_xdata()) == len(X)
        assert curve.get_ydata() == pytest.approx(slope * curve.get_xdata())
    assert len({line.get_color() for line in dots}) >= min(count, 100)
    assert (axes.get_legend() is None) == (count == 200)


def test_labels_stay_text_in_legends_and_on_axes(tmp_path):
    labels = ["_first", r"$\nonsense{$"]
    rows = (
        f"{g},{x},{k * y}\n" for k, g in enumerate(labels, 1) for x, y in zip(X, Y, strict=True)
    )
    (tmp_path / "t.csv").write_text("g,x,y\n" + "".join(rows))
    source = grouped(labels, data=tmp_path / "t.csv", parameters={"c": 0}, fit="y ~ b[g]*x + c")
    figure, shown = drawn(source)[0], [canvas.plain(each) for each in labels]
    assert entries(panel(figure, "Data").get_legend()) == [*shown, "95% confidence band"]
    assert [tick.get_text() for tick in panel(figure, "Variable b").get_xticklabels()] == shown
    assert canvas.encoded(figure, ".png") and canvas.encoded(swept(source, "c=0,1")[0], ".png")


def test_rows_of_weight_zero_are_not_drawn():
    figure, _ = drawn(LINE | {"weights": [1, 1, 0, 1, 1, 0]})
    for title in ("Data and fit", "Residuals"):
        assert list(with_marker(panel(figure, title), "o")[:, 0]) == [3, 1, 4, 5]


def test_each_formula_of_a_list_has_its_panels():
    data = {"x": X, "y": Y, "t": X[:4] + 1, "z": Y[:4]}
    figure, result = drawn(LINE | {"data": data, "fit": ["y ~ a + b*x", "z ~ b*t"]})
    t, z = panel(figure, "Data and fit: z").lines[1].get_data()
    assert z == pytest.approx(result.variables["b"] * t) and (t.min(), t.max()) == (2, 5)
    assert len(with_marker(panel(figure, "Residuals: y"), "o")) == len(X)


def test_arrays_go_along_their_own_index():
    figure, result = drawn(
        {
            "variables": {"v[0..3]": {"upper": 2}, "M[1..2, 1..3]": 0},
            "minimize": "sum((v[i] - i)^2 for i in 0..3) + sum((M - 1)^2)",
        }
    )
    vector = panel(figure, "Variable v")
    assert np.array_equal(with_marker(vector, "o"), np.c_[0:4, result.variables["v"]])
    assert entries(vector.get_legend()) == ["v", "upper bound"]
    assert np.array_equal(panel(figure, "Variable M").images[0].get_array(), result.variables["M"])


def test_thinning_keeps_spikes_and_outliers():
    values = np.sin(np.arange(1_000_003.0))
    values[[5, 123_457, 999_999]] = np.nan, 50, -50
    for shown in (thinning.outline(values), thinning.scattered(values)):
        assert len(shown) < 3100 and {123_457, 999_999} < set(shown)


def test_a_long_fit_makes_a_small_file():
    x = np.linspace(0, 1, 200_000)
    figure, _ = drawn(LINE | {"data": {"x": x, "y": x + np.sin(1e6 * x)}})
    assert "of 200,000" in entries(panel(figure, "Data and fit").get_legend())[0]
    assert len(canvas.encoded(figure, ".svg")) < 500_000


@pytest.mark.parametrize(
    ("objective", "status", "suffix", "magic"),
    [
        ("x^2 + y^2", "optimal", ".pdf", b"%PDF"),  # with no iteration
        ("-exp(x) - y", "unbounded", ".png", b"\x89PNG"),
        ("log(-1 - x^2) + y", "undefined", ".svg", b"<?xml"),
    ],
)
def test_runs_with_little_to_show(objective, status, suffix, magic):
    problem = qnopt.load({"variables": {"x": 0, "y": 0}, "minimize": objective})
    result = qnopt.solve(problem)
    assert result.status == status
    assert plots.picture(
        partial(plots.result_figure, problem, result), suffix, pytest.fail
    ).startswith(magic)


def test_names_stay_plain_and_nothing_is_printed(capfd, recwarn):
    name = r"[bold] $\nonsense{$ θ 漢"
    problem = qnopt.load(
        {"name": name, "variables": {"_a[1..3]": {"lower": 0}}, "minimize": "sum(_a)"}
    )
    result = replace(qnopt.solve(problem), objective=np.inf)
    picture = plots.picture(
        partial(plots.result_figure, problem, result), ".svg", pytest.fail
    ).decode()
    assert name.replace("$", r"\$") in picture or name in picture
    legend = panel(figures.of_result(problem, result), "Variable _a").get_legend()
    assert entries(legend)[0] == "_a"
    assert capfd.readouterr() == ("", "") and not recwarn


def test_a_comparison_tells_the_methods_apart_without_colour():
    problem = qnopt.load(PROBLEMS / "rosenbrock.yaml")
    methods = ["newton", "bfgs", "sr1"]
    comparison = compare_methods(Source(problem), methods, {}, Executor(), Observer())
    figure = figures.of_comparison(problem, comparison)
    lines = panel(figure, "Convergence").lines[:3]
    assert entries(figure.legends[0])[:3] == methods
    assert len({line.get_marker() for line in lines}) == 3
    assert [line.get_xdata()[-1] for line in lines] == [
        run.iterations for run in comparison.runs.values()
    ]


def test_a_profile_ends_at_the_share_solved():
    loaded = {"free": qnopt.load(LINE), "constrained": qnopt.load(DISC)}
    figure = figures.of_benchmark(
        benchmark(loaded, ["bfgs", "oda-sqp"], {}, Executor(), Observer())
    )
    assert entries(figure.legends[0]) == ["bfgs (1 of 2)", "oda-sqp (2 of 2)"]
    for title in ("By time", "By evaluations"):
        assert [line.get_ydata()[-1] for line in panel(figure, title).lines] == [0.5, 1]


def test_a_sweep_marks_the_runs_that_failed():
    figure, sweep = swept(PROBLEMS / "portfolio.yaml", "risk_limit=0.1,0.01,0.08")
    axes = panel(figure, "Optimal objective")
    expected = [np.nan, sweep.runs[2].objective, sweep.runs[0].objective]
    assert np.array_equal(axes.lines[0].get_ydata(), expected, equal_nan=True)
    assert list(with_marker(axes, "x")[:, 0]) == [0.01]
    assert entries(axes.get_legend()) == ["objective", "run: infeasible"]


def test_a_sweep_may_change_the_length_of_an_array():
    source = {"parameters": {"N": 2}, "variables": {"v[1..N]": 0}, "minimize": "sum((v - N)^2)"}
    lines = panel(swept(source, "N=2,5")[0], "Variable v").lines
    assert [len(line.get_xdata()) for line in lines] == [2, 5]


def test_an_interruption_may_leave_no_runs():
    problem = qnopt.load(PROBLEMS / "van-der-pol.yaml")
    for figure in (
        figures.of_sweep(problem, Sweep("h")),
        figures.of_comparison(problem, MethodComparison({}, {}, [], {}, {})),
        figures.of_benchmark(Benchmark(["bfgs"])),
    ):
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
