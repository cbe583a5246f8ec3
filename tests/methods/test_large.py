"""Small problems of the kinds that people bring with thousands of variables."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import run, write
from scipy.optimize import linprog

import qnopt
from qnopt.methods.interior.start import bounds_of
from qnopt.methods.interior.system import BarrierSystem, Programme, State
from qnopt.model.model import Model
from qnopt.numerics.kkt.factoring import Convexifier
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import measure
from qnopt.verdict.sizes import Standard

ROOT = Path(__file__).parents[2]
ROCKET, OSCILLATOR = ROOT / "benchmarks/problems/rocket.yaml", ROOT / "problems/van-der-pol.yaml"


def test_the_rocket_reaches_the_height_that_cops_reports():
    result = qnopt.solve(ROCKET, set={"N": 400})
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.01283, abs=1e-5))
    assert result.iterations < 60


def test_a_step_keeps_the_rows_beside_a_state_that_starts_on_its_bound():
    """The equations leave one point, h[k] = k·rise, so Newton's step must go there."""
    size, rise, barrier = 1000, 1e-10, 0.1
    problem = {
        "variables": {f"h[k in 0..{size}]": {"start": f"k*{rise / 2}", "lower": 0}},
        "minimize": "sum(h)",
        "constraints": {f"up[k in 1..{size}]": f"h[k] == h[k-1] + {rise}", "ground": "h[0] == 0"},
    }
    model = Model(qnopt.load(problem))
    point = model.at(rise / 2 * np.arange(size + 1))
    bounds, w = bounds_of(point), np.append(point.x, model.row_lower)
    state = State(point, w, np.zeros(model.rows), barrier / bounds.gaps(w))
    system = BarrierSystem(state, Programme(bounds), barrier)
    assert not model.is_dense and system.factor(Convexifier(), barrier)
    reached = point.x + system.direction(barrier).w[: size + 1]
    assert reached / rise == pytest.approx(np.arange(size + 1), abs=1e-3)


CHAIN = {
    "parameters": {"N": 200, "L": 4},
    "variables": {"u[k in 0..N]": "8*(k/N - 0.25)", "x[k in 0..N]": "8*k/N*(k/N/2 - 0.25) + 1"},
    "define": {"ds[k in 0..N]": "sqrt(1 + u[k]^2)"},
    "minimize": "sum(x[k-1]*ds[k-1] + x[k]*ds[k] for k in 1..N)/(2*N)",
    "constraints": {
        "slope[k in 1..N]": "x[k] == x[k-1] + (u[k-1] + u[k])/(2*N)",
        "length": "sum(ds[k-1] + ds[k] for k in 1..N)/(2*N) == L",
        "left": "x[0] == 1",
        "right": "x[N] == 3",
    },
}


def test_a_chain_hangs_as_low_as_cops_reports():
    result = qnopt.solve(CHAIN)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5.06891, abs=1e-5))
    assert not result.warnings


def test_a_rate_is_estimated_through_columns_that_touch_every_row():
    """The trapezoidal rule multiplies y by (1 - kh/2)/(1 + kh/2) at each step."""
    result = qnopt.solve(
        {
            "parameters": {"N": 1000, "h": "1/N"},
            "variables": {"k": {"start": 0, "lower": 0}, "y[0..N]": 1},
            "minimize": "sum((y[100*m] - exp(-0.3*m))^2 for m in 1..10)",
            "constraints": {
                "first": "y[0] == 1",
                "decay[i in 1..N]": "y[i] == y[i-1] - h*k*(y[i] + y[i-1])/2",
            },
        }
    )
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.variables["k"] == pytest.approx(2000 * np.tanh(3 / 2000), rel=1e-8)


