"""The installed command, driven by Pyomo."""

import shutil
import sysconfig

import pyomo.environ as pyo
import pytest
from command_line import run

EXECUTABLE = shutil.which("qnopt", path=sysconfig.get_path("scripts"))


def solve(model, interface="asl", **options):
    solver = pyo.SolverFactory(interface, executable=EXECUTABLE, options=options)
    if interface == "asl":
        solver.options["solver"] = EXECUTABLE
    assert solver.available()
    return solver.solve(model, symbolic_solver_labels=True).solver


def disc(sense):
    """The best x + y - z on a disc of area π·r², with z in [1, 2], is sqrt(2·r²) - 1."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(["east", "north"], initialize=0.1), pyo.Var(bounds=(1, 2))
    m.square = pyo.Expression(expr=sum(each**2 for each in m.x.values()))
    m.inside = pyo.Constraint(expr=(0.01, m.square, 2))
    m.gain = pyo.Objective(expr=-sense.value * (sum(m.x.values()) - m.z), sense=sense)
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize(("sense", "interface"), [(pyo.maximize, "asl"), (pyo.minimize, "ipopt")])
def test_values_and_duals_have_ampls_signs(sense, interface):
    m, way = disc(sense), -sense.value
    assert solve(m, interface, tol=1e-9, mu_strategy="adaptive").termination_condition == "optimal"
    assert [each.value for each in (*m.x.values(), m.z)] == pytest.approx([1, 1, 1])
    assert (m.dual[m.inside], m.ipopt_zL_out[m.z]) == pytest.approx((way / 2, -way))


def test_a_limit_is_not_called_optimal():
    assert solve(disc(pyo.maximize), max_iter=1).termination_condition == "maxIterations"


def test_whole_numbers_in_every_place_and_a_kink():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 9))
    m.on, m.x = pyo.Var(domain=pyo.Binary), pyo.Var(range(3), initialize=1)
    m.fits = pyo.Constraint(expr=m.n[0] ** 2 + m.n[1] ** 2 + m.x[0] ** 2 <= 7.25)
    m.opens = pyo.Constraint(expr=m.x[2] + m.n[3] <= 3.5 * m.on)
    m.some = pyo.Constraint(expr=m.x[2] >= 0)
    wishes = (m.n[0] - 1.2) ** 2 + (m.n[2] - 4.4) ** 2 + abs(m.x[1] - 0.5)
    m.cost = pyo.Objective(expr=wishes - m.n[1] - m.x[0] / 10 - m.n[3] - m.x[2] / 2 + m.on)
    assert solve(m).termination_condition == "optimal"
    assert [each.value for each in (*m.n.values(), m.on)] == [1, 2, 4, 3, 1]
    assert [each.value for each in m.x.values()] == pytest.approx([1.5, 0.5, 0.5])


def test_a_conflict_is_told_in_the_models_names(tmp_path):
    m = disc(pyo.maximize)
    m.far = pyo.Constraint(
        ["east", "north"], rule=lambda m, k: m.x[k] >= (3 if k == "east" else -5)
    )
    m.write(str(tmp_path / "disc.nl"), io_options={"symbolic_solver_labels": True})
    result = run("solve", tmp_path / "disc.nl", "--json").json
    assert result["status"] == "infeasible"
    assert set(result["diagnosis"]["names"]) == {"inside", "far[east]"}


def test_the_appsi_and_the_newer_interface():
    from pyomo.common.fileutils import Executable
    from pyomo.contrib.appsi.solvers import Ipopt as Appsi
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    appsi, first, second = Appsi(), disc(pyo.minimize), disc(pyo.minimize)
    appsi.config.executable = Executable(EXECUTABLE)
    assert appsi.solve(first).termination_condition.name == "optimal"
    Ipopt().solve(second, executable=EXECUTABLE)
    assert [pyo.value(m.gain) for m in (first, second)] == pytest.approx([-1, -1])


@pytest.mark.parametrize(("kind", "best"), [(1, [0, 0, 0, 3]), (2, [2, 2.5, 0, 0])])
def test_ordered_sets(kind, best):
    m, wanted = pyo.ConcreteModel(), [2, 2.5, 0.5, 3]
    m.x = pyo.Var(range(4), bounds=(0, 10))
    m.few = pyo.SOSConstraint(var=m.x, sos=kind)
    m.f = pyo.Objective(expr=sum((m.x[k] - wanted[k]) ** 2 for k in m.x))
    assert solve(m).termination_condition == "optimal"
    assert [each.value for each in m.x.values()] == pytest.approx(best, abs=1e-7)


def test_a_bound_of_1e20_is_none_and_warnings_reach_the_message():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1e20, 1e20))
    m.f = pyo.Objective(expr=m.x)
    answer = solve(m, mu_strategy="adaptive")
    assert answer.termination_condition == "unbounded" and "mu_strategy" in answer.message
