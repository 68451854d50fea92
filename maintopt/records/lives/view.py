"""Lifetime laws fitted to records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Headline, Note, Table, omitted
from maintopt.base.view import Sheet
from maintopt.records.lives.result import FittedLaw, LawFit
from maintopt.records.view import count_table, estimate_fields, estimate_sheet, estimate_table, fit_fields, quality
from maintopt.reports.wording import counted, duration, number, percent


def blocks(fit: LawFit) -> Iterator[Block]:
    shown = fit.laws[:MAX_ROWS_SHOWN]
    for fitted in shown:
        subject = "The records fit" if fitted.group is None else f"Group {fitted.group} fits"
        mean = f", with a mean life of {duration(fitted.law.mean, fit.context.units, 4)}"
        yield Headline(f"{subject} the {fitted.law.name} law{mean if math.isfinite(fitted.law.mean) else ''}.")
        yield estimate_table(f"From {counted(fitted.counts['rows'], 'record')}", fitted.estimates)
        if len(fitted.candidates) > 1:
            yield _candidates(fitted)
    if len(shown) < len(fit.laws):
        yield Note(omitted(len(shown), len(fit.laws), "groups"))
    yield count_table(fit.counts)
    yield quality(fit)


def _candidates(fitted: FittedLaw) -> Table:
    rows = [
        [at.law, "no maximum" if at.aic is None else f"{at.aic:,.2f}", percent(round(at.weight, 3))]
        for at in fitted.candidates
    ]
    caption = f"The lowest AIC wins; a difference under {number(2)} means little."
    return Table("The laws compared", ["Law", "AIC", "Weight of evidence"], rows, "lrr", caption)


def document(fit: LawFit) -> dict[str, Any]:
    laws = [
        {
            "group": fitted.group,
            "law": fitted.law.name,
            "parameters": fitted.law.parameters,
            "estimates": estimate_fields(fitted.estimates),
            "log_likelihood": fitted.log_likelihood,
            "aic": fitted.aic,
            "counts": fitted.counts,
            "candidates": fitted.candidates,
        }
        for fitted in fit.laws
    ]
    return fit_fields(fit) | {"laws": laws}


def sheet(fit: LawFit) -> Sheet:
    return estimate_sheet(fit)
