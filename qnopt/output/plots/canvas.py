"""What all plots share: the style, the grid of panels, plain text and the file formats."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator

from qnopt.arrays import Array
from qnopt.language.labels import Labels
from qnopt.machine import warnings_ignored

Panel = Callable[[Axes], object]
Key = dict[str, Artist]  # a legend's entries

# The first seven are Okabe and Ito's, which stay apart under the common kinds of colour blindness.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
PINK, ORANGE, SKY = "#CC79A7", "#E69F00", "#56B4E9"
BLACK, GREY = "#000000", "#666666"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK, "#999999", "#332288")
MORE_COLOURS = ("#882255", "#999933", "#44DDCC", "#8C510A", "#AA44EE", "#117733", "#EE3377")
DASHES: tuple[Literal["-", "--", "-.", ":"], ...] = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>ph*"

PANEL_INCHES = (5.0, 3.8)
LONGEST_TEXT, LONGEST_TICK = 44, 16  # characters
MOST_TICKS, CHARACTERS_ACROSS = 20, 48  # labels along an axis, and what fits there upright
MOST_MARKERS, FEW_MARKERS = 40, 8  # on a line alone, and on a long one or one among many

_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "#e8e8e8",
    "lines.markersize": 4,
    "legend.fontsize": 8.5,
    "legend.edgecolor": "#dddddd",
    "legend.framealpha": 0.9,
    "legend.handlelength": 2.6,
    "hatch.linewidth": 0.5,
    "savefig.dpi": 130,
    "svg.hashsalt": "qnopt",  # with no date either, the same run gives the same bytes
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def styled() -> Iterator[None]:
    """The user's matplotlibrc is set aside: `text.usetex` there would send names to TeX."""
    with matplotlib.style.context(["default", _STYLE]), np.errstate(all="ignore"):
        yield


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        with warnings_ignored("Glyph"):  # the user has been told
            return encoded(self, ".png")


def figure_of(title: str, panels: Sequence[Panel]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    width, height = PANEL_INCHES
    size = (max(columns * width, 7.0), rows * height + 0.5)
    figure = NotebookFigure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07))
    figure.suptitle(title, fontsize=12)
    for place, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, place))
    return figure


@styled()
def encoded(figure: Figure, suffix: str) -> bytes:
    kind, file = suffix.lower().removeprefix("."), io.BytesIO()
    figure.savefig(file, format=kind, metadata=_UNDATED.get(kind))
    return file.getvalue()


def plain(text: str, most: int = LONGEST_TEXT) -> str:
    """A user's text on one line, with no formula between dollar signs."""
    line = "".join(each if each.isprintable() else " " for each in text).strip()
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def describe(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(plain(title, 56))
    axes.set_xlabel(plain(across))
    axes.set_ylabel(plain(up))


def legend(
    owner: Axes | Figure, key: Mapping[str, Artist], longest: int = LONGEST_TEXT, **placing: Any
) -> Legend | None:
    """The labels go in afterwards, since matplotlib drops those that begin with an underscore."""
    if not key:
        return None
    box = owner.legend(list(key.values()), ["-"] * len(key), **placing)
    for text, name in zip(box.get_texts(), key, strict=True):
        text.set_text(plain(name, longest))
    return box


def legend_below(axes: Axes, key: Key) -> None:
    """For a panel that has no empty corner."""
    columns = 3 if max(map(len, key), default=0) <= 18 else 2
    legend(axes, key, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False)


def remark(axes: Axes, text: str) -> None:
    """Says why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def index_ticks(axis: Axis, along: object) -> None:
    """For an array's axis. Its labels, if it has any, stand at 1, 2, ..."""
    if not isinstance(along, Labels):
        whole_ticks(axis)
        return
    shown = range(0, len(along), math.ceil(len(along) / MOST_TICKS) or 1)
    names = [plain(along.name(k), LONGEST_TICK) for k in shown]
    is_tight = len(names) * (1 + max(map(len, names), default=0)) > CHARACTERS_ACROSS
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    is_across = axis is axis.axes.xaxis
    axis.set_ticks([k + 1 for k in shown], names, **(slanted if is_tight and is_across else {}))
    if is_across:
        axis.axes.set_xlim(0.5, len(along) + 0.5)


def colour_bar(axes: Axes, colours: ScalarMappable, name: str, **options: Any) -> None:
    """Its name goes on top. At its side it would seem to belong to the next panel."""
    bar = axes.figure.colorbar(colours, ax=axes, **options)
    bar.ax.set_title(plain(name, 16), size=9)
    bar.minorticks_off()


def line_style(series: int, points: int, most_markers: int = MOST_MARKERS) -> dict[str, Any]:
    """Colour, dashes and marker all differ between neighbours, so that no one of them is needed."""
    return {
        "color": COLOURS[series % len(COLOURS)],
        "linestyle": DASHES[series % len(DASHES)],
        "marker": MARKERS[series % len(MARKERS)],
        "markevery": _marked(points, most_markers),
    }


def _marked(points: int, most: int) -> slice:
    """Counted back from the last point, which is the one that matters."""
    stride = 1 if points <= most else math.ceil(points / FEW_MARKERS)
    return slice((points - 1) % stride, None, stride)


def mark_uphill(axes: Axes, points: Array) -> Key:
    """Put a triangle on the first points that uphill steps led to; many would hide the line."""
    if not len(points):
        return {}
    (marks,) = axes.plot(
        *points[:MOST_MARKERS].T, "^", markersize=8, color=BLACK, fillstyle="none", zorder=4
    )
    return {"uphill step" if len(points) <= MOST_MARKERS else "first uphill steps": marks}
