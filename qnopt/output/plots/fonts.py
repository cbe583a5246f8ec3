"""Installed fonts for the characters that the plots' own font lacks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure
from matplotlib.text import Text

OWN_FAMILY = "DejaVu Sans"


def add_fallbacks(figure: Figure) -> str:
    """Give the figure's texts the fonts that they need. Return the characters that none has."""
    texts = figure.findobj(Text)
    unusual = {each for text in texts for each in text.get_text() if not each.isascii()}
    lacking = unusual - _drawn_by(font_manager.findfont(OWN_FAMILY), unusual)
    families = [OWN_FAMILY]
    for family in _installed() if lacking else ():
        with suppress(OSError, RuntimeError, ValueError):  # a font that is gone or damaged
            wanted = font_manager.FontProperties(family=[family])
            if found := _drawn_by(
                font_manager.findfont(wanted, fallback_to_default=False), lacking
            ):
                families.append(family)
                lacking -= found
        if not lacking:
            break
    for text in texts if len(families) > 1 else ():
        text.set_fontfamily(families)
    return "".join(sorted(lacking))


def _drawn_by(file: str, characters: set[str]) -> set[str]:
    font = font_manager.get_font(file)
    return {each for each in characters if font.get_char_index(ord(each))}


def _installed() -> Iterator[str]:
    """Yield the families in matplotlib's list, and then those installed since it was made."""
    manager = font_manager.fontManager
    yield from _families(manager.ttflist)
    known, count = {each.fname for each in manager.ttflist}, len(manager.ttflist)
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # such as a font of coloured bitmaps
            manager.addfont(file)
    yield from _families(manager.ttflist[count:])


def _families(fonts: list[font_manager.FontEntry]) -> list[str]:
    """Matplotlib's own are for formulas, and a last resort has a box for every character."""
    names = {each.name for each in fonts if not each.fname.startswith(get_data_path())}
    usable = (name for name in names if "lastresort" not in name.lower().replace(" ", ""))
    return sorted(usable, key=lambda name: ("Sans" not in name, name))
