"""An outline as HTML: a page that needs no network, or a cell's output in a notebook."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Iterator
from html import escape
from itertools import islice

from qnopt.output import plots
from qnopt.output.export.outline import NamedTable, OutcomeOutline, is_text, rows_of
from qnopt.output.files.as_csv import Cell
from qnopt.output.terminal.wording import counted, number
from qnopt.version import __version__

ON_A_PAGE, IN_A_NOTEBOOK = (2000, 100), (20, 20)  # the most rows and columns of a table
MOST_IN_A_NOTEBOOK = 12  # tables
ABOVE_THE_PLOTS = 15  # the most rows of a table that goes there
DIGITS = 7

# A notebook brings its own font and colours, which may be dark.
_SHARED_STYLE = """
.qnopt table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0 }
.qnopt th, .qnopt td { padding: .2em .8em; text-align: right; white-space: nowrap }
.qnopt thead th { border-bottom: 1px solid #888 }
.qnopt table .text { text-align: left; white-space: normal; overflow-wrap: normal }
.qnopt .scroll table { width: max-content }
.qnopt .scroll td { max-width: 40em }
.qnopt .verdict { border-left: 4px solid #D55E00; background: #D55E0018; padding: .5em .8em;
  font-weight: 600; white-space: pre-line }
.qnopt .success { border-color: #009E73; background: #009E7318 }
.qnopt .warning { border-left: 4px solid #E69F00; padding: .2em .8em }
.qnopt .aside { opacity: .7 }
.qnopt .scroll { overflow: auto; max-height: 36em; width: fit-content; max-width: 100% }
"""
_PAGE_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2126; background: #fff; max-width: 68em;
  margin: 2em auto; padding: 0 1.2em; overflow-wrap: break-word }
h1 { font-size: 1.6em; margin-bottom: .3em }
h2 { font-size: 1.1em; margin: 1.5em 0 .4em }
thead th { position: sticky; top: 0; background: #eef2f6 }
tbody tr:nth-child(even) { background: #f7f9fb }
img { max-width: 100%; margin-top: 1.5em }
pre { background: #f7f9fb; padding: 1em; white-space: pre-wrap }
@media print { .qnopt .scroll { max-height: none; overflow: visible } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(outline: OutcomeOutline, warn: plots.Warn) -> str:
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", outline.title),
        f'<style>{_SHARED_STYLE}{_PAGE_STYLE}</style>\n</head>\n<body class="qnopt">',
        _tag("h1", outline.title),
        _tag("p", outline.description),
        *_verdict(outline),
    ]
    tables = list(outline.tables())
    parts += _sections(table for table in tables if table.height <= ABOVE_THE_PLOTS)
    if outline.figure:
        picture = base64.b64encode(plots.picture(outline.figure, ".svg", warn)).decode()
        parts.append(f'<img alt="Plots of this result" src="data:image/svg+xml;base64,{picture}">')
    parts += _sections(table for table in tables if table.height > ABOVE_THE_PLOTS)
    if outline.statement:
        parts += [_tag("h2", "The problem as written"), _tag("pre", outline.statement)]
    parts.append(_tag("p", f"Made by qnopt {__version__}.", "aside"))
    return "\n".join([*filter(None, parts), "</body>\n</html>\n"])


def notebook_view(outline: OutcomeOutline) -> str:
    """The two classes keep MathJax from reading a user's dollar signs as a formula."""
    parts = [f'<div class="qnopt tex2jax_ignore mathjax_ignore"><style>{_SHARED_STYLE}</style>']
    parts += [_tag("h3", outline.title), *_verdict(outline)]
    tables = iter(outline.tables())
    for table in islice(tables, MOST_IN_A_NOTEBOOK):
        rest = f"table({table.name!r}) has all"
        parts += [_tag("h4", table.heading), *_table(table, *IN_A_NOTEBOOK, rest)]
    if hidden := sum(1 for _ in tables):
        parts.append(_tag("p", f"export() has {counted(hidden, 'more table')}.", "aside"))
    return "\n".join([*parts, "</div>"])


def _sections(tables: Iterable[NamedTable]) -> Iterator[str]:
    for table in tables:
        yield _tag("h2", table.heading)
        yield from _table(table, *ON_A_PAGE, "an .xlsx export has all")


def _verdict(outline: OutcomeOutline) -> Iterator[str]:
    yield _tag("p", outline.verdict, "verdict" + " success" * outline.is_success)
    for warning in outline.warnings:
        yield _tag("p", f"Warning: {warning}", "warning")
    yield "<table>"
    for key, value in outline.facts:
        yield f"<tr>{_tag('th', key, 'text')}{_tag('td', _text(value, 10), 'text')}</tr>"
    yield "</table>"


def _table(table: NamedTable, most_rows: int, most_columns: int, rest: str) -> Iterator[str]:
    columns = dict(islice(table.columns.items(), most_columns))
    kinds = ["text" * is_text(cells) for cells in columns.values()]
    header = "".join(_tag("th", *each) for each in zip(columns, kinds, strict=True))
    yield f'<div class="scroll"><table><thead><tr>{header}</tr></thead><tbody>'
    for row in rows_of(columns, 0, min(table.height, most_rows)):
        cells = (_tag("td", _text(cell), kind) for cell, kind in zip(row, kinds, strict=True))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</tbody></table></div>"
    sizes = (most_rows, table.height, "rows"), (most_columns, len(table.columns), "columns")
    if cut := [f"{most:,} of {count:,} {noun}" for most, count, noun in sizes if count > most]:
        yield _tag("p", f"These are the first {' and '.join(cut)}; {rest}.", "aside")


def _text(cell: Cell, digits: int = DIGITS) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or math.isnan(cell):
        return ""
    return f"{cell + 0.0:.0f}" if abs(cell) < 1e15 and cell == int(cell) else number(cell, digits)


def _tag(name: str, text: str, kind: str = "") -> str:
    """All text reaches the page through here."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>" if text or name in ("td", "th") else ""
