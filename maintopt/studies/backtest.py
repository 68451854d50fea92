"""Would this model have foretold our own history? It is fitted to the records before a cut, and predicts the rest."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import Backtest, BacktestPeriod
from maintopt.errors import Diagnostics, InputError, MaintoptError, Place, option_name
from maintopt.inputs.files import Files
from maintopt.inputs.schema import Reader
from maintopt.inputs.yaml import Scalar
from maintopt.planning.register import Calendar
from maintopt.records.evidence import Prediction, Span
from maintopt.records.fitted import Foretelling
from maintopt.scenario.parameters import read_today
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load, load_with

_SHARE_FITTED = 2 / 3
_MAX_PERIODS = 20


def backtest(scenario: Source, *, from_: datetime.date | float | str | None = None) -> Backtest:
    """Fit to the records before the cut `from_`, and compare what that predicts of the rest with what happened.

    The default cut is two thirds of the way from the first record to today. Typed values are tested as they stand.
    Raises InputError if the records have no dates, or too few lie on either side.
    """
    is_read = isinstance(scenario, Scenario) and (scenario.records is not None or scenario.origin is None)
    loaded = load(scenario) if is_read else load_with(scenario, {}, study="backtest")
    return backtest_at(loaded, *cut_of(loaded, from_))


def _records_of(scenario: Scenario) -> Foretelling:
    if not isinstance(records := scenario.records, Foretelling):
        message = "a backtest needs `work_orders`, or `records` beside a `lifetime`, `rates` or the wear of a level."
        raise InputError.at(Place(scenario.context.source), message, "no-backtest")
    return records


def cut_of(scenario: Scenario, given: datetime.date | float | str | None) -> tuple[float, Span]:
    """The cut, and the span of the records."""
    span = _records_of(scenario).span
    if given is None:
        cut = span.first + _SHARE_FITTED * (span.today - span.first)
        return math.floor(cut + 1e-9) if span.are_dates else cut, span
    place, problems = Place.of_option("from"), Diagnostics()
    reader = Reader(Files(place.file, b""), problems, scenario.context.units.time, date_order=scenario.date_order)
    moment = read_today(Scalar(place.file, 0, str(given), bare=False), reader)
    problems.raise_errors()
    if moment is None or moment.is_date != span.are_dates:
        wanted = "dates, so give one, such as 2024-01-31" if span.are_dates else "times, so give a number"
        raise InputError.at(place, f"the records have {wanted}.")
    return moment.value, span


def backtest_at(scenario: Scenario, cut: float, span: Span) -> Backtest:
    calendar, problems = Calendar(scenario.context.units.time, span.are_dates, span.today), Diagnostics()
    first, at, today = calendar.cells(np.array([span.first, cut, span.today]))
    assert at is not None
    assert today is not None
    remedy = f"The records run from {first} to {today}; {option_name('from')} sets another cut."
    starts = _period_starts(cut, span)
    try:
        prediction = _records_of(scenario).predict(starts, replace(scenario.build_context(), problems=problems))
    except MaintoptError as error:
        why = error.problems[0].message if isinstance(error, InputError) else str(error)
        message = f"too few records lie before {at}: {why.split('. ')[0].rstrip('.')}. {remedy}"
        raise InputError.at(Place(scenario.context.source), message, "too-few-before", "from") from None
    if not (prediction.expected.any() and cut <= span.today):
        message = f"too few records lie from {at} on, so there is nothing to predict. {remedy}"
        raise InputError.at(Place(scenario.context.source), message, "too-few-after", "from")
    # The fit to the whole of the records plays no part, and nor do its warnings.
    context, has_gaps = replace(scenario.context, warnings=scenario.reading_warnings), len(starts) < _MAX_PERIODS

    def result(own: Prediction) -> Backtest:
        rows = zip(calendar.cells(starts), own.observed.tolist(), own.expected.tolist(), strict=True)
        return Backtest(
            context=context,
            cut=at,
            quantity=own.quantity,
            observed=round(own.observed.sum()),
            expected=float(own.expected.sum()),
            low=own.low,
            high=own.high,
            periods=tuple(
                BacktestPeriod(start or 0, round(seen), due) for start, seen, due in rows if seen or due or not has_gaps
            ),
            today=today,
            top_share=own.top_share,
            types={name: result(each) for name, each in own.types.items()},
            left_out=own.left_out,
        )

    warnings = tuple(replace(each, message=f"before the cut, {each.message}") for each in problems.warnings)
    return replace(result(prediction), own_warnings=warnings)


def _period_starts(cut: float, span: Span) -> Floats:
    """Each time unit from the cut to today, or else equal spans. Each starts with a day, or with a whole time."""
    cut = math.ceil(cut - 1e-9) if span.has_whole_times else cut
    length = max(span.today - cut, 0) + span.grain
    step = max(1 / span.scale, span.grain, length / _MAX_PERIODS)
    starts = cut + step * np.arange(max(math.ceil(length / step - 1e-9), 1))
    return np.floor(starts + 1e-9) if span.grain else starts
