"""Any result as a picture, and what the plots share."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Result
from maintopt.errors import InputError, Place
from maintopt.reports.files import replacing
from maintopt.reports.wording import number, printable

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


def render(draw: Callable[[Figure], None], file_format: str, title: str = "") -> bytes:
    from matplotlib import cycler, style  # type: ignore[attr-defined]
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE, {"axes.prop_cycle": cycler(color=COLOURS)}]), warnings.catch_warnings():
        # Neither a glyph that the font lacks nor a crowded layout is a fault in the result.
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        draw(figure)
        if title:
            figure.suptitle(label(title, 90), fontweight="bold")
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, metadata=_METADATA[file_format])
    return buffer.getvalue()


def picture(result: Result, file_format: str, title: str = "") -> bytes:
    return render(result.draw, file_format, title)


def write_plot(result: Result, path: Path) -> None:
    content = picture(result, plot_format(path), result.context.title)
    with replacing(path, binary=True) as stream:
        stream.write(content)
