"""A way down is found among any number of harmless variables, or the verdict owns up."""

import numpy as np
import pytest
from hidden_saddles import COUPLINGS, HARMLESS, TRAPS, drawn, hidden

import qnopt

SIZES = [2, 8, 40, 400, 2500]
CUT_SHORT = "cut short"


def solved(**arguments):
    result = qnopt.solve(hidden(**arguments), max_iterations=60)
    return result, result.objective < -1e-3 * arguments.get("factor", 1)


@pytest.mark.parametrize("seed", range(30))
def test_a_saddle_in_a_block_of_its_own_is_left(seed):
    _, has_fallen = solved(**drawn(seed, SIZES))
    assert has_fallen


@pytest.mark.parametrize("trap", TRAPS)
def test_every_kind_is_left_among_thousands_of_flat_variables(trap):
    _, has_fallen = solved(trap=trap, harmless="quartics", n=2500)
    assert has_fallen


@pytest.mark.parametrize("seed", range(100, 145))
def test_a_coupled_saddle_is_never_called_a_minimum(seed):
    result, has_fallen = solved(**drawn(seed, SIZES), coupling=COUPLINGS[seed % len(COUPLINGS)])
    if result.status == "optimal" and not has_fallen:
        assert CUT_SHORT in result.message
        assert "minimum" not in result.message
        assert result.checks.curvature == "unchecked"


@pytest.mark.parametrize("n", [40, 2500])
def test_valleys_alone_do_not_clear_a_corner_of_a_large_block(n):
    result, has_fallen = solved(trap="cubic corner", harmless="chain", n=n, coupling="total")
    assert has_fallen or CUT_SHORT in result.message


@pytest.mark.parametrize("n", [8, 2500])
@pytest.mark.parametrize("harmless", HARMLESS)
def test_the_harmless_variables_alone_are_at_a_minimum(harmless, n):
    formula, bounds = HARMLESS[harmless]
    variables = {f"x[1..{n}]": {"start": 0, **bounds}}
    result = qnopt.solve({"variables": variables, "minimize": formula.format(n=n)})
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-12))
    assert CUT_SHORT not in result.message


@pytest.mark.parametrize(("sign", "is_cut_short"), [("+", False), ("-", True)])
def test_a_large_flat_block_leaves_doubt_unless_it_is_convex(sign, is_cut_short):
    formula = f"sum(x^4) + sum((x[1..2499] - x[2..2500])^4) + sum(x^8) {sign} 0.1*sum(x^6)"
    result = qnopt.solve({"variables": {"x[1..2500]": 0}, "minimize": formula})
    assert result.status == "optimal"
    assert (CUT_SHORT in result.message) == is_cut_short


def test_a_large_constant_in_each_term_makes_no_plateau():
    formula = "sum((x[i] - 1)^2 + 1e11*(1 + i/3000) for i in 1..3000)"
    result = qnopt.solve({"variables": {"x[1..3000]": 1}, "minimize": formula})
    assert result.status == "optimal"
    np.testing.assert_allclose(result.variables["x"], 1)
