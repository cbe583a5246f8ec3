"""A flat optimum names the variables that can move together."""

import pytest

import qnopt


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_each_flat_direction_is_named(unit):
    formula = f"(a*b/{unit} - 3)^2 + (c - 1)^2 + (d + 2*f)^2"
    starts = {"a": unit, "b": 2, "c": 3, "d": 1, "f": 5}
    result = qnopt.solve({"variables": starts, "minimize": formula})
    assert result.status == "optimal"
    assert result.message.endswith("Left open: a and b; d and f")


def test_a_strict_optimum_leaves_nothing_open():
    result = qnopt.solve({"variables": {"a": 1, "b": 2}, "minimize": "(a*b - 3)^2 + (a - 1)^2"})
    assert result.message == "a strict local minimum"
