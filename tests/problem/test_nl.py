"""The reader of .nl files and the writer of .sol files, on files made from the specification."""

import math
import operator
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from command_line import run
from hypothesis import given, settings
from hypothesis import strategies as st
from nl_files import NlModel, read_sol

import qnopt
from qnopt.graph.nodes import in_order
from qnopt.model.model import Model
from qnopt.output.files.as_sol import RESULT_CODES
from qnopt.status import Status

FREE = (None, None)
X = [0.3, 0.8, 1.7]
UNARY = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan2 atan asinh asin acosh acos"
MEANINGS = {
    **dict(enumerate([operator.add, operator.sub, operator.mul, operator.truediv])),
    **{37 + k: getattr(math, name) for k, name in enumerate(UNARY.split())},
    **{22: operator.lt, 23: operator.le, 24: operator.eq},
    **{28: operator.ge, 29: operator.gt, 30: operator.ne},
    **{5: math.pow, 6: lambda a, b: max(a - b, 0), 15: abs, 16: operator.neg, 34: operator.not_},
    **{11: lambda *a: min(a), 12: lambda *a: max(a), 54: lambda *a: sum(a)},
    **{20: lambda *a: any(a), 21: lambda *a: all(a), 70: lambda *a: all(a), 71: lambda *a: any(a)},
    **{35: lambda c, a, b: a if c else b, 4: math.fmod, 13: math.floor, 14: math.ceil},
}
HS71 = NlModel(
    bounds=[(1, 5)] * 4,
    objective=(0, (2, (2, "v0", "v3"), "v4"), "v2"),
    defined=[("v2", {0: 1, 1: 1})],
    constraints=[
        ((2, (2, "v0", "v1"), (2, "v2", "v3")), {}, (25, None)),
        ((54, *((5, f"v{k}", 2) for k in range(4))), {}, (40, 40)),
    ],
    start={0: 1, 1: 5, 2: 5, 3: 1},
    duals={0: 0.5},
    extra=[("S", 4, 1, "scaling_factor"), ("", 2, 10.0), ("S", 1, 1, "kind"), ("", 0, 3)],
)
FORMS = {"text": HS71.text(), "little": HS71.binary(), "big": HS71.binary(">")}
FORMS["windows"] = FORMS["text"].replace(b"\n", b"\t# a comment\r\n")
FORMS["mac"] = FORMS["text"].replace(b"\n", b"\r")
FORMS["notepad"] = FORMS["text"].decode().encode("utf-8-sig")


def value(expression):
    if isinstance(expression, tuple):
        return float(MEANINGS[expression[0]](*map(value, expression[1:])))
    return X[int(expression[1:])] if isinstance(expression, str) else expression


def saved(folder, content, **names):
    (folder / "model.nl").write_bytes(content if isinstance(content, bytes) else content.text())
    for suffix, lines in names.items():
        (folder / f"model.{suffix}").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "model.nl"


def rows_at_x(folder, expressions):
    rows = [(each, {1: 2}, (0, 1)) for each in expressions]
    model = Model(qnopt.load(saved(folder, NlModel([FREE] * 3, constraints=rows))))
    return model.at(np.array(X)).constraints - 2 * X[1]


def answered(folder, model, *options):
    finished = run(saved(folder, model).with_suffix(""), "-AMPL", *options)
    assert finished.code == 0, finished.err
    return read_sol(folder / "model.sol"), finished


@pytest.mark.parametrize("form", FORMS)
def test_hock_and_schittkowskis_problem_71_in_every_form(tmp_path, form):
    solution, _ = answered(tmp_path, FORMS[form])
    assert (solution.code, solution.options) == (0, [1, 1, 0])
    assert solution.x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], rel=1e-6)
    assert solution.duals == pytest.approx([0.55229366, -0.16146857], rel=1e-6)
    assert "scaling_factor" in solution.message


