"""`qnopt fit` and `qnopt rank`, as a user meets them."""

import csv
import json

import numpy as np
import pytest
from command_line import run

LABELS = ["[red]x[/]", "=1+1", "a: #b", "$x$"]
BY = "Plate: #well"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = iter(np.random.default_rng(0).normal(0, 0.05, 100))
    rows = [[label, x, k + 2 * x + next(noise)] for x in range(6) for k, label in enumerate(LABELS)]
    with open("no: #1.csv", "w", newline="") as file:
        csv.writer(file).writerows([[BY, "x", "y"], *rows])
    return "no: #1.csv"


def test_labels_stay_text_in_the_table_the_files_and_the_plot(table):
    flags = "--by", BY, "--fitted", "rows.csv", "--plot", "page.svg"
    finished = run("fit", table, "y ~ a + b*x", *flags)
    assert finished.code == 0 and all(label in finished.out for label in LABELS)
    assert max(map(len, finished.out.splitlines())) <= 80
    with open("rows.csv") as file:
        assert [row[BY] for row in csv.DictReader(file)][:2] == [LABELS[0], "'=1+1"]


def test_the_saved_file_gives_the_same_fits_from_another_folder(table, tmp_path):
    (tmp_path / "kept").mkdir()
    flags = "--by", BY, "--sigma", "0.05", "--fix", "b=2", "--json"
    first = run("fit", table, "y ~ a + b*x", *flags, "--save", "kept/line.yaml").json
    again = run("solve", "kept/line.yaml", "--json").json
    assert again["by"] == first["by"] == {"name": BY, "labels": LABELS}
    for one, other in zip(first["runs"], again["runs"], strict=True):
        assert one["variables"] == pytest.approx(other["variables"])
        assert one["standard_errors"]["a"] == pytest.approx(0.05 / 6**0.5)


def test_save_never_replaces_the_table(table):
    assert run("fit", table, "y ~ a + b*x", "--save", table).code == 2


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["y ~ a + * x"], "formula:1:9: error"),
        (["yy ~ a*x"], "formula:1:1: error: there is no column 'yy'"),
        (["y ~ a*x", "--by", "plate"], "--by:1:1: error: there is no column 'plate'"),
        (["y ~ a*x", "--errors", "sandwhich"], "did you mean 'sandwich'?"),
        (["y ~ a*x", "y ~ a", "--save", "a.yaml"], "one formula"),
        (["y ~ a*x", "y ~ a", "--loss", "huber"], "no one likelihood"),
        (["y ~ a*x", "2*y ~ a"], "different observations"),
        (["x ~ a", "x ~ poisson(a)"], "chances of counts"),
        (["y ~ a*x", "y ~ a", "--start", "z=1"], "'z' is not a variable"),
    ],
)
def test_refusals_say_where_and_why(table, words, said):
    finished = run("fit", table, *words)
    assert finished.code == 2 and said in " ".join(finished.err.split())


def test_rivals_take_only_their_own_starts(table):
    flags = "--start", "b=2", "--plot", "rivals.png", "-o", "out.json"
    finished = run("fit", table, "y ~ a", "y ~ a + b*x", *flags)
    with open("out.json") as file:
        best = json.load(file)["ranking"][0]
    assert finished.code == 0 and best["problem"] == "y ~ a + b*x" and best["weight"] > 0.999


def test_e_is_a_variable_unless_it_is_raised_to_a_power(table):
    assert list(run("fit", table, "y ~ d + e*x", "--json").json["variables"]) == ["d", "e"]
    assert list(run("fit", table, "y ~ d*e^(k*x)", "--json").json["variables"]) == ["d", "k"]


def test_other_commands_refuse_groups(table):
    run("fit", table, "y ~ a + b*x", "--by", BY, "--save", "groups.yaml")
    for words in (["compare"], ["check"], ["sweep", "--over", "a=1,2"]):
        finished = run(*words, "groups.yaml")
        assert finished.code == 2 and "use 'qnopt solve'" in finished.out + finished.err


def test_a_name_finds_its_header_without_the_unit(tmp_path):
    rows = "T (K),t [s],Wave-number,Response (%)\n1,0,0,2\n0,1,0,3\n0,0,1,5\n1,1,1,10"
    (tmp_path / "a.csv").write_text(rows)
    formula, flags = "response ~ a*T + b*t + c*wave_number", ("--predict", tmp_path / "a.csv")
    result = run("fit", tmp_path / "a.csv", formula, "--json", *flags).json
    assert result["variables"] == pytest.approx({"a": 2, "b": 3, "c": 5})
    assert result["predictions"]["value"] == pytest.approx([2, 3, 5, 10])


@pytest.mark.parametrize("left", ["answer", 'answer == "Yes"', 'answer != "No"'])
def test_outcomes_may_be_words_or_a_condition(tmp_path, left):
    (tmp_path / "a.csv").write_text("id,answer\n1,Yes\n2,No\n3,Yes\n4,Yes")
    result = run("fit", tmp_path / "a.csv", f"{left} ~ bernoulli(p)", "--json").json
    assert result["variables"] == pytest.approx({"p": 0.75})
