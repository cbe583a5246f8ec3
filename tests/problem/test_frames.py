"""Data frames as tables, and arrays of strings as labels."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from table_reading import columns, load, refusal

from qnopt.problem.reading.whole_rows import rows_as_text

CELLS = {
    "x": [1, 2, 3, 4],
    "y": [2.5, None, 4.0, 1.0],
    "land": ["NA", "DE", "FR", None],
    "ok": [True, None, False, True],
    "day": [datetime.datetime(1970, 1, k, 12) for k in (1, 2, 3, 4)],
}
KEPT = {"x": [1, 3], "y": [2.5, 4], "land": ["NA", "FR"], "ok": [1, 0], "day": [0.5, 2.5]}


@pytest.fixture(params=["pandas", "nullable", "categorical", "indexed", "polars"])
def frame(request):
    if request.param == "polars":
        polars = pytest.importorskip("polars")
        return polars.DataFrame(CELLS).cast({"land": polars.Categorical})
    plain = pd.DataFrame(CELLS)
    return {
        "pandas": plain,
        "nullable": plain.convert_dtypes(),
        "categorical": plain.astype({"land": "category", "x": "category"}),
        "indexed": plain.set_index(["land", "day"]),
    }[request.param]


def test_kinds_of_column(frame):
    document = load({"file": frame, "missing": "drop"}, " + ".join(CELLS))
    document = pickle.loads(pickle.dumps(document))
    assert columns(document) == KEPT and not document.tables
    assert len(rows_as_text(document, document.data[0].table).rows) == 2
    assert "row 2 of column 'y' has no value" in refusal(frame)


def test_entries_of_one_frame_line_up(frame):
    entries = {name: {"file": frame, "column": name, "missing": "drop"} for name in "xy"}
    assert columns(load(entries)) == {"x": [1, 3, 4], "y": [2.5, 4, 1]}


def test_in_a_list_and_as_a_matrix():
    first, second = pd.DataFrame({"x": [1, 2]}), pd.DataFrame({"y": [3, 5], "z": [0, 1]})
    assert columns(load([first, second])) == {"x": [1, 2], "y": [3, 5]}
    assert columns(load({"A": second}, "A")) == {"A": [[3, 0], [5, 1]]}
    assert "empty" in refusal(pd.DataFrame())
    assert "no option but" in refusal({"file": first, "skip": 1})


def test_margins_are_no_observation():
    frame = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2.1, 4.1, 6.3, 7.9]}, list("abcd"))
    frame.loc["All"] = frame.sum()
    assert "'All' looks like a summary" in refusal(frame)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Categorical])
def test_strings_are_labels(kind):
    labels = ["a", "brown rice", "a"]
    assert columns(load({"food": kind(labels)}, "1")) == {"food": labels}