def test_every_operator(tmp_path):
    less, more = (22, "v0", "v1"), (29, "v0", "v1")
    expressions = [(code, "v0") for code in (15, 16, *range(37, 48), 49, 50, 51, 53)]
    expressions += [(code, "v2", "v1") for code in (0, 1, 2, 3, 5, 6, 48, 22, 23, 24, 28, 29, 30)]
    expressions += [(code, "v1", "v0", 0.5, "v2") for code in (11, 12, 54)]
    expressions += [(35, (code, less, more), "v0", "v2") for code in (20, 21, 70, 71)]
    expressions += [(52, "v2"), (35, (34, less), 1, "v2"), (35, "v0", "v1", 7), (35, 0, 1, "v1")]
    expressions += [(5, "v0", p) for p in (0, 0.5, 1, 2, -1, 2.5)] + [(5, 2, "v0")]
    expressions += [(13, -2.5), (14, 2.5), (4, -7, 3), (43, 2)]
    assert rows_at_x(tmp_path, expressions) == pytest.approx(list(map(value, expressions)))


def test_a_piecewise_linear_term_is_0_at_0(tmp_path):
    term = (64, 5, -1, 2, 0.5, -1, 1, 4)  # slopes 5, 2, -1 and 4
    found = rows_at_x(tmp_path, [(*term, f"v{k}") for k in range(3)])
    assert found == pytest.approx([0.6, 0.7, 0.5 + 4 * 0.7])


expressions = st.recursive(
    st.sampled_from(["v0", "v1", "v2", 1.0, -1.0, 2.5, 0.0]),
    lambda inner: (
        st.tuples(st.sampled_from([15, 16, 37, 41]), inner)
        | st.tuples(st.sampled_from([0, 1, 2, 6]), inner, inner)
        | st.builds(lambda c, a: (c, *a), st.sampled_from([11, 54]), st.lists(inner, min_size=1))
    ),
    max_leaves=40,
)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(expressions, min_size=1, max_size=4))
def test_random_expressions_keep_their_values(tmp_path_factory, written):
    written = [*written, *written[::-1]]
    found = rows_at_x(tmp_path_factory.mktemp("nl"), written)
    assert found == pytest.approx(list(map(value, written)), abs=1e-12)


def test_terms_of_one_shape_make_one_array(tmp_path):
    def nodes(n):
        rows = [((2, (41, f"v{k}"), (0, f"v{k + 1}", k + 2)), {}, (0, 0)) for k in range(n - 1)]
        problem = qnopt.load(saved(tmp_path, NlModel([FREE] * n, constraints=rows)))
        return len(in_order([problem.constraints.rows.body]))

    assert nodes(100) == nodes(5) < 15


@pytest.mark.parametrize(("code", "wanted"), [(0, 0.3 + 3000), (1, 0.3), (2, 0.3)])
def test_nesting_needs_no_recursion(tmp_path, code, wanted):
    deep = reduce(lambda inner, _: (code, (3, "v1", "v1"), inner), range(3000), "v0")
    assert rows_at_x(tmp_path, [deep]) == pytest.approx([wanted])


def test_whole_variables_are_found_by_their_place(tmp_path):
    objective = (54, *((5, (0, f"v{k}", -2.4), 2) for k in range(3)))
    model = NlModel([FREE] * 3, objective, whole="0 0 1 0 0")
    assert answered(tmp_path, model)[0].x == pytest.approx([2.4, 2.4, 2])
    assert answered(tmp_path, model, "relax=1")[0].x == pytest.approx([2.4] * 3)


ENDINGS = {
    200: NlModel([(0, 1)], constraints=[(0, {0: 1}, (2, None))]),
    300: NlModel([FREE], "v0", sense=1),
    301: NlModel([FREE], (44, "v0")),
    502: NlModel([(-2, -1)], (43, "v0")),
}


@pytest.mark.parametrize("code", ENDINGS)
def test_result_codes(tmp_path, code):
    assert answered(tmp_path, ENDINGS[code])[0].code == code


def test_only_optimal_is_solved():
    assert set(RESULT_CODES) == set(Status)
    assert [status for status, code in RESULT_CODES.items() if code < 200] == ["optimal"]


def test_crossed_bounds_are_an_answer_for_a_client_and_a_refusal_for_a_person(tmp_path):
    solution, _ = answered(tmp_path, NlModel([(2, 1)]))
    assert solution.code == 200 and "x[1]" in solution.message
    assert run("solve", tmp_path / "model.nl").code == 2


