"""Any result as a picture, and what the plots share."""

from __future__ import annotations

import io
import os
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maintopt.errors import Diagnostic, InputError, Place, quoted
from maintopt.reports.format import number, printable, significant
from maintopt.reports.tables import Presentation
from maintopt.reports.writers import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666", "#B8A800")
# No dates in the file, so that the same input gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
}
# Each character is drawn in the first of these that has it. The first comes with matplotlib.
_FONTS = (
    "DejaVu Sans",
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),  # Windows
    *("PingFang SC", "Hiragino Sans GB", "Hiragino Sans", "Apple SD Gothic Neo", "Arial Unicode MS"),  # macOS
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans SC", "Source Han Sans SC", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)
_STYLE = {
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "svg.hashsalt": "maintopt",
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.edgecolor": "0.85",
    "savefig.dpi": 130,
}


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError.at(Place(str(path)), "a plot's file name must end in .png, .svg or .pdf.")
    return suffix


def label(name: str, longest: int = 32) -> str:
    """A user's name for a title, tick or legend. A legend would drop one that starts with an underscore."""
    text = printable(name).replace("\n", " ")
    text = text if len(text) <= longest else text[: longest - 3] + "..."
    return f" {text}" if text.startswith("_") else text


def log_scale(axis: Any) -> None:
    """Make `axes.xaxis` or `axes.yaxis` logarithmic. The default tick labels are formulas, which are turned off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def plain_numbers(*axes: Any) -> None:
    """Write the ticks of `axes.xaxis` or the like as 1,500,000, not as 1.5 with a multiplier in the corner."""
    for axis in axes:
        axis.set_major_formatter(lambda value, _: number(round(value, 12), 7))


@dataclass(frozen=True)
class Picture:
    content: bytes
    warnings: tuple[Diagnostic, ...] = ()


def render(draw: Callable[[Figure], None], file_format: str, title: str = "") -> Picture:
    _import_matplotlib()
    from matplotlib import cycler, font_manager, style  # type: ignore[attr-defined]

    installed, buffer = font_manager.get_font_names(), io.BytesIO()
    chosen = {"axes.prop_cycle": cycler(color=COLOURS), "font.family": [name for name in _FONTS if name in installed]}
    with style.context(["default", _STYLE, chosen]), _complaints() as complaints:
        _drawn(draw, title).savefig(buffer, format=file_format, metadata=_METADATA[file_format])
    codes = {int(code) for each in complaints for code in re.findall(r"^Glyph (\d+)", str(each.message))}
    message = (
        f"no font that plots use has {quoted(''.join(map(chr, sorted(codes))), 20)}, so the plot shows boxes. "
        "Install one, such as Noto Sans CJK, and delete matplotlib's font cache."
    )
    return Picture(buffer.getvalue(), (Diagnostic.warning("font-missing", None, message),) if codes else ())


@contextmanager
def _complaints() -> Iterator[list[warnings.WarningMessage]]:
    """Keep matplotlib's warnings from the user: a crowded layout or a font with no bold is no fault in the result."""
    import logging

    log = logging.getLogger("matplotlib.font_manager")
    was_disabled, log.disabled = log.disabled, True
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield caught
    finally:
        log.disabled = was_disabled


def _import_matplotlib() -> None:
    """No backend is used, but the import fails on one that is named and not installed, as Jupyter's may be."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib  # noqa: F401
    finally:
        os.environ.update({} if backend is None else {"MPLBACKEND": backend})


def _drawn(draw: Callable[[Figure], None], title: str) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    draw(figure)
    if title:
        figure.suptitle(label(title, 90), fontweight="bold")
    return figure


def write_plot(shown: Presentation, path: Path) -> tuple[Diagnostic, ...]:
    """Gives any warnings about the drawing."""
    picture = render(partial(_with_warnings, shown), plot_format(path), shown.result.context.title)
    with replacing(path, binary=True) as stream:
        stream.write(picture.content)
    return picture.warnings


def _with_warnings(shown: Presentation, figure: Figure) -> None:
    shown.draw(figure)
    if cautions := shown.result.warnings:
        width, height = figure.get_size_inches()
        lines = [
            line
            for text in cautions[:3]
            for line in textwrap.wrap(f"Warning: {printable(text)}", int(16 * width), max_lines=3)
        ]
        lines += [f"And {len(cautions) - 3:,} more warnings."] if len(cautions) > 3 else []
        figure.set_size_inches(width, height + 0.14 * len(lines))
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=7.5, color="#9a4a00")


def draw_bars(
    figure: Figure, title: str, names: list[str], values: list[float], colours: list[str], digits: int
) -> None:
    axes = figure.subplots()
    bars = axes.barh(range(len(names)), values, color=colours)
    axes.bar_label(bars, [number(significant(value, digits), digits) for value in values], padding=3)
    axes.set_yticks(range(len(names)), [label(name, 44) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.14)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    plain_numbers(axes.xaxis)
    axes.set_title(label(title, 80))
