"""What the views of both sorts of fit share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from maintopt.base.blocks import Note, Table
from maintopt.base.estimate import Estimate
from maintopt.base.view import Sheet
from maintopt.records.result import Fit
from maintopt.reports.wording import number


def estimate_fields(estimates: Iterable[Estimate]) -> list[dict[str, Any]]:
    return [vars(each) | {"high": each.high if math.isfinite(each.high) else None} for each in estimates]


def fit_fields(fit: Fit) -> dict[str, Any]:
    estimates = estimate_fields(fit.estimates)
    return {"estimates": estimates, "log_likelihood": fit.log_likelihood, "aic": fit.aic, "counts": dict(fit.counts)}


def estimate_sheet(fit: Fit) -> Sheet:
    return Sheet(["name", "value", "low", "high"], (list(vars(each).values()) for each in fit.estimates))


def estimate_table(title: str, estimates: Iterable[Estimate]) -> Table:
    rows = [[at.name, number(at.value, 5), f"{number(at.low, 4)} to {number(at.high, 4)}"] for at in estimates]
    return Table(title, ["Name", "Estimate", "95% interval"], rows, "lrr", own_decimals=True)


def count_table(counts: Mapping[str, int]) -> Table:
    rows = [[name.replace("_", " ").capitalize(), f"{count:,}"] for name, count in counts.items() if count]
    return Table("What was used", [], rows, "lr")


def quality(fit: Fit) -> Note:
    return Note(f"Maximum likelihood: log-likelihood {number(fit.log_likelihood, 7)}, AIC {number(fit.aic, 7)}.")
