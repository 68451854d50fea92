"""Lifetime laws fitted to records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Headline, Note, Paragraph, Table, omitted
from maintopt.base.context import Units
from maintopt.base.view import Sheet
from maintopt.numerics.modes import Competing
from maintopt.records.lives.evidence import p_text
from maintopt.records.lives.goodness import SIGNIFICANCE
from maintopt.records.lives.result import FittedLaw, LawFit
from maintopt.records.view import count_table, estimate_fields, estimate_sheet, estimate_table, fit_fields, quality
from maintopt.reports.wording import counted, duration, percent


def blocks(fit: LawFit) -> Iterator[Block]:
    shown = fit.laws[:MAX_ROWS_SHOWN]
    if not shown:
        yield Headline("The scenario gives the law, so the work orders are used for costs and for what was done.")
    for fitted in shown:
        yield Headline(_headline(fitted, fit.context.units))
        if fitted.trend:
            yield Paragraph(str(fitted.trend))
        records = fitted.counts.get("units", fitted.counts["rows"])
        yield estimate_table(f"From {counted(records, 'record')}", fitted.estimates)
        if fitted.modes:
            yield _modes(fitted)
        yield from (_candidates(part) for part in (fitted, *fitted.modes) if len(part.candidates) > 1)
        if fitted.goodness and not fitted.fits_poorly:
            yield Note(f"A test of the fit finds no clear misfit ({_test(fitted)}).")
    if len(shown) < len(fit.laws):
        yield Note(omitted(len(shown), len(fit.laws), "groups"))
    if fit.costs:
        yield estimate_table("The mean cost of a job", fit.costs)
    yield count_table(fit.counts)
    if shown:
        yield quality(fit)


def _headline(fitted: FittedLaw, units: Units) -> str:
    law, mean = fitted.law, ""
    name = counted(len(law.laws), "failure mode") if isinstance(law, Competing) else f"the {law.name} law"
    if math.isfinite(law.mean):
        life = "time to the first failure" if "machines" in fitted.counts else "life"
        mean = f", with a mean {life} of {duration(law.mean, units, 4)}"
    if fitted.fits_poorly:
        whose = "The records do" if fitted.group is None else f"Group {fitted.group} does"
        return f"{whose} not fit {name} well{', nor any other law better' if fitted.candidates else ''}."
    return f"{'The records fit' if fitted.group is None else f'Group {fitted.group} fits'} {name}{mean}."


def _test(fitted: FittedLaw) -> str:
    if fitted.goodness is None:
        return "not tested"
    is_slight = fitted.goodness.p_value < SIGNIFICANCE and not fitted.fits_poorly
    return p_text(fitted.goodness.p_value) + (", but the hazard is within 5%" if is_slight else "")


def _modes(fitted: FittedLaw) -> Table:
    rows = []
    for at in fitted.modes:
        failures = at.counts["failures"]
        share = percent(failures / fitted.counts["failures"])
        rows.append(
            [str(at.mode), at.law.name, f"{failures:,}", share, _test(at) + (": poor" if at.fits_poorly else "")]
        )
    return Table("Failure modes in the records", ["Mode", "Law", "Failures", "Share", "Test of fit"], rows, "llrrl")


def _candidates(fitted: FittedLaw) -> Table:
    title = "The laws compared" + ("" if fitted.mode is None else f" for {fitted.mode}")
    rows = [[at.law, "no maximum" if at.aic is None else f"{at.aic:,.2f}"] for at in fitted.candidates]
    remarks = [f"The {at.law} law is passed over: {at.passed_over}." for at in fitted.candidates if at.passed_over]
    if fitted.fits_poorly or fitted.candidates[1].aic is None or fitted.candidates[1].passed_over:
        why = (
            "The first is only the least bad."
            if fitted.fits_poorly
            else "The first has no rival to be weighed against."
        )
        return Table(title, ["Law", "AIC"], rows, "lr", " ".join([why, *remarks]), own_decimals=True)
    for row, at in zip(rows, fitted.candidates, strict=True):
        row.append("passed over" if at.passed_over else "over 99.9%" if at.weight > 0.999 else f"{at.weight:.1%}")
    caption = "The lowest AIC wins; a difference under 2 means little. The weights compare these laws only."
    return Table(
        title, ["Law", "AIC", "Weight of evidence"], rows, "lrr", " ".join([caption, *remarks]), own_decimals=True
    )


def document(fit: LawFit) -> dict[str, Any]:
    costs = {"costs": estimate_fields(fit.costs)} if fit.costs else {}
    return fit_fields(fit) | costs | {"laws": [{"group": fitted.group} | _law_fields(fitted) for fitted in fit.laws]}


def _law_fields(fitted: FittedLaw) -> dict[str, Any]:
    fields = {
        "law": fitted.law.name,
        "parameters": fitted.law.parameters,
        "estimates": estimate_fields(fitted.estimates),
        "log_likelihood": fitted.log_likelihood,
        "aic": fitted.aic,
        "counts": fitted.counts,
        "candidates": fitted.candidates,
        "fits_poorly": fitted.fits_poorly,
        "goodness": fitted.goodness,
    }
    if fitted.trend:
        fields["trend"] = fitted.trend
    if fitted.modes:
        fields["modes"] = [{"mode": part.mode} | _law_fields(part) for part in fitted.modes]
    return fields


def sheet(fit: LawFit) -> Sheet:
    return estimate_sheet(replace(fit, estimates=(*fit.estimates, *fit.costs)))
