"""Fonts for names that matplotlib's own cannot draw, such as Chinese, Japanese and Korean ones."""

from __future__ import annotations

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

DEFAULT_FONT = "DejaVu Sans"


def fonts_for(figure: Figure) -> tuple[list[str], str]:
    """Installed families that have the characters which the default lacks, and those that none has."""
    wanted = {letter for text in figure.findobj(Text) for letter in text.get_text() if letter > "\x7f"}
    missing = _lacking(font_manager.findfont(DEFAULT_FONT), wanted) if wanted else set()
    families = []
    # matplotlib's own list is cached, and would miss a font that was installed on this warning's advice.
    for path in sorted(font_manager.findSystemFonts(), key=_preference) if missing else ():
        with suppress(RuntimeError, OSError, ValueError):  # a font that cannot be read or scaled
            if (left := _lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                families.append(font_manager.get_font(path).family_name)
                missing = left
        if not missing:
            break
    return families, "".join(sorted(missing))


def _lacking(path: str, letters: set[str]) -> set[str]:
    font = font_manager.get_font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _preference(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return "sans" not in name, any(word in name for word in ("bold", "italic", "light", "mono")), path
