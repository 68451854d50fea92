"""Wear rates fitted to inspection records."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Headline, Table, omitted
from maintopt.base.view import Sheet
from maintopt.records.view import count_table, estimate_sheet, estimate_table, fit_fields, quality
from maintopt.records.wear.result import RateFit
from maintopt.reports.wording import counted


def blocks(fit: RateFit) -> Iterator[Block]:
    yield Headline(f"{counted(len(fit.estimates), 'wear rate')} fitted to {counted(fit.counts['rows'], 'record')}.")
    yield estimate_table(f"Rates per {fit.context.units.time_name}", fit.estimates)
    yield count_table(fit.counts)
    rows = [[at.start, at.found, f"{at.observed:,}", f"{at.expected:,.1f}"] for at in fit.states[:MAX_ROWS_SHOWN]]
    caption = (
        omitted(len(rows), len(fit.states)) or "Large differences mean that constant rates describe the wear badly."
    )
    yield Table(
        "Observed against expected", ["Left in", "Next found in", "Observed", "Expected"], rows, "llrr", caption
    )
    yield quality(fit)


def document(fit: RateFit) -> dict[str, Any]:
    return fit_fields(fit) | {"states": fit.states}


def sheet(fit: RateFit) -> Sheet:
    return estimate_sheet(fit)
