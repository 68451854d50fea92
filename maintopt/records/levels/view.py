"""A gamma process fitted to readings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from maintopt.base.blocks import Block, Headline, Paragraph
from maintopt.base.view import Sheet
from maintopt.records.levels.result import LevelFit
from maintopt.records.view import count_table, estimate_sheet, estimate_table, fit_fields, quality
from maintopt.reports.wording import counted, duration, number


def blocks(fit: LevelFit) -> Iterator[Block]:
    scale, units = fit.scale, fit.context.units
    moves, source = "falls" if scale.direction < 0 else "rises", counted(fit.counts["rows"], "reading")
    yield Headline(
        f"The level {moves} by {scale.with_unit(number(fit.process.mean, 3))} per {units.time_name} on average, "
        f"from {source} of {counted(fit.counts['units'], 'unit')}."
    )
    life = _life(fit)
    yield Paragraph(
        f"A new unit reaches {scale.with_unit(number(scale.failed))} after {duration(life['mean'], units, 3)} on "
        f"average; 8 in 10 do so after {duration(life['p10'], units, 3)} to {duration(life['p90'], units, 3)}."
    )
    yield estimate_table(
        f"The change in one {units.time_name}" + (f" ({scale.unit})" if scale.unit else ""), fit.estimates
    )
    yield count_table(fit.counts)
    if (spread := fit.units_alike) and not spread.is_significant:
        yield Paragraph(f"The units' own rates differ no more than chance explains (p = {spread.p_value:.2g}).")
    yield quality(fit)


def document(fit: LevelFit) -> dict[str, Any]:
    return fit_fields(fit) | {"life": _life(fit), "units_alike": fit.units_alike}


def sheet(fit: LevelFit) -> Sheet:
    return estimate_sheet(fit)


def _life(fit: LevelFit) -> dict[str, float]:
    return {name: float(at[0]) for name, at in fit.process.life_summary(np.array([fit.scale.span])).items()}
