"""Each type's fit, as it would be shown alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import Block, Headline, Paragraph
from maintopt.base.view import Report, Sheet
from maintopt.kinds.programme.fits.result import FitsByType
from maintopt.records.lives.plot import LIFETIME_FIT_REPORT
from maintopt.records.result import Fit
from maintopt.records.wear.plot import RATE_FIT_REPORT


def report_of(fit: Fit) -> Report[Any]:
    return LIFETIME_FIT_REPORT if isinstance(fit, LIFETIME_FIT_REPORT.result_type) else RATE_FIT_REPORT


def blocks(fits: FitsByType) -> Iterator[Block]:
    yield Headline(f"{len(fits.types)} types were fitted to their records: {', '.join(fits.types)}.")
    for name, fit in fits.types.items():
        for block in report_of(fit).blocks(fit):
            yield Paragraph(f"{name}: {block.text}") if isinstance(block, Headline) else block


def document(fits: FitsByType) -> dict[str, Any]:
    return {
        "estimates": fits.estimates,
        "log_likelihood": fits.log_likelihood,
        "aic": fits.aic,
        "counts": fits.counts,
        "types": [{"type": name, **report_of(fit).document(fit)} for name, fit in fits.types.items()],
    }


def sheet(fits: FitsByType) -> Sheet:
    return Sheet(("name", "value", "low", "high"), ((at.name, at.value, at.low, at.high) for at in fits.estimates))
