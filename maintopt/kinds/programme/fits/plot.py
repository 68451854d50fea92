"""Each type's fit, one above the other."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.kinds.programme.fits import view
from maintopt.kinds.programme.fits.result import FitsByType
from maintopt.reports.figures import render
from maintopt.reports.presenting import Presentation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_TYPES_DRAWN = 6


def draw(fits: FitsByType, figure: Figure) -> None:
    """A fit's plot lays out a whole figure, so each is drawn alone and set in as a picture."""
    from matplotlib.image import imread

    shown = list(fits.types.items())[:_MAX_TYPES_DRAWN]
    pictures = [render(Presentation(fit, view.report_of(fit)).draw, "png", name) for name, fit in shown]
    images = [imread(io.BytesIO(picture.content)) for picture in pictures]
    heights = [8 * image.shape[0] / image.shape[1] for image in images]
    figure.set_size_inches(8, sum(heights))
    for axes, image in zip(
        figure.subplots(len(images), squeeze=False, height_ratios=heights)[:, 0], images, strict=True
    ):
        axes.imshow(image)
        axes.set_axis_off()
    if len(shown) < len(fits.types):
        figure.supxlabel(f"The first {len(shown)} of {len(fits.types)} types")


PROGRAMME_FITS_REPORT = Report(FitsByType, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