def ring(load, loss=0):
    """A ring of 240 buses with a generator at every eighth, and lines that carry 4 at most."""
    return {
        "parameters": {"B": 240, "G": 30, "load": load},
        "data": {"bus": list(range(1, 241, 8)), "to": [*range(2, 241), 1]},
        "variables": {
            "va[1..B]": 0,
            "pg[1..G]": {"lower": 0, "upper": 10},
            "flow[1..B]": {"lower": -4, "upper": 4},
        },
        "define": {"angle[l in 1..B]": "va[l] - va[to[l]]"},
        "minimize": "sum((1 + mod(g, 3))*pg[g] for g in 1..G)",
        "constraints": {
            "reference": "va[1] == 0",
            "line[l in 1..B]": "flow[l] == 10*angle[l]",
            "balance[b in 1..B]": "sum(pg[g] for g in 1..G if bus[g] == b) - load"
            " == flow[b] - sum(flow[l] for l in 1..B if to[l] == b)"
            + (f" + {loss}*flow[b]^2" if loss else ""),
        },
    }


def test_a_linear_grid_costs_what_linprog_finds():
    across = np.eye(240) - np.roll(np.eye(240), 1, axis=1)
    supply, zeros = np.eye(240)[:, ::8], np.zeros((240, 240))
    rows = np.block([[10 * across, 0 * supply, -np.eye(240)], [zeros, supply, -across.T]])
    cost = np.r_[np.zeros(240), 1 + np.arange(1, 31) % 3, np.zeros(240)]
    bounds = [(None, None)] * 240 + [(0, 10)] * 30 + [(-4, 4)] * 240
    best = linprog(cost, A_eq=rows, b_eq=np.r_[np.zeros(240), np.ones(240)], bounds=bounds)
    result = qnopt.solve(ring(1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best.fun, rel=1e-7))


@pytest.mark.parametrize(("loss", "code"), [(0, "conflict"), (0.01, "local_conflict")])
def test_an_overloaded_grid_is_infeasible_with_a_short_list(loss, code):
    result = qnopt.solve(ring(2, loss))
    assert (result.status, result.diagnosis.code) == ("infeasible", code)
    assert 0 < len(result.diagnosis.names) <= 10
    assert any(name.startswith("balance") for name in result.diagnosis.names)
    assert result.iterations < 100


def test_a_join_costs_the_pairs_that_it_keeps():
    problem = {
        "parameters": {"N": 60_000, "group[i in 1..N]": "1 + mod(i, 20000)"},
        "variables": {"x": 0},
        "define": {"total[g in 1..20000]": "sum(i for i in 1..N if group[i] == g)"},
        "minimize": "(x - total[2])^2",
    }
    assert qnopt.solve(problem).variables["x"] == pytest.approx(1 + 20_001 + 40_001)


def test_a_saved_optimum_of_a_control_problem_needs_no_step(tmp_path):
    saved = tmp_path / "saved.json"
    assert run("solve", OSCILLATOR, "-o", saved).code == 0
    again = run("solve", OSCILLATOR, "--from", saved, "--json").json
    assert (again["status"], again["iterations"]) == ("optimal", 0)


def test_a_sweep_takes_fewer_steps_than_cold_solves_to_the_same_optima(tmp_path):
    file = write(tmp_path, yaml.safe_dump(CHAIN, sort_keys=False))
    swept = run("sweep", file, "--over", "L=3.5..4.5:10", "--json").json
    cold = [qnopt.solve(CHAIN, set={"L": length}) for length in swept["over"]["values"]]
    objectives = [each["objective"] for each in swept["runs"]]
    assert objectives == pytest.approx([each.objective for each in cold], rel=1e-8)
    for warm, fresh in zip(swept["runs"][1:], cold[1:], strict=True):
        assert warm["iterations"] < fresh.iterations


@pytest.mark.parametrize(
    ("x", "y", "is_certified"), [(1, -2, True), (1, -1, False), (2, -4, False)]
)
def test_offered_multipliers_are_checked(x, y, is_certified):
    """The least x² with x >= 1 has y = -2. At x = 2, y = -4 cancels the slope of a slack row."""
    problem = {"variables": {"x[1..400]": x}, "minimize": "sum(x^2)", "constraints": ["x >= 1"]}
    model = Model(qnopt.load(problem))
    with np.errstate(all="ignore"):
        found = measure(model.at(model.start), Standard(1e-8), Effort(), np.full(400, float(y)))
    assert found.is_certified == is_certified