def test_a_tolerance_among_the_options_is_repeated(tmp_path):
    run(saved(tmp_path, FORMS["text"].replace(b"g3 1 1 0", b"g3 1 3 0 0.001")), "-AMPL")
    lines = (tmp_path / "model.sol").read_text().splitlines()
    assert lines[3:13] == ["Options", "5", "1", "3", "0", "2", "2", "4", "4", "0.001"]


def test_options_come_from_a_file_the_environment_and_the_command_line(tmp_path, monkeypatch):
    (tmp_path / "my options").write_text("max_iter 1  # few\nmu_init 0.1\n")
    file = f"option_file_name={tmp_path / 'my options'}"
    solution, finished = answered(tmp_path, HS71, file, "linear_solver=ma27", "print_level=0")
    assert (solution.code, finished.out) == (400, "")
    assert "options ignored: mu_init and linear_solver" in solution.message
    monkeypatch.setenv("qnopt_options", "max_iter 50 tol = 1d-9 method='interior-point'")
    solution, finished = answered(tmp_path, HS71, file)
    assert solution.code == 0 and "Method: interior-point" in finished.out
    assert answered(tmp_path, HS71, "max_cpu_time=1e-9")[0].code == 401


@pytest.mark.parametrize("before", ["bare", "empty=", "-s", "print_level = 0"])
def test_an_option_does_not_swallow_the_next(tmp_path, before):
    assert answered(tmp_path, HS71, before, "max_iter=1")[0].code == 400


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_of_options_is_read_line_by_line(tmp_path, encoding):
    option = f"option_file_name={tmp_path / 'options'}"
    for text in ("max_iter 1", "bare\r\nmax_iter 1"):
        (tmp_path / "options").write_bytes(text.encode(encoding))
        assert answered(tmp_path, HS71, option)[0].code == 400
    (tmp_path / "options").write_bytes("# few\ntol small".encode(encoding))
    assert "options, line 2, option tol:" in run(tmp_path / "model", "-AMPL", option).err


@pytest.mark.parametrize("option", ["tol=abc", "max_iter=-1", "print_level=", "method=simplex"])
def test_a_bad_value_is_refused_by_the_name_given(tmp_path, option):
    finished = run(saved(tmp_path, HS71), "-AMPL", option)
    assert finished.code == 2 and f"option {option.split('=')[0]}:" in finished.err
    assert not (tmp_path / "model.sol").exists()


def test_names_become_arrays_that_flags_can_reach(tmp_path):
    columns, rows = ["w['b']", "q[2]", "q[1]", "w['a']"], ["unit[1].product", "[bold]", "cost"]
    file = saved(tmp_path, HS71, col=columns, row=rows)
    result = run("solve", file, "--json", "--fix", "w[b]=1", "--start", "q=4").json
    assert result["labels"] == {"w": [["a", "b"]]}
    assert result["variables"]["q"] == pytest.approx([3.8211503, 4.7429994], rel=1e-6)
    assert result["multipliers"]["unit[1].product"] == pytest.approx(0.55229366)
    assert "[bold]" in run("solve", file).out
    assert read_sol_after(file).x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], rel=1e-6)


def read_sol_after(file):
    run(file, "-AMPL")
    return read_sol(file.with_suffix(".sol"))


@pytest.mark.parametrize("columns", [["a", "b"], ["a"] * 4, ["a", "a[1]", "a[01]", "a[]"]])
def test_odd_names_do_not_change_the_answer(tmp_path, columns):
    solution = read_sol_after(saved(tmp_path, HS71, col=columns))
    assert solution.x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], rel=1e-6)


@pytest.mark.parametrize(
    ("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")]
)
def test_names_in_any_encoding(tmp_path, encoding, end):
    names = ["größe", "grüße", "a", "b"]
    (tmp_path / "model.col").write_bytes(end.join(names).encode(encoding))
    assert [each.name for each in qnopt.load(saved(tmp_path, HS71)).variables] == names


def test_names_that_repeat_are_not_dropped_in_silence(tmp_path):
    problem = qnopt.load(saved(tmp_path, HS71, col="abca"))
    assert "model.col has 'a' more than once" in problem.warnings[-1].text


