"""Labels in any script. Matplotlib's own font has no Chinese, Thai or Hindi, among others."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps

import numpy as np
from matplotlib import font_manager
from matplotlib.text import Text

from ...data_schemas.errors import warn


def in_any_script[**P, T](plot: Callable[P, T]) -> Callable[P, T]:
    """Give each label of a plot the installed fonts that have its characters."""

    @wraps(plot)
    def drawing(*arguments: P.args, **options: P.kwargs) -> T:
        axes = plot(*arguments, **options)
        for label in np.ravel(np.array(axes, object))[0].figure.findobj(Text):
            label.set_text(drawable(label.get_text()))
            further = map(_font_with, _beyond_the_usual(label.get_text()))
            label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *further])))
        return axes

    return drawing


def drawable(text: str) -> str:
    """The text, with the Unicode number of any character that would be drawn as an empty box."""
    lacking = [each for each in _beyond_the_usual(text) if not _font_with(each)]
    if lacking:
        warn(
            "No font on this computer has the characters of some labels, so figures show their "
            "Unicode numbers. Install a font for that script, such as Noto Sans CJK for Chinese, "
            "and start again."
        )
    return text.translate({ord(each): f"[{ord(each):04X}]" for each in lacking})


def _beyond_the_usual(text: str) -> list[str]:
    if text.isascii():
        return []
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return [each for each in text if not each.isascii() and not usual.get_char_index(ord(each))]


@cache
def _font_with(character: str) -> str:
    """The name of a font that has it, or nothing."""
    for font in _installed():
        with suppress(OSError, RuntimeError):  # removed since Matplotlib listed it
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
    return ""


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Plain sans-serif fonts come first."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts only once, so it misses any that were installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    fonts = [
        font for font in manager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")
    ]
    return sorted(
        fonts, key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name)
    )
