"""Workbooks give what the same table gives as text, and refusals name the sheet and the cell."""

import contextlib
import datetime
import random
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from table_reading import columns, load, refusal

from qnopt.errors import ProblemError
from qnopt.problem.tables import workbook_size

SAMPLES = sorted(Path(__file__).parents[1].glob("workbooks/run.*"))
ROWS = [["x", "y"], [1, 2.125], [2, 4.5]]
CLEAN = {"x": [1, 2], "y": [2.125, 4.5]}


@pytest.fixture
def save(tmp_path):
    def write(change=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(sheet)
        book.save(tmp_path / "t.xlsx")
        return str(tmp_path / "t.xlsx")

    return write


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.suffix)
def test_other_formats(path):
    assert columns(load(path, "x + y + ok + day")) == {**CLEAN, "ok": [1, 0], "day": [1, 3]}


@pytest.mark.parametrize("index", [False, True])
def test_as_pandas_saves_it(tmp_path, index):
    path = tmp_path / "t.xlsx"
    pd.DataFrame(CLEAN).to_excel(path, index=index, startrow=2, startcol=1)
    assert columns(load(path)) == CLEAN
    assert columns(load({"A": {"file": path}}, "A")) == {"A": ROWS[1:]}


def test_choice_of_sheet(save):
    path = save(Notes=[["none"]], First=ROWS, Second=[["x", "y", "z"], [7, 8, 9]])
    assert "'First' and 'Second'" in refusal(path)
    assert columns(load(path, "x + z")) == {"x": [7], "z": [9]}
    for sheet in ("first", 2):
        assert columns(load({"file": path, "sheet": sheet})) == CLEAN
    assert "did you mean 'First'" in refusal({"file": path, "sheet": "Frist"})
    entries = {k: {"file": path, "sheet": n, "column": k} for k, n in {"x": 2, "y": 3}.items()}
    assert columns(load(entries)) == {"x": [1, 2], "y": [8]}


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ([[], [None, "x", "y"], [None, 1, 2], [None, 2, "oops"], [None, 3, 4]], "'S', cell C4"),
        ([*ROWS, [3, "#N/A"]], "cell B4: row 3 of column 'y' has no value"),
        ([["g", "x", "y"], *[["a", *row] for row in ROWS[1:] * 2], ["Σ", 6, 13.25]], "summary"),
        ([["x", "y"], [1, "1,234"], [2, 5]], "ambiguous"),
        ([], "no sheet with cells"),
    ],
)
def test_refusals(save, rows, says):
    assert says in refusal(save(S=rows))


def test_cells_of_other_kinds(save):
    rows = [["g", "x", "y"], ['a "b"\nc', datetime.time(1, 30), "2,5"], [None, "2:00", 1.125]]
    path = save(lambda sheet: sheet.merge_cells("A2:A3"), S=rows)
    found = columns(load({"file": path, "decimal": ","}, "x + y + g"))
    assert found == {"g": ['a "b" c'] * 2, "x": [5400, 7200], "y": [2.5, 1.125]}


def test_caps(save, monkeypatch):
    assert "XFD1048576" in refusal(save(lambda sheet: sheet.cell(2**20, 2**14, "."), S=ROWS))
    path = save(S=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    monkeypatch.setattr(workbook_size, "MAX_WORKBOOK_BYTES", 10**6)
    assert "unpacked" in refusal(path)


def test_repeats_count_towards_the_cap(tmp_path):
    cell = '<table:table-cell table:number-columns-repeated="9999" office:value-type="float"/>'
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        row = '<table:table-row table:number-rows-repeated="999999">'
        archive.writestr("content.xml", f"<table:table>{row}{cell}")
    assert "too large" in refusal(tmp_path / "t.ods")


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.suffix)
def test_damage_is_read_or_refused(tmp_path, sample):
    path, choices = tmp_path / sample.name, random.Random(0)
    for _ in range(8):
        content = bytearray(sample.read_bytes())
        for _ in range(20):
            content[choices.randrange(8, min(len(content), 2500))] = 0xF0
        path.write_bytes(content)
        with contextlib.suppress(ProblemError):
            load(path)
    path.write_text("x,y\n1,2\n")
    assert "not a workbook" in refusal(path)