def test_an_undefined_formula_is_named_by_its_constraint(tmp_path):
    rows = [((43, f"v{k}"), {}, (0, None)) for k in range(2)]
    model = NlModel([(1, 2), (-2, -1)], constraints=rows)
    result = qnopt.solve(saved(tmp_path, model, row=["fine", "faulty", "f"]))
    assert "log(...) is undefined at the start (in faulty)" in result.message


@pytest.mark.parametrize(
    "words",
    [
        ["compare", "--jobs", "2", "--methods", "oda-sqp,interior-point"],
        ["sweep", "--over", "x[1]=1,1.5"],
        ["solve", "--multistart", "2", "--sensitivity", "--plot", "p.png", "--history", "h.csv"],
        ["show"],
        ["show", "--latex"],
        ["check"],
    ],
    ids=" ".join,
)
def test_the_commands_take_a_nl_file(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    finished = run(words[0], saved(tmp_path, HS71), *words[1:])
    assert finished.code == 0 and finished.out, finished.err


def changed(old, new):
    assert old in FORMS["text"]
    return FORMS["text"].replace(old, new, 1)


REFUSALS = [
    (replace(HS71, extra=[("F", 0, 1, -1, "gsl_sf_erf")]).text(), 11, "function 'gsl_sf_erf'"),
    (changed(b"4 2 1 0 0", b"4 2 1 0 0 1"), 2, "logical constraints"),
    (changed(b"\n 2 1\n", b"\n 2 1 1 0 0 0\n"), 3, "complementarity"),
    (changed(b"4 2 1 0 0", b"4000000000 2 1 0 0"), 2, "the cap is 50,000,000"),
    (changed(b"4 2 1 0 0", b"40000000 2 1 0 0"), 2, "cannot hold"),
    (changed(b"4 2 1 0 0", b"4 -2 1 0 0"), 2, "whole numbers"),
    (changed(b"\n 0 0 0 0 0", b"\n 0 9 0 0 0"), 7, "do not fit"),
    (changed(b"C0\no2", b"C0\no74"), 20, "'alldiff'"),
    (changed(b"C0\no2", b"C0\no99"), 20, "no operator 99"),
    (changed(b"C0\no2\no2\nv0", b"C0\no2\no2\nv9"), 22, "no variable 9"),
    (changed(b"C0\no2\no2\nv0", b"C0\no2\no2\no13\nv0"), 23, "'floor' of a variable"),
    (changed(b"C0\n", b"C0\n" + b"o41\n" * 10**6), 100_020, "nested too deeply"),
    (changed(b"C1", b"C0"), 27, "has come before"),
    (b"variables: {x: 1}\n", 1, "no .nl file"),
    (b"", 1, "no .nl file"),
]


@pytest.mark.parametrize(("content", "line", "words"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals_say_where_and_why(tmp_path, content, line, words):
    finished = run(saved(tmp_path, content), "-AMPL")
    assert finished.code == 2 and f"model.nl:{line}:" in finished.err and words in finished.err


@pytest.mark.parametrize("form", ["text", "little"])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, form):
    for length in range(len(FORMS[form])):
        with pytest.raises(qnopt.ProblemError) as caught:
            qnopt.load(saved(tmp_path, FORMS[form][:length]))
        assert caught.value.place.line or "at byte" in caught.value.cause


def damaged(content, random):
    """A few bytes changed, dropped or repeated."""
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at, length = random.integers(len(content)), random.integers(1, 9)
        new = [b"", random.bytes(1), b"%d" % random.integers(-9, 99), b"1e999", content[at:][:20]]
        content[at : at + random.choice([0, 1, length])] = new[random.integers(len(new))]
    return bytes(content)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(FORMS)), st.integers(0, 10**9))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, form, seed):
    file = saved(tmp_path_factory.getbasetemp(), damaged(FORMS[form], np.random.default_rng(seed)))
    try:
        assert len(qnopt.load(file).start) == 4
    except qnopt.ProblemError as error:
        assert error.place.file == str(file)


def test_an_entry_with_two_indices_is_fixed_by_the_name_that_results_print(tmp_path):
    file = saved(tmp_path, HS71, col=["on[a,1]", "on[a,2]", "on[b,1]", "on[b,2]"])
    result = run("solve", file, "--json", "--fix", "on[b,2]=1.5").json
    assert result["variables"]["on"][3] == 1.5
