"""Pareto fronts, against closed forms and brute force."""

import itertools
import json

import numpy as np
import pytest
from command_line import run, write


def front(tmp_path, problem, points, *flags, code=0):
    finished = run(
        "pareto", write(tmp_path, json.dumps(problem)), "--points", points, "--json", *flags
    )
    assert finished.code == code, finished.out + finished.err
    return np.array([each["objectives"] for each in finished.json["runs"]])


def is_dominated(point, others, margin=1e-6):
    return ((others <= point + 1e-12).all(axis=1) & (others < point - margin).any(axis=1)).any()


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e6)])
def test_points_of_a_concave_front_are_evenly_spread(tmp_path, unit, origin):
    problem = {
        "variables": {"x": {"start": 1, "lower": 0}, "y": {"start": 1, "lower": 0}},
        "constraints": ["x^2 + y^2 >= 1"],
        "minimize": f"{origin} + {unit}*x",
        "maximize": "-y",
    }
    values = front(tmp_path, problem, 7)
    angles = np.arctan2((values[:, 0] - origin) / unit, -values[:, 1])
    assert angles == pytest.approx(np.linspace(0, np.pi / 2, 7), abs=0.02)


def test_every_part_of_a_broken_front_is_found(tmp_path):
    """Zitzler, Deb and Thiele's third problem has five."""
    problem = {
        "variables": {"x": {"start": 0.5, "lower": 0, "upper": 1}},
        "minimize": ["x", "1 - sqrt(x) - x*sin(10*pi*x)"],
    }
    values, x = front(tmp_path, problem, 15), np.linspace(0, 1, 20_001)
    dense = np.column_stack([x, 1 - np.sqrt(x) - x * np.sin(10 * np.pi * x)])
    assert len(values) == 15 and not any(is_dominated(each, dense, 1e-3) for each in values)
    assert set(np.digitize(values[:, 0], [0.15, 0.35, 0.55, 0.75])) == set(range(5))


def test_few_whole_choices_give_the_whole_front(tmp_path):
    weight, worth = [3, 4, 5, 8, 4], [4, 4, 8, 9, 6]
    problem = {
        "variables": {"take[1..5]": {"binary": True}},
        "minimize": f"dot({weight}, take)",
        "maximize": f"dot({worth}, take)",
    }
    every = np.unique(
        np.array(list(itertools.product((0, 1), repeat=5))) @ np.array([weight, worth]).T * [1, -1],
        axis=0,
    )
    wanted = [each for each in every if not is_dominated(each, every)]
    assert front(tmp_path, problem, 30) * [1, -1] == pytest.approx(np.array(wanted))


def test_three_objectives(tmp_path):
    problem = {
        "variables": {"x[1..3]": {"start": 0.5, "lower": 0}},
        "constraints": ["sum(x^2) <= 1"],
        "maximize": ["x[1]", "x[2]", "x[3]"],
    }
    values = front(tmp_path, problem, 10, "--plot", tmp_path / "front.png")
    assert np.linalg.norm(values, axis=1) == pytest.approx(np.ones(10), abs=1e-5)
    assert values.max(axis=0) == pytest.approx([1, 1, 1], abs=1e-5)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(values, 2)) > 0.3


def test_logic_kinks_and_units(tmp_path):
    problem = {
        "variables": {"x": {"start": "10 cm", "lower": "0 cm", "upper": "1 m"}},
        "constraints": ["x <= 20 cm or x >= 70 cm"],
        "minimize": ["x", "abs(x - 90 cm)"],
    }
    values = front(tmp_path, problem, 6)
    assert values.sum(axis=1) == pytest.approx(np.full(6, 0.9), abs=1e-6)
    assert not ((values[:, 0] > 0.2001) & (values[:, 0] < 0.6999)).any()


def test_objectives_that_agree_have_one_point(tmp_path):
    assert (
        len(front(tmp_path, {"variables": ["x"], "minimize": ["(x - 1)^2", "cosh(x - 1)"]}, 5)) == 1
    )


def test_an_end_without_an_optimum_is_reported(tmp_path):
    finished = run("pareto", write(tmp_path, "variables: [x]\nminimize: [x^2, x]"))
    assert finished.code == 1 and "No front" in finished.out and "unbounded" in finished.out
