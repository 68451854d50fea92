"""The states that were found at visits, against those that the fitted rates expect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.view import Report
from maintopt.records.wear import view
from maintopt.records.wear.result import RateFit
from maintopt.reports.figures import COLOURS, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PAIRS = 30


def draw(fit: RateFit, figure: Figure) -> None:
    commonest = set(sorted(fit.states, key=lambda pair: -max(pair.observed, pair.expected))[:_MAX_PAIRS])
    pairs = [pair for pair in fit.states if pair in commonest]
    figure.set_size_inches(8, max(4, 1 + 0.3 * len(pairs)))
    axes, places = figure.subplots(), np.arange(len(pairs))
    axes.barh(places - 0.2, [pair.observed for pair in pairs], 0.4, color="0.4", label="observed")
    axes.barh(places + 0.2, [pair.expected for pair in pairs], 0.4, color=COLOURS[1], label="expected from the fit")
    axes.set_yticks(places, [f"{label(pair.start, 18)} -> {label(pair.found, 18)}" for pair in pairs])
    axes.invert_yaxis()
    axes.set(xlabel="Visits", title="The state left at one visit, and the state found at the next")
    axes.legend()


RATE_FIT_REPORT = Report(RateFit, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
