"""Passwords, hidden rows, long times and headers of two lines, in each format that has them."""

import datetime
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from command_line import run
from table_reading import columns, load, refusal

WORKBOOKS = Path(__file__).parents[1] / "workbooks"
HOURS = [12, 30, -6, 24, 1692]  # as in shifts.xls, whose rows 3 and 4 are hidden


def shifts_xlsx(folder):
    book = openpyxl.Workbook()
    book.active.append(["none"])
    sheet = book.create_sheet("A > B")
    sheet.append(["x\n(s)", "y"])
    for k, hours in enumerate(HOURS, start=1):
        sheet.append([hours / 24, k * k])
        sheet.cell(k + 1, 1).number_format = ["h:mm", 'hh:mm" day";@'][k % 2]
    for row in (3, 4, 20):
        sheet.row_dimensions[row].hidden = True
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def ods_with(folder, name, change):
    with (
        zipfile.ZipFile(WORKBOOKS / "run.ods") as old,
        zipfile.ZipFile(folder / "t.ods", "w") as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part).decode()) if part == name else old.read(part))
    return folder / "t.ods"


def shifts_ods(folder):
    def row(visibility, *cells):
        inner = "".join(
            f"<table:table-cell office:value-type={each}</table:table-cell>" for each in cells
        )
        return f'<table:table-row table:visibility="{visibility}">{inner}</table:table-row>'

    rows = row(
        "visible", '"string"><text:p>x</text:p><text:p>(s)</text:p>', '"string"><text:p>y</text:p>'
    )
    for k, hours in enumerate(HOURS, start=1):
        time = f'"time" office:time-value="{"-" * (hours < 0)}PT{abs(hours):02}H00M00S">'
        rows += row(
            {2: "filter", 3: "collapse"}.get(k, "visible"), time, f'"float" office:value="{k * k}">'
        )
    start, end = '<table:table table:name="Data">', "</table:table></office:spreadsheet>"
    return ods_with(
        folder,
        "content.xml",
        lambda old: old.split(start)[0] + start + rows + end + old.split(end)[1],
    )


@pytest.mark.parametrize("write", [shifts_xlsx, shifts_ods, lambda _: WORKBOOKS / "shifts.xls"])
def test_long_times_hidden_rows_and_two_lines(tmp_path, write):
    path = write(tmp_path)
    assert columns(load(path)) == {"x": [3600 * each for each in HOURS], "y": [1, 4, 9, 16, 25]}
    finished = run("fit", path, "y ~ a + b*x", "--json")
    assert '"hidden_rows"' in finished.out and "rows 3 and 4 are hidden" in finished.out


def test_a_date_that_shows_only_its_time_stays_a_date(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["x", "y"],
        [datetime.datetime(1970, 1, 3, 6), 1],
        [datetime.datetime(1970, 1, 4), 2],
    ):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "h:mm"
    book.save(tmp_path / "t.xlsx")
    assert columns(load(tmp_path / "t.xlsx"))["x"] == [2.25, 3]


def test_negative_times_in_text(tmp_path):
    (tmp_path / "t.csv").write_text(
        "x;y\n-0:15;1\n−25:00:01;2\n-1 days +18:00:00;4\n-1:02.5;5\n", "utf-8"
    )
    assert columns(load(tmp_path / "t.csv"))["x"] == [-900, -90001, -21600, -62.5]


def test_a_password_is_named(tmp_path):
    content = bytearray((WORKBOOKS / "run.xls").read_bytes())
    struct.pack_into("<H", content, content.index(b"\x09\x08\x10\x00") + 20, 0x2F)  # FILEPASS
    (tmp_path / "t.xls").write_bytes(content)
    entry = (
        "<manifest:file-entry><manifest:encryption-data/></manifest:file-entry></manifest:manifest>"
    )
    ods = ods_with(
        tmp_path, "META-INF/manifest.xml", lambda old: old.replace("</manifest:manifest>", entry)
    )
    for path in (WORKBOOKS / "locked.xlsx", tmp_path / "t.xls", ods):
        assert "protected by a password" in refusal(path)


IN_CELLS = '"Time\n(s)","Force\nleast","Force\nmost"\n'
IN_ROWS = "Time,Force,Force\n(s),least,most\n"
GROUPED = "Time,Force,\n(s),least,most\n"


@pytest.fixture(params=[IN_CELLS, IN_ROWS, GROUPED])
def two_lines(request, tmp_path):
    (tmp_path / "t.csv").write_text(request.param + "1,2,7\n2,5,9\n")
    return tmp_path / "t.csv"


@pytest.mark.parametrize("time", ["Time", "(s)", "Time (s)", "Time\n(s)"])
@pytest.mark.parametrize("force", ["most", "Force most"])
def test_either_line_or_both(two_lines, time, force):
    data = {"x": {"file": two_lines, "column": time}, "y": {"file": two_lines, "column": force}}
    assert columns(load(data)) == {"x": [1, 2], "y": [7, 9]}


def test_a_formula_takes_the_first_line(two_lines):
    assert columns(load(two_lines, "Time")) == {"Time": [1, 2]}


@pytest.mark.parametrize("header", [IN_CELLS, IN_ROWS])
def test_a_shared_line_is_refused(tmp_path, header):
    (tmp_path / "t.csv").write_text(header + "1,2,7\n2,5,9\n")
    assert "columns 2 and 3" in refusal(
        {"x": {"file": tmp_path / "t.csv", "column": "Force"}, "y": [1, 2]}
    )
    assert "columns 2 and 3" in run("fit", tmp_path / "t.csv", "Time ~ a*Force").err


def test_a_unit_below_a_header_is_no_column(tmp_path):
    (tmp_path / "t.csv").write_text('"x\nK","y\nV"\n1,2\n2,4\n3,6\n')
    assert run("fit", tmp_path / "t.csv", "y ~ K*x").code == 0
